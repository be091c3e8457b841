"""The messages of /sts/safe: S.A.F.E. 4.1.2 to 4.1.4. `Requestor` checks each reply's signature."""

import hashlib
import os
from base64 import b64decode

import pytest
from lxml import etree

from support import xenc
from support.dom import every, one, text, write
from support.domain import RECORDS
from support.messages import applies_to
from support.names import SAML1, SAML2, SOAP11, SOAP12, WST, XENC
from support.requestor import (
    BEARER,
    PUBLIC_KEY,
    SAFE,
    SYMMETRIC_KEY,
    Password,
    Requestor,
    token_type,
)
from support.signatures import is_signed_by, message_is_signed_by
from support.softhsm import SoftHsm

COLLECTION = "*/wst:RequestSecurityTokenResponseCollection/wst:RequestSecurityTokenResponse"
REPLY_KEY = "*/wsse:Security/xenc:EncryptedKey"


@pytest.mark.parametrize("soap", [SOAP11, SOAP12])
def test_xmlsec1_accepts_the_signature_of_the_decrypted_reply(domain, safe, soap):
    answer = safe.call(safe.message(soap=soap))
    assert message_is_signed_by(answer.body, domain.signing_key)
    assert not message_is_signed_by(answer.body.replace("judge-1", "judge-2"), domain.signing_key)
    token = text(answer.root, "*/wsse:Security/wsse:BinarySecurityToken")
    assert token == domain.signing_key.base64


def test_the_issue_response_has_the_parts_of_figure_18(safe):
    answer = safe.issue(extra=token_type(SAML2) + SYMMETRIC_KEY)
    assert text(answer.root, "*/wsa:Action") == f"{WST}/RSTRC/IssueFinal"
    response = one(answer.root, COLLECTION)
    assert text(response, "wst:TokenType") == SAML2
    assert text(response, "*[local-name()='AppliesTo']") == RECORDS
    conditions = one(answer.issued.root, "saml2:Conditions")
    assert text(response, "wst:Lifetime/wsu:Expires") == conditions.get("NotOnOrAfter")
    assert len(answer.issued.key) == 32
    for kind in ["Attached", "Unattached"]:
        assert text(response, f"wst:Requested{kind}Reference/*/*") == answer.issued.id


@pytest.mark.parametrize("kind", [SAML1, SAML2])
def test_the_validate_response_has_the_parts_of_figure_19(safe, kind):
    answer = safe.validate(safe.issue(extra=token_type(kind)).issued, token_type(kind))
    assert text(answer.root, f"{COLLECTION}/wst:TokenType") == kind
    assert answer.valid


def test_renew_and_cancel_answer_with_a_collection_too(safe):
    token = safe.issue().issued
    assert every(safe.renew(token).root, f"{COLLECTION}/wst:RequestedSecurityToken")
    assert every(safe.cancel(token).root, f"{COLLECTION}/wst:RequestedTokenCancelled")


def test_nothing_of_the_token_is_readable_on_the_wire(safe):
    answer = safe.issue()
    for secret in ["judge-1", "Richter", answer.issued.id, xenc.b64(answer.issued.key)]:
        assert secret in answer.body
        assert secret not in write(answer.wire)


@pytest.mark.parametrize("cipher", xenc.CIPHERS)
def test_the_reply_uses_the_requests_cipher(safe, cipher):
    answer = safe.send(safe.seal(safe.sign(safe.message()), cipher))
    assert answer.issued.subject == "judge-1"
    assert xenc.cipher_of(one(answer.wire, "s12:Body/*")) == cipher


@pytest.mark.parametrize("transport", [name for name in xenc.TRANSPORTS if name != "rsa-1_5"])
def test_oaep_is_read_with_sha1_and_sha256_and_answered_in_kind(safe, transport):
    answer = safe.send(safe.seal(safe.sign(safe.message()), transport=transport))
    assert answer.issued.subject == "judge-1"
    used = text(answer.wire, f"{REPLY_KEY}/xenc:EncryptionMethod/@Algorithm")
    assert used == xenc.TRANSPORTS[transport][0]


def test_the_reply_is_never_under_the_requests_transport_key(domain, safe):
    request = safe.secure(safe.message())
    chosen = xenc.unwrap(request["key"], domain.decryption_key)
    replies = [safe.send(request).wire, safe.issue().wire]
    keys = [xenc.unwrap(one(reply, REPLY_KEY), safe.credential) for reply in replies]
    assert len({chosen, *keys}) == 3


def test_whoever_encrypts_a_signed_request_anew_cannot_read_the_reply(domain, safe):
    signed, thiefs_key = safe.sign(safe.message()), os.urandom(32)
    data = signed.encrypt("body", thiefs_key)
    key = xenc.transported(thiefs_key, domain.decryption_key, "mgf1p")
    signed.add_key(key, signed.name(domain.decryption_key, "ski"), [data])
    reply = safe.send(signed).wire
    assert xenc.unwrap(one(reply, REPLY_KEY), domain.judge.credential) != thiefs_key


