"""The OSI Servicekonto's SAML interface, as its service providers see it."""

import time
from base64 import b32decode
from dataclasses import dataclass
from uuid import UUID

import pytest
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.twofactor.totp import TOTP

from support.browser import SESSION_COOKIE, Browser
from support.dom import every, one, text, write
from support.domain import Domain, Person
from support.names import XSI
from support.profiles import (
    DENIED,
    HIGH,
    LOW,
    OSI_CLASSES,
    OSI_TYPES,
    SUBSTANTIAL,
    TOO_WEAK,
    agree,
    answer,
    browser_of,
    osi_extension,
)
from support.saml import (
    CLASSES,
    EMAIL,
    PERSISTENT,
    POST,
    REDIRECT,
    TRANSIENT,
    ServiceProvider,
    requested_context,
)
from support.site import Site

UNSUPPORTED = ["Requester", "RequestUnsupported"]
ADMINISTRATOR, BUILDER, HUNTER = (f"urn:test:role:{it}" for it in ("admin", "builder", "hunter"))
GROUP_ID = "8c9f988b-0000-4000-8000-000000000001"
ADDRESS = {
    "Street": "Große <Test>straße",
    "StreetNumber": "1a",
    "City": "Teststadt",
    "ZipCode": "01234",
    "Country": "DEU",
}
CITIZEN = {
    "GivenNames": ["Tessa"],
    "FamilyNames": ["Test & Probe"],
    "AcademicTitle": ["Dr."],
    "DateOfBirth": ["12-08-1964"],
    "PlaceOfBirth": ["Probedorf"],
    "Telephone": ["+49 30 23125 000"],
    "Cellphone": ["not released"],
} | {f"PlaceOfResidence.{name}": [value] for name, value in ADDRESS.items()}
EMPLOYEE = {
    "role": [ADMINISTRATOR, BUILDER, HUNTER],
    "Groups": [f"{GROUP_ID} Vertrieb Nord", "Einkauf"],
    "LegalEntity.id": ["entity-1"],
    "LegalEntity.type": ["AuthorityType"],
    "LegalEntity.OrganizationName": ["Testamt"],
    "LegalEntity.Address.City": ["Teststadt"],
    "LegalEntity.PostofficeBox.PostboxNumber": ["PF 1"],
}
RELEASED = [
    *["Username", "AssuranceLevel", "PrincipalType", "Pseudonym", "GivenNames", "FamilyNames"],
    *["AcademicTitle", "DateOfBirth", "PlaceOfBirth", "PlaceOfResidence", "Telephone"],
    *["LegalEntity", "Role", "Groups"],
]


@dataclass(frozen=True)
class World:
    """`portal` has online services, `single` a default one, and `strict` is told no user name."""

    portal: ServiceProvider
    single: ServiceProvider
    strict: ServiceProvider
    citizen: Person
    employee: Person


@pytest.fixture(scope="module")
def osi(authority, tmp_path_factory):
    domain = Domain(Site(tmp_path_factory.mktemp("osi"), authority), authority)
    certificates = {it: authority.client(it) for it in ("normal", "high", "veryhigh")}
    citizen = Person("tessa@osi.test", "high", "ein Kennwort zum Testen", certificates, CITIZEN)
    employee = Person(
        "staff-1", certificates={"normal": authority.client("staff")}, claims=EMPLOYEE
    )
    portal, single, strict = (
        ServiceProvider(domain, f"https://{name}.test/sp", domain.service_key)
        for name in ("portal", "single", "strict")
    )
    # As in the description's example, an address that takes only responses has an empty Location.
    single.logout = {}
    single.more_metadata = (
        f'<md:SingleLogoutService Binding="{POST}" Location="" ResponseLocation="{single.id}/out"/>'
    )
    building = {"index": 42, "short_name": "bau", "audience": "urn:test:bau", "roles": [BUILDER]}
    hunting = {"index": 7, "short_name": "jagd", "audience": "urn:test:jagd", "roles": [HUNTER]}
    dogs = {"index": 1, "short_name": "hund", "audience": "urn:test:hund"}
    portal.register(profile="osi", claims=RELEASED, online_services=[building, hunting, dogs])
    single.register(profile="osi", online_services=[dogs, building | {"default": True}])
    strict.register(profile="osi", claims=["GivenNames"], strict=True)
    try:
        domain.enrol(citizen, employee).start()
        yield World(portal, single, strict, citizen, employee)
    finally:
        domain.site.kill()


@pytest.fixture
def browser(osi, authority):
    return browser_of(authority, osi.citizen)


