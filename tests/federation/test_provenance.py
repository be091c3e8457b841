"""Nobody gains a name, key, level or time by way of a delegate, a link, a peer or a renewal."""

import re
from dataclasses import replace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from support import xenc
from support.answers import Issued
from support.attributes import Attributes, at, modification, profile
from support.court import MAPPING, PARTNERS, PEER, STAFF, WIKI, Court
from support.dom import every, one, text
from support.domain import ISSUER, PORTAL, RECORDS, SEALED
from support.messages import act_as, applies_to, on_behalf_of, use_key
from support.names import SAML1
from support.office import SN
from support.requestor import (
    ATTRIBUTES,
    BEARER,
    PUBLIC_KEY,
    SYMMETRIC_KEY,
    Password,
    Requestor,
    token_type,
)
from support.saml import CLASSES
from support.signatures import sign
from support.site import Site
from support.wss import key_value

REFUSED = "wst:FailedAuthentication"
FINAL = '<wst:Renewing Allow="false"/>'
both_forms = pytest.mark.parametrize("form", [on_behalf_of, act_as])


@pytest.fixture(scope="module")
def running(authority, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("provenance"), authority)
    try:
        yield Court(site, authority)
    finally:
        site.kill()


@pytest.fixture
def court(running):
    yield running
    if (file := running.site.directory / "mapping.toml").read_text() != MAPPING:
        file.write_text(MAPPING)
        running.site.reloaded()


def name_of(answer):
    name = one(answer.issued.root, "saml2:Subject/saml2:NameID")
    return name.text, name.get("NameQualifier")


@both_forms
def test_disabling_a_delegate_ends_the_tokens_that_it_holds(court, form):
    own = court.judge.issue(PORTAL, BEARER).issued
    held = court.portal.issue(RECORDS, form(own.xml)).issued
    renewed = court.judge.renew(held).issued
    assert all(map(court.is_valid, [own, held, renewed]))
    court.domain.identity("disable", "portal").succeeded()
    court.domain.identity("enable", "portal").succeeded()
    assert [court.is_valid(it) for it in [own, held, renewed]] == [True, False, False]
    assert "portal" not in court.clerk.validate(held).reason
    assert court.site.log_lines("the delegate portal: ")


@both_forms
def test_a_delegate_cancels_what_it_holds_and_nothing_else(court, form):
    own = court.judge.issue(PORTAL, BEARER).issued
    held = court.portal.issue(RECORDS, form(own.xml)).issued
    assert [court.portal.cancel(own).fault, court.clerk.cancel(held).fault] == [REFUSED] * 2
    assert court.portal.renew(held).fault == REFUSED
    assert court.portal.cancel(held).cancelled
    assert [court.is_valid(own), court.is_valid(held)] == [True, False]


def test_a_linked_visitor_changes_neither_keys_nor_claims(court):
    person = court.person()
    visitor, own = court.visitor(court.link(person)), court.using(person.credential)
    rename = modification("replace", profile(at(SN, "Changed")))
    for caller, may in [(visitor, False), (own, True)]:
        issued = caller.issue(court.attributes).issued
        assert court.adds_key(person, issued) == may
        changed = Attributes(Requestor(court.domain, ATTRIBUTES, issued)).modify(person.id, rename)
        assert (changed.error is None) == may


def test_a_renewal_keeps_the_weaker_way_in(court):
    person = court.person()
    visitor, own = court.visitor(court.link(person)), court.using(person.credential)
    for first, second, may in [(visitor, own, False), (own, visitor, False), (own, own, True)]:
        token = first.issue(court.attributes).issued
        assert court.adds_key(person, replace(second.renew(token).issued, key=token.key)) == may


def test_a_renewal_states_no_class_above_the_renewers_cap(court):
    person = court.person()
    court.domain.enrol(replace(person, certificates={"veryhigh": person.credential}))
    visitor = court.visitor(court.link(person), method=CLASSES + "Password")
    renewed = visitor.renew(court.using(person.credential).issue().issued).issued
    assert renewed.levels[0] == "high"
    assert text(renewed.root, ".//saml2:AuthnContextClassRef") == CLASSES + "Password"


