"""Whom the attribute service admits, what they see, and that nobody can raise themselves."""

from dataclasses import replace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from support.attributes import (
    Attributes,
    at,
    equal,
    key_request,
    modification,
    profile,
    request,
    select,
    substrings,
)
from support.dom import from_now
from support.domain import RECORDS, Person
from support.messages import act_as, on_behalf_of
from support.office import EMAIL, FORBIDDEN, LEVEL, NAMED, ROLES, SN, new_id, with_roles
from support.requestor import BEARER, SYMMETRIC_KEY, TRUST, Requestor
from support.signatures import Recipe, sign

TARGETS = request("spml:listTargets")
RENAME = modification("replace", profile(at(SN, "Changed")))
UNKNOWN = "wst:FailedAuthentication"


def forbidden(response):
    return (response.error or "").startswith(FORBIDDEN)


def claim(name, value):
    named = f'<fim:Claim Name="{name}">{value}</fim:Claim>'
    return profile(f"<pp:Extension><fim:Claims>{named}</fim:Claims></pp:Extension>")


def test_only_the_holder_of_a_token_for_this_service_is_admitted(office):
    person = office.person("reader")
    caller, home = office.sign_in(person), Requestor(office.domain, TRUST, person.credential)
    caller.send(TARGETS).succeeded()
    requestor, token = caller.requestor, caller.requestor.credential
    bearer = home.issue(office.url, BEARER).issued
    for credential in [
        person.credential,
        replace(bearer, key=token.key),
        home.issue(RECORDS, SYMMETRIC_KEY).issued,
        home.issue(office.domain.issuer, SYMMETRIC_KEY).issued,
    ]:
        assert Attributes(requestor.using(credential)).call(TARGETS).fault == UNKNOWN
    for credential in [bearer, replace(token, key=bytes(32))]:
        assert Attributes(requestor.using(credential)).call(TARGETS).fault
    assert requestor.send(requestor.seal(caller.message(TARGETS))).fault, "no token"
    assert requestor.send(requestor.sign(caller.message(TARGETS))).fault, "not encrypted"

    assert home.cancel(token).fault is None
    assert caller.call(TARGETS).fault == UNKNOWN


def test_a_message_counts_once_and_for_the_action_that_it_names(office):
    caller = office.caller("reader")
    message = caller.requestor.secure(caller.message(TARGETS))
    assert caller.requestor.send(message).fault is None
    line = office.domain.site.refusal_during(lambda: caller.requestor.send(message))
    assert "replay" in line

    disguised = caller.message(TARGETS)
    disguised.action = disguised["action"].text = message.action.replace("listTargets", "lookup")
    assert caller.requestor.call(disguised).fault == "wst:InvalidRequest"


def test_rights_follow_the_identity_as_it_is_now(office):
    person = office.person("auditor")
    caller = office.sign_in(person)
    caller.lookup(person.id).succeeded()
    assert forbidden(office.sign_in(person, "normal").lookup(person.id))
    office.domain.enrol(replace(person, claims={"role": ["other"]}))
    assert forbidden(caller.lookup(person.id))
    office.domain.identity("disable", person.id).succeeded()
    assert caller.call(TARGETS).fault == UNKNOWN


def test_an_unreadable_claim_is_neither_shown_nor_searched_on(office):
    name = new_id()
    person = office.person("judge", surname=[name], salary=["R2"])
    reader, auditor, named = office.caller("reader"), office.caller("auditor"), equal(SN, name)
    assert reader.lookup(person.id).claims == reader.search(named).claims == {"SN": [name]}
    for term in [
        equal("salary", "R2"),
        equal(" salary ", "R2"),
        equal(NAMED + "/salary", "R2"),
        substrings("salary", initial="R"),
        '<dsml:present name="salary"/>',
        select("/Extension/Claims/Claim[@Name='salary']='R2'"),
        equal("ROLES", "judge"),
        select(f"{ROLES}='judge'"),
        equal(NAMED + "/role", "judge"),
    ]:
        assert auditor.search(named, term).ids == [person.id], term
        assert forbidden(reader.search(named, term)), term
    assert forbidden(reader.search(equal("SALARY", "R2")))
    blind = office.caller("self")
    assert forbidden(blind.lookup(person.id))
    assert forbidden(blind.search())


