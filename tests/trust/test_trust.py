"""General WS-Trust: passwords, optional parameters, batches, delegation and February 2005."""

import os
from base64 import b64decode
from dataclasses import replace

import pytest

from support import xenc
from support.dom import every, one, swap, text
from support.domain import LIBRARY, PORTAL, RECORDS, VAULT
from support.messages import applies_to, lifetime, timestamp
from support.names import IDENTITY, SAML1, SAML2, WST, WST2005
from support.requestor import (
    BEARER,
    TRUST,
    Password,
    Requestor,
    batch,
    claims,
    entropy,
    key_size,
    token_type,
)
from support.signatures import is_signed_by

REFUSED = "wst:FailedAuthentication"
WRAPPERS = {
    "OnBehalfOf": "<wst:OnBehalfOf>{}</wst:OnBehalfOf>",
    "ActAs": '<x:ActAs xmlns:x="http://docs.oasis-open.org/ws-sx/ws-trust/200802">{}</x:ActAs>',
}


@pytest.fixture
def clerk(domain):
    return Requestor(domain, TRUST, Password(domain.clerk.id, domain.clerk.password))


@pytest.fixture
def portal(domain, judge):
    return judge.using(domain.portal.credential)


@pytest.fixture(params=WRAPPERS)
def delegated(request):
    return WRAPPERS[request.param].format


def test_a_password_serves_for_all_four_operations(domain, trust):
    judge = trust.using(Password(domain.judge.id, domain.judge.password))
    token = judge.issue().issued
    assert (token.subject, token.levels) == ("judge-1", ("normal", "high"))
    assert "Password" in text(token.root, ".//saml2:AuthnContextClassRef")
    assert judge.validate(judge.renew(token).issued).valid
    assert judge.cancel(token).cancelled


def test_a_wrong_password_and_an_unknown_user_look_alike(domain, clerk):
    right = domain.clerk.password
    attempts = [("clerk-1", wrong) for wrong in ["", right + " ", right.upper()]]
    attempts += [("nobody", right), ("portal", ""), ("' OR ''='", right)]
    answers = [clerk.using(Password(*attempt)).issue() for attempt in attempts]
    assert {(a.status, a.fault, a.reason) for a in answers} == {
        (answers[0].status, REFUSED, answers[0].reason)
    }
    assert clerk.issue().fault is None
    assert right not in domain.site.log


def test_a_password_needs_no_timestamp_but_an_old_one_counts(clerk):
    assert clerk.call(clerk.message(timestamp="")).fault is None
    assert clerk.call(clerk.message(timestamp=timestamp(-20, -15))).fault == "wsse:MessageExpired"


def test_a_password_digest_is_not_supported(clerk):
    message = clerk.message()
    message.add_password("clerk-1", xenc.b64(bytes(20)), "Digest")
    assert clerk.send(message).fault == "wsse:UnsupportedSecurityToken"


def test_a_password_beside_a_signature_must_be_the_signers(domain, judge):
    def send(name, password):
        message = judge.message()
        message.add_password(name, password)
        return judge.send(judge.seal(judge.sign(message, parts=[*judge.parts, "user"])))

    assert send("judge-1", domain.judge.password).issued.subject == "judge-1"
    assert send("judge-1", "wrong").fault == REFUSED
    assert send("clerk-1", domain.clerk.password).fault == REFUSED


def test_a_tls_certificate_is_no_credential_here(domain):
    client = domain.site.client(domain.judge.credential)
    client.path = TRUST
    assert client.issue(audience=RECORDS).fault == REFUSED


@pytest.mark.parametrize("name", ["clerk-1", "nobody"])
def test_guessing_is_throttled_per_account(own_domain, name):
    own_domain.site.set("domain.throttle", per_account=3, per_address=100, window="1h")
    own_domain.service(RECORDS).enrol(own_domain.clerk, own_domain.judge).start()
    clerk = Requestor(own_domain, TRUST, Password("clerk-1", own_domain.clerk.password))
    for _ in range(4):
        assert clerk.issue().fault is None
    guesses = [clerk.using(Password(name, f"guess {n}")).issue() for n in range(4)]
    assert {(g.fault, g.reason) for g in guesses} == {(REFUSED, guesses[0].reason)}
    assert clerk.issue().fault == (REFUSED if name == "clerk-1" else None)
    assert clerk.using(own_domain.clerk.credential).issue().fault is None
    assert clerk.using(Password("judge-1", own_domain.judge.password)).issue().fault is None


