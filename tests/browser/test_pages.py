"""The sign-in pages: their defences, the ways to sign in, and the session that follows."""

import re
import time
from base64 import b32decode, b64encode
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from hashlib import sha256
from http.cookies import SimpleCookie

import pytest
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.twofactor.totp import TOTP

from support.browser import BROWSER_COOKIE, SESSION_COOKIE, Browser, Visit
from support.dom import every, text
from support.domain import RECORDS, REGISTER, VAULT, Domain, Person
from support.passive import Realm
from support.postgres import Postgres
from support.requestor import TRUST, Requestor
from support.site import Site
from support.waiting import wait_until

GUARDED = "https://td-b.test/guarded"  # needs authentication `high`
MARKUP = "\"'><script>alert(1)</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def idp(authority, tmp_path_factory):
    domain = Domain(Site(tmp_path_factory.mktemp("pages"), authority), authority)
    domain.site.set("domain.throttle", per_account=3, per_address=1000)
    Realm(domain, RECORDS).register(display_name=f"Akten {MARKUP}", claims=["role"])
    Realm(domain, GUARDED).register(min_authentication="high")
    Realm(domain, VAULT).register(min_authentication="veryhigh")
    Realm(domain, REGISTER).register(min_registration="high")
    try:
        yield domain.enrol(domain.judge, domain.clerk).start()
    finally:
        domain.site.kill()


@pytest.fixture
def records(idp):
    return Realm(idp, RECORDS)


@pytest.fixture
def browser(authority):
    return Browser(authority)


@pytest.fixture
def person(idp, request):
    """An identity that a test may spoil."""
    person = Person(re.sub(r"\W", "-", request.node.name), password="a password for one test")
    idp.enrol(person)
    return person


def authenticator(domain, person):
    """Enrols one, and gives its codes by their distance from now in steps."""
    secret = domain.identity("totp", person.id, "--json").succeeded().json["secret"]
    generator, now = TOTP(b32decode(secret), 6, SHA1(), 30), time.time()
    return lambda steps=0: generator.generate(now + 30 * steps).decode()


def is_signed_in(browser, realm):
    page = browser.go(realm.ask())
    assert page.status == 200
    return page.onward is not None


def with_cookies(authority, site, cookies):
    browser = Browser(authority)
    browser.cookies[site.port] = dict(cookies)
    return browser


def test_a_password_signs_in_at_the_normal_level(idp, records, browser):
    token = records.receive(browser.sign_in(browser.go(records.ask()), idp.judge))
    assert (token.subject, token.levels) == ("judge-1", ("normal", "high"))
    assert records.receive(browser.go(records.ask())).id != token.id


def test_the_page_does_not_tell_a_wrong_password_from_an_unknown_user(records, browser, person):
    form = browser.go(records.ask())
    wrong = browser.sign_in(form, replace(person, password="wrong"))
    unknown = browser.sign_in(form, replace(person, id="nobody"))
    assert wrong.alert
    assert (wrong.status, wrong.text) == (unknown.status, unknown.text)
    assert not is_signed_in(browser, records)
    assert records.receive(browser.sign_in(wrong, person)).subject == person.id


def test_guessing_on_the_page_is_throttled(idp, records, browser, person):
    form = browser.go(records.ask())
    guesses = [browser.sign_in(form, replace(person, password=f"guess {n}")) for n in range(3)]
    assert browser.sign_in(form, person).text == guesses[0].text
    assert idp.site.log_lines("throttled")
    assert records.receive(browser.sign_in(form, idp.clerk)).subject == "clerk-1"


def test_a_form_counts_only_in_the_browser_that_got_it(idp, records, browser, authority):
    page, other = browser.go(records.ask()), Browser(authority)
    others_flow = other.go(records.ask()).form.fields["flow"]
    link_flow = Visit(page.link("lang=")).parameters["flow"]
    own_flow = page.form.fields["flow"]
    typed = {"action": "password", "username": idp.clerk.id, "password": idp.clerk.password}
    for flow in ["", others_flow, link_flow, own_flow[::-1]]:
        browser.submit(page, **typed, flow=flow).refused(403)
    from_another_site = Visit(page.form.url, typed | {"flow": own_flow})
    browser.go(from_another_site).refused(403)
    assert not is_signed_in(browser, records)
    records.receive(browser.go(from_another_site, origin=page.url))


