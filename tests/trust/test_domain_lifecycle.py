"""A domain's tokens after their issue: Validate, Renew, Cancel, and their use as credentials."""

import os
from dataclasses import replace

import pytest

from support.answers import Issued
from support.dom import swap, text
from support.domain import ISSUER, LIBRARY, RECORDS, REGISTER, VAULT, Domain, Person
from support.messages import applies_to, lifetime
from support.names import SAML1, SAML2
from support.requestor import BEARER, SAFE, TRUST, Password, Requestor, claims, token_type
from support.signatures import sign

REFUSED = "wst:FailedAuthentication"


@pytest.fixture
def newcomer(domain, authority, request):
    """An identity that the test may change, with a requestor for it."""
    name = request.node.originalname[-40:] + os.urandom(4).hex()
    card = authority.client(name)
    person = Person(name, "high", certificates={"high": card}, claims={"role": ["Referendar"]})
    return person, Requestor(domain.enrol(person), TRUST, card)


@pytest.mark.parametrize("kind", [SAML1, SAML2])
def test_a_token_is_issued_validated_renewed_and_cancelled(domain, judge, kind):
    first = judge.issue(extra=token_type(kind) + lifetime(0, 5)).issued
    assert judge.validate(first).valid
    second = judge.renew(first).issued
    assert (second.root.tag, second.subject) == (first.root.tag, "judge-1")
    assert second.id != first.id
    assert second.end > first.end
    assert second.key_for(domain.service_key) == first.key
    bystander = judge.issue().issued
    assert judge.cancel(first).cancelled
    for token in [first, second]:
        assert not judge.validate(token).valid
        assert judge.renew(token).fault == "wst:UnableToRenew"
    assert judge.validate(bystander).valid


def test_a_target_may_be_a_reference_to_the_credential(judge):
    holder = judge.signed_in()
    token = holder.credential
    assert holder.call(holder.about("Validate", token.reference)).valid
    assert holder.validate(token).valid
    assert holder.call(holder.about("Cancel", token.reference)).cancelled
    assert holder.issue().fault == REFUSED


def test_anyone_may_validate_but_only_the_subject_renews_and_cancels(domain, judge):
    token, clerk = judge.issue().issued, judge.using(domain.clerk.credential)
    assert clerk.renew(token).fault in (REFUSED, "wst:UnableToRenew")
    assert clerk.cancel(token).fault is not None
    assert clerk.validate(token).valid


def test_validate_checks_the_audience_that_it_is_given(judge):
    token = judge.issue().issued
    assert judge.validate(token, applies_to(RECORDS)).valid
    assert not judge.validate(token, applies_to(LIBRARY)).valid


def test_an_altered_or_foreign_token_is_invalid(domain, judge):
    token = judge.issue().issued
    altered = swap(token.xml, ">judge-1<", ">clerk-1<")
    for forged in [altered, sign(token.xml, domain.clerk.credential)]:
        assert not judge.validate(Issued(forged)).valid
    assert judge.validate(token).valid


def test_a_token_of_another_installation_with_the_same_keys_is_invalid(domain, safe, own_domain):
    own_domain.service(RECORDS).enrol(own_domain.judge).start()
    twin = Requestor(own_domain, SAFE, domain.judge.credential)
    token = twin.issue(ISSUER).issued
    assert twin.validate(token).valid
    assert not safe.validate(token).valid
    assert safe.using(token).issue().fault == REFUSED


def test_tbauth_and_the_domain_do_not_take_each_others_tokens(site, reception, authority):
    both = Domain(site, authority).service(RECORDS)
    site.set("domain", signing_key="practice")
    both.enrol(both.clerk).start()
    clerk = Requestor(both, TRUST, both.clerk.credential)
    ours, theirs = clerk.issue().issued, reception.issue(audience=ISSUER).token
    assert (clerk.validate(ours).valid, reception.validate(theirs).valid) == (True, True)
    assert not reception.validate(ours.xml).valid
    assert not clerk.validate(Issued(theirs)).valid
    assert clerk.using(Issued(theirs, reception.credential)).issue().fault == REFUSED


@pytest.mark.parametrize("kind", [SAML1, SAML2])
def test_our_own_token_is_a_credential_with_its_levels_and_the_stores_claims(domain, judge, kind):
    card = judge.using(domain.judge.certificates["veryhigh"])
    token = card.signed_in(token_type(kind)).issue().issued
    assert (token.subject, token.levels) == ("judge-1", ("veryhigh", "high"))
    assert token.saml2.claims == judge.issue().token.claims
    assert judge.signed_in(token_type(kind)).issue(VAULT).fault == REFUSED