def test_guessing_is_throttled_per_address_whatever_the_headers_say(own_domain):
    own_domain.site.set("domain.throttle", per_account=100, per_address=3, window="1h")
    own_domain.service(RECORDS).enrol(own_domain.clerk).start()
    clerk = Requestor(own_domain, TRUST, Password("clerk-1", own_domain.clerk.password))
    assert clerk.issue().fault is None
    for number in range(3):
        guess = clerk.using(Password(f"user-{number}", "guess")).secure(clerk.message())
        forwarded = {"X-Forwarded-For": f"192.0.2.{number}"}
        reply = own_domain.client().post(guess.xml, "application/soap+xml", **forwarded)
        assert reply.fault == REFUSED
    assert clerk.issue().fault == REFUSED
    assert clerk.using(own_domain.clerk.credential).issue().fault is None


def test_secondary_parameters_fill_in_what_the_request_leaves_open(judge):
    wanted = token_type(SAML1) + key_size(512)
    secondary = f"<wst:SecondaryParameters>{wanted}</wst:SecondaryParameters>"
    token = judge.issue(extra=secondary).issued
    assert (token.root.tag, len(token.key)) == (f"{{{SAML1}}}Assertion", 64)
    token = judge.issue(extra=secondary + token_type(SAML2)).issued
    assert (token.root.tag, len(token.key)) == (f"{{{SAML2}}}Assertion", 64)


def test_secondary_parameters_are_held_to_the_same_rules(judge):
    def issue(content):
        return judge.issue(extra=f"<wst:SecondaryParameters>{content}</wst:SecondaryParameters>")

    assert set(issue(claims("court")).token.claims) == {"court"}
    assert issue(claims("salary")).fault == "wst:RequestFailed"
    assert issue(key_size(128)).fault == "wst:InvalidRequest"


@pytest.mark.parametrize("operation", ["Issue", "Validate", "Renew", "Cancel"])
def test_the_context_is_echoed(judge, operation):
    target = f"<wst:{operation}Target>{judge.issue().issued.xml}</wst:{operation}Target>"
    content = applies_to(RECORDS) if operation == "Issue" else target
    body = judge.request(operation, content, 'Context="urn:a?b&amp;c=&quot;&lt;"')
    assert judge.call(judge.envelope(operation, body)).response.get("Context") == 'urn:a?b&c="<'


def test_a_batch_is_answered_in_its_order(domain, judge):
    answer = batch(judge, "Issue", [applies_to(RECORDS), applies_to(LIBRARY) + token_type(SAML1)])
    assert [r.get("Context") for r in answer.responses] == ["urn:part:0", "urn:part:1"]
    first, second = answer.tokens
    assert (first.saml2.audience, text(second.root, ".//saml1:Audience")) == (RECORDS, LIBRARY)
    assert first.key != second.key
    assert all(is_signed_by(token.xml, domain.signing_key) for token in answer.tokens)


def test_a_batch_holds_one_to_sixteen_requests(trust):
    assert len(batch(trust, "Issue", [applies_to(RECORDS)] * 16).tokens) == 16
    for count in [0, 17]:
        assert batch(trust, "Issue", [applies_to(RECORDS)] * count).fault == "wst:InvalidRequest"


def test_a_batch_issues_all_or_none(judge):
    answer = batch(judge, "Issue", [applies_to(RECORDS), applies_to(VAULT)])
    assert answer.fault == REFUSED
    assert "Assertion" not in answer.body


def test_a_batch_cancels_all_or_none(domain, judge):
    own = [judge.issue().issued for _ in range(2)]
    foreign = judge.using(domain.clerk.credential).issue().issued

    def about(operation, tokens):
        element = f"wst:{operation}Target"
        return batch(judge, operation, [f"<{element}>{t.xml}</{element}>" for t in tokens])

    def valid():
        codes = every(about("Validate", [*own, foreign]).root, "//wst:Status/wst:Code/text()")
        return [code == f"{WST}/status/valid" for code in codes]

    assert about("Cancel", [*own, foreign]).fault is not None
    assert valid() == [True, True, True]
    assert len(about("Renew", own).tokens) == 2
    assert len(about("Cancel", own).responses) == 2
    assert valid() == [False, False, True]


