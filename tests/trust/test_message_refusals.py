"""Requests that are not secured well enough, or that someone has altered or sent before."""

import os
from base64 import b64decode
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from support import xenc
from support.dom import every, one, stamp, text
from support.domain import LIBRARY, RECORDS, Person
from support.messages import applies_to, period, timestamp
from support.names import DS, HMAC_SHA256, SHA1, WSU, XENC
from support.requestor import SAFE, TRUST, Requestor
from support.wss import PARTS

INSECURE, FAILED = "wsse:InvalidSecurity", "wsse:FailedCheck"
UNKNOWN, UNSUPPORTED = "wst:FailedAuthentication", "wsse:UnsupportedAlgorithm"
BODY_VALUE = "//*[@Id='body-data']//xenc:CipherValue"
P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


@pytest.mark.parametrize("with_token", [False, True])
@pytest.mark.parametrize("part", PARTS)
def test_each_required_part_must_be_signed(judge, part, with_token):
    caller = judge.signed_in() if with_token else judge
    message = caller.sign(caller.message(), parts=[other for other in PARTS if other != part])
    expected = INSECURE if part in caller.parts else None
    assert caller.send(caller.seal(message)).fault == expected


@pytest.mark.parametrize("part", ["timestamp", "to", "message-id"])
def test_each_required_header_must_be_there(safe, part):
    message = safe.message()
    message.remove(part)
    safe.sign(message, parts=[other for other in PARTS if other != part])
    assert safe.send(safe.seal(message)).fault in (INSECURE, "wsa:MessageAddressingHeaderRequired")


def test_a_certificate_without_a_signature_proves_nothing(judge):
    message = judge.message()
    message.name(judge.credential)
    assert judge.send(judge.seal(message)).fault in (INSECURE, UNKNOWN)


def test_the_body_must_be_encrypted(safe):
    assert safe.send(safe.sign(safe.message())).fault == INSECURE
    only_the_signature = safe.seal(safe.sign(safe.message()), parts=["signature"])
    assert safe.send(only_the_signature).fault == INSECURE


def test_encrypting_before_signing_is_refused(safe):
    assert safe.send(safe.sign(safe.seal(safe.message()))).fault == FAILED


def test_a_request_for_another_address_is_refused(domain, judge):
    other = domain.site.url + (TRUST if judge.path == SAFE else SAFE)
    assert judge.call(judge.message(to=other)).fault == "wsa:DestinationUnreachable"


def test_a_request_encrypted_for_another_certificate_says_so(domain, safe):
    message, key = safe.sign(safe.message()), os.urandom(32)
    wrong = domain.signing_key
    data = [message.encrypt("body", key)]
    message.add_key(xenc.transported(key, wrong, "mgf1p"), message.name(wrong, "ski"), data)
    assert safe.send(message).fault == "wsse:SecurityTokenUnavailable"


@pytest.mark.parametrize(
    ("created", "expires", "fault"),
    [(-4, 5, None), (-20, -15, "wsse:MessageExpired"), (-10, 60, "wsse:MessageExpired")],
)
def test_a_signed_request_is_at_most_five_minutes_old(judge, created, expires, fault):
    assert judge.call(judge.message(timestamp=timestamp(created, expires))).fault == fault


@pytest.mark.parametrize("options", [{"method": DS + "rsa-sha1"}, {"digest": SHA1}], ids=str)
def test_sha1_signatures_are_refused(judge, options):
    assert judge.send(judge.seal(judge.sign(judge.message(), **options))).fault == UNSUPPORTED


@pytest.mark.parametrize(
    "options", [{"method": DS + "hmac-sha1"}, {"hmac_bits": 8}, {"hmac_bits": 128}], ids=str
)
def test_sha1_and_truncated_hmacs_are_refused(judge, options):
    holder = judge.signed_in()
    assert holder.send(holder.seal(holder.sign(holder.message(), **options))).fault == UNSUPPORTED


