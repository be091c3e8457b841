"""The many ways in which WSS4J, Metro and WCF secure a request."""

import hashlib
import os
from itertools import permutations

import pytest

from support import xenc
from support.dom import every, one, swap
from support.names import DS, MORE, RSA_PSS_SHA256, SHA384, SHA512, WSC, WSC2005, WSS11
from support.signatures import message_is_signed_by
from support.wss import (
    DERIVATION_LABEL,
    Message,
    identified,
    identifier,
    issuer_serial,
    pointer,
    reference_list,
)
from support.xenc import b64

WAYS = [
    "reference",
    "pki-path",
    "thumbprint",
    "ski",
    "issuer-serial",
    "key-identifier",
    "x509-data",
]
UNKNOWN = "wst:FailedAuthentication"


def session_key(requestor, message):
    """Adds an EncryptedKey for the identity provider, and gives its key."""
    key, recipient = os.urandom(32), requestor.domain.decryption_key
    message.add_key(xenc.transported(key, recipient, "mgf1p-sha1"), message.name(recipient, "ski"))
    return key


def symmetric_binding(requestor, endorsed="signature", namespace=WSC, hidden=True):
    """As WCF: keys derived from one EncryptedKey sign and encrypt, and the credential endorses."""
    message = requestor.message()
    secret, source = session_key(requestor, message), pointer("key", WSS11 + "EncryptedKey")
    signing = message.derive(secret, source, namespace, length=24)
    key, name = message.derive(secret, source, namespace)
    parts = ["body", "signature", "endorsement"] if hidden else ["body"]
    message.add(reference_list(f"{part}-data" for part in parts))
    message.sign(*signing)
    if endorsed:
        requestor.sign(message, parts=[endorsed], signature_id="endorsement")
    for part in parts:
        message.encrypt(part, key, "aes256-cbc", name)
    return message


@pytest.mark.parametrize("way", WAYS)
def test_the_signers_certificate_may_be_named_in_any_way(judge, authority, way):
    assert judge.send(judge.seal(judge.sign(judge.message(), way))).issued.subject == "judge-1"
    stranger = judge.using(authority.kept("stranger"))
    assert stranger.send(stranger.seal(stranger.sign(judge.message(), way))).fault == UNKNOWN


@pytest.mark.parametrize("way", WAYS)
def test_the_recipients_certificate_may_be_named_in_any_way(safe, way):
    assert safe.send(safe.seal(safe.sign(safe.message()), way=way)).issued.subject == "judge-1"


@pytest.mark.parametrize(
    ("issuer", "fault"),
    [
        ('O="Prüfstelle, Nord", CN=Test CA', None),
        (r"O=Pr\C3\BCfstelle\2C Nord,CN=Test CA", None),
        (r"OID.2.5.4.10=Prüfstelle\, Nord, OID.2.5.4.3=Test CA", None),
        (r"O=Prüfstelle\, Süd,CN=Test CA", UNKNOWN),
        ("CN=Test CA", UNKNOWN),
    ],
)
def test_issuer_names_are_compared_parsed(trust, issuer, fault):
    message, serial = trust.message(), trust.credential.certificate.serial_number
    message.sign(trust.credential, issuer_serial(issuer, serial))
    assert trust.send(message).fault == fault


@pytest.mark.parametrize(
    "options",
    [
        {"method": RSA_PSS_SHA256},
        {"method": MORE + "rsa-sha384", "digest": SHA384},
        {"method": MORE + "rsa-sha512", "digest": SHA512},
        {"prefixes": "s wsa wst"},
        {"transform": f'<ds:Transform Algorithm="{DS}enveloped-signature"/>'},
    ],
    ids=["pss", "sha384", "sha512", "prefix-list", "needless-enveloped-transform"],
)
def test_signatures_may_vary_in_algorithm_and_form(judge, options):
    assert judge.send(judge.seal(judge.sign(judge.message(), **options))).fault is None


