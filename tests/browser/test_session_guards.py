"""A browser's session says no more than was proved and agreed to, and ends when it should."""

from dataclasses import replace
from uuid import uuid4

import pytest

from support.answers import Issued
from support.browser import Browser, Visit
from support.dom import every, one, parse, stamp, swap, text, write
from support.domain import Domain, Person
from support.names import SAML2
from support.passive import Realm
from support.profiles import BPK2, answer, bundid_extension
from support.requestor import BEARER, TRUST, Requestor
from support.saml import CLASSES, EMAIL, PERSISTENT, TRANSIENT, ServiceProvider
from support.site import Site
from support.upstream import IdentityProvider
from support.waiting import next_second

MAPPING = """allow = 'true'
subject = '"uid" in claims ? claims["uid"][0] : subject'
[claims]
role = '["guest", "reader"]'
email = '["shared@court.test"]'
"""
CITY = "PlaceOfResidence.City"
STILL_IN = "You are still signed in"
NO_SESSION = ["Responder", "NoPassive"]
NO_NAME = ["Requester", "InvalidNameIDPolicy"]


def policy(name_format):
    return f'<samlp:NameIDPolicy Format="{name_format}"/>'


class Town:
    """A domain with services of each kind, and an upstream provider."""

    def __init__(self, site, authority):
        self.authority, self.domain = authority, (domain := Domain(site, authority))
        cities = f'<md:RequestedAttribute Name="{CITY}"/>'
        cities = f'<md:AttributeConsumingService index="7">{cities}</md:AttributeConsumingService>'

        def service(name, **more):
            return ServiceProvider(domain, f"https://{name}.test", domain.service_key, **more)

        self.wiki = service("wiki", more_metadata=cities).register(claims=["role", "email", CITY])
        self.shop, self.mute = service("shop").register(), service("mute", logout={}).register()
        self.asking = service("asking").register(consent=True)
        self.osi = service("osi").register(profile="osi")
        self.bundid = service("bundid").register(profile="bundid", claims=[BPK2])
        self.keyless = ServiceProvider(domain, "https://keyless.test").register()
        self.portal = Realm(domain, "https://portal.test").register()
        self.provider = IdentityProvider(domain, "https://home.test", authority.kept("home"))
        self.provider.trust(MAPPING, display_name="Home")
        self.sealed = Realm(domain, "https://sealed.test").register(encrypt_assertions="gcm")
        (self.mapping,) = site.directory.glob("*home.test.toml")
        domain.enrol(domain.clerk).start()

    def browser(self):
        browser = Browser(self.authority)
        browser.headers["Accept-Language"] = "en"
        return browser

    def person(self, **claims):
        person = Person(f"user-{uuid4().hex}", password="Aktenzeichen 2026", claims=claims)
        self.domain.enrol(person)
        return person

    def sign_in(self, browser, person, service=None, content="", **attributes):
        service = service or self.wiki
        return service.receive(
            browser.sign_in(browser.go(service.ask(content, **attributes)), person).sent
        )

    def broker(
        self, browser, name, index="1", *, service=None, content="", transient=False, **claims
    ):
        service, provider = service or self.wiki, self.provider
        page = browser.go(service.ask(content, ForceAuthn="true"))
        request = provider.receive(browser.get(page.link("Home")).sent)
        assertion = provider.assertion(request, CLASSES + "Password", claims, NameID=name)
        assertion = swap(assertion, "<AuthnStatement", f'<AuthnStatement SessionIndex="{index}"')
        assertion = swap(assertion, PERSISTENT, TRANSIENT) if transient else assertion
        page = browser.go(provider.response(request, provider.signed(assertion)))
        return service.receive((browser.submit(page, "accept") if page.actions else page).sent)

    def providers_logout(self, name, *indexes, sender=None):
        sender, url = sender or self.provider, f"{self.domain.site.url}/saml/upstream/slo"
        content = name + "".join(f"<samlp:SessionIndex>{it}</samlp:SessionIndex>" for it in indexes)
        return Visit(
            url, sender.post(sender.message("LogoutRequest", content, Destination=url)).fields
        )

    def encrypted(self, name, cipher="aes128-cbc"):
        return self.provider.encrypted(name, cipher).replace("EncryptedAssertion", "EncryptedID")

    def is_signed_in(self, browser):
        status = answer(browser, self.shop, self.shop.ask(IsPassive="true")).status
        assert status in (["Success"], NO_SESSION)
        return status == ["Success"]