def test_a_delegate_gets_a_token_about_the_user(domain, judge, portal):
    brought = judge.issue(PORTAL).issued
    for name, actor in [("OnBehalfOf", {}), ("ActAs", {"actor": ["portal"]})]:
        token = portal.issue(extra=WRAPPERS[name].format(brought.xml)).issued
        assert (token.subject, token.levels) == ("judge-1", ("high", "high"))
        assert token.saml2.claims == judge.issue().token.claims | actor
        assert token.key_for(domain.service_key) == token.key != brought.key
        (line,) = domain.site.log_lines(token.id)
        assert "portal" in line
        assert "judge-1" in line


def test_a_delegate_may_bring_a_bearer_token_or_a_password(domain, trust, portal, delegated):
    bearer = trust.issue(PORTAL, BEARER).issued
    assert portal.issue(extra=delegated(bearer.xml)).issued.subject == "judge-1"
    user = (
        "<wsse:UsernameToken><wsse:Username>clerk-1</wsse:Username>{}</wsse:UsernameToken>"
    ).format
    right = user(f"<wsse:Password>{domain.clerk.password}</wsse:Password>")
    token = portal.issue(extra=delegated(right)).issued
    assert (token.subject, token.levels) == ("clerk-1", ("normal", "normal"))
    assert portal.issue(extra=delegated(user("<wsse:Password>x</wsse:Password>"))).fault == REFUSED
    assert portal.issue(extra=delegated(user(""))).fault is not None


def test_delegation_is_only_for_whom_and_what_the_configuration_names(
    domain, judge, portal, delegated
):
    brought = delegated(judge.issue(PORTAL).issued.xml)
    assert portal.issue(RECORDS, brought).fault is None
    assert judge.using(domain.clerk.credential).issue(RECORDS, brought).fault == REFUSED
    for service in [LIBRARY, domain.issuer]:
        assert portal.issue(service, brought).fault == REFUSED
    for audience in [LIBRARY, domain.issuer]:
        assert portal.issue(RECORDS, delegated(judge.issue(audience).issued.xml)).fault == REFUSED
    assert portal.issue(RECORDS, swap(brought, ">judge-1<", ">clerk-1<")).fault == REFUSED
    assert portal.issue(VAULT, brought).fault == REFUSED
    assert portal.issue(RECORDS, delegated("")).fault == "wst:InvalidRequest"


def test_a_delegated_token_ends_with_the_users(judge, portal, delegated):
    brought = judge.issue(PORTAL, lifetime(0, 5)).issued
    token = portal.issue(extra=delegated(brought.xml) + lifetime(0, 60)).issued
    assert token.end == brought.end
    assert judge.validate(token).valid
    assert judge.cancel(brought).cancelled
    assert not judge.validate(token).valid
    assert portal.issue(extra=delegated(brought.xml)).fault == REFUSED


def test_february_2005_is_answered_in_its_own_terms(domain, clerk):
    old, ours = replace(clerk, trust=WST2005), os.urandom(32)
    answer = old.issue(extra=entropy(ours, WST2005))
    assert WST not in answer.body
    assert text(answer.root, "*/wsa:Action") == f"{WST2005}/RSTR/Issue"
    response = one(answer.root, "s12:Body/t:RequestSecurityTokenResponse")
    assert text(response, "t:RequestedProofToken/t:ComputedKey") == f"{WST2005}/CK/PSHA1"
    theirs = b64decode(text(response, "t:Entropy/t:BinarySecret"))
    assert answer.issued.key_for(domain.service_key) == xenc.p_sha1(ours, theirs, 32)
    assert old.issue("urn:test:nobody").fault == "t:InvalidScope"


def test_february_2005_has_all_four_operations_and_bearer_tokens(trust):
    old = replace(trust, trust=WST2005)
    token = old.issue(extra=f"<wst:KeyType>{IDENTITY}/NoProofKey</wst:KeyType>").issued
    assert text(token.root, ".//saml2:SubjectConfirmation/@Method").endswith(":cm:bearer")
    renewed = old.renew(token).issued
    assert text(old.validate(renewed).root, "//t:Status/t:Code") == f"{WST2005}/status/valid"
    assert every(old.cancel(token).root, "//t:RequestedTokenCancelled")
    assert not trust.validate(renewed).valid


def test_the_action_and_the_body_must_be_of_one_version(trust):
    body = replace(trust, trust=WST2005).request("Issue", applies_to(RECORDS))
    assert trust.call(trust.envelope("Issue", body, trust=WST2005)).fault.endswith("InvalidRequest")
