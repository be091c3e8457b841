"""The BundID's SAML interface, as its online services see it."""

import json
import re
from base64 import b64decode
from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest

from support import xenc
from support.browser import Browser
from support.dom import every, one, text, time
from support.domain import Domain, Person
from support.names import RSA_PSS_SHA256
from support.profiles import (
    AKDB,
    BPK2,
    DENIED,
    GIVEN_NAME,
    PROVED_BY,
    STORK,
    TOO_WEAK,
    answer,
    authn_methods,
    browser_of,
    bundid_extension,
)
from support.saml import TRANSIENT, ServiceProvider, requested_context
from support.site import Site

SURNAME, PHONE, MAILBOX = "urn:oid:2.5.4.4", "urn:oid:2.5.4.20", "urn:oid:2.5.4.18"
MAIL = "urn:oid:0.9.2342.19200300.100.1.3"
BIRTH_NAME = "urn:oid:1.2.40.0.10.2.1.1.225566"
BPK, LEVEL = "urn:oid:1.2.40.0.10.2.1.1.149", "urn:oid:1.2.40.0.10.2.1.1.261.94"
VERSION, MFA = "urn:oid:1.3.6.1.4.1.25484.494450.1", "urn:oid:1.3.6.1.4.1.25484.494450.7"
# The given name is stored decomposed. The telephone number is released to nobody.
CLAIMS = {
    GIVEN_NAME: ["Zoe\u0308"],
    SURNAME: ["Test & <Probe>"],
    MAIL: ["zoe@bund.test"],
    PHONE: ["+49 30 23125 000"],
}
RELEASED = [GIVEN_NAME, SURNAME, MAIL, BIRTH_NAME, BPK, BPK2, MAILBOX]
NAME = {GIVEN_NAME: None}


@dataclass(frozen=True)
class World:
    """`service` and `strict` share a host. `people` are by the level of their registration."""

    service: ServiceProvider
    strict: ServiceProvider
    elsewhere: ServiceProvider
    people: dict[str, Person]


@pytest.fixture(scope="module")
def bund(authority, tmp_path_factory):
    domain = Domain(Site(tmp_path_factory.mktemp("bundid"), authority), authority)
    levels = ["normal", "high", "veryhigh"]
    people = {
        registration: Person(
            f"citizen-{registration}",
            registration,
            "ein Kennwort zum Testen" if registration == "veryhigh" else None,
            {level: authority.client(level) for level in levels},
            CLAIMS,
        )
        for registration in levels
    }
    services = [
        ServiceProvider(domain, entity, domain.service_key).register(
            profile="bundid", claims=RELEASED, strict=entity.endswith("strict")
        )
        for entity in ["https://amt.test/sp", "https://amt.test/strict", "https://zoll.test/sp"]
    ]
    try:
        domain.enrol(*people.values()).start()
        yield World(*services, people)
    finally:
        domain.site.kill()


@pytest.fixture
def browser(bund, authority):
    return browser_of(authority, bund.people["veryhigh"], "veryhigh")


def told(browser, service, *names):
    """The one value of each of these required attributes."""
    attributes = answer(browser, service, bundid_extension(dict.fromkeys(names, True))).attributes
    assert all(len(values) == 1 for values in attributes.values())
    return [attributes[name][0] for name in names]


def status_detail(response):
    detail = one(response.root, "samlp:Status/samlp:StatusDetail/*")
    assert detail.tag == f"{{{AKDB}}}StatusDetail"
    return json.loads(detail.text)


@pytest.mark.parametrize("binding", ["post", "redirect"])
def test_a_bundid_response_uses_rsa_pss_and_aes_gcm(bund, browser, binding):
    request = bund.strict.authn_request(bundid_extension(NAME))
    response = answer(browser, bund.strict, getattr(bund.strict, binding)(request))
    for signed in [response.root, response.assertion]:
        assert text(signed, "ds:Signature//ds:SignatureMethod/@Algorithm") == RSA_PSS_SHA256
    assert xenc.cipher_of(one(response.root, ".//xenc:EncryptedData")) == "aes256-gcm"
    assert not every(response.root, "saml2:Assertion")
    assert text(response.assertion, "saml2:Subject/saml2:NameID/@Format") == TRANSIENT