@pytest.fixture(scope="module")
def town(authority, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("town"), authority)
    try:
        yield Town(site, authority)
    finally:
        site.kill()


@pytest.fixture
def browser(town):
    return town.browser()


def name_id(value, attributes=""):
    return f'<NameID xmlns="{SAML2}" {attributes}>{value}</NameID>'


def test_a_running_session_gets_what_the_mapping_allows_now(town, browser):
    assert town.broker(browser, "guest").attributes["role"] == ["guest", "reader"]
    try:
        town.mapping.write_text(MAPPING.replace('"guest", ', ""))
        town.domain.site.reloaded()
        assert answer(browser, town.wiki).attributes["role"] == ["reader"]
        town.mapping.write_text(MAPPING.replace("'true'", "'false'"))
        town.domain.site.reloaded()
        assert not town.is_signed_in(browser)
    finally:
        town.mapping.write_text(MAPPING)
        town.domain.site.reloaded()


@pytest.mark.parametrize("is_encrypted", [False, True], ids=["plain", "encrypted"])
def test_the_providers_signed_logout_needs_no_cookie(town, authority, is_encrypted):
    user, browsers = uuid4().hex, [town.browser() for _ in range(4)]
    for browser, (name, index) in zip(
        browsers, [(user, 1), (user, 2), (user, 3), ("other", 1)], strict=True
    ):
        town.broker(browser, name, index)
    named = town.encrypted(name_id(user)) if is_encrypted else name_id(user)
    forger = replace(town.provider, key=authority.kept("clerk"))
    town.browser().go(town.providers_logout(named, 1, sender=forger)).refused()
    town.browser().go(town.providers_logout(name_id(user, 'NameQualifier="urn:third"'))).refused()
    assert all(map(town.is_signed_in, browsers))
    town.browser().go(town.providers_logout(named, 1))
    assert [town.is_signed_in(it) for it in browsers] == [False, True, True, True]
    town.browser().go(town.providers_logout(named))
    assert [town.is_signed_in(it) for it in browsers] == [False, False, False, True]


@pytest.mark.parametrize("cipher", ["aes128-cbc", "aes256-gcm"])
def test_a_logout_may_encrypt_its_name_and_a_bad_one_looks_like_a_strangers(town, browser, cipher):
    login = town.sign_in(browser, town.domain.clerk)
    name = write(one(login.assertion, "saml2:Subject/saml2:NameID"))

    def log_out(plain, beside=""):
        encrypted = swap(
            town.encrypted(plain, cipher), "</saml2:EncryptedID>", beside + "</saml2:EncryptedID>"
        )
        request = swap(town.wiki.logout_request(login), name, encrypted)
        return town.wiki.receive(browser.go(town.wiki.post(request)).sent)

    wrong = [log_out(it) for it in (name_id("somebody else"), "<no well-formed XML at all")]
    # A name in the clear must not tell whether somebody else's ciphertext is well-formed.
    wrong.append(log_out("<well-formed>secret</well-formed>", beside=name))
    assert [it.status for it in wrong] == [["Requester", "UnknownPrincipal"]] * 3
    assert town.domain.site.log_lines("the EncryptedID cannot be read")
    assert answer(browser, town.wiki, town.wiki.ask(IsPassive="true")).name == login.name
    assert log_out(name).status == ["Success"]
    assert not town.is_signed_in(browser)


def test_an_unsigned_logout_is_not_decrypted_and_ends_only_its_own_browsers_session(town, browser):
    service, other = town.keyless, town.browser()
    town.sign_in(browser, town.domain.clerk, service)
    town.sign_in(other, town.domain.clerk)
    for visitor, status in [(other, "Requester"), (browser, "Success")]:
        request = service.message("LogoutRequest", town.encrypted("nothing that could be read"))
        assert service.receive(visitor.go(service.redirect(request)).sent).status[0] == status
    assert [town.is_signed_in(it) for it in (other, browser)] == [True, False]