def test_a_password_in_the_query_signs_nobody_in(idp, records, browser):
    page = browser.go(records.ask())
    typed = {"action": "password", "username": idp.clerk.id, "password": idp.clerk.password}
    for flow in [page.form.fields["flow"], Visit(page.link("lang=")).parameters["flow"]]:
        assert browser.get(page.form.url, flow=flow, **typed).onward is None
    assert not is_signed_in(browser, records)


def test_signing_out_needs_its_own_form(idp, records, browser):
    form = browser.go(records.ask())
    browser.sign_in(form, idp.clerk)
    question = browser.get(f"{idp.site.url}/signout")
    assert "clerk-1" in question.text
    for flow in ["", form.form.fields["flow"]]:
        browser.submit(question, flow=flow).refused(403)
    assert is_signed_in(browser, records)
    browser.submit(question)
    assert not browser.cookies[idp.site.port]
    assert not is_signed_in(browser, records)
    # What the back button would send.
    browser.sign_in(form, idp.clerk).refused(403)


def test_cookies_are_for_this_host_and_hidden_from_scripts(idp, records, browser):
    browser.sign_in(browser.go(records.ask(lang="en")), idp.clerk)
    lines = [line for page in browser.history for line in page.headers.get_all("Set-Cookie", [])]
    cookies = SimpleCookie("\n".join(lines))
    assert set(cookies) == {BROWSER_COOKIE, SESSION_COOKIE, "__Host-sts-language"}
    for cookie in cookies.values():
        attributes = {name: value for name, value in cookie.items() if value}
        assert attributes == {"path": "/", "secure": True, "httponly": True, "samesite": "Lax"}


def test_each_sign_in_gives_a_new_session_id(idp, records, authority):
    planted = {SESSION_COOKIE: "chosen.by-the-attacker"}
    browser = with_cookies(authority, idp.site, planted)
    browser.sign_in(browser.go(records.ask()), idp.clerk)
    first = dict(browser.cookies[idp.site.port])
    assert is_signed_in(with_cookies(authority, idp.site, first), records)
    browser.sign_in(browser.go(records.ask(wfresh="0")), idp.clerk)
    name = browser.cookies[idp.site.port][SESSION_COOKIE].partition(".")[0]
    for old in [planted, first, {SESSION_COOKIE: f"{name}."}]:
        assert not is_signed_in(with_cookies(authority, idp.site, old), records)
    assert is_signed_in(browser, records)


def test_every_page_forbids_framing_caching_and_foreign_content(idp, records, browser):
    browser.sign_in(browser.go(records.ask()), idp.clerk)
    browser.submit(browser.get(f"{idp.site.url}/signout"))
    browser.go(records.ask(wtrealm="urn:unknown")).refused()
    assert len(browser.history) == 5
    for page in browser.history:
        rules = page.headers["Content-Security-Policy"].split("; ")
        policy = dict(rule.split(" ", 1) for rule in rules)
        for name in ["default-src", "frame-ancestors", "base-uri"]:
            assert policy[name] == "'none'"
        for inline in every(page.root, "//style | //script"):
            digest = b64encode(sha256(inline.text.encode()).digest()).decode()
            assert policy[f"{inline.tag}-src"] == f"'sha256-{digest}'"
        assert "unsafe" not in page.headers["Content-Security-Policy"]
        assert page.headers["Cache-Control"] == "no-store"
        assert page.headers["X-Content-Type-Options"] == "nosniff"
        assert page.headers["Referrer-Policy"] == "strict-origin"
    assert "form-action 'self';" in browser.history[0].headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("accepted", "language"),
    [("", "de"), ("fr", "de"), ("en-GB,en;q=0.9", "en"), ("fr, de;q=0.5, en;q=0.8", "en")],
)
def test_pages_are_german_unless_the_browser_prefers_english(records, browser, accepted, language):
    browser.headers["Accept-Language"] = accepted
    page = browser.go(records.ask())
    assert text(page.root, "@lang") == language
    assert {"de": "Passwort", "en": "Password"}[language] in page.text


def test_a_chosen_language_lasts_and_keeps_the_request(idp, records, browser):
    english = browser.get(browser.go(records.ask(wctx="kept")).link("lang=en"))
    last = browser.sign_in(english, idp.clerk)
    assert last.sent.parameters["wctx"] == "kept"
    error = browser.go(records.ask(wtrealm="urn:unknown"))
    assert {text(page.root, "@lang") for page in [english, last, error]} == {"en"}


