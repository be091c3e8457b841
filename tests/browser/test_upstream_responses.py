"""What a broker asks of an upstream provider, and which of its responses it believes."""

from dataclasses import dataclass, replace

import pytest

from support.browser import SESSION_COOKIE, Browser
from support.dom import every, one, stamp, swap, text
from support.domain import Domain
from support.names import RSA_PSS_SHA256
from support.profiles import (
    BPK2,
    DENIED,
    GIVEN_NAME,
    HIGH,
    LOW,
    OSI_CLASSES,
    PROVED_BY,
    STORK,
    TOO_WEAK,
    agree,
    authn_methods,
    bundid_extension,
    osi_extension,
)
from support.saml import Received, ServiceProvider, requested_context
from support.site import Site
from support.upstream import IdentityProvider

MAPPING = f"""allow = 'true'
subject = 'subject'
[claims]
"{GIVEN_NAME}" = 'claims["{GIVEN_NAME}"]'
GivenNames = 'claims["{GIVEN_NAME}"]'
"""
CLAIMS = {GIVEN_NAME: "Tessa"}
BY_EID = requested_context(OSI_CLASSES + "Eid")
OTHER = "https://other.test/"


@dataclass(frozen=True)
class Trip:
    """A browser that stands at the provider with our request."""

    browser: Browser
    service: ServiceProvider
    provider: IdentityProvider
    request: Received

    def assertion(self, level=LOW, claims=CLAIMS, **changes):
        return self.provider.assertion(self.request, level, claims, **changes)

    def signed(self, *arguments, **changes):
        return self.provider.signed(self.assertion(*arguments, **changes))

    def response(self, content, **more):
        return self.provider.response(self.request, content, **more)

    def finish(self, content, **more):
        page = agree(self.browser, self.browser.go(self.response(content, **more)))
        return self.service.receive(page.sent)

    def refusal(self, content, **more):
        page = self.browser.go(self.response(content, **more))
        assert SESSION_COOKIE not in self.browser.cookies[self.service.domain.site.port]
        return page.refused()


@pytest.fixture(scope="module")
def partners(authority, tmp_path_factory):
    """Services and providers, each by its profile."""
    domain = Domain(Site(tmp_path_factory.mktemp("upstream"), authority), authority)
    services, providers = {}, {}
    for name, settings in {
        "plain": {},
        "osi": {"methods": ["eID"], "optional_claims": ["Telephone"]},
        "bundid": {
            "methods": ["eID", "Elster"],
            "required_claims": [GIVEN_NAME],
            "online_service_id": "TEST-0001",
        },
    }.items():
        profile = {"profile": name, "strict": True} if settings else {}
        service = ServiceProvider(domain, f"https://{name}.test/sp", domain.service_key)
        services[name] = service.register(claims=[GIVEN_NAME, "GivenNames", BPK2], **profile)
        provider = IdentityProvider(domain, f"https://{name}.test/idp", authority.kept(name))
        settings |= {"profile": name} if settings else {}
        providers[name] = provider.trust(MAPPING, display_name=f"via {name}", **settings)
    try:
        domain.start()
        yield services, providers
    finally:
        domain.site.kill()


@pytest.fixture
def start(partners, authority):
    def go(provider="plain", service="plain", content="", **attributes):
        browser, asking = Browser(authority), partners[0][service]
        page = browser.go(asking.ask(content, **attributes))
        sent = browser.get(page.link(f"via {provider}")).sent
        assert sent.url == partners[1][provider].id + "/sso"
        return Trip(browser, asking, partners[1][provider], partners[1][provider].receive(sent))

    return go


def named(root, name):
    return every(root, f".//*[local-name()='{name}']")