@pytest.mark.parametrize("kind", ["persistent", "osi", "bPK2"])
def test_a_pseudonym_lasts_or_is_not_given(town, kind):
    service, content = {
        "persistent": (town.wiki, policy(PERSISTENT)),
        "osi": (town.osi, policy(PERSISTENT)),
        "bPK2": (town.bundid, bundid_extension({BPK2: False})),
    }[kind]

    def visit(**claims):
        name = "_" + uuid4().hex
        return town.broker(
            town.browser(), name, service=service, content=content, transient=True, **claims
        )

    first, again, other = (
        it.attributes[BPK2] if kind == "bPK2" else it.name
        for it in (visit(uid="a"), visit(uid="a"), visit(uid="b"))
    )
    assert first == again != other
    assert BPK2 not in visit().attributes if kind == "bPK2" else visit().status == NO_NAME


@pytest.mark.parametrize("service", ["wiki", "osi"])
def test_a_name_that_is_made_of_a_transient_one_is_called_transient(town, browser, service):
    login = town.broker(browser, "_t1", service=getattr(town, service), transient=True)
    assert text(login.assertion, "saml2:Subject/saml2:NameID/@Format") == TRANSIENT


def test_an_address_names_only_the_first_who_had_it(town):
    def named(login):
        name = one(login.assertion, "saml2:Subject/saml2:NameID")
        return name.text, name.get("NameQualifier")

    first = town.person(email=["shared@court.test"])
    next_second()
    copier, impostor = town.person(email=["Shared@court.test"]), town.person(email=[first.id])
    logins = [
        town.sign_in(town.browser(), it, content=policy(EMAIL)) for it in (first, copier, impostor)
    ]
    assert named(logins[0]) == ("shared@court.test", None)
    assert [it.status for it in logins[1:]] == [NO_NAME] * 2
    names = ["ann", "ann", "ben", "shared@court.test"]
    ann, again, ben, namesake = (
        named(town.broker(town.browser(), it, content=policy(EMAIL))) for it in names
    )
    assert ann == again
    assert namesake == ("shared@court.test", town.provider.id)
    assert len({named(logins[0]), ann, ben, namesake}) == 4


def test_consent_covers_the_name(town, browser):
    service, clerk = town.asking, town.domain.clerk
    guess = f"<saml2:Subject>{name_id(clerk.id)}</saml2:Subject>{policy(TRANSIENT)}"

    def is_silent(content):
        return answer(browser, service, service.ask(content, IsPassive="true")).status == [
            "Success"
        ]

    page = browser.sign_in(browser.go(service.ask(policy(TRANSIENT))), clerk)
    assert "for this sign-in only" in page.text
    browser.submit(page, "accept")
    assert [is_silent(it) for it in (policy(TRANSIENT), "", policy(PERSISTENT), guess)] == [
        True,
        False,
        False,
        False,
    ]
    page = browser.go(service.ask())
    assert f"will learn your name: {clerk.id}" in page.text
    assert service.receive(browser.submit(page, "accept").sent).name == clerk.id
    assert [is_silent(it) for it in ("", guess, policy(PERSISTENT))] == [True, True, False]


@pytest.mark.parametrize("change", ["password", "totp", "imported totp", "claim"])
def test_a_new_password_or_totp_secret_ends_the_identitys_sessions(town, browser, change, tmp_path):
    person = replace(town.person(), certificates={"high": town.authority.client("user")})
    town.domain.enrol(person)
    by_key, witness = (
        Browser(town.authority, person.credential),
        Requestor(town.domain, TRUST, town.domain.clerk.credential),
    )
    town.sign_in(browser, person)
    answer(by_key, town.wiki)
    token = town.portal.receive(browser.go(town.portal.ask()))
    of_a_program = witness.using(person.credential).issue(town.portal.id).issued
    if change == "totp":
        town.domain.identity("totp", person.id).succeeded()
    elif change == "imported totp":
        secret = f'[[identities]]\ntotp = "{"A" * 16}"'
        (tmp_path / "new.toml").write_text(swap(person.toml(), "[[identities]]", secret))
        town.domain.identity("import", tmp_path / "new.toml").succeeded()
    else:
        town.domain.enrol(
            replace(
                person,
                **{"password": "another"} if change == "password" else {"claims": {"a": ["b"]}},
            )
        )
    goes_on = [town.is_signed_in(browser), town.is_signed_in(by_key), witness.validate(token).valid]
    assert goes_on == [change == "claim"] * 3
    assert witness.validate(of_a_program).valid


def test_the_subject_cancels_an_encrypted_token_from_a_browser(town, browser):
    clerk = Requestor(town.domain, TRUST, town.domain.clerk.credential)
    result = browser.sign_in(browser.go(town.sealed.ask()), town.domain.clerk).sent.parameters[
        "wresult"
    ]
    token = Issued(write(one(parse(result), "//saml2:EncryptedAssertion")))
    assert clerk.validate(token).valid
    assert clerk.cancel(token).cancelled
    assert not clerk.validate(token).valid


