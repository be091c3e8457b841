"""Signing in through an upstream provider that is a second `sts`, with each profile."""

from dataclasses import dataclass

import pytest

from support.browser import SESSION_COOKIE, Browser
from support.dom import every, parse, text
from support.domain import Domain, Person
from support.federation import A
from support.profiles import (
    DENIED,
    GIVEN_NAME,
    HIGH,
    LOW,
    SUBSTANTIAL,
    TOO_WEAK,
    agree,
    answer,
    browser_of,
)
from support.saml import ServiceProvider, requested_context
from support.site import Site

PORTAL = "https://portal.test/wsfed"
NO_SESSION = ["Responder", "NoPassive"]
# What the home releases, by its profile. The first is the given name.
CLAIMS = {
    "plain": ["given", "secret"],
    "osi": ["GivenNames", "secret", "AssuranceLevel", "PlaceOfResidence"],
    "bundid": [GIVEN_NAME, "secret", "urn:oid:1.3.6.1.4.1.25484.494450.3"],
}
MAPPING = """allow = 'claims["{given}"] != ["Unerwünscht"]'
subject = 'subject'
[claims]
name = 'claims["{given}"]'
registration = '[registration]'
city = '"PlaceOfResidence.City" in claims ? claims["PlaceOfResidence.City"] : []'
"""


@dataclass(frozen=True)
class Chain:
    """`service` asks the broker, which believes `neighbour`'s domain up to the level `high`."""

    profile: str
    service: ServiceProvider
    neighbour: ServiceProvider
    people: dict[str, Person]

    @property
    def broker(self) -> Domain:
        return self.service.domain

    def sign_in(self, browser, content="", **attributes):
        page = browser.go(self.service.ask(content, **attributes))
        return self.service.receive(agree(browser, browser.get(page.link("Testheimat"))).sent)

    def has_sessions(self, browser):
        """At the broker, and at home."""
        services = [self.service, self.neighbour]
        found = [answer(browser, it, it.ask(IsPassive="true")).status for it in services]
        assert all(status in (["Success"], NO_SESSION) for status in found)
        return [status == ["Success"] for status in found]


def fetched(authority, domain, path, into):
    file = into.site.directory / "partner.xml"
    file.write_text(Browser(authority).get(domain.site.url + path).body)
    return file


@pytest.fixture(scope="module", params=CLAIMS)
def chain(request, authority, tmp_path_factory):
    home = Domain(Site(tmp_path_factory.mktemp("home"), authority), authority, A)
    broker = Domain(Site(tmp_path_factory.mktemp("broker"), authority), authority)
    profile, claims = request.param, CLAIMS[request.param]
    people = {
        name: Person(
            f"home-{number}",
            "veryhigh",
            certificates={it: authority.client(it) for it in ("normal", "high", "veryhigh")},
            claims={claims[0]: [name], "secret": ["x"], "PlaceOfResidence.City": ["Teststadt"]},
        )
        for number, name in enumerate(["Tessa", "Theo", "Unerwünscht"])
    }
    neighbour = ServiceProvider(home, "https://neighbour.test/sp", home.service_key).register()
    service = ServiceProvider(broker, "https://service.test/sp", broker.service_key)
    service.register(claims=["name", "registration", "city", "secret", "office"])
    broker.site.append("services", id=PORTAL, reply_urls=[PORTAL], claims=["name"])
    (broker.site.directory / "home.toml").write_text(MAPPING.format(given=claims[0]), "utf-8")
    chosen = {} if profile == "plain" else {"profile": profile}
    wishes = {"required_claims": claims[:1]} if profile == "bundid" else {}
    try:
        home.enrol(*people.values()).start()
        metadata = fetched(authority, home, "/saml/metadata", broker)
        broker.site.append(
            "peers",
            issuer=A,
            certificates=[home.signing_key.certificate_file],
            mapping="home.toml",
            max_authentication="high",
            max_registration="high",
            upstream={"metadata": metadata, "display_name": "Testheimat"} | chosen | wishes,
        )
        broker.enrol(Person("local-1", claims={"office": ["Zimmer 1"]})).start()
        metadata = fetched(authority, broker, "/saml/upstream/metadata", home)
        strict = {"strict": True} if chosen else {}
        home.site.append(
            "services", id=broker.issuer, metadata=metadata, claims=claims, **chosen, **strict
        ).reloaded()
        yield Chain(profile, service, neighbour, people)
    finally:
        home.site.kill()
        broker.site.kill()


@pytest.fixture
def browser(chain, authority):
    return browser_of(authority, chain.people["Tessa"], "veryhigh")