def test_renewals_gather_only_so_many_actors(court):
    token, faults = court.visitor("guest").issue().issued, []
    for number in range(33):
        answer = court.visitor("guest", actor=f"helper-{number}").renew(token)
        faults.append(answer.fault)
        token = token if answer.fault else answer.issued
    assert faults == [None] * 31 + ["wst:RequestFailed"] * 2


def test_a_token_does_not_grow_with_its_peers_claims(court):
    file = court.site.directory / "mapping.toml"
    small = court.visitor("guest").issue().issued
    holder = court.visitor("guest", groups="x" * 30_000).signed_in()
    large = holder.issue().issued
    assert len(large.xml) < len(small.xml) + 200
    file.write_text(MAPPING.replace('"guest", "reader"', 'string(size(claims["groups"][0]))'))
    court.site.reloaded()
    assert holder.renew(large).issued.saml2.claims["role"] == ["30000"]
    assert holder.cancel(large).cancelled


def test_whoever_acts_for_a_linked_delegate_is_no_delegate(court):
    name, brought = court.link(court.domain.portal), court.judge.issue(PORTAL, BEARER).issued.xml
    assert court.visitor(name).issue(RECORDS, on_behalf_of(brought)).fault is None
    assert court.visitor(name, actor="clerk").issue(RECORDS, on_behalf_of(brought)).fault == REFUSED


def test_a_disabled_identitys_key_is_no_requestors(court):
    ca = court.cas[0]
    key = ca.issue("Leaver")
    old = key.certificate
    again = x509.CertificateBuilder(
        old.issuer,
        old.subject,
        old.public_key(),
        4711,
        old.not_valid_before_utc,
        old.not_valid_after_utc,
    )
    reissued = replace(key, certificate=again.sign(ca.own.key, hashes.SHA256()))
    person = court.person(key)
    assert [court.using(it).issue().fault for it in (key, reissued)] == [None, None]
    court.domain.identity("disable", person.id).succeeded()
    assert [court.using(it).issue().fault for it in (key, reissued)] == [REFUSED] * 2
    assert court.site.log_lines("belongs to a disabled identity")
    assert court.using(ca.issue("Leaver")).issue().fault is None


def test_two_people_never_get_one_name(court):
    callers = {
        None: court.judge,
        PEER: court.visitor("judge-1"),
        f"{PEER}!urn:third": court.visitor("judge-1", "urn:third"),
        f"{PEER}!urn:third%21x": court.visitor("judge-1", "urn:third!x"),
    }
    assert [name_of(it.issue()) for it in callers.values()] == [("judge-1", q) for q in callers]
    assert [name_of(court.using(ca.issue("Twin")).issue())[1] for ca in court.cas] == [
        STAFF,
        f"{PARTNERS}!CN=North,C=DE",
        f"{PARTNERS}!CN=South,C=DE",
    ]
    cards = [court.cas[0].issue("Twin", telematik_id=f"1-{number}") for number in (1, 2)]
    assert [name_of(court.using(it).issue())[1] for it in cards] == [f"{STAFF}!1-1", f"{STAFF}!1-2"]
    (court.site.directory / "mapping.toml").write_text(
        MAPPING.replace("'subject'", """'"x" + subject'""")
    )
    court.site.reloaded()
    assert len({name_of(court.using(it).issue()) for it in cards}) == 2


def test_a_peers_actor_stays_and_the_mapping_sees_it(court):
    plain, acting = court.visitor("guest"), court.visitor("guest", "urn:third", actor="clerk-1")
    assert plain.issue().issued.saml2.claims == {"role": ["guest", "reader"], "court": ["q=", "a="]}
    claims = acting.signed_in().issue().issued.saml2.claims
    assert claims["court"] == ["q=urn:third", "a=clerk-1"]
    assert claims["actor"] == [f"clerk-1 at {PEER}"]
    passed_on = court.portal.issue(RECORDS, act_as(acting.issue(PORTAL, BEARER).issued.xml))
    assert passed_on.issued.saml2.claims["actor"] == ["portal", f"clerk-1 at {PEER}"]


def test_a_class_is_passed_on_only_within_the_peers_cap(court):
    for name, is_passed in [
        ("Password", True),
        ("X509", True),
        ("SmartcardPKI", False),
        ("New", False),
    ]:
        token = court.visitor("guest", method=CLASSES + name).issue().issued
        stated = text(token.root, ".//saml2:AuthnContextClassRef")
        assert stated == CLASSES + (name if is_passed else "unspecified")


