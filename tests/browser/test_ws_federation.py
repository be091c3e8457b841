"""WS-Federation's passive profile, for a domain's users and for TBAuth's passive client."""

from base64 import b64encode

import pytest
from lxml import etree

from support.browser import Browser
from support.dom import every, one, parse, text
from support.domain import LIBRARY, RECORDS, Domain
from support.names import SAML1, SAML2, WST, WST2005
from support.passive import Realm, token_in
from support.relying_party import failed_check
from support.requestor import TRUST, Requestor
from support.saml import CLASSES
from support.signatures import is_signed_by
from support.site import Site

SECOND_URL = f"{RECORDS}/other?tenant=1"
FORMS = {
    "1.3-saml2": (f"{{{WST}}}RequestSecurityTokenResponseCollection", SAML2),
    "1.3-saml1": (f"{{{WST}}}RequestSecurityTokenResponseCollection", SAML1),
    "2005-saml2": (f"{{{WST2005}}}RequestSecurityTokenResponse", SAML2),
    "2005-saml1": (f"{{{WST2005}}}RequestSecurityTokenResponse", SAML1),
}
ACTIVE_ONLY = "https://td-b.test/active"
CARD_REALM, CARD_REPLY = "https://dienst.test/", "https://dienst.test/signin"
LAB_PASSWORD = "the lab's password: ü"


@pytest.fixture(scope="module")
def idp(authority, tmp_path_factory):
    domain = Domain(Site(tmp_path_factory.mktemp("wsfed"), authority), authority)
    Realm(domain, RECORDS).register(SECOND_URL, claims=["role", "court"])
    Realm(domain, LIBRARY).register()
    for form in FORMS:
        Realm(domain, f"https://td-b.test/{form}").register(wresult=form)
    try:
        yield domain.service(ACTIVE_ONLY).enrol(domain.judge).start()
    finally:
        domain.site.kill()


@pytest.fixture
def records(idp):
    return Realm(idp, RECORDS)


@pytest.fixture
def browser(idp, records, authority):
    """The judge's, signed in."""
    browser = Browser(authority, idp.judge.credential)
    records.receive(browser.sign_in(browser.go(records.ask())))
    return browser


@pytest.fixture
def validate(idp):
    return lambda token: Requestor(idp, TRUST, idp.judge.credential).validate(token).valid


@pytest.fixture
def practice(site, reception):
    """TBAuth alone, with the clients `reception` (TLS) and `lab` (Basic)."""
    (site.directory / "lab.txt").write_text(LAB_PASSWORD, encoding="utf-8")
    site.append("tbauth.clients", name="lab", password_file="lab.txt", card="practice")
    return site.append("services", id=CARD_REALM, reply_urls=[CARD_REPLY]).start()


def ask_card(browser, site, **parameters):
    return browser.get(
        f"{site.url}/wsfed", **{"wa": "wsignin1.0", "wtrealm": CARD_REALM} | parameters
    )


@pytest.mark.parametrize("by_post", [False, True], ids=["get", "post"])
def test_wresult_holds_a_bearer_token_for_the_realm(idp, records, browser, by_post):
    page = browser.go(records.ask(by_post))
    token = records.receive(page)
    assert set(page.sent.parameters) == {"wa", "wresult"}
    assert failed_check(token.xml, idp.signing_key, audience=RECORDS) is None
    assert text(token.root, ".//saml2:SubjectConfirmation/@Method").endswith(":cm:bearer")
    assert token.saml2.claims == {name: idp.judge.claims[name] for name in ("role", "court")}
    assert text(parse(page.sent.parameters["wresult"]), "*/*/*/wsa:Address") == RECORDS


def test_one_sign_in_serves_a_second_realm_with_its_own_claims(idp, browser):
    library = Realm(idp, LIBRARY)
    token = library.receive(browser.go(library.ask())).saml2
    assert (token.subject, token.audience, token.claims) == ("judge-1", LIBRARY, {})


@pytest.mark.parametrize("form", FORMS)
def test_wresult_has_the_form_that_the_service_is_set_to(idp, browser, form):
    realm = Realm(idp, f"https://td-b.test/{form}")
    page = browser.go(realm.ask())
    token, result = realm.receive(page), parse(page.sent.parameters["wresult"])
    assert (result.tag, etree.QName(token.root).namespace) == FORMS[form]
    assert token.subject == "judge-1"