def test_rsa_1_5_is_refused_whether_or_not_its_padding_is_good(safe):
    message = safe.seal(safe.sign(safe.message()), transport="rsa-1_5")
    good = safe.send(message)
    message.flip("//xenc:EncryptedKey//xenc:CipherValue")
    bad = safe.send(message)
    assert (good.fault, good.reason) == (UNSUPPORTED, bad.reason)


def test_triple_des_is_refused(safe):
    message = safe.seal(safe.sign(safe.message()), "aes192-cbc")
    message["body-data"][0].set("Algorithm", XENC + "tripledes-cbc")
    assert safe.send(message).fault == UNSUPPORTED


def test_a_weak_signing_key_is_refused(judge, authority):
    assert judge.using(authority.kept("weak", "rsa1024")).issue().fault == UNSUPPORTED


def test_a_registered_certificate_must_be_within_its_validity(domain, trust, authority):
    future = authority.client("successor", days=(1, 30))
    current = authority.client("successor")
    domain.enrol(Person("successor", certificates={"high": future, "normal": current}))
    assert trust.using(future).issue().fault == UNKNOWN
    assert trust.using(current).issue().fault is None


def test_a_certificate_with_a_registered_name_but_another_key_is_unknown(trust, authority):
    assert trust.using(authority.client("judge")).issue().fault == UNKNOWN


def test_a_public_key_is_no_hmac_secret(judge):
    public = judge.credential.key.public_key()
    spki = public.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    for secret in [judge.credential.der, spki, b""]:
        message = judge.message()
        message.sign(secret, message.name(judge.credential), method=HMAC_SHA256)
        assert judge.send(judge.seal(message)).fault in (FAILED, UNSUPPORTED)


def test_two_signers_do_not_add_up(domain, judge):
    message = judge.sign(judge.message(), parts=["timestamp"])
    clerk = domain.clerk.credential
    message.sign(clerk, message.name(clerk, "ski"), PARTS[1:], signature_id="second")
    assert judge.send(judge.seal(message)).fault in (INSECURE, UNKNOWN)


@pytest.mark.parametrize("same_id", [False, True])
@pytest.mark.parametrize("part", PARTS)
def test_a_signed_part_moved_aside_does_not_vouch_for_its_stand_in(safe, part, same_id):
    message = safe.sign(safe.message())
    signed = message[part]
    stand_in = deepcopy(signed)
    if part == "body":
        one(stand_in, ".//wsa:Address").text = LIBRARY
    signed.getparent().replace(signed, stand_in)
    safe.seal(message)
    if not same_id:
        del stand_in.attrib[f"{{{WSU}}}Id"]
    wrapper = message.fragment('<w:Aside xmlns:w="urn:test:wrapper"/>')
    wrapper.append(signed)
    message.root[0].append(wrapper)
    assert safe.send(message).fault in (INSECURE, FAILED)


def test_a_fresh_timestamp_does_not_revive_an_old_signature(trust):
    message = trust.sign(trust.message(timestamp=timestamp(-20, -15)))
    old = message.remove("timestamp")
    message.add(timestamp())
    message.add('<w:Aside xmlns:w="urn:test:wrapper"/>').append(old)
    assert trust.send(message).fault == INSECURE