def test_text_from_a_request_stays_text_on_every_page(records, browser):
    names = ["wa", "wtrealm", "wreply", "whr"]
    pages = [browser.go(records.ask(**{name: MARKUP})) for name in names]
    pages.append(browser.sign_in(browser.go(records.ask()), Person(MARKUP, password="wrong")))
    for page in pages:
        assert "<script>alert(1)</script>" in page.text
        assert not every(page.root, "//script | //img")
    assert text(pages[-1].root, "//input[@name='username']/@value") == MARKUP


def test_a_code_after_the_password_reaches_the_high_level_once(idp, authority, person):
    code, guarded = authenticator(idp, person), Realm(idp, GUARDED)
    first, second = Browser(authority), Browser(authority)
    asking = first.sign_in(first.go(guarded.ask()), person)
    assert first.submit(asking, "code", code=code(-10)).alert
    assert guarded.receive(first.submit(asking, "code", code=code())).levels[0] == "high"
    replayed = second.submit(second.sign_in(second.go(guarded.ask()), person), "code", code=code())
    assert replayed.alert
    assert guarded.receive(second.submit(replayed, "code", code=code(1))).subject == person.id


def test_neither_the_code_nor_the_password_can_be_skipped(idp, records, browser, person):
    code, form = authenticator(idp, person), browser.go(records.ask())
    browser.submit(form, "code", username=person.id, code=code()).refused(400)
    asking = browser.sign_in(form, person)
    assert asking.actions == ["code", "cancel"]
    for action in ["accept", "password", "certificate"]:
        browser.submit(asking, action, username=person.id, password=person.password).refused(400)
    assert browser.submit(asking, "code", code="").alert
    assert not is_signed_in(browser, records)
    records.receive(browser.submit(asking, "code", code=code()))


def test_a_right_password_buys_no_more_guesses_at_the_code(idp, records, browser, person):
    code, form = authenticator(idp, person), browser.go(records.ask())
    for steps in (10, 11, 12):
        asking = browser.sign_in(form, person)
        assert browser.submit(asking, "code", code=code(steps)).alert
    assert browser.submit(asking, "code", code=code()).alert
    assert person.id in idp.site.log_lines("too many wrong codes")[-1]
    assert not is_signed_in(browser, records)


def test_a_code_does_not_finish_the_sign_in_of_a_disabled_identity(idp, records, browser, person):
    code = authenticator(idp, person)
    asking = browser.sign_in(browser.go(records.ask()), person)
    idp.identity("disable", person.id).succeeded()
    idp.identity("enable", person.id).succeeded()
    assert browser.submit(asking, "code", code=code()).alert
    asking = browser.sign_in(browser.go(records.ask()), person)
    records.receive(browser.submit(asking, "code", code=code(1)))


@pytest.mark.parametrize("level", ["normal", "high", "veryhigh"])
def test_a_tls_certificate_signs_in_at_its_registered_level(idp, records, authority, level):
    browser = Browser(authority, idp.judge.certificates[level])
    offer = browser.go(records.ask())
    assert not is_signed_in(browser, records)
    token = records.receive(browser.sign_in(offer))
    assert (token.subject, token.levels[0]) == ("judge-1", level)


def test_only_a_registered_certificate_on_this_connection_signs_in(idp, records, authority):
    browser = Browser(authority, idp.judge.credential)
    offer = browser.go(records.ask())
    for credential in [None, authority.client("judge")]:
        browser.credential = credential
        assert browser.sign_in(offer).alert
        assert browser.go(records.ask()).actions == ["password", "cancel"]
    browser.credential = idp.judge.credential
    records.receive(browser.sign_in(offer))


def test_a_password_beside_a_card_is_stated_as_a_password(idp, records, authority):
    browser = Browser(authority, idp.judge.certificates["veryhigh"])
    form = browser.get(browser.go(records.ask()).link("via=password"))
    assert records.receive(browser.sign_in(form, idp.judge)).levels[0] == "normal"
    assert records.receive(browser.go(records.ask())).levels[0] == "normal"
    vault = Realm(idp, VAULT)
    step_up = browser.go(vault.ask())
    assert step_up.actions == ["certificate", "cancel"]
    typed = {"username": idp.judge.id, "password": idp.judge.password}
    assert browser.submit(step_up, "password", **typed).onward is None
    assert vault.receive(browser.sign_in(step_up)).levels[0] == "veryhigh"