@pytest.fixture
def staff(osi, authority):
    return browser_of(authority, osi.employee)


def audiences(response):
    return every(response.assertion, "saml2:Conditions/saml2:AudienceRestriction[1]/*/text()")


def values(response, name):
    return every(response.assertion, f".//saml2:Attribute[@Name='{name}']/saml2:AttributeValue/*")


def fields(element):
    """The children in their order, which must all be in OSI's namespace."""
    assert all(child.tag.startswith(f"{{{OSI_TYPES}}}") for child in element)
    return [(it.tag.partition("}")[2], fields(it) if len(it) else it.text) for it in element]


def subject(name, name_format):
    named = f'<saml2:NameID Format="{name_format}">{name}</saml2:NameID>'
    return f"<saml2:Subject>{named}</saml2:Subject>"


@pytest.mark.parametrize("binding", ["post", "redirect"])
def test_an_osi_request_must_be_signed_and_needs_no_destination(osi, browser, binding):
    send = getattr(osi.portal, binding)
    request = osi.portal.authn_request(Destination=None, ProtocolBinding=REDIRECT)
    assert "must be signed" in browser.go(send(request, signed=False)).refused()
    sent = agree(browser, browser.go(send(request))).sent
    assert (sent.url, sent.fields is not None) == (osi.portal.acs, True)
    assert osi.portal.receive(sent).status == ["Success"]


@pytest.mark.parametrize(
    ("level", "asked", "stated"),
    [
        ("normal", [], LOW),
        ("veryhigh", [], HIGH),
        ("veryhigh", [LOW], HIGH),
        ("high", [SUBSTANTIAL], SUBSTANTIAL),
        ("veryhigh", [HIGH], HIGH),
        ("normal", [HIGH, CLASSES + "Smartcard"], LOW),
    ],
)
def test_osi_states_the_level_that_was_used(osi, authority, level, asked, stated):
    request = requested_context(*asked) if asked else ""
    browser = browser_of(authority, osi.citizen, level)
    assert answer(browser, osi.portal, request).context_class == stated


@pytest.mark.parametrize("asked", [HIGH, OSI_CLASSES + "Eid", OSI_CLASSES + "IntranetSso"])
def test_osi_refuses_a_level_or_method_that_nothing_reaches(osi, authority, asked):
    browser = browser_of(authority, osi.citizen, "high")
    assert answer(browser, osi.portal).context_class == SUBSTANTIAL
    assert answer(browser, osi.portal, requested_context(asked)).status == TOO_WEAK


def test_osi_offers_only_the_methods_that_were_asked_for(osi, browser):
    def offered(*classes):
        page = browser.go(osi.portal.ask(requested_context(*classes)))
        return (
            "certificate" in page.actions,
            "via=password" in page.body or "password" in page.actions,
        )

    assert offered(LOW) == (True, True)
    assert offered(CLASSES + "Smartcard") == (True, False)
    assert offered(CLASSES + "PasswordProtectedTransport") == (False, True)
    assert offered(HIGH, CLASSES + "PasswordProtectedTransport") == (False, True)


def test_a_password_alone_is_no_osi_one_time_password(osi, authority):
    def with_password(asked):
        browser = Browser(authority)
        page = browser.go(osi.portal.ask(requested_context(asked)))
        return osi.portal.receive(browser.sign_in(page, osi.citizen).sent)

    assert with_password(CLASSES + "PasswordProtectedTransport").context_class == LOW
    assert with_password(OSI_CLASSES + "OneTimePassword").status == TOO_WEAK

    domain, person = osi.portal.domain, Person("coded-1", password="ein Kennwort mit Code")
    secret = domain.enrol(person).identity("totp", person.id, "--json").succeeded().json["secret"]
    browser = Browser(authority)
    page = browser.go(osi.portal.ask(requested_context(OSI_CLASSES + "OneTimePassword")))
    page = browser.sign_in(page, person)
    code = TOTP(b32decode(secret), 6, SHA1(), 30).generate(time.time()).decode()
    page = browser.submit(page, "code", code=code)
    assert osi.portal.receive(page.sent).context_class == SUBSTANTIAL


@pytest.mark.parametrize(
    ("index", "short_name", "audience", "roles"),
    [
        ("42", "", ["urn:test:bau"], [BUILDER]),
        (None, "jagd", ["urn:test:jagd"], [HUNTER]),
        ("42", "jagd", ["urn:test:bau"], [BUILDER]),
        ("1", "no such name", ["urn:test:hund"], []),
        (None, "", [], []),
    ],
)
def test_an_online_service_adds_its_audience_and_only_its_roles(
    osi, staff, index, short_name, audience, roles
):
    extension = osi_extension(short_name=short_name)
    request = osi.portal.ask(extension, AttributeConsumingServiceIndex=index)
    response = answer(staff, osi.portal, request)
    assert audiences(response) == [osi.portal.id, *audience]
    assert response.attributes["Role"] == [ADMINISTRATOR, *roles]