@pytest.mark.parametrize("signed", ["assertion", "response", "both"])
def test_the_provider_may_sign_its_assertion_or_its_response(start, signed):
    trip = start()
    assertion = trip.assertion() if signed == "response" else trip.signed()
    response = trip.finish(assertion, edit=str if signed == "assertion" else trip.provider.signed)
    assert (response.name, response.attributes[GIVEN_NAME]) == ("user-1", ["Tessa"])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"InResponseTo": "_other"}, "InResponseTo"),
        ({"InResponseTo": None}, "InResponseTo"),
        ({"Recipient": OTHER}, "Recipient"),
        ({"Recipient": None}, "Recipient"),
        ({"Audience": OTHER}, "audience"),
        ({"Issuer": "https://osi.test/idp"}, "issuer"),
        ({"Method": "urn:oasis:names:tc:SAML:2.0:cm:sender-vouches"}, "bearer"),
        ({"DeliverBy": None}, "NotOnOrAfter"),
        ({"DeliverBy": stamp(hours=-1)}, "expired"),
        ({"NotBefore": stamp(hours=-2), "NotOnOrAfter": stamp(hours=-1)}, "expired"),
        ({"NotBefore": stamp(days=1), "NotOnOrAfter": stamp(days=2)}, "not valid"),
        ({"SessionNotOnOrAfter": stamp(hours=-1)}, "has ended"),
        ({"Conditions": '<ProxyRestriction Count="0"/>'}, "ProxyRestriction"),
    ],
    ids=lambda it: it if isinstance(it, str) else " ".join(it),
)
def test_an_upstream_assertion_must_be_for_this_sign_in(start, change, reason):
    trip = start()
    assert reason in trip.refusal(trip.signed(**change))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"InResponseTo": "_other"}, "another request"),
        ({"InResponseTo": None}, "another request"),
        ({"Destination": OTHER}, "addressed to"),
        ({"Destination": None}, "Destination"),
        ({"IssueInstant": stamp(hours=-1)}, "is dated"),
    ],
    ids=lambda it: it if isinstance(it, str) else " ".join(it),
)
def test_an_upstream_response_must_answer_our_request(start, change, reason):
    trip = start()
    assert reason in trip.refusal(trip.signed(), edit=trip.provider.signed, **change)


def test_an_upstream_response_counts_once(start):
    trip = start()
    assertion = trip.signed()
    response = trip.response(assertion)
    assert trip.service.receive(trip.browser.go(response).sent).status == ["Success"]
    collected = trip.browser.history[-1].url
    assert "no open request" in trip.browser.go(response).refused()
    trip.browser.get(collected).refused(403)
    assert "InResponseTo" in start().refusal(assertion)


def test_half_a_relay_state_neither_finds_nor_spoils_a_request(start):
    trip = start()
    response = trip.response(trip.signed())
    state = response.fields["RelayState"]
    assert len(state) <= 80, "SAML's limit"
    guess = replace(response, fields=response.fields | {"RelayState": state.split(".")[0] + ".x"})
    assert "no open request" in trip.browser.go(guess).refused()
    assert trip.service.receive(trip.browser.go(response).sent).status == ["Success"]


def test_an_upstream_response_counts_only_in_the_browser_that_asked(start):
    for is_known in [False, True]:
        trip, other = start(), start()
        if not is_known:
            other.browser.cookies.clear()
        replace(trip, browser=other.browser).refusal(trip.signed())
        # Nor does the one who asked gain from it.
        passive = trip.browser.go(trip.service.ask(IsPassive="true"))
        assert trip.service.receive(passive.sent).status == ["Responder", "NoPassive"]