@pytest.mark.parametrize("version", [1, 2])
def test_bundid_tells_the_requested_attributes_in_nfc_and_no_others(bund, browser, version):
    wishes = {GIVEN_NAME: True, SURNAME: None, BIRTH_NAME: False, PHONE: None}
    response = answer(browser, bund.service, bundid_extension(wishes, version=version))
    assert response.attributes == {GIVEN_NAME: ["Zo\u00eb"], SURNAME: CLAIMS[SURNAME]}
    given = one(response.assertion, f".//*[@Name='{GIVEN_NAME}']")
    assert given.get("FriendlyName") == "givenName"
    assert given.get("NameFormat") == "urn:oasis:names:tc:SAML:2.0:attrname-format:uri"


@pytest.mark.parametrize(
    "extension",
    ["", bundid_extension(None, version=1), bundid_extension({}), bundid_extension({"": None})],
    ids=["none", "version 1", "empty list", "empty name"],
)
def test_without_a_usable_list_bundid_tells_what_is_released(bund, browser, extension):
    assert set(answer(browser, bund.service, extension).attributes) == set(RELEASED) - {BIRTH_NAME}


@pytest.mark.parametrize("missing", [BIRTH_NAME, PHONE])
def test_a_missing_required_attribute_is_named_in_the_status_detail(bund, browser, missing):
    wishes = {GIVEN_NAME: True, missing: True}
    brief = answer(browser, bund.service, bundid_extension(wishes))
    assert (brief.status, brief.assertions) == (DENIED, [])
    assert not every(brief.root, ".//samlp:StatusDetail")
    detail = status_detail(answer(browser, bund.service, bundid_extension(wishes, detail=True)))
    (error,) = detail["errors"]
    assert (detail["version"], error["code"]) == ("1.0", "IDP_REQUIRED_ATTRIBUTES_MISSING")
    assert re.findall(r"urn:oid:\S+", error["message"]) == [missing]


@pytest.mark.parametrize(
    ("registration", "trust"),
    [("normal", "Basisregistrierung"), ("high", "Substantiell"), ("veryhigh", "Hoch")],
)
def test_the_trust_level_of_an_attribute_is_the_registrations(bund, authority, registration, trust):
    wishes = dict.fromkeys([GIVEN_NAME, MAIL, VERSION])
    browser = browser_of(authority, bund.people[registration])
    assertion = answer(browser, bund.service, bundid_extension(wishes)).assertion
    attributes = every(assertion, ".//saml2:Attribute")
    levels = {it.get("Name"): it.get(f"{{{AKDB}}}TrustLevel") for it in attributes}
    assert levels == {GIVEN_NAME: trust, MAIL: "Basisregistrierung", VERSION: None}


def test_the_bpk2_is_one_for_each_user_and_host(bund, authority, browser):
    first = told(browser, bund.service, BPK2, MAILBOX)
    assert re.fullmatch(r"[\w-]{43}", first[0])
    again = browser_of(authority, bund.people["veryhigh"])
    assert told(again, bund.strict, BPK2, MAILBOX) == first
    other_user = browser_of(authority, bund.people["high"])
    for others in [(browser, bund.elsewhere), (other_user, bund.service)]:
        assert set(told(*others, BPK2, MAILBOX)).isdisjoint(first)


def test_the_bpk_wraps_the_bpk2_with_the_time_in_berlin(bund, browser):
    response = answer(browser, bund.service, bundid_extension({BPK: True, BPK2: True}))
    version, sector, pin, issued = b64decode(response.attributes[BPK][0]).decode().split("::")
    assert (version, sector, [pin]) == ("V1", "td-b.test@amt.test", response.attributes[BPK2])
    berlin = time(response.assertion, "@IssueInstant").astimezone(ZoneInfo("Europe/Berlin"))
    assert abs(berlin.replace(tzinfo=None) - datetime.fromisoformat(issued)) < timedelta(seconds=1)