def test_the_default_online_service_takes_requests_that_name_none(osi, staff):
    response = answer(staff, osi.single)
    assert audiences(response) == [osi.single.id, "urn:test:bau"]
    assert response.attributes == {"Role": [BUILDER]}


def test_an_online_service_refuses_a_user_without_its_roles(osi, browser):
    assert answer(browser, osi.single, osi_extension(short_name="hund")).status == ["Success"]
    for extension in ["", osi_extension(short_name="bau")]:
        response = answer(browser, osi.single, extension)
        assert (response.status, response.assertions) == (DENIED, [])


def test_an_unknown_online_service_is_refused(osi, staff):
    by_index = osi.portal.ask(AttributeConsumingServiceIndex="43")
    assert answer(staff, osi.portal, by_index).status == UNSUPPORTED
    assert answer(staff, osi.portal, osi_extension(short_name="Bau")).status == UNSUPPORTED


def test_the_osi_name_is_one_lasting_uuid_for_each_account(osi, authority, browser, staff):
    first = answer(browser, osi.portal)
    name = one(first.assertion, "saml2:Subject/saml2:NameID")
    assert str(UUID(name.text)) == name.text
    assert (name.get("Format"), name.get("NameQualifier")) == (PERSISTENT, osi.portal.domain.issuer)
    assert answer(staff, osi.portal).name != first.name
    osi.portal.domain.site.terminate()
    osi.portal.domain.start()
    assert answer(browser_of(authority, osi.citizen, "high"), osi.strict).name == first.name


def test_the_osi_subject_fills_in_the_user_name(osi, authority, browser):
    uuid = answer(browser, osi.portal).name

    def prefilled(service, *named):
        return Browser(authority).go(service.ask(subject(*named))).form.parameters["username"]

    assert prefilled(osi.portal, osi.citizen.id, EMAIL) == osi.citizen.id
    assert prefilled(osi.portal, uuid, PERSISTENT) == osi.citizen.id
    assert prefilled(osi.strict, uuid, PERSISTENT) == ""
    assert prefilled(osi.portal, '"&gt;&lt;b&gt;', EMAIL) == '"><b>'


def test_only_the_osi_subject_gets_a_token(osi, browser, staff):
    uuid = answer(browser, osi.portal).name
    for named in [subject(uuid, PERSISTENT), subject(osi.citizen.id, EMAIL)]:
        assert answer(browser, osi.portal, named).name == uuid
        assert answer(staff, osi.portal, named).status == ["Responder", "UnknownPrincipal"]


def test_a_citizen_has_the_osi_attributes_that_are_released(osi, browser):
    response = answer(browser, osi.portal)
    simple = {name: CITIZEN[name] for name in RELEASED if name in CITIZEN}
    assert response.attributes == simple | {
        "Username": [osi.citizen.id],
        "AssuranceLevel": ["Substantial"],
        "PrincipalType": ["Citizen"],
        "PlaceOfResidence": ["".join(ADDRESS.values())],
    }
    (address,) = values(response, "PlaceOfResidence")
    assert fields(address) == list(ADDRESS.items())
    formats = set(every(response.assertion, ".//saml2:Attribute/@NameFormat"))
    assert formats == {"urn:oasis:names:tc:SAML:2.0:attrname-format:basic"}
    given = one(response.assertion, ".//*[@Name='GivenNames']/*")
    prefix, _, kind = text(given, "@xsi:type").partition(":")
    assert (given.nsmap[prefix], kind) == ("http://www.w3.org/2001/XMLSchema", "string")


def test_an_employee_has_a_legal_entity_and_groups(osi, staff):
    response = answer(staff, osi.portal)
    assert response.attributes["PrincipalType"] == ["Employee"]
    assert response.attributes["AssuranceLevel"] == ["Low"]
    (entity,) = values(response, "LegalEntity")
    prefix, _, kind = entity.get(f"{{{XSI}}}type").partition(":")
    assert (entity.tag, entity.get("id")) == ("LegalEntityType", "entity-1")
    assert (entity.nsmap[prefix], kind) == (OSI_TYPES, "AuthorityType")
    assert fields(entity) == [
        ("OrganizationName", "Testamt"),
        ("Address", [("City", "Teststadt")]),
        ("PostofficeBox", [("PostboxNumber", "PF 1")]),
    ]
    groups = {(group.get("Id"), group.text) for group in values(response, "Groups")}
    assert groups == {(GROUP_ID, "Vertrieb Nord"), (None, "Einkauf")}