def damaged_requests(safe, cipher):
    """By what is wrong with each."""

    def sealed(message=None, **options):
        return safe.seal(message or safe.sign(safe.message()), cipher, **options)

    def flipped(path, index=-1, bits=1):
        message = sealed()
        message.flip(path, index, bits)
        return message

    truncated, altered = sealed(), safe.sign(safe.message())
    one(truncated.root, BODY_VALUE).text = xenc.b64(xenc.cipher_value(truncated["body-data"])[:-5])
    one(altered["body"], ".//wsa:Address").text = LIBRARY
    hidden = sealed(parts=["body", "signature"])
    hidden.flip("//*[@Id='signature-data']//xenc:CipherValue", 0)
    return {
        "key": flipped("//xenc:EncryptedKey//xenc:CipherValue"),
        "padding": flipped(BODY_VALUE, -17, 0x80),
        "iv": flipped(BODY_VALUE, 0),
        "length": truncated,
        "not UTF-8": sealed(plain=b"\xff\xfe\x00"),
        "not XML": sealed(plain=b"<open>"),
        "DTD": sealed(plain=b"<!DOCTYPE a><a/>"),
        "empty": sealed(plain=b""),
        "other XML": sealed(plain=b"<a/>"),
        "second ID": sealed(plain=b'<a wsu:Id="timestamp"/>'),
        "digest": sealed(altered),
        "signature": flipped("//ds:SignatureValue"),
        "hidden signature": hidden,
    }


@pytest.mark.parametrize("cipher", ["aes256-cbc", "aes256-gcm"])
def test_decryption_and_signature_failures_look_alike(safe, cipher):
    seen = {}
    for name, message in damaged_requests(safe, cipher).items():
        answer = safe.send(message)
        seen[name] = (answer.status, answer.fault, answer.reason, len(answer.body))
    assert seen == dict.fromkeys(seen, seen["signature"])
    assert seen["signature"][1] == FAILED


def test_the_log_tells_decryption_and_signature_failures_apart(domain, safe):
    damaged = damaged_requests(safe, "aes256-cbc")
    causes = {}
    for name in ["key", "padding", "not XML", "digest", "signature"]:
        line = domain.site.refusal_during(lambda name=name: safe.send(damaged[name]))
        causes[name] = line.partition("cause=")[2].rpartition(" ms=")[0]
    assert len(set(causes.values())) == len(causes), causes
    assert "digest" in causes["digest"]


@pytest.mark.parametrize("path", ["wsse:Security", "."])
def test_an_unsigned_encrypted_extra_is_no_oracle(domain, safe, path):
    """Whoever has an account could otherwise try a stranger's ciphertext beside a good request."""

    def send(plain):
        message = safe.seal(safe.sign(safe.message()), "aes256-cbc")
        key = xenc.unwrap(message["key"], domain.decryption_key)
        one(message.root[0], path).append(message.fragment('<extra Id="extra"/>'))
        data = message.encrypt("extra", key, "aes256-cbc", plain=plain)
        listing = one(message["key"], "xenc:ReferenceList")
        listing.append(message.fragment(f'<xenc:DataReference URI="#{data}"/>'))
        answer = safe.send(message)
        return answer.fault, answer.fault and answer.reason

    assert send(b"<well-formed/>") == send(b"<ill-formed")


def test_a_request_cannot_demand_many_private_key_operations(safe):
    message = safe.secure(safe.message())
    for number in range(50):
        extra = deepcopy(message["key"])
        extra.set("Id", f"key-{number}")
        message.security.append(extra)
    assert safe.send(message).fault in (INSECURE, FAILED)


def test_a_replay_is_refused(judge):
    message = judge.secure(judge.message())
    assert judge.send(message).fault is None
    assert judge.send(message).fault == INSECURE


def test_of_simultaneous_copies_exactly_one_is_accepted(judge):
    message = judge.secure(judge.message())
    with ThreadPoolExecutor(8) as pool:
        faults = [answer.fault for answer in pool.map(judge.send, [message] * 8)]
    assert sorted(faults, key=bool) == [None] + [INSECURE] * 7


def test_a_message_id_is_accepted_once_on_safe(safe):
    first = safe.message()
    assert safe.call(first).fault is None
    again = safe.message("Issue", applies_to(LIBRARY), message_id=first.id)
    assert safe.call(again).fault == INSECURE


def test_a_forgery_does_not_use_up_the_genuine_request(judge):
    message = judge.secure(judge.message())
    message.flip("//ds:SignatureValue")
    assert judge.send(message).fault == FAILED
    message.flip("//ds:SignatureValue")
    assert judge.send(message).fault is None