def test_the_technical_attributes_describe_the_sign_in(bund, authority, browser):
    *facts, mailbox = told(browser, bund.service, LEVEL, VERSION, MFA, MAILBOX)
    assert facts == [STORK + "4", "2020.2.1", "true"]
    assert str(UUID(mailbox)) == mailbox
    browser = Browser(authority)
    browser.sign_in(browser.go(bund.service.ask()), bund.people["veryhigh"])
    facts = told(browser, bund.service, LEVEL, MFA, PROVED_BY)
    assert facts == [STORK + "1", "false", "Benutzername"]


@pytest.mark.parametrize(
    ("registration", "authentication", "asked", "stated"),
    [
        ("veryhigh", "normal", 1, 1),
        ("veryhigh", "high", 2, 3),
        ("veryhigh", "high", 3, 3),
        ("veryhigh", "veryhigh", 1, 4),
        ("veryhigh", "veryhigh", 4, 4),
        ("high", "veryhigh", 3, 3),
        ("normal", "veryhigh", 1, 1),
        ("veryhigh", "high", 4, None),
        ("high", "veryhigh", 4, None),
    ],
)
def test_the_stork_level_is_the_lower_of_sign_in_and_registration(
    bund, authority, registration, authentication, asked, stated
):
    browser = browser_of(authority, bund.people[registration], authentication)
    context = requested_context(f"\n {STORK}{asked}\n", comparison="minimum")
    response = answer(browser, bund.service, bundid_extension({LEVEL: True}) + context)
    if stated is None:
        assert response.status == TOO_WEAK
    else:
        assert [response.context_class] == response.attributes[LEVEL] == [f"{STORK}{stated}"]


@pytest.mark.parametrize(
    ("version", "methods"),
    [
        (2, authn_methods(Benutzername=True, eID=True)),
        (2, authn_methods(Benutzername=None)),
        (
            1,
            "<akdb:AllowedMethods><akdb:AuthnMethod> Benutzername </akdb:AuthnMethod>"
            "</akdb:AllowedMethods>",
        ),
    ],
    ids=["enabled", "listed", "version 1"],
)
def test_authn_methods_rule_out_a_session_by_another_method(bund, browser, version, methods):
    assert told(browser, bund.service, LEVEL) == [STORK + "4"]
    page = browser.go(bund.service.ask(bundid_extension({PROVED_BY: True}, methods, version)))
    assert "certificate" not in page.actions
    page = browser.submit(browser.sign_in(page, bund.people["veryhigh"]), "accept")
    assert bund.service.receive(page.sent).attributes == {PROVED_BY: ["Benutzername"]}


@pytest.mark.parametrize("method", ["eID", "Elster", "eIDAS", "FINK", "Diia", "Authega"])
def test_no_method_but_the_password_is_our_own(bund, browser, method):
    methods = authn_methods(Benutzername=False, **{method: True})
    assert answer(browser, bund.service, bundid_extension(NAME, methods)).status == TOO_WEAK


def test_display_information_is_shown_as_text(bund, browser):
    extension = bundid_extension(
        NAME,
        Purpose='<h1>Antrag</h1><p>1 < 2, <a href="https://amt.test/mehr">mehr</a></p>',
        OrganizationDisplayName="<img src=x> Amt & Co",
        Lang="en",
        BackURL="https://amt.test/back?a=1&b=2",
        OnlineServiceId="TEST-0001",
    )
    sign_in = browser.go(bund.strict.ask(extension))
    for page in [sign_in, browser.sign_in(sign_in)]:
        assert "<img src=x> Amt & Co" in page.text
        assert "Antrag 1 < 2, mehr" in page.text
        assert not every(page.root, "//img")
        assert page.link("https://amt.test/") == "https://amt.test/back?a=1&b=2"
        assert page.root.get("lang") == "en"