def test_an_iterator_gives_no_more_than_its_caller_may_read_now(office):
    salary, person = new_id(), office.person("auditor", "reader")
    office.domain.enrol(*(Person(new_id(), claims={"salary": [salary]}) for _ in range(101)))
    caller = office.sign_in(person)
    iterator = caller.search(equal("salary", salary)).iterator
    assert len(caller.iterate(iterator).ids) == 1
    assert forbidden(office.sign_in(person, "normal").iterate(iterator))


def test_only_writable_claims_change(office):
    person, typist = office.person(surname=["Old"], email=["a@x.test"]), office.caller("typist")
    assert forbidden(office.caller("reader").modify(person.id, RENAME))
    assert forbidden(office.caller("self").modify(person.id, RENAME))
    assert forbidden(typist.modify(person.id, RENAME, modification("delete", path=EMAIL)))
    typist.modify(person.id, modification("delete", path="/MsgContact")).succeeded()
    assert typist.modify(person.id, RENAME).claims == {"SN": ["Changed"]}
    assert office.caller("reader").lookup(person.id).claims["MsgAccount"] == ["a@x.test"]


def test_keys_need_their_own_permission(office):
    person, key = office.person(), office.authority.client("new")
    auditor = office.caller("auditor")
    auditor.keys("get", person.id).succeeded()
    for caller in [office.caller("admin"), office.caller("self")]:
        assert forbidden(caller.keys("get", person.id))
    for caller in [auditor, office.caller("admin", "self")]:
        assert forbidden(caller.keys("add", person.id, key))
        assert forbidden(caller.keys("delete", person.id, person.credential))


def test_nobody_changes_their_own_roles_or_level(office):
    person = office.person("admin", "self", "president")
    caller = office.sign_in(person)
    before = caller.modify(person.id, RENAME).claims
    for data in [
        with_roles("judge"),
        claim("Roles", "judge"),
        claim(" ROLE ", "judge"),
        profile(at(NAMED + "/roles", "judge")),
        profile(at(LEVEL, "veryhigh")),
        claim("registration", "veryhigh"),
        profile(at(NAMED + "/registration", "veryhigh")),
    ]:
        for mode in ["add", "replace"]:
            assert forbidden(caller.modify(person.id, modification(mode, data))), data
    caller.modify(person.id, modification("delete", path="/Extension")).succeeded()
    assert forbidden(caller.delete(person.id))
    assert forbidden(caller.add(person.id, with_roles("judge")))
    for spelling in [person.id.upper(), person.id + " "]:
        assert caller.modify(spelling, modification("add", with_roles("judge"))).error
        assert caller.delete(spelling).error
        assert caller.add(spelling, with_roles("judge")).error
    assert caller.lookup(person.id).claims == before


def test_nobody_gives_more_than_they_have_or_may_grant(office):
    admin, other = office.caller("admin", "reader"), office.person()
    for data in [with_roles("judge"), claim("Roles", "judge"), profile(at(LEVEL, "veryhigh"))]:
        assert forbidden(admin.add(new_id(), data))
        assert forbidden(admin.modify(other.id, modification("replace", data)))
    admin.modify(other.id, modification("add", with_roles("reader"))).succeeded()

    president = office.caller("admin", "reader", "president")
    assert forbidden(president.modify(other.id, modification("add", with_roles("auditor"))))
    granted = president.modify(other.id, modification("add", with_roles("judge")))
    assert granted.claims["RoleValue"] == ["reader", "judge"]