@pytest.mark.parametrize("realm", ["", "urn:unknown", f"{RECORDS}/", RECORDS.upper(), ACTIVE_ONLY])
def test_an_unknown_realm_gets_an_error_page(records, browser, realm):
    browser.go(records.ask(wtrealm=realm, wreply=records.reply_url)).refused(400)


def test_an_unknown_or_missing_action_gets_an_error_page(idp, records, browser):
    assert "not offered" in browser.go(records.ask(wa="wattr1.0")).refused(400)
    assert "wa is missing" in browser.get(f"{idp.site.url}/wsfed", wtrealm=RECORDS).refused(400)


def test_wreply_must_be_exactly_one_of_the_realms_addresses(idp, records, browser):
    assert browser.go(records.ask(wreply=SECOND_URL)).sent.url == SECOND_URL
    own = records.reply_url
    for url in [
        "https://evil.test/",
        f"{own}/../../evil",
        f"{own}?next=https://evil.test/",
        f"{own}#",
        own.replace("td-b.test", "td-b.test@evil.test"),
        own.replace("https:", "http:"),
        Realm(idp, LIBRARY).reply_url,
        "javascript:alert(1)",
    ]:
        assert "not registered" in browser.go(records.ask(wreply=url)).refused(400), url


def test_a_reload_that_drops_the_address_stops_a_sign_in_under_way(own_domain, authority):
    records, site = Realm(own_domain, RECORDS).register(), own_domain.site
    own_domain.enrol(own_domain.clerk).start()
    browser = Browser(authority, own_domain.clerk.credential)
    offer = browser.go(records.ask())
    site.reloaded(site.toml().replace(records.reply_url, SECOND_URL).encode())
    browser.sign_in(offer).refused(400)
    site.reloaded()
    records.receive(browser.sign_in(offer))


@pytest.mark.parametrize(
    "context",
    ["", "rm=0&ru=%2F+ä €", "a\r\nSet-Cookie: x=1\r\n", "\"'><script>x</script>&amp;", "x" * 4096],
    ids=["empty", "escapes", "lines", "markup", "longest"],
)
def test_wctx_comes_back_as_it_was_sent(idp, records, authority, context):
    browser = Browser(authority, idp.judge.credential)
    page = browser.sign_in(browser.go(records.ask(by_post=True, wctx=context)))
    # HTML parsers read CR LF as LF, and browsers post LF as CR LF.
    assert page.sent.parameters["wctx"].replace("\r", "") == context.replace("\r", "")
    assert len(every(page.root, "//script")) == 1
    assert "x" not in browser.cookies[idp.site.port]


def test_a_longer_wctx_is_refused(records, browser):
    assert "4096" in browser.go(records.ask(wctx="x" * 4097)).refused(400)


def test_wfresh_demands_a_recent_sign_in(records, browser):
    def instant(page):
        return text(records.receive(page).root, "saml2:AuthnStatement/@AuthnInstant")

    before = instant(browser.go(records.ask()))
    assert instant(browser.go(records.ask(wfresh="5"))) == before
    assert instant(browser.go(records.ask(wfresh="4294967295"))) == before
    assert instant(browser.sign_in(browser.go(records.ask(wfresh="0")))) > before
    for bad in ["-1", "soon", "1.5"]:
        assert "wfresh" in browser.go(records.ask(wfresh=bad)).refused(400)


def test_whr_names_a_provider_that_we_know(idp, records, browser):
    records.receive(browser.go(records.ask(whr=idp.issuer)))
    assert "whr" in browser.go(records.ask(whr="https://evil.test/idp")).refused(400)


def test_wauth_chooses_the_method(idp, records, browser):
    records.receive(browser.go(records.ask(wauth=f"{CLASSES}X509")))
    browser.go(records.ask(wauth="urn:unknown")).refused(403)
    form = browser.go(records.ask(wauth="urn:oasis:names:tc:SAML:1.0:am:password"))
    assert records.receive(browser.sign_in(form, idp.judge)).levels[0] == "normal"


def test_cancelling_the_sign_in_sends_the_realm_nothing(records, authority):
    browser = Browser(authority)
    browser.submit(browser.go(records.ask()), "cancel").refused(403)


