"""What a domain's tokens hold: S.A.F.E. 3.6 and 4.1.5, keys, levels, roles and claims."""

import os
from base64 import b64decode

import pytest

from support import xenc
from support.answers import Issued
from support.dom import every, from_now, one, text, time
from support.domain import (
    CANTEEN,
    CHAMBERS,
    ISSUER,
    LIBRARY,
    RECORDS,
    REGISTER,
    SEALED,
    VAULT,
    Person,
)
from support.messages import applies_to, lifetime, use_key
from support.names import SAML1, SAML1_TOKEN, SAML2, SAML2_TOKEN, WST
from support.requestor import BEARER, PUBLIC_KEY, Password, claims, entropy, key_size, token_type
from support.signatures import is_signed_by
from support.wss import binary_token, key_value

REFUSED = "wst:FailedAuthentication"
ROLES = ["Richter", "Prüfer"]


@pytest.mark.parametrize("kind", [SAML1, SAML1_TOKEN, SAML2, SAML2_TOKEN])
def test_xmlsec1_accepts_assertions_of_both_versions(domain, judge, kind):
    answer = judge.issue(extra=token_type(kind))
    token = answer.issued
    assert text(answer.response, "wst:TokenType") == kind
    assert token.root.tag == f"{{{SAML1 if kind in (SAML1, SAML1_TOKEN) else SAML2}}}Assertion"
    assert is_signed_by(token.xml, domain.signing_key)
    assert not is_signed_by(token.xml.replace("Richter", "Präsident"), domain.signing_key)
    assert text(token.root, "ds:Signature//ds:Reference/@URI") == f"#{token.id}"
    assert token.key_for(domain.service_key) == token.key
    assert xenc.b64(token.key) not in token.xml


def test_only_saml_tokens_are_issued(judge):
    jwt = token_type("urn:ietf:params:oauth:token-type:jwt")
    assert judge.issue(extra=jwt).fault == "wst:InvalidRequest"


def test_a_saml_2_assertion_has_the_parts_of_figure_21(safe):
    token = safe.issue().issued
    assert text(token.root, "saml2:Issuer") == ISSUER
    assert (token.subject, token.saml2.audience) == ("judge-1", RECORDS)
    method = text(token.root, "saml2:Subject/saml2:SubjectConfirmation/@Method")
    assert method == "urn:oasis:names:tc:SAML:2.0:cm:holder-of-key"
    statement = one(token.root, "saml2:AuthnStatement")
    assert time(statement, "@AuthnInstant") == token.saml2.not_before
    assert text(statement, "*/saml2:AuthnContextClassRef").endswith(":ac:classes:X509")


def test_a_saml_1_assertion_has_the_parts_of_figure_20(safe):
    root = safe.issue(extra=token_type(SAML1)).issued.root
    assert [root.get(a) for a in ("MajorVersion", "MinorVersion", "Issuer")] == ["1", "1", ISSUER]
    assert text(root, "saml1:Conditions/*/saml1:Audience") == RECORDS
    statement = one(root, "saml1:AuthenticationStatement")
    assert statement.get("AuthenticationMethod").startswith("urn:")
    assert time(statement, "@AuthenticationInstant") == time(root, "*/@NotBefore")
    method = text(statement, "saml1:Subject/*/saml1:ConfirmationMethod")
    assert method == "urn:oasis:names:tc:SAML:1.0:cm:holder-of-key"
    assert every(root, "*/saml1:Subject/saml1:NameIdentifier/text()") == ["judge-1"] * 2
    assert every(root, "*/saml1:Attribute[@AttributeName='role']/*/text()") == ROLES
    assert root[-1] is one(root, "ds:Signature")


def test_a_domain_token_lasts_30_minutes_and_one_hour_at_most(judge):
    assert judge.issue().token.minutes == 30
    assert judge.issue(extra=lifetime(0, 10)).token.minutes == 10
    token = judge.issue(extra=lifetime(0, 600)).issued
    assert (token.end - token.saml2.not_before).total_seconds() == 3600
    assert judge.renew(token, lifetime(0, 600)).issued.end < from_now(hours=1, seconds=1)
    assert judge.issue(extra=lifetime(-20, -10)).fault == "wst:InvalidTimeRange"