def test_an_identity_of_ones_own_making_gets_no_further(office):
    person = office.person("admin", "locksmith", "president")
    caller, puppet, key = office.sign_in(person), new_id(), office.authority.client("puppet")
    caller.add(puppet, with_roles("admin")).succeeded()
    caller.keys("add", puppet, key).succeeded()
    assert Requestor(office.domain, TRUST, key).issue().issued.levels == ("high", "normal")
    # At `normal` the permission for keys does not count, but the key has been added.
    for maker in [caller, office.sign_in(person, "normal")]:
        for role in ["judge", "president"]:
            assert forbidden(maker.modify(puppet, modification("add", with_roles(role))))
    as_puppet = Attributes.sign_in(office.domain, key)
    as_puppet.add(new_id(), with_roles("admin")).succeeded()
    assert forbidden(as_puppet.modify(person.id, modification("delete", with_roles("locksmith"))))


@pytest.mark.parametrize("higher", ["role", "level", "delegate"])
def test_a_higher_identity_cannot_be_touched(office, higher):
    caller, key = office.caller("admin", "locksmith"), office.authority.client("new")
    people = {
        "role": office.person("judge"),
        "level": office.person(registration="veryhigh"),
        "delegate": office.portal,
    }
    lower = modification("replace", profile(at(LEVEL, "normal")))
    for person, is_refused in [(people[higher], True), (office.person(), False)]:
        for response in [
            caller.modify(person.id, lower, modification("delete", path=ROLES)),
            caller.keys("add", person.id, key),
            caller.keys("delete", person.id, person.credential),
            caller.delete(person.id),
        ]:
            assert forbidden(response) if is_refused else response.error is None


def test_a_key_reaches_no_higher_than_whoever_adds_it(office):
    person, key = office.person("self"), office.authority.client("own")
    caller = office.sign_in(person, "normal")
    body = sign(key_request("add", person.id, key), key, Recipe(uri="", prefixes=None))
    caller.send(body).succeeded()
    assert Requestor(office.domain, TRUST, key).issue().issued.levels == ("normal", "high")
    assert forbidden(caller.keys("delete", person.id, person.certificates["high"]))
    caller.keys("delete", person.id, key).succeeded()


@pytest.mark.parametrize("form", [act_as, on_behalf_of])
def test_whoever_acts_for_somebody_changes_no_keys_and_none_of_their_claims(office, form):
    person, colleague = office.person("self", "typist", "locksmith"), office.person()
    token = Requestor(office.domain, TRUST, person.credential).issue(RECORDS, BEARER).issued
    portal = Attributes.sign_in(
        office.domain, office.portal.credential, SYMMETRIC_KEY + form(token.xml)
    )
    key = office.authority.client("spare")
    add_own = sign(key_request("add", person.id, key), key, Recipe(uri="", prefixes=None))

    def attempts(caller):
        return [
            caller.modify(person.id, RENAME),
            caller.send(add_own),
            caller.keys("delete", person.id, person.certificates["normal"]),
            caller.keys("delete", colleague.id, colleague.credential),
        ]

    portal.modify(colleague.id, RENAME).succeeded()
    before = office.domain.identity("show", person.id, "--json").json
    assert [forbidden(response) for response in attempts(portal)] == [True] * 4
    assert office.domain.identity("show", person.id, "--json").json == before
    assert [response.error for response in attempts(office.sign_in(person))] == [None] * 4


def test_a_certificate_that_passes_for_a_colleagues_is_refused(office):
    original, person = office.person().credential.certificate, office.person()
    locksmith, key = office.caller("locksmith"), office.authority.client("copy")
    identifier = original.extensions.get_extension_for_class(x509.SubjectKeyIdentifier).value

    def add(serial, key_identifier):
        name, public = original.issuer, key.key.public_key()
        builder = x509.CertificateBuilder(
            name, name, public, serial, from_now(days=-1), from_now(days=1)
        )
        made = builder.add_extension(key_identifier, False).sign(key.key, hashes.SHA256())
        return locksmith.keys("add", person.id, replace(key, certificate=made))

    own = x509.SubjectKeyIdentifier.from_public_key(key.key.public_key())
    assert "alreadyExists" in add(original.serial_number, own).error
    assert "alreadyExists" in add(1, identifier).error
    add(1, own).succeeded()