@pytest.mark.parametrize("bits", [256, 384, 512])
def test_a_proof_key_signs_with_hmac(judge, bits):
    holder = judge.signed_in()
    message = holder.sign(holder.message(), method=f"{MORE}hmac-sha{bits}")
    assert holder.send(holder.seal(message)).issued.subject == "judge-1"


def test_a_token_may_be_named_by_a_direct_reference(judge):
    holder = judge.signed_in()
    token, message = holder.credential, holder.message()
    message.add(token.xml)
    message.sign(token.key, pointer(token.id))
    assert holder.send(holder.seal(message)).fault is None


@pytest.mark.parametrize("kind", ["certificate", "assertion"])
def test_the_str_transform_signs_the_token_behind_a_reference(judge, kind):
    holder = judge.signed_in() if kind == "assertion" else judge

    def send(digested):
        message, credential = holder.message(), holder.credential
        if kind == "assertion":
            token, key, name = message.add(credential.xml), credential.key, credential.reference
        else:
            key, name = credential, message.name(credential)
            token = message["cert"]
        reference = message.add(identified(name, "str"))
        message.sign(key, name, through={"str": token if digested == "token" else reference})
        return holder.send(holder.seal(message))

    assert send("token").fault is None
    assert send("reference").fault == "wsse:FailedCheck"


@pytest.mark.parametrize("cipher", ["aes128-gcm", "aes256-cbc"])
@pytest.mark.parametrize("parts", [["signature"], ["signature", "cert"]], ids="+".join)
def test_the_signature_may_be_encrypted(safe, cipher, parts):
    message = safe.sign(safe.message(), parts=[*safe.parts, "cert"])
    safe.seal(message, cipher, parts=["body", *parts])
    assert not every(message.root, "//ds:Signature")
    assert safe.send(message).issued.subject == "judge-1"


def test_the_security_header_may_be_in_any_order(safe):
    for order in permutations(["timestamp", "cert", "signature", "key"]):
        message = safe.secure(safe.message())
        message.security[:] = [message[part] for part in order]
        assert safe.send(message).fault is None, order


@pytest.mark.parametrize("way", ["reference", "sha1", "embedded"])
def test_encrypted_data_may_name_its_key(safe, way):
    message = safe.sign(safe.message())
    key = session_key(safe, message)
    digest = hashlib.sha1(xenc.cipher_value(message["key"])).digest()
    name = identifier(WSS11 + "EncryptedKeySHA1", digest) if way == "sha1" else pointer("key")
    message.add(reference_list([message.encrypt("body", key, key_info=name)]))
    if way == "embedded":
        one(message["body-data"], "ds:KeyInfo")[:] = [message["key"]]
    assert safe.send(message).fault is None


@pytest.mark.parametrize("cipher", ["aes128-gcm", "aes256-cbc"])
def test_the_body_key_may_be_wrapped_under_the_proof_key(safe, cipher):
    holder = safe.signed_in()
    token = holder.credential

    def send(wrapping_key):
        message, key = holder.sign(holder.message()), os.urandom(xenc.key_length(cipher))
        data = message.encrypt("body", key, cipher)
        message.add_key(xenc.wrapped(key, wrapping_key), token.reference, [data])
        return holder.send(message)

    assert send(token.key).issued.subject == "judge-1"
    assert send(os.urandom(32)).fault == "wsse:FailedCheck"


def test_the_body_may_be_encrypted_under_the_proof_key_itself(safe):
    holder = safe.signed_in()
    token, message = holder.credential, holder.sign(holder.message())
    message.add(reference_list([message.encrypt("body", token.key, key_info=token.reference)]))
    answer = holder.send(message)
    assert answer.issued.subject == "judge-1"
    assert not every(answer.wire, "//*[local-name()='DerivedKeyToken']")