def test_a_signature_on_trust_is_used_up_whatever_else_changes(trust):
    message = trust.secure(trust.message())
    assert trust.send(message).fault is None
    message["message-id"].text = "urn:another"
    one(message["body"], ".//wsa:Address").text = LIBRARY
    value = message["signature-value"]
    value.text = f"{value.text[:64]}\n{value.text[64:]}"
    one(message["signature"], "ds:KeyInfo")[:] = [
        message.fragment(message.name(trust.credential, "thumbprint"))
    ]
    assert trust.send(message).fault == INSECURE


def test_the_twin_of_an_ecdsa_signature_is_a_replay(domain, trust):
    phone = trust.using(domain.judge.certificates["normal"])

    def negate(message):
        value = b64decode(message["signature-value"].text)
        twin = P256_ORDER - int.from_bytes(value[32:])
        message["signature-value"].text = xenc.b64(value[:32] + twin.to_bytes(32))
        return message

    message = negate(phone.secure(phone.message()))
    assert phone.send(message).fault is None
    assert phone.send(negate(message)).fault == INSECURE


def test_two_people_may_sign_the_same_timestamp(domain, trust):
    same = period("wsu:Timestamp", stamp(seconds=-7), stamp(seconds=277))
    for person in [domain.judge, domain.clerk]:
        caller = trust.using(person.credential)
        assert caller.call(caller.message(timestamp=same)).issued.subject == person.id


def test_replays_and_tokens_are_remembered_across_a_kill(own_domain):
    own_domain.service(RECORDS).enrol(own_domain.clerk).start()
    safe = Requestor(own_domain, SAFE, own_domain.clerk.credential)
    sent = [(r, r.secure(r.message())) for r in [safe, replace(safe, path=TRUST)]]
    kept, cancelled = (requestor.send(message).issued for requestor, message in sent)
    assert safe.cancel(cancelled).cancelled
    own_domain.site.kill()
    own_domain.start()
    for requestor, message in sent:
        assert requestor.send(message).fault == INSECURE
    assert safe.validate(kept).valid
    assert not safe.validate(cancelled).valid


def test_a_fault_is_readable_and_names_the_request(safe):
    message = safe.message("Issue", applies_to("urn:test:nobody"))
    answer = safe.call(message)
    assert answer.fault == "wst:InvalidScope"
    assert text(answer.root, "*/wsa:RelatesTo") == message.id
    assert not every(answer.root, "//saml2:Assertion")


def test_a_signature_made_for_a_reply_is_no_credential(judge):
    """A service's reply has a signed Timestamp and To as well, but To is the anonymous address."""
    anonymous = "http://www.w3.org/2005/08/addressing/anonymous"
    assert judge.call(judge.message()).fault is None
    assert judge.call(judge.message(to=anonymous)).fault == INSECURE


def test_a_bare_key_may_sign_beside_a_password_and_proves_nobody(domain, trust):
    def send(password):
        message, key = trust.message(), trust.credential
        if password:
            message.add_password("clerk-1", password)
        numbers = key.key.public_key().public_numbers()
        value = (
            f"<ds:KeyValue><ds:RSAKeyValue><ds:Modulus>{xenc.b64(numbers.n.to_bytes(256))}</ds:Modulus>"
            "<ds:Exponent>AQAB</ds:Exponent></ds:RSAKeyValue></ds:KeyValue>"
        )
        message.sign(key, value, ["timestamp", "to"])
        return trust.send(message)

    assert send(domain.clerk.password).issued.subject == "clerk-1"
    assert send(None).fault == UNKNOWN


def test_a_delegate_cannot_be_given_the_issuer_as_a_service(own_domain):
    site = own_domain.service(RECORDS).site
    site.append("domain.delegates", identity="portal", services=[RECORDS])
    site.command("check").succeeded()
    site.append("domain.delegates", identity="other", services=[own_domain.issuer])
    assert "cannot have the issuer" in site.command("check").output