@pytest.mark.parametrize("kind", ["peer", "requestor"])
def test_every_use_gets_what_the_mapping_allows_now(court, kind):
    caller = court.visitor("guest") if kind == "peer" else court.using(court.cas[0].issue("Guest"))
    token, holder, file = (
        caller.issue().issued,
        caller.signed_in(),
        court.site.directory / "mapping.toml",
    )
    file.write_text(MAPPING.replace('"guest", ', ""))
    court.site.reloaded()
    for answer in [caller.renew(token), holder.renew(token), holder.issue()]:
        assert answer.issued.saml2.claims["role"] == ["reader"]
    file.write_text(MAPPING.replace("'true'", "'false'"))
    court.site.reloaded()
    assert holder.issue().fault == REFUSED
    assert not court.is_valid(token)
    assert "mapping.toml" not in court.clerk.validate(token).reason


def test_a_password_without_its_code_leads_to_no_browsers_service(court):
    person = court.person()
    by_key, by_password = (
        court.using(person.credential),
        court.using(Password(person.id, person.password)),
    )
    password = f"<wsse:UsernameToken><wsse:Username>{person.id}</wsse:Username>"
    password += f"<wsse:Password>{person.password}</wsse:Password></wsse:UsernameToken>"

    def ways():
        for_portal = by_password.issue(PORTAL, BEARER).issued.xml
        return [
            by_password.issue(WIKI, BEARER).fault,
            by_password.issue(WIKI, SYMMETRIC_KEY).fault,
            by_password.signed_in().issue(WIKI, BEARER).fault,
            by_password.renew(by_key.issue(WIKI, BEARER).issued).fault,
            court.portal.issue(WIKI, BEARER + on_behalf_of(password)).fault,
            court.portal.issue(WIKI, BEARER + act_as(for_portal)).fault,
            None if court.adds_key(person, by_password.issue(court.attributes).issued) else REFUSED,
        ]

    assert ways() == [None] * 7
    court.domain.identity("totp", person.id).succeeded()
    assert ways() == [REFUSED] * 7
    assert "one-time code" in by_password.issue(WIKI, BEARER).reason
    assert [by_password.issue(RECORDS).fault, by_key.issue(WIKI, BEARER).fault] == [None, None]


@pytest.mark.parametrize("audience", ["issuer", "attributes"])
def test_a_credential_for_this_server_names_only_a_key_that_was_proved(court, audience):
    key, clerk = court.authority.kept("stranger"), court.domain.clerk
    service = ISSUER if audience == "issuer" else court.attributes
    caller, content = (
        court.using(Password(clerk.id, clerk.password)),
        PUBLIC_KEY + use_key(key_value(key)),
    )

    def request(parts):
        message = caller.sign(caller.message(content=applies_to(service) + content))
        message.sign(key, key_value(key), parts)
        return message

    assert caller.issue(RECORDS, content).fault is None
    for refused in [
        caller.issue(service, content),
        court.clerk.issue(service, content),
        caller.send(request(["timestamp"])),
    ]:
        assert (refused.fault, "proved" in refused.reason) == ("wst:InvalidRequest", True)
    proved = request(["timestamp", "to"])
    assert caller.send(proved).fault is None
    assert "anew for each request" in caller.send(proved).reason
    # A proof that was sent for another service is used up as well.
    elsewhere = request(["timestamp", "to"])
    address = one(elsewhere.root, "//wsa:Address")
    address.text = RECORDS
    assert caller.send(elsewhere).fault is None
    address.text = service
    assert caller.send(elsewhere).fault == "wst:InvalidRequest"


def test_a_token_that_was_asked_to_be_final_is_not_renewed(court):
    for renewing in ["<wst:Renewing/>", '<wst:Renewing Allow="true" OK="true"/>']:
        first = court.judge.issue(extra=renewing).issued
        last = court.judge.renew(first, FINAL).issued
    for final in [last, court.judge.issue(extra=FINAL).issued]:
        assert court.is_valid(final)
        assert court.judge.renew(final).fault == "wst:UnableToRenew"
    assert court.judge.cancel(last).cancelled
    assert not court.is_valid(first)
    assert court.judge.issue(extra='<wst:Renewing Allow="no"/>').fault == "wst:InvalidRequest"
    assert court.reception.renew(court.reception.issue().token).fault is None
    assert court.reception.renew(court.reception.issue(FINAL).token).fault == "wst:UnableToRenew"