@pytest.mark.parametrize("by_post", [False, True], ids=["get", "post"])
@pytest.mark.parametrize("action", ["wsignout1.0", "wsignoutcleanup1.0"])
def test_sign_out_cancels_the_sessions_tokens_and_cleans_up_each_realm(
    idp, records, browser, authority, validate, action, by_post
):
    library, elsewhere = Realm(idp, LIBRARY), Browser(authority, idp.judge.credential)
    tokens = [token_in(browser.go(it)) for it in (library.ask(), records.ask(wreply=SECOND_URL))]
    tokens.append(records.receive(browser.sign_in(browser.go(records.ask(wfresh="0")))))
    kept = records.receive(elsewhere.sign_in(elsewhere.go(records.ask())))
    assert all(map(validate, tokens))
    page = browser.go(records.ask(by_post, wa=action))
    assert set(every(page.root, "//img/@src")) == {
        f"{records.reply_url}?wa=wsignoutcleanup1.0",
        f"{SECOND_URL}&wa=wsignoutcleanup1.0",
        f"{library.reply_url}?wa=wsignoutcleanup1.0",
    }
    assert "img-src data: https://td-b.test" in page.headers["Content-Security-Policy"]
    assert not any(map(validate, tokens))
    assert validate(kept)
    assert browser.go(records.ask()).onward is None


def test_sign_out_leads_on_only_to_a_registered_address(records, browser):
    page = browser.go(records.ask(wa="wsignout1.0", wreply="https://evil.test/"))
    assert page.onward is None
    assert "evil" not in page.body
    browser.sign_in(browser.go(records.ask()))
    for _ in ["with a session", "without one"]:
        page = browser.go(records.ask(wa="wsignout1.0", wreply=records.reply_url))
        assert page.sent.url == records.reply_url


def test_the_federation_metadata_names_the_passive_endpoint(idp):
    reply = idp.client().http("GET", "/FederationMetadata/2007-06/FederationMetadata.xml")
    assert is_signed_by(reply.body, idp.signing_key)
    endpoint = one(reply.root, "//*[local-name()='PassiveRequestorEndpoint']")
    assert text(endpoint, "wsa:EndpointReference/wsa:Address") == f"{idp.site.url}/wsfed"


def test_a_passive_client_gets_a_bearer_assertion_of_its_card(
    practice, reception, file_card, authority
):
    page = ask_card(Browser(authority, reception.credential), practice, wctx="kept")
    token, fields = token_in(page), page.sent.parameters
    assert (page.sent.url, fields["wctx"]) == (CARD_REPLY, "kept")
    assert is_signed_by(token.xml, file_card)
    profile = ("--profile", "tbauth")
    assert failed_check(fields["wresult"], file_card, *profile, audience=CARD_REALM) is None
    assert text(token.root, ".//saml2:SubjectConfirmation/@Method").endswith(":cm:bearer")
    assert text(token.root, "saml2:Issuer") == "IDP TI-Plattform"


def test_a_passive_client_must_be_registered_and_so_must_its_addresses(
    practice, reception, authority
):
    for stranger in [None, authority.client("reception")]:
        page = ask_card(Browser(authority, stranger), practice)
        page.refused(401)
        assert page.headers["WWW-Authenticate"].startswith("Basic ")
    browser = Browser(authority, reception.credential)
    ask_card(browser, practice, wtrealm="https://other.test/").refused(400)
    ask_card(browser, practice, wreply="https://evil.test/").refused(400)
    assert reception.validate(token_in(ask_card(browser, practice, wreply=CARD_REPLY)).xml).valid


def test_a_passive_client_may_use_basic_and_its_cookie_is_no_credential(
    practice, reception, authority
):
    browser = Browser(authority)
    browser.headers["Authorization"] = "Basic " + b64encode(f"lab:{LAB_PASSWORD}".encode()).decode()
    assert reception.validate(token_in(ask_card(browser, practice)).xml).valid
    assert browser.cookies[practice.port]
    browser.headers["Authorization"] = "Basic " + b64encode(b"lab:wrong").decode()
    ask_card(browser, practice).refused(401)
    browser.headers.clear()
    ask_card(browser, practice).refused(401)


def test_a_passive_clients_sign_out_cancels_its_assertions(practice, reception, authority):
    browser, other = (Browser(authority, reception.credential) for _ in range(2))
    tokens = [token_in(ask_card(it, practice)).xml for it in (browser, browser, other)]
    assert [reception.validate(token).valid for token in tokens] == [True, True, True]
    page = ask_card(browser, practice, wa="wsignout1.0")
    assert every(page.root, "//img/@src") == [f"{CARD_REPLY}?wa=wsignoutcleanup1.0"]
    assert [reception.validate(token).valid for token in tokens] == [False, False, True]
    assert reception.renew(tokens[0]).fault