def test_more_than_one_hour_cannot_be_configured(own_domain):
    site = own_domain.service(RECORDS).site
    site.set("domain", max_lifetime="1h").command("check").succeeded()
    refused = site.set("domain", max_lifetime="61m").command("check")
    assert refused.status == 1
    assert "lifetime" in refused.output


def test_tokens_are_only_for_known_services(judge):
    for unknown in ["urn:test:nobody", RECORDS + "/more", RECORDS[:-1]]:
        assert judge.issue(unknown).fault == "wst:InvalidScope"
    assert judge.issue(ISSUER).token.audience == ISSUER


def test_every_token_has_its_own_id_and_key(judge):
    first, second = judge.issue().issued, judge.issue().issued
    assert first.id != second.id
    assert first.key != second.key


@pytest.mark.parametrize("bits", [256, 384, 512])
def test_a_computed_key_is_p_sha1_of_both_entropies(domain, judge, bits):
    ours = os.urandom(32)
    keys = set()
    for _ in range(2):
        answer = judge.issue(extra=entropy(ours) + key_size(bits))
        assert text(answer.response, "wst:RequestedProofToken/*") == f"{WST}/CK/PSHA1"
        theirs = b64decode(text(answer.response, "wst:Entropy/wst:BinarySecret"))
        keys.add(key := answer.issued.key_for(domain.service_key))
        assert key == xenc.p_sha1(ours, theirs, bits // 8)
    assert len(keys) == 2


@pytest.mark.parametrize("bits", [256, 512])
def test_a_key_that_the_server_chooses_has_the_requested_size(judge, bits):
    answer = judge.issue(extra=key_size(bits))
    assert len(answer.issued.key) * 8 == int(text(answer.response, "wst:KeySize")) == bits


@pytest.mark.parametrize(
    "weak",
    [*map(key_size, [255, 128, 32, 0, -256, 2**31, "many"]), entropy(b""), entropy(b"8 bytes.")],
)
def test_a_weak_or_absurd_proof_key_is_refused(judge, weak):
    assert judge.issue(extra=weak).fault == "wst:InvalidRequest"


def test_a_service_without_a_certificate_gets_no_symmetric_key(trust):
    assert trust.issue(CANTEEN).fault in ("wst:InvalidRequest", "wst:RequestFailed")
    assert trust.issue(CANTEEN, BEARER).fault is None


def test_a_bearer_token_has_no_key(trust):
    answer = trust.issue(extra=BEARER)
    assert text(answer.issued.root, ".//saml2:SubjectConfirmation/@Method").endswith(":cm:bearer")
    assert not every(answer.response, "wst:RequestedProofToken | .//saml2:Subject//ds:KeyInfo")


@pytest.mark.parametrize("form", ["default", "key-info", "binary-token"])
def test_a_public_key_token_names_the_signers_key_or_the_given_one(trust, authority, form):
    other = authority.kept("stranger")
    certificate = f"<ds:X509Certificate>{other.base64}</ds:X509Certificate>"
    given = {
        "default": "",
        "key-info": use_key(f"<ds:X509Data>{certificate}</ds:X509Data>"),
        "binary-token": f"<wst:UseKey>{binary_token(other.der, token_id='use')}</wst:UseKey>",
    }[form]
    message = trust.sign(trust.message(content=applies_to(ISSUER) + PUBLIC_KEY + given))
    message.sign(other, key_value(other), trust.parts, signature_id="proof")
    token = trust.send(message).issued
    holder, outsider = (other, trust.credential) if given else (trust.credential, other)
    assert trust.using(Issued(token.xml, holder)).issue().issued.subject == "judge-1"
    assert trust.using(Issued(token.xml, outsider)).issue().fault == "wsse:FailedCheck"


def test_the_token_states_the_credentials_level_and_the_registrations(domain, judge):
    assert judge.issue().issued.levels == ("high", "high")
    card = judge.using(domain.judge.certificates["veryhigh"])
    assert card.issue().issued.levels == ("veryhigh", "high")
    assert judge.using(domain.clerk.credential).issue().issued.levels == ("normal", "normal")


def test_a_service_may_demand_a_level_of_authentication(domain, judge):
    assert judge.using(domain.judge.certificates["veryhigh"]).issue(VAULT).fault is None
    assert judge.issue(VAULT).fault == REFUSED
    line = domain.site.refusal_during(lambda: judge.issue(VAULT))
    assert "veryhigh" in line
    assert "judge-1" in line


def test_a_service_may_demand_a_level_of_registration(domain, judge, authority):
    card = authority.kept("temp")
    domain.enrol(Person("temp", "normal", certificates={"veryhigh": card}))
    assert judge.using(card).issue(VAULT).fault is None
    assert judge.using(card).issue(REGISTER).fault == REFUSED
    assert judge.issue(REGISTER).fault is None


def test_a_service_may_demand_one_of_several_roles(domain, judge):
    assert judge.issue(CHAMBERS).token.claims == {}
    for person in [domain.clerk, domain.portal]:
        assert judge.using(person.credential).issue(CHAMBERS).fault == REFUSED


def test_a_service_is_told_only_the_claims_released_to_it(judge):
    token = judge.issue().token
    assert token.claims == {"role": ROLES, "court": ["AG Süd & <Nord>"]}
    assert "salary" not in token


@pytest.mark.parametrize("kind", [SAML1, SAML2])
def test_a_token_without_claims_has_no_attribute_statement(judge, kind):
    assert "AttributeStatement" in judge.issue(RECORDS, token_type(kind)).issued.xml
    assert "AttributeStatement" not in judge.issue(LIBRARY, token_type(kind)).issued.xml


def test_requested_claims_narrow_the_released_ones(judge):
    assert judge.issue(extra=claims("role")).token.claims == {"role": ROLES}
    some = claims("role", optional=["court", "salary", "shoe-size"])
    assert set(judge.issue(extra=some).token.claims) == {"role", "court"}


def test_a_required_claim_that_cannot_be_given_fails_the_request(domain, judge):
    withheld = judge.issue(extra=claims("salary"))
    assert withheld.fault == "wst:RequestFailed"
    assert "R2" not in withheld.body
    lacking = judge.using(domain.clerk.credential).issue(extra=claims("court"))
    assert lacking.fault == "wst:RequestFailed"


def test_claims_in_an_unknown_dialect_are_refused(judge):
    assert judge.issue(extra=claims("role", dialect="urn:test:x")).fault == "wst:InvalidRequest"


@pytest.mark.parametrize("cipher", SEALED)
@pytest.mark.parametrize("kind", [SAML1, SAML2])
def test_a_service_may_want_its_assertions_encrypted(domain, judge, cipher, kind):
    answer = judge.issue(SEALED[cipher], token_type(kind))
    sealed = answer.issued
    assert "judge-1" not in answer.body
    wrapper = "/saml2:EncryptedAssertion" if kind == SAML2 else ""
    data = one(sealed.root, f"{wrapper}/xenc:EncryptedData")
    assert xenc.cipher_of(data) == f"aes256-{cipher}"
    key = xenc.unwrap(one(sealed.root, "//xenc:EncryptedKey"), domain.service_key)
    token = Issued(xenc.decrypt(data, key))
    assert is_signed_by(token.xml, domain.signing_key)
    assert token.key_for(domain.service_key) == sealed.key
    assert text(answer.response, "wst:RequestedAttachedReference/*/*") == token.id
    assert judge.validate(token).valid


def test_a_password_has_no_key_for_a_public_key_token(domain, trust):
    clerk = trust.using(Password(domain.clerk.id, domain.clerk.password))
    assert clerk.issue(extra=PUBLIC_KEY).fault == "wst:InvalidRequest"