def test_cancelling_a_cards_token_ends_it_as_a_credential_and_all_that_followed(court):
    first = court.reception.issue(audience=ISSUER).token
    holders = [
        court.using(Issued(it, court.reception.credential))
        for it in (first, court.reception.renew(first).token)
    ]
    later = holders[1].issue().issued
    assert court.is_valid(later)
    assert court.reception.cancel(first).cancelled
    assert [holder.issue().fault for holder in holders] == [REFUSED] * 2
    assert not court.is_valid(later)


@pytest.mark.parametrize(
    "change",
    [
        {"saml2:Subject/saml2:NameID": "CN=Another practice"},
        {"saml2:Subject/saml2:NameID/@NameQualifier": "1-2-OTHER"},
        {".//saml2:Attribute[contains(@Name, 'nameidentifier')]/*": "1-2-OTHER"},
    ],
    ids=["name", "qualifier", "claim"],
)
def test_validate_refuses_a_card_that_speaks_for_another(court, change):
    token = court.reception.issue().token
    assert court.reception.validate(sign(token, court.card)).valid
    assert not court.reception.validate(sign(token.edited(change), court.card)).valid


@pytest.mark.parametrize("cipher", SEALED)
@pytest.mark.parametrize("extra", ["", token_type(SAML1)], ids=["saml2", "saml1"])
def test_the_subject_validates_renews_and_cancels_an_encrypted_token(court, cipher, extra):
    token = court.judge.issue(SEALED[cipher], extra).issued
    (data,) = every(token.root, "descendant-or-self::xenc:EncryptedData")
    plain = Issued(
        xenc.decrypt(data, xenc.unwrap(one(data, ".//xenc:EncryptedKey"), court.domain.service_key))
    )
    renewed = court.judge.renew(token).issued
    assert "Assertion ID" not in renewed.xml
    assert all(map(court.is_valid, [token, plain, renewed]))
    # One that we cannot open may be good, so it gets no verdict.
    assert (
        court.clerk.validate(Issued(re.sub(' Id="[^"]*"', "", token.xml))).fault
        == "wst:InvalidRequest"
    )
    assert [court.clerk.renew(token).fault, court.clerk.cancel(token).fault] == [REFUSED] * 2
    assert court.judge.cancel(token).cancelled
    assert not any(map(court.is_valid, [token, plain, renewed]))


def test_a_batch_that_runs_out_of_its_budget_calls_no_good_token_invalid(court):
    person = replace(court.person(), claims={"court": ["x" * 60_000]})
    court.domain.enrol(person)
    caller = court.using(person.credential)
    token = caller.issue().issued

    def validate(times):
        one_request = caller.request(
            "BatchValidate", f"<wst:ValidateTarget>{token.reference}</wst:ValidateTarget>"
        )
        batch = "wst:RequestSecurityTokenCollection"
        message = caller.envelope("BatchValidate", f"<{batch}>{one_request * times}</{batch}>")
        message.add(token.xml)
        return caller.call(message)

    assert validate(4).body.count("status/valid") == 4
    assert (validate(16).fault, "bytes of work" in validate(16).reason) == (
        "wst:InvalidRequest",
        True,
    )


def test_check_warns_of_a_delegate_that_may_ask_for_a_peer(own_domain, authority):
    site = own_domain.service(PORTAL).service(PEER).site
    (site.directory / "mapping.toml").write_text(MAPPING)
    key = authority.client("peer").certificate_file
    site.append("peers", issuer=PEER, certificates=[key], mapping="mapping.toml")
    site.append("domain.delegates", identity="a", accepts=[PORTAL], services=[PORTAL])
    assert "OnBehalfOf" not in site.command("check").succeeded().output
    site.append("domain.delegates", identity="b", accepts=[PORTAL], services=[PEER])
    assert (
        f'the delegate "b" may ask for the peer "{PEER}"'
        in site.command("check").succeeded().output
    )