def test_the_reply_is_for_the_certificate_that_signed(domain, safe):
    card = domain.judge.certificates["veryhigh"]
    name = one(safe.using(card).issue().wire, f"{REPLY_KEY}/ds:KeyInfo/*/*")
    if every(name, "self::wsse:KeyIdentifier"):
        assert b64decode(name.text) == hashlib.sha1(card.der).digest()
    else:
        assert int(text(name, ".//ds:X509SerialNumber")) == card.certificate.serial_number


@pytest.mark.parametrize("with_token", [False, True])
def test_the_replys_header_keeps_to_the_basic_security_profile(safe, with_token):
    answer = (safe.signed_in() if with_token else safe).issue()
    security = one(answer.wire, "*/wsse:Security")
    assert every(security, ".//ds:KeyInfo")
    assert not every(answer.wire, "//ds:KeyInfo[count(*) != 1 or not(wsse:SecurityTokenReference)]")
    assert not every(security, ".//wsse:KeyIdentifier[not(@ValueType)]")
    assert not every(security, "wsse:BinarySecurityToken[not(@ValueType and @EncodingType)]")
    assert text(answer.wire, "s12:Body/xenc:EncryptedData/@Type") == XENC + "Content"
    # A receiver works from the top: it must have the token, and decrypt, before it verifies.
    order = [etree.QName(child).localname for child in security]
    assert order[-1] == "Signature"
    assert {"EncryptedKey", "ReferenceList"} & set(order)


def test_the_signature_confirmation_precedes_the_signature(safe):
    request = safe.secure(safe.message())
    signature = one(safe.send(request).root, "*/wsse:Security/ds:Signature")
    confirmed = text(signature, "preceding-sibling::wsse11:SignatureConfirmation/@Value")
    assert confirmed == text(request["signature"], "ds:SignatureValue")


@pytest.mark.parametrize("key_type", [BEARER, PUBLIC_KEY])
def test_safe_issues_only_symmetric_keys(safe, trust, key_type):
    assert safe.issue(extra=key_type).fault == "wst:InvalidRequest"
    assert trust.issue(extra=key_type).fault is None


def test_a_password_alone_is_refused_on_safe(domain, safe, trust):
    password = Password(domain.judge.id, domain.judge.password)
    assert safe.using(password).issue().fault == "wsse:InvalidSecurity"
    assert trust.using(password).issue().fault is None


def test_an_ec_certificate_cannot_receive_a_safe_reply(domain, safe, trust):
    phone = domain.judge.certificates["normal"]
    assert safe.using(phone).issue().status in (400, 500)
    assert trust.using(phone).issue().fault is None


def test_a_kerberos_ticket_is_no_credential(judge):
    message = judge.message()
    profile = "http://docs.oasis-open.org/wss/oasis-wss-kerberos-token-profile-1.1"
    message.add(
        f'<wsse:BinarySecurityToken wsu:Id="ticket" ValueType="{profile}#GSS_Kerberosv5_AP_REQ">'
        "YIIB</wsse:BinarySecurityToken>"
    )
    refusals = ["wsse:UnsupportedSecurityToken", "wsse:InvalidSecurity", "wst:FailedAuthentication"]
    assert judge.send(judge.seal(message)).fault in refusals


def test_applies_to_comes_back_unchanged(judge):
    namespace = "http://schemas.xmlsoap.org/ws/2002/12/policy"
    response = judge.call(judge.message("Issue", applies_to(RECORDS, namespace))).response
    assert "".join(response.find(f"{{{namespace}}}AppliesTo").itertext()) == RECORDS


def test_both_of_the_domains_keys_may_be_in_a_pkcs11_token(own_domain):
    site = own_domain.site
    hsm = SoftHsm(site.directory / "hsm")
    site.env = hsm.env
    for name, key in [("idp", own_domain.signing_key), ("idp-enc", own_domain.decryption_key)]:
        hsm.insert(name, key)
        site.set(f"keys.{name}", key=hsm.uri(name))
    own_domain.service(RECORDS).enrol(own_domain.clerk).start()
    clerk = Requestor(own_domain, SAFE, own_domain.clerk.credential)
    assert is_signed_by(clerk.signed_in().issue().issued.xml, own_domain.signing_key)

    # SoftHSM's OAEP knows only SHA-1.
    newer = clerk.seal(clerk.sign(clerk.message()), transport="oaep-sha256-mgf256")
    assert clerk.send(newer).fault == "wsse:UnsupportedAlgorithm"
    for _ in range(10):
        damaged = clerk.secure(clerk.message())
        damaged.flip("//xenc:EncryptedKey//xenc:CipherValue")
        assert clerk.send(damaged).fault == "wsse:FailedCheck"
    assert clerk.issue().fault is None
    assert site.client().http("GET", "/healthz").status == 200