def test_osi_tells_only_the_requested_attributes(osi, browser):
    wishes = {"GivenNames": None, "PlaceOfResidence": True, "Cellphone": False, "Fax": False}
    response = answer(browser, osi.portal, osi_extension(wishes))
    assert set(response.attributes) == {"GivenNames", "PlaceOfResidence"}


@pytest.mark.parametrize("wish", [{"Fax": True}, {"Fax": None}, {"Cellphone": True}])
def test_a_required_osi_attribute_must_be_there_and_released(osi, browser, wish):
    assert answer(browser, osi.portal, osi_extension(wish)).status == DENIED


def test_osi_asks_for_consent_to_optional_attributes(osi, browser):
    page = browser.sign_in(browser.go(osi.portal.ask(osi_extension({"GivenNames": True}))))
    assert osi.portal.receive(page.sent).attributes == {"GivenNames": ["Tessa"]}

    wishes = osi_extension({"GivenNames": True, "Telephone": False, "PlaceOfResidence": False})
    page = browser.go(osi.portal.ask(wishes))
    assert osi.portal.receive(browser.submit(page, "cancel").sent).status == DENIED
    page = browser.go(osi.portal.ask(wishes))
    assert set(page.form.fields["release"]) == {"Telephone", "PlaceOfResidence"}
    assert "{Street} {StreetNumber}, {ZipCode} {City}, {Country}".format(**ADDRESS) in page.text
    page = browser.submit(page, "accept", release=["Telephone", "FamilyNames"])
    assert set(osi.portal.receive(page.sent).attributes) == {"GivenNames", "Telephone"}


def test_a_transient_identification_leaves_no_session(osi, browser):
    extension = osi_extension({"PlaceOfBirth": True}, transient=True)
    first, second = (answer(browser, osi.portal, extension) for _ in range(2))
    assert set(first.attributes) == {
        *["GivenNames", "FamilyNames", "PlaceOfResidence", "DateOfBirth"],
        *["AcademicTitle", "Pseudonym", "PlaceOfBirth"],
    }
    assert text(first.assertion, "saml2:Subject/saml2:NameID/@Format") == TRANSIENT
    assert first.name != second.name
    assert first.attributes["Pseudonym"] == second.attributes["Pseudonym"]
    assert not every(first.assertion, "saml2:AuthnStatement/@SessionIndex")
    assert SESSION_COOKIE not in browser.cookies[osi.portal.domain.site.port]
    passive = osi.portal.ask(IsPassive="true")
    assert answer(browser, osi.portal, passive).status == ["Responder", "NoPassive"]


def test_a_transient_identification_asks_again_despite_a_session(osi, browser):
    assert every(answer(browser, osi.portal).assertion, "saml2:AuthnStatement/@SessionIndex")
    page = browser.sign_in(browser.go(osi.portal.ask(osi_extension(transient=True))))
    assert set(page.form.fields["release"]) == {"AcademicTitle", "Pseudonym"}
    told = osi.portal.receive(browser.submit(page, "accept", release=[]).sent).attributes
    assert set(told) == {"GivenNames", "FamilyNames", "PlaceOfResidence", "DateOfBirth"}
    assert answer(browser, osi.portal, osi.portal.ask(IsPassive="true")).status == ["Success"]


def test_a_strict_osi_service_identifies_transiently_only_by_eid(osi, browser):
    extension = osi_extension(transient=True)
    assert answer(browser, osi.strict, extension).status == UNSUPPORTED
    # The request is now right, and no upstream provider has an eID.
    by_eid = extension + requested_context(OSI_CLASSES + "Eid")
    assert answer(browser, osi.strict, by_eid).status == TOO_WEAK


def test_an_osi_logout_needs_only_the_name_and_is_answered_by_post(osi, staff):
    name = write(one(answer(staff, osi.single).assertion, "saml2:Subject/saml2:NameID"))
    request = osi.single.message("LogoutRequest", name, Destination=None)
    assert "must be signed" in staff.go(osi.single.post(request, signed=False)).refused()
    sent = staff.go(osi.single.post(request)).sent
    assert (sent.url, osi.single.receive(sent).status) == (f"{osi.single.id}/out", ["Success"])
    passive = osi.single.ask(IsPassive="true")
    assert answer(staff, osi.single, passive).status == ["Responder", "NoPassive"]