FORGERIES = {
    "unsigned": lambda trip, _: trip.assertion(),
    "unsigned and encrypted": lambda trip, _: trip.provider.encrypted(trip.assertion()),
    "another peer's key": lambda trip, other: other.signed(trip.assertion()),
    "changed": lambda trip, _: swap(trip.signed(), "user-1", "user-2"),
    "two": lambda trip, _: trip.signed() + trip.signed(NameID="user-2"),
    "unsigned first": lambda trip, _: trip.assertion(NameID="user-2") + trip.signed(),
    "one more encrypted": lambda trip, _: trip.signed() + trip.provider.encrypted(trip.signed()),
    "wrapped in advice": lambda trip, _: swap(
        trip.assertion(NameID="user-2"),
        "</Conditions>",
        f"</Conditions><Advice>{trip.signed()}</Advice>",
    ),
    "none": lambda *_: "",
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_only_one_assertion_that_the_provider_signed_is_believed(start, partners, forgery):
    trip = start()
    trip.refusal(FORGERIES[forgery](trip, partners[1]["osi"]))


def test_a_signature_does_not_cover_a_copy_of_its_assertion(start):
    trip = start()
    genuine = trip.signed()
    hidden = f"<ds:Object>{genuine}</ds:Object></ds:Signature>"
    trip.refusal(swap(swap(genuine, "user-1", "user-2"), "</ds:Signature>", hidden))


def test_a_comment_does_not_cut_an_upstream_name_short(start):
    trip = start()
    assertion = swap(trip.signed(NameID="user-1.guest"), "user-1", "user-1<!---->")
    assert trip.finish(assertion).name == "user-1.guest"


def test_a_wrong_signature_on_the_response_is_not_passed_over(start, partners):
    trip = start()
    trip.refusal(trip.signed(), edit=partners[1]["osi"].signed)


def test_the_bundid_must_encrypt_its_assertion(start):
    trip = start("bundid")
    assert "must be encrypted" in trip.refusal(trip.signed(), edit=trip.provider.signed)
    trip = start("bundid")
    assertion = trip.signed(STORK + "1", CLAIMS | {BPK2: "pseudonym-1"})
    assert trip.finish(trip.provider.encrypted(assertion)).name == "pseudonym-1"


def test_aes_cbc_needs_a_signed_response(start):
    trip = start()
    assert "AES-CBC" in trip.refusal(trip.provider.encrypted(trip.signed(), "aes128-cbc"))
    trip = start()
    content = trip.provider.encrypted(trip.signed(), "aes128-cbc")
    assert trip.finish(content, edit=trip.provider.signed).name == "user-1"


@pytest.mark.parametrize(
    ("status", "passed_on"),
    [
        ("Responder NoAuthnContext", TOO_WEAK),
        ("Requester RequestDenied", DENIED),
        ("Responder", ["Responder", "AuthnFailed"]),
    ],
)
def test_a_providers_refusal_reaches_the_service(start, status, passed_on):
    trip = start()
    response = trip.finish(trip.signed(), status=status)
    assert (response.status, response.assertions) == (passed_on, [])


def test_a_provider_that_ignores_the_level_gains_nothing(start):
    asked = requested_context(HIGH, comparison="minimum")
    trip = start(content=asked)
    assert text(trip.request.root, ".//saml2:AuthnContextClassRef") == HIGH
    assert trip.finish(trip.signed(LOW)).status == TOO_WEAK
    trip = start(content=asked)
    assert trip.finish(trip.signed(HIGH)).context_class == HIGH


@pytest.mark.parametrize(
    "asked",
    [{"ForceAuthn": "true"}, {"service": "osi", "content": osi_extension(transient=True) + BY_EID}],
    ids=["forced", "transient"],
)
def test_an_old_sign_in_at_the_provider_is_not_a_fresh_one(start, asked):
    trip = start("osi", **asked)
    assert trip.request.root.get("ForceAuthn") == "true"
    assert "older" in trip.refusal(trip.signed(HIGH, AuthnInstant=stamp(hours=-1)))
    trip = start("osi", **asked)
    assert trip.finish(trip.signed(HIGH)).status == ["Success"]


def test_the_proxy_count_limits_brokering(start, partners, authority):
    trip = start(content='<samlp:Scoping ProxyCount="1"/>')
    assert text(trip.request.root, "samlp:Scoping/@ProxyCount") == "0"
    browser = Browser(authority)
    page = browser.go(partners[0]["plain"].ask('<samlp:Scoping ProxyCount="0"/>'))
    assert "via plain" not in page.text
    assert "password" in browser.get(page.url + "&via=https://plain.test/idp").actions


def test_eid_is_offered_only_through_providers_that_have_it(partners, authority):
    page = Browser(authority).go(partners[0]["osi"].ask(BY_EID))
    assert page.actions == ["cancel"]
    assert every(page.root, "//a[@class='way']/bdi/text()") == ["via osi", "via bundid"]


def test_a_transient_identification_by_eid_goes_to_an_osi_provider(start):
    trip = start("osi", "osi", osi_extension(transient=True) + BY_EID)
    request = trip.request.root
    assert text(request, ".//saml2:AuthnContextClassRef") == OSI_CLASSES + "Eid"
    assert [it.get("transient") for it in named(request, "AuthnRequestExtension")] == ["true"]
    wishes = [dict(it.attrib) for it in named(request, "RequestedAttribute")]
    assert wishes == [{"name": "Telephone", "required": "false"}]
    response = trip.finish(trip.signed(HIGH))
    assert (response.context_class, response.attributes) == (HIGH, {"GivenNames": ["Tessa"]})
    assert SESSION_COOKIE not in trip.browser.cookies[trip.service.domain.site.port]


def test_a_low_level_shows_that_no_eid_was_used(start):
    trip = start("osi", "osi", BY_EID)
    assert "another method" in trip.refusal(trip.signed(LOW))


def by_eid_at_the_bundid(start):
    wishes = {GIVEN_NAME: True, PROVED_BY: True, BPK2: True}
    extension = bundid_extension(wishes, authn_methods(eID=True), Lang="en")
    return start("bundid", "bundid", extension + requested_context(STORK + "3"))


def test_a_request_to_the_bundid_has_all_that_it_demands(start):
    request = by_eid_at_the_bundid(start).request.root
    assert text(request, ".//ds:SignatureMethod/@Algorithm") == RSA_PSS_SHA256
    assert one(request, "samlp:Extensions/*").get("Version") == "2"
    assert [it.tag.partition("}")[2] for it in named(request, "AuthnMethods")[0]] == ["eID"]
    wishes = {
        it.get("Name"): it.get("RequiredAttribute") for it in named(request, "RequestedAttribute")
    }
    assert wishes == {GIVEN_NAME: "true", BPK2: "false", PROVED_BY: "false"}
    shown = {it.tag.partition("}")[2]: it.text for it in named(request, "Version")[0]}
    assert shown == {
        "OrganizationDisplayName": "Testamt",
        "Lang": "en",
        "OnlineServiceId": "TEST-0001",
    }
    assert text(request, "samlp:RequestedAuthnContext[@Comparison='minimum']") == STORK + "3"


@pytest.mark.parametrize("method", ["eID", "Smart-eID"])
def test_the_bundids_eid_is_passed_on_under_a_pseudonym_of_our_own(start, method):
    trip = by_eid_at_the_bundid(start)
    assertion = trip.signed(STORK + "4", CLAIMS | {BPK2: "pseudonym-1", PROVED_BY: method})
    response = trip.finish(trip.provider.encrypted(assertion))
    assert (response.context_class, response.attributes[PROVED_BY]) == (STORK + "4", ["eID"])
    assert response.attributes[BPK2] != ["pseudonym-1"]


def test_the_bundid_must_have_used_the_method_that_was_asked_for(start):
    trip = by_eid_at_the_bundid(start)
    assertion = trip.signed(STORK + "4", CLAIMS | {PROVED_BY: "Elster"})
    assert "not for this sign-in" in trip.refusal(trip.provider.encrypted(assertion))


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"methods": ["Elster"]}, 'cannot be asked for the method "Elster"'),
        ({"online_service_id": "TEST-0001"}, "needs the BundID profile"),
    ],
)
def test_a_provider_is_not_asked_for_what_its_profile_lacks(own_domain, settings, problem):
    provider = IdentityProvider(own_domain, "https://osi.test/idp", own_domain.service_key)
    provider.trust(MAPPING, profile="osi", **settings)
    result = own_domain.site.command("serve")
    assert result.status != 0
    assert problem in result.output