def test_a_brokered_user_has_the_mapped_claims_and_no_others(chain, browser):
    response = chain.sign_in(browser)
    # Without a profile, a provider says nothing about the registration.
    registration = "normal" if chain.profile == "plain" else "high"
    city = {"city": ["Teststadt"]} if chain.profile == "osi" else {}
    assert response.attributes == {"name": ["Tessa"], "registration": [registration]} | city
    assert text(response.assertion, "saml2:Subject/saml2:NameID/@NameQualifier") == A


def test_the_mapping_may_refuse_a_brokered_user(chain, authority):
    browser = browser_of(authority, chain.people["Unerwünscht"])
    assert chain.sign_in(browser).status == DENIED
    assert SESSION_COOKIE not in browser.cookies[chain.broker.site.port]


@pytest.mark.parametrize(
    ("level", "asked", "stated"),
    [
        ("normal", LOW, LOW),
        ("high", SUBSTANTIAL, SUBSTANTIAL),
        ("veryhigh", SUBSTANTIAL, SUBSTANTIAL),
    ],
)
def test_a_brokered_level_is_the_providers_up_to_its_cap(chain, authority, level, asked, stated):
    browser = browser_of(authority, chain.people["Tessa"], level)
    response = chain.sign_in(browser, requested_context(asked, comparison="minimum"))
    assert response.context_class == stated
    above_the_cap = requested_context(HIGH, comparison="minimum")
    assert answer(browser, chain.service, above_the_cap).status == TOO_WEAK


def test_the_level_is_asked_of_the_provider(chain, authority):
    browser = browser_of(authority, chain.people["Tessa"], "normal")
    page = browser.go(chain.service.ask(requested_context(SUBSTANTIAL, comparison="minimum")))
    page = browser.get(page.link("Testheimat"))
    assert page.url.startswith(chain.neighbour.domain.site.url)
    assert "certificate" not in page.actions
    response = chain.service.receive(browser.submit(page, "cancel").sent)
    assert response.status == ["Responder", "AuthnFailed"]


def test_a_link_makes_a_brokered_user_a_local_identity(chain, authority):
    def theo():
        return chain.sign_in(browser_of(authority, chain.people["Theo"]))

    account = ["local-1", "--issuer", A, "--subject", theo().name]
    chain.broker.identity("link", *account).succeeded()
    linked = theo()
    assert (linked.name, linked.attributes) == ("local-1", {"office": ["Zimmer 1"]})
    assert chain.sign_in(browser_of(authority, chain.people["Tessa"])).name != "local-1"
    chain.broker.identity("unlink", *account).succeeded()
    assert theo().name == account[-1]


def test_whr_goes_straight_to_the_provider(chain, browser):
    request = {"wa": "wsignin1.0", "wtrealm": PORTAL}
    url = chain.broker.site.url + "/wsfed"
    assert browser.get(url, **request).url.startswith(url)
    page = browser.get(url, **request, whr=A)
    assert page.url.startswith(chain.neighbour.domain.site.url)
    sent = agree(browser, page).sent
    assert sent.url == PORTAL
    assert every(parse(sent.parameters["wresult"]), "//*[@Name='name']/*/text()") == ["Tessa"]


def test_a_context_with_control_characters_is_not_stored(chain, browser):
    request = {"wa": "wsignin1.0", "wtrealm": PORTAL, "whr": A}
    url = chain.broker.site.url + "/wsfed"
    assert browser.get(url, **request, wctx="a\x01").status == 400
    assert browser.get(url, **request, wctx="a").status == 200


def test_force_authn_reaches_the_provider(chain, browser):
    chain.sign_in(browser)
    page = browser.go(chain.service.ask(ForceAuthn="true"))
    page = browser.get(page.link("Testheimat"))
    assert "certificate" in page.actions
    assert chain.service.receive(agree(browser, page).sent).status == ["Success"]


@pytest.mark.parametrize("starts_at_home", [False, True], ids=["upwards", "downwards"])
def test_a_sign_out_passes_through_the_broker(chain, browser, starts_at_home):
    responses = [(chain.service, chain.sign_in(browser))]
    responses.append((chain.neighbour, answer(browser, chain.neighbour)))
    assert chain.has_sessions(browser) == [True, True]
    (first, ended), (other, told) = reversed(responses) if starts_at_home else responses

    page = browser.go(first.redirect(first.logout_request(ended)))
    assert page.sent.address == f"{other.id}/slo"
    request = other.receive(page.sent)
    assert text(request.root, "saml2:NameID") == told.name
    page = browser.go(other.redirect(other.logout_response(request)))
    assert page.sent.address == f"{first.id}/slo"
    assert first.receive(page.sent).status == ["Success"]
    assert chain.has_sessions(browser) == [False, False]