def test_an_unfit_back_url_or_language_is_left_out(bund, browser):
    extension = bundid_extension(NAME, Lang="uk", BackURL="javascript:alert(1)")
    page = browser.go(bund.strict.ask(extension))
    assert "certificate" in page.actions
    assert "javascript:" not in page.body
    assert page.root.get("lang") == "de"


BERCA = "<akdb:AuthnMethods><akdb:eID><akdb:Berca>x</akdb:Berca></akdb:eID></akdb:AuthnMethods>"
# Each code of 9.6 with a request that earns it, and whether only a strict service refuses that.
CODES = [
    ("akdb-extension-v1-deprecated", {"version": 1}, True),
    ("requested-attributes-empty", {"wishes": {}}, True),
    ("requested-attributes-empty", {"wishes": None}, True),
    ("requested-attributes-missing-name", {"wishes": {"": None}}, True),
    ("organization-display-name-missing", {"OrganizationDisplayName": None}, True),
    ("purpose-does-not-support-restricted-html", {"Purpose": "<script>x</script>"}, False),
    ("purpose-does-not-support-restricted-html", {"Purpose": "<a href='http://a'>x</a>"}, False),
    ("empty-authentication-methods", {"methods": authn_methods()}, False),
    ("empty-authentication-methods", {"methods": authn_methods(eID=False)}, False),
    ("missing-berca", {"methods": BERCA}, False),
]


@pytest.mark.parametrize(("code", "change", "needs_strict"), CODES)
def test_an_unfit_extension_gets_its_error_code(bund, browser, code, change, needs_strict):
    extension = bundid_extension(**({"wishes": NAME, "detail": True} | change))
    response = bund.strict.receive(browser.go(bund.strict.ask(extension)).sent)
    assert (response.status, response.assertions) == (DENIED, [])
    assert text(response.root, ".//samlp:StatusMessage") == code
    assert [error["code"] for error in status_detail(response)["errors"]] == [code]
    lenient = answer(browser, bund.service, extension)
    assert lenient.status == (["Success"] if needs_strict else DENIED)


def test_a_strict_service_must_send_the_extension(bund, browser):
    response = answer(browser, bund.strict)
    assert response.status == DENIED
    assert text(response.root, ".//samlp:StatusMessage") == "akdb-extension-missing"
    assert "Version" in browser.go(bund.service.ask(bundid_extension(NAME, version=3))).refused()


@pytest.mark.parametrize("binding", ["post", "redirect"])
def test_an_unsigned_bundid_request_gets_its_code_on_the_error_page(bund, browser, binding):
    request = bund.service.authn_request(bundid_extension(NAME))
    page = browser.go(getattr(bund.service, binding)(request, signed=False))
    assert "saml-request-not-signed" in page.refused()


def test_the_user_may_hold_back_an_optional_bundid_attribute(bund, browser):
    extension = bundid_extension({GIVEN_NAME: True, SURNAME: False, MAIL: None})
    page = browser.sign_in(browser.go(bund.service.ask(extension)))
    assert all(CLAIMS[name][0] in page.text for name in [SURNAME, MAIL])
    assert set(page.form.fields["release"]) == {SURNAME, MAIL}
    page = browser.submit(page, "accept", release=[SURNAME, PHONE, BPK2])
    assert set(bund.service.receive(page.sent).attributes) == {GIVEN_NAME, SURNAME}

    # What was held back is asked about again, and what was agreed to is not.
    assert "accept" in browser.go(bund.service.ask(extension)).actions
    page = browser.go(bund.service.ask(bundid_extension({SURNAME: True})))
    assert set(bund.service.receive(page.sent).attributes) == {SURNAME}


def test_without_consent_bundid_tells_nothing(bund, browser):
    page = browser.sign_in(browser.go(bund.service.ask(bundid_extension(NAME))))
    response = bund.service.receive(browser.submit(page, "cancel").sent)
    assert (response.status, response.assertions) == (DENIED, [])
    passive = bund.service.ask(bundid_extension(NAME), IsPassive="true")
    assert answer(browser, bund.service, passive).status == ["Responder", "NoPassive"]