def test_a_password_token_stays_at_the_normal_level_on_safe(domain, safe, trust):
    first = trust.using(Password(domain.judge.id, domain.judge.password)).signed_in().credential
    second = safe.using(first).issue().issued
    assert second.levels == ("normal", "high")
    for fact in ["@AuthnInstant", "*/saml2:AuthnContextClassRef"]:
        path = f"saml2:AuthnStatement/{fact}"
        assert text(second.root, path) == text(first.root, path)


def test_a_bearer_token_is_no_credential(trust):
    bearer = trust.issue(ISSUER, BEARER).issued
    assert trust.using(bearer).issue().fault == REFUSED
    assert trust.using(replace(bearer, key=os.urandom(32))).issue().fault is not None


def test_a_token_without_its_key_is_no_credential(judge):
    token = judge.signed_in().credential
    assert judge.using(Issued(token.xml)).issue().fault in (REFUSED, "wsse:InvalidSecurity")
    assert judge.using(replace(token, key=os.urandom(32))).issue().fault == "wsse:FailedCheck"


def test_a_strangers_token_beside_a_signature_lends_nothing(domain, judge):
    clerk = judge.using(domain.clerk.credential)
    message = clerk.message()
    token = judge.signed_in().credential
    message.add(token.xml)
    answer = clerk.send(clerk.seal(clerk.sign(message, parts=[*clerk.parts, token.id])))
    assert answer.issued.subject == "clerk-1"


def test_a_token_for_a_service_is_no_credential_here(judge):
    """The service knows its proof key, and could act as the subject anywhere."""
    assert judge.using(judge.issue(RECORDS).issued).issue(LIBRARY).fault == REFUSED


def test_a_forged_token_is_no_credential(domain, judge):
    token = judge.using(domain.clerk.credential).signed_in().credential
    promoted = swap(token.xml, ">clerk-1<", ">judge-1<")
    for forged in [promoted, sign(promoted, domain.clerk.credential)]:
        assert judge.using(Issued(forged, token.key)).issue().fault == REFUSED


def test_a_token_obtained_with_a_token_ends_no_later(judge):
    holder = judge.signed_in(lifetime(0, 5))
    end = holder.credential.end
    child = holder.issue(extra=lifetime(0, 60)).issued
    assert child.end == end
    assert holder.signed_in().issue().issued.end == end
    assert holder.renew(child, lifetime(0, 60)).issued.end == end
    assert holder.renew(holder.credential, lifetime(0, 60)).issued.end == end


def test_cancelling_a_token_cancels_what_was_obtained_with_it(judge):
    parent = judge.signed_in()
    child, sibling = parent.signed_in(), parent.signed_in()
    grandchild = child.issue().issued
    renewed = judge.renew(grandchild).issued
    assert judge.cancel(sibling.credential).cancelled
    assert judge.validate(parent.credential).valid
    assert judge.validate(renewed).valid

    assert judge.cancel(parent.credential).cancelled
    for token in [child.credential, grandchild, renewed]:
        assert not judge.validate(token).valid
    assert parent.issue().fault == child.issue().fault == REFUSED


def test_a_weaker_credential_cannot_renew_a_token_of_a_higher_level(domain, trust):
    token = trust.using(domain.judge.certificates["veryhigh"]).issue(VAULT).issued
    password = trust.using(Password(domain.judge.id, domain.judge.password))
    assert password.renew(token).fault in (REFUSED, "wst:UnableToRenew")
    assert trust.using(domain.judge.certificates["veryhigh"]).renew(token).fault is None


def test_renew_does_not_add_claims(judge):
    token = judge.issue(extra=claims("court")).issued
    assert set(judge.renew(token).token.claims) == {"court"}


@pytest.mark.parametrize("command", ["disable", "remove"])
def test_the_tokens_of_a_disabled_or_removed_identity_are_dead_for_good(
    domain, safe, newcomer, command
):
    person, caller = newcomer
    holder, token = caller.signed_in(), caller.issue().issued
    assert safe.validate(token).valid
    domain.identity(command, person.id).succeeded()
    assert not safe.validate(token).valid
    assert caller.issue().fault == holder.issue().fault == REFUSED

    if command == "disable":
        domain.identity("enable", person.id).succeeded()
    else:
        domain.enrol(person)
    assert safe.validate(caller.issue().issued).valid
    assert not safe.validate(token).valid
    assert caller.renew(token).fault == "wst:UnableToRenew"
    assert holder.issue().fault == REFUSED


def test_a_changed_identity_keeps_its_tokens_and_new_ones_show_the_change(domain, newcomer):
    person, caller = newcomer
    holder, token = caller.signed_in(), caller.issue().issued
    assert holder.issue(REGISTER).fault is None
    domain.enrol(replace(person, registration="normal", claims={"role": ["Assessor"]}))
    assert holder.issue().token.claims == {"role": ["Assessor"]}
    assert caller.renew(token).token.claims == {"role": ["Assessor"]}
    assert holder.issue(REGISTER).fault == REFUSED