def test_a_sign_out_reaches_the_services_of_a_displaced_session(town, browser):
    earlier = town.sign_in(browser, town.person())
    browser.go(town.portal.ask())
    login = town.sign_in(browser, town.domain.clerk, town.shop, ForceAuthn="true")
    request = town.wiki.receive(
        browser.go(town.shop.redirect(town.shop.logout_request(login))).sent
    )
    assert text(request.root, "saml2:NameID") == earlier.name
    page = browser.go(town.wiki.redirect(town.wiki.logout_response(request)))
    assert every(page.root, "//img/@src") == [f"{town.portal.reply_url}?wa=wsignoutcleanup1.0"]


def test_a_sign_out_page_claims_no_more_than_happened(town, browser):
    url, other = town.domain.site.url, town.browser()
    for page in [browser.get(f"{url}/signout"), browser.get(f"{url}/wsfed", wa="wsignout1.0")]:
        assert "No service has been told" in page.text
    browser.sign_in(browser.go(town.portal.ask()), town.domain.clerk)
    assert "Not all of them can confirm" in browser.get(f"{url}/wsfed", wa="wsignout1.0").text

    elsewhere, here = (town.sign_in(it, town.domain.clerk, town.mute) for it in (other, browser))
    assert STILL_IN in browser.go(town.mute.post(town.mute.logout_request(elsewhere))).text
    assert "You are signed out" in browser.go(town.mute.post(town.mute.logout_request(here))).text
    assert not any(map(town.is_signed_in, [other, browser]))


def test_a_refused_sign_out_says_that_the_user_is_still_signed_in(town, browser):
    wiki, url = town.wiki, town.domain.site.url
    login = town.sign_in(browser, town.domain.clerk)
    stale = wiki.logout_request(login, IssueInstant=stamp(minutes=-11))
    for visit in [
        wiki.redirect(wiki.logout_request(login), signed=False),
        wiki.post(stale),
        town.mute.redirect(town.mute.logout_request(login)),
        Visit(f"{url}/signout", {"flow": "forged"}),
        Visit(f"{url}/wsfed?wa=wsignout1.0&wreply=a&wreply=b"),
    ]:
        page = browser.go(visit)
        assert STILL_IN in page.refused()
        assert page.link("Sign out") == f"{url}/signout"
    request = wiki.redirect(wiki.logout_request(login))
    assert wiki.receive(browser.go(request).sent).status == ["Success"]
    assert "was not completed" in browser.go(request).refused(403)


def test_an_attribute_index_gives_a_dotted_claim_and_keeps_the_actor(town, browser):
    person = town.person(**{CITY: ["Kiel"], "role": ["a"]})
    login = town.sign_in(browser, person, AttributeConsumingServiceIndex="7")
    assert login.attributes == {CITY: ["Kiel"]}
    town.broker(browser, "guest", actor="helper")
    login = answer(browser, town.wiki, town.wiki.ask(AttributeConsumingServiceIndex="7"))
    assert login.attributes == {"actor": [f"helper at {town.provider.id}"]}


def test_lapsed_metadata_stops_that_partner_alone(own_domain, authority):
    fresh, lapsed = (
        ServiceProvider(own_domain, f"https://{it}.test").register() for it in ("fresh", "lapsed")
    )
    IdentityProvider(own_domain, "https://lapsed-home.test", authority.kept("home")).trust(MAPPING)
    for file in own_domain.site.directory.glob("*lapsed*.xml"):
        file.write_text(
            swap(file.read_text(), " entityID", f' validUntil="{stamp(minutes=-1)}" entityID')
        )
    assert own_domain.site.command("check").succeeded().output.count("the metadata expired at") == 2
    own_domain.enrol(own_domain.clerk).start()
    browser, clerk = (
        Browser(authority, own_domain.clerk.credential),
        Requestor(own_domain, TRUST, own_domain.clerk.credential),
    )
    assert answer(browser, fresh).name == "clerk-1"
    assert "expired" in browser.go(lapsed.ask()).refused(400)
    assert [clerk.issue(it.id, BEARER).fault for it in (fresh, lapsed)] == [
        None,
        "wst:InvalidScope",
    ]