@pytest.mark.parametrize("namespace", [WSC, WSC2005])
@pytest.mark.parametrize(
    "derivation", [{}, {"length": 24}, {"offset": 40}, {"label": "Akte"}], ids=str
)
def test_keys_may_be_derived_from_the_proof_key(safe, namespace, derivation):
    holder = safe.signed_in()
    token, message = holder.credential, holder.message()
    message.add(token.xml)
    message.sign(*message.derive(token.key, token.reference, namespace, **derivation))
    key, name = message.derive(token.key, token.reference, namespace)
    message.add(reference_list([message.encrypt("body", key, key_info=name)]))
    answer = holder.send(message)
    assert answer.issued.subject == "judge-1"
    derived = every(answer.wire, "//*[local-name()='DerivedKeyToken']")
    assert {token.tag for token in derived} == {f"{{{namespace}}}DerivedKeyToken"}


@pytest.mark.parametrize("namespace", [WSC, WSC2005])
def test_a_derived_key_may_be_implied_by_a_nonce(judge, namespace):
    holder = judge.signed_in()
    token, message, nonce = holder.credential, holder.message(), os.urandom(16)
    message.add(token.xml)
    name = swap(token.reference, ">", f' xmlns:c="{namespace}" c:Nonce="{b64(nonce)}">')
    message.sign(xenc.p_sha1(token.key, DERIVATION_LABEL.encode() + nonce, 32), name)
    assert holder.send(holder.seal(message)).issued.subject == "judge-1"


@pytest.mark.parametrize(
    ("derivation", "accepted"),
    [
        ({"length": 16}, True),
        ({"length": 15}, False),
        ({"length": 1}, False),
        ({"length": 0}, False),
        ({"offset": 100_000}, False),
    ],
    ids=str,
)
def test_a_derived_key_is_neither_guessable_nor_costly(trust, derivation, accepted):
    token, message = trust.signed_in().credential, trust.message()
    message.add(token.xml)
    message.sign(*message.derive(token.key, token.reference, **derivation))
    fault = trust.send(message).fault
    assert fault is None if accepted else fault.startswith("wsse:")


def test_keys_that_derive_from_each_other_are_refused(trust):
    message = trust.message()
    message.derive(b"x", pointer("derived-2"))
    message.sign(*message.derive(b"x", pointer("derived-1")))
    assert trust.send(message).fault.startswith("wsse:")
    assert trust.issue().fault is None


@pytest.mark.parametrize("namespace", [WSC, WSC2005])
@pytest.mark.parametrize("hidden", [False, True])
def test_a_certificate_may_endorse_the_symmetric_binding(safe, namespace, hidden):
    answer = safe.send(symmetric_binding(safe, namespace=namespace, hidden=hidden))
    assert answer.issued.levels == ("high", "high")
    assert len(every(answer.root, "//wsse11:SignatureConfirmation")) == 2


def test_a_token_may_endorse_the_symmetric_binding(safe):
    holder = safe.signed_in()
    assert holder.send(symmetric_binding(holder)).issued.subject == "judge-1"


@pytest.mark.parametrize("endorsed", [None, "timestamp", "signature-value"])
def test_the_symmetric_binding_proves_nobody_unless_its_whole_signature_is_endorsed(safe, endorsed):
    message = symmetric_binding(safe, endorsed, hidden=False)
    assert safe.send(message).fault in ("wsse:InvalidSecurity", UNKNOWN)


def test_an_endorsement_does_not_carry_over_to_another_signature(safe):
    genuine = symmetric_binding(safe, hidden=False)
    forged = symmetric_binding(safe, None, hidden=False)
    forged.security.extend([genuine["cert"], genuine["endorsement"]])
    assert safe.send(forged).fault == "wsse:FailedCheck"


def test_xmlsec1_accepts_the_signature_of_this_suites_own_client(authority):
    signer, message = authority.kept("stranger"), Message("urn:to", "urn:action", "<a/>")
    message.sign(signer, message.name(signer), prefixes="s wsa")
    assert message_is_signed_by(message.xml, signer)