def test_a_level_out_of_reach_gets_no_token(idp, records, browser):
    browser.sign_in(browser.go(Realm(idp, GUARDED).ask()), idp.clerk).refused(403)
    for service in [VAULT, REGISTER]:
        browser.go(Realm(idp, service).ask()).refused(403)
    assert records.receive(browser.go(records.ask())).levels == ("normal", "normal")


def test_a_disabled_identity_loses_its_session_for_good(idp, records, browser, person):
    records.receive(browser.sign_in(browser.go(records.ask()), person))
    for command in ["disable", "enable"]:
        idp.identity(command, person.id).succeeded()
        assert not is_signed_in(browser, records)
    records.receive(browser.sign_in(browser.go(records.ask()), person))


def test_another_users_sign_in_ends_the_session_before_it(idp, records, browser):
    validate = Requestor(idp, TRUST, idp.judge.credential).validate
    judges = records.receive(browser.sign_in(browser.go(records.ask()), idp.judge))
    assert validate(judges).valid
    browser.sign_in(browser.go(records.ask(wfresh="0")), idp.clerk)
    assert not validate(judges).valid
    assert records.receive(browser.go(records.ask())).subject == "clerk-1"


def test_a_session_and_its_tokens_end_with_its_lifetime(own_domain, authority):
    records = Realm(own_domain, RECORDS).register()
    own_domain.site.set("domain", session_lifetime="2s")
    own_domain.enrol(own_domain.clerk).start()
    browser = Browser(authority, own_domain.clerk.credential)
    token = records.receive(browser.sign_in(browser.go(records.ask())))
    remaining = token.end.timestamp() - time.time()
    assert remaining <= 2
    wait_until(token.end)
    assert not is_signed_in(browser, records)


def test_forms_and_sessions_outlast_a_crash(own_domain, authority):
    records, site = Realm(own_domain, RECORDS).register(), own_domain.site
    own_domain.enrol(own_domain.clerk).start()
    browser = Browser(authority, own_domain.clerk.credential)
    offer = browser.go(records.ask())
    site.kill()
    site.start()
    records.receive(browser.sign_in(offer))
    site.kill()
    site.start()
    records.receive(browser.go(records.ask()))


def test_any_node_serves_any_step_of_a_session(new_site, authority):
    one, two = domains = [Domain(new_site(), authority) for _ in range(2)]
    records, browser = Realm(one, RECORDS), Browser(authority, one.clerk.credential)
    with Postgres() as postgres:
        url = postgres.database()
        for domain in domains:
            Realm(domain, RECORDS).register()
            domain.site.set("store", url=url).set("server", public_url=one.site.url)
        with ThreadPoolExecutor() as pool:
            list(pool.map(Domain.start, domains))
        one.enrol(one.clerk)
        offer = browser.go(records.ask())
        browser.nodes = {one.site.port: two.site.port}
        token = records.receive(browser.sign_in(offer))
        copy = with_cookies(authority, one.site, browser.cookies[one.site.port])
        validate = Requestor(one, TRUST, one.clerk.credential).validate
        assert is_signed_in(copy, records)
        assert validate(token).valid
        browser.go(records.ask(wa="wsignout1.0"))
        assert not is_signed_in(copy, records)
        assert not validate(token).valid


def test_the_log_names_the_user_and_holds_nothing_of_the_browsers(idp, records, browser, person):
    code, form = authenticator(idp, person), browser.go(records.ask(wctx="private-context"))
    browser.sign_in(form, replace(person, password="a mistyped password"))
    asking = browser.sign_in(form, person)
    token = records.receive(browser.submit(asking, "code", code=code()))
    assert person.id in idp.site.log_lines(token.id)[0]
    secrets = [person.password, "mistyped", "private-context", form.form.fields["flow"][:40]]
    for cookie in browser.cookies[idp.site.port].values():
        secrets += cookie.split(".")
    secrets.append(text(token.root, "ds:Signature/ds:SignatureValue")[:40])
    assert [secret for secret in secrets if secret in idp.site.log] == []
    assert not re.search(rf"\b{code()}\b", re.sub(r"\d\.\d+", "", idp.site.log))


def test_oversized_and_repeated_parameters_are_refused(records, browser):
    browser.go(records.ask(by_post=True, padding="x" * (256 << 10))).refused(413)
    browser.go(records.ask(**{f"p{n}": "" for n in range(127)})).refused(400)
    assert "twice" in browser.get(f"{records.ask().url}&wtrealm={VAULT}").refused(400)
    assert "password" in browser.go(records.ask(by_post=True, padding="x" * (255 << 10))).actions
