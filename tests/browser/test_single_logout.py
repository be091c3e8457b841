"""SAML Single Logout: who may end a session, and how its other services are told."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.browser import Browser
from support.commands import PATIENCE
from support.dom import every, stamp, swap, text
from support.domain import RECORDS, Domain
from support.passive import Realm
from support.pki import Authority
from support.requestor import TRUST, Requestor
from support.saml import PERSISTENT, POST, REDIRECT, RSA_SHA1, SOAP, ServiceProvider
from support.site import Site, free_port
from support.soap_logout import SoapLogout

COMPLETE, PARTIAL = ["Success"], ["Success", "PartialLogout"]


@pytest.fixture(scope="module")
def endpoint(authority):
    with SoapLogout(authority.server()) as endpoint:
        yield endpoint


@pytest.fixture(scope="module")
def impostor(tmp_path_factory):
    """An endpoint with a certificate of another authority."""
    with SoapLogout(Authority(tmp_path_factory.mktemp("other-pki")).server()) as endpoint:
        yield endpoint


@pytest.fixture(scope="module")
def running(authority, endpoint, impostor, tmp_path_factory):
    domain = Domain(Site(tmp_path_factory.mktemp("slo"), authority), authority)
    domain.site.set("server", back_channel_ca=authority.root.certificate_file)
    places = {
        "first": None,
        "redirect": None,
        "post": {POST: "https://post.test/slo"},
        "soap": {SOAP: f"{endpoint.url}/soap"},
        "soap-2": {SOAP: f"{endpoint.url}/soap-2"},
        "both": {SOAP: f"{endpoint.url}/both", REDIRECT: "https://both.test/slo"},
        "down": {SOAP: f"https://localhost:{free_port()}/"},
        "untrusted": {SOAP: f"{impostor.url}/"},
        "deaf": {},
    }
    services = {
        name: ServiceProvider(domain, f"https://{name}.test", domain.service_key, logout=logout)
        for name, logout in places.items()
    }
    services["keyless"] = ServiceProvider(domain, "https://keyless.test")
    for service in services.values():
        service.register()
    Realm(domain, RECORDS).register()
    try:
        domain.enrol(domain.judge, domain.clerk).start()
        yield services
    finally:
        domain.site.kill()


@pytest.fixture
def services(running, endpoint):
    """By the first label of their hosts. Those with a SOAP endpoint confirm."""
    endpoint.requests.clear()
    for name, service in running.items():
        endpoint.answers[f"/{name}"] = confirming(service)
    return running


@pytest.fixture
def first(services):
    """The service at which the user signs in, and later out."""
    return services["first"]


@pytest.fixture
def browser(first, authority):
    return Browser(authority, first.domain.judge.credential)


@pytest.fixture
def login(first, browser):
    return join(browser, first)


def confirming(service, status="Success", **attributes):
    return lambda xml: service.logout_response(
        service.read(xml), status, Destination=None, **attributes
    )


def join(browser, service):
    page = browser.go(service.ask(f'<samlp:NameIDPolicy Format="{PERSISTENT}"/>'))
    return service.receive((page if page.onward else browser.sign_in(page)).sent)


def log_out(browser, service, login):
    return browser.go(service.redirect(service.logout_request(login)))


def is_signed_in(browser, service):
    return service.receive(browser.go(service.ask(IsPassive="true")).sent).status == ["Success"]


def session_of(message):
    return every(message.root, ".//saml2:NameID/text()") + every(
        message.root, "samlp:SessionIndex/text() | .//@SessionIndex"
    )


@pytest.mark.parametrize("binding", ["redirect", "post"])
@pytest.mark.parametrize("has_index", [True, False], ids=["index", "no-index"])
def test_a_logout_request_ends_the_session_and_is_answered(services, browser, binding, has_index):
    service = services[binding]
    login = join(browser, service)
    request = service.logout_request(login)
    if not has_index:
        request = swap(
            request, f"<samlp:SessionIndex>{session_of(login)[1]}</samlp:SessionIndex>", ""
        )
    sent = browser.go(getattr(service, binding)(request, "ä &=")).sent
    response = service.receive(sent)
    assert (response.status, response.relay_state) == (COMPLETE, "ä &=")
    assert (sent.fields is not None) == (binding == "post")
    assert sent.address == response.root.get("Destination") == f"{service.id}/slo"
    assert response.root.get("InResponseTo") == service.last_id
    assert not is_signed_in(browser, service)


@pytest.mark.parametrize("binding", ["redirect", "post"])
def test_logout_reaches_every_service_by_soap_redirect_and_post(
    services, first, browser, login, endpoint, binding
):
    logins = {name: join(browser, services[name]) for name in ["soap", "both", "redirect", "post"]}
    assert len({session_of(it)[1] for it in logins.values()}) == 4
    page = browser.go(getattr(first, binding)(first.logout_request(login), "state"))
    told = [session_of(first.read(request)) for request in endpoint.requests]
    assert sorted(told) == sorted(session_of(logins[name]) for name in ["soap", "both"])
    for name in ["post", "redirect"]:
        service = services[name]
        request = service.receive(page.sent)
        assert page.sent.address == request.root.get("Destination") == f"{service.id}/slo"
        assert session_of(request) == session_of(logins[name])
        assert not is_signed_in(browser, first)
        page = browser.go(getattr(service, name)(service.logout_response(request)))
    response = first.receive(page.sent)
    assert (page.sent.address, response.relay_state) == (f"{first.id}/slo", "state")
    assert response.status == COMPLETE


@pytest.mark.parametrize("name", ["down", "untrusted", "deaf"])
def test_a_service_out_of_reach_makes_the_logout_partial(
    services, first, browser, login, endpoint, impostor, name
):
    join(browser, services[name])
    join(browser, services["soap"])
    assert first.receive(log_out(browser, first, login).sent).status == PARTIAL
    assert (len(endpoint.requests), impostor.requests) == (1, [])
    assert first.domain.site.log_lines(f"partial: {services[name].id}")
    assert not is_signed_in(browser, first)


@pytest.mark.parametrize(
    "answer", ["signed", "long", "refusal", "unrelated", "foreign", "forged", "junk", "oversized"]
)
def test_only_a_true_confirmation_on_the_back_channel_counts(
    services, first, browser, login, endpoint, answer
):
    soap = services["soap"]
    confirm = confirming(soap)
    endpoint.answers["/soap"] = {
        "signed": lambda xml: soap.signed(confirm(xml)),
        "long": lambda xml: confirm(xml).ljust(63 << 10),
        "refusal": confirming(soap, "Responder"),
        "unrelated": confirming(soap, InResponseTo="_other"),
        "foreign": confirming(first),
        "forged": lambda xml: swap(soap.signed(confirm(xml)), " ID=", ' Consent="x" ID='),
        "junk": lambda _: "<",
        "oversized": lambda xml: confirm(xml).ljust(64 << 10),
    }[answer]
    join(browser, soap)
    status = first.receive(log_out(browser, first, login).sent).status
    assert status == (COMPLETE if answer in ("signed", "long") else PARTIAL)
    assert len(endpoint.requests) == 1


def test_a_hanging_back_channel_is_given_up_and_holds_up_no_other(
    services, first, browser, login, endpoint
):
    endpoint.answers["/soap"] = endpoint.hang
    for name in ["soap", "soap-2"]:
        join(browser, services[name])
    start = len(first.domain.site.log)
    assert first.receive(log_out(browser, first, login).sent).status == PARTIAL
    assert not is_signed_in(browser, first)
    assert len(endpoint.requests) == 2
    assert "soap-2.test" not in first.domain.site.log[start:].partition("partial: ")[2]


def test_the_browser_stands_in_for_a_back_channel_that_fails(
    services, first, browser, login, endpoint
):
    both, endpoint.answers["/both"] = services["both"], lambda _: ""
    join(browser, both)
    request = both.receive(log_out(browser, first, login).sent)
    page = browser.go(both.redirect(both.logout_response(request)))
    assert first.receive(page.sent).status == COMPLETE


@pytest.mark.parametrize("answer", ["refusal", "unsigned", "foreign", "misdirected"])
def test_only_a_true_confirmation_through_the_browser_counts(
    services, first, browser, login, answer
):
    other = services["redirect"]
    join(browser, other)
    request = other.receive(log_out(browser, first, login).sent)
    visit = {
        "refusal": other.redirect(other.logout_response(request, "Responder")),
        "unsigned": other.redirect(other.logout_response(request), signed=False),
        "foreign": first.redirect(first.logout_response(request)),
        "misdirected": other.redirect(other.logout_response(request, Destination=other.id)),
    }[answer]
    browser.go(other.redirect(other.logout_response(request, InResponseTo="_other"))).refused(403)
    assert first.receive(browser.go(visit).sent).status == PARTIAL
    browser.go(visit).refused(403)


@pytest.mark.parametrize("binding", ["redirect", "post"])
def test_a_service_that_plays_the_browser_learns_nothing_of_the_others(
    services, first, browser, login, endpoint, authority, binding
):
    for name in ["redirect", "soap"]:
        join(browser, services[name])
    browser.go(Realm(first.domain, RECORDS).ask())
    page = Browser(authority).go(getattr(first, binding)(first.logout_request(login)))
    assert page.sent.address == f"{first.id}/slo"
    assert RECORDS not in page.body
    assert first.receive(page.sent).status == PARTIAL
    assert len(endpoint.requests) == 1
    assert not is_signed_in(browser, first)


def test_a_service_cannot_take_over_a_logout_that_passes_through_it(
    services, first, browser, login, authority
):
    curious = services["post"]
    join(browser, services["redirect"])
    join(browser, curious)
    request = curious.receive(log_out(browser, first, login).sent)
    page = Browser(authority).go(curious.post(curious.logout_response(request)))
    assert page.sent.address == f"{first.id}/slo"
    assert first.receive(page.sent).status == PARTIAL


def test_a_logout_request_must_name_the_user_as_this_service_knows_them(
    services, first, browser, login
):
    other = services["soap"]
    others_login = join(browser, other)
    for request in [
        swap(first.logout_request(login), login.name, "judge-1"),
        swap(first.logout_request(login), login.name, others_login.name),
        first.logout_request(others_login),
    ]:
        response = first.receive(browser.go(first.redirect(request)).sent)
        assert response.status == ["Requester", "UnknownPrincipal"]
    outsider = services["redirect"]
    assert outsider.receive(log_out(browser, outsider, login).sent).status[0] == "Requester"
    assert is_signed_in(browser, first)
    assert first.receive(log_out(browser, first, login).sent).status == COMPLETE


def test_a_logout_request_must_be_signed_fresh_and_for_us(first, browser, login, authority):
    def request(**attributes):
        return first.logout_request(login, **attributes)

    forger = ServiceProvider(first.domain, first.id, authority.kept("clerk"))
    for visit in [
        first.redirect(request(), signed=False),
        first.post(request(), signed=False),
        first.redirect(request(), method=RSA_SHA1),
        forger.redirect(request()),
        forger.post(request()),
        first.redirect(request(Destination="https://other.test/saml/slo")),
        first.redirect(request(IssueInstant=stamp(minutes=-11))),
        first.redirect(request(NotOnOrAfter=stamp(minutes=-3))),
    ]:
        browser.go(visit).refused()
    assert is_signed_in(browser, first)
    page = browser.go(first.redirect(request(NotOnOrAfter=stamp(minutes=1))))
    assert first.receive(page.sent).status == COMPLETE


def test_an_unsigned_request_ends_only_the_session_of_its_own_browser(services, browser, authority):
    keyless = services["keyless"]
    login = join(browser, keyless)
    assert keyless.receive(log_out(Browser(authority), keyless, login).sent).status != COMPLETE
    assert is_signed_in(browser, keyless)
    assert keyless.receive(log_out(browser, keyless, login).sent).status == COMPLETE
    assert not is_signed_in(browser, keyless)


def test_an_old_logout_request_does_not_end_a_new_session(first, browser, login):
    request = first.redirect(first.logout_request(login))
    assert first.receive(browser.go(request).sent).status == COMPLETE
    join(browser, first)
    assert "replay" in browser.go(request).refused(403)
    assert first.receive(log_out(browser, first, login).sent).status == COMPLETE
    assert is_signed_in(browser, first)


def test_after_a_posted_logout_the_back_button_signs_nobody_in(first, browser):
    offer = browser.go(first.ask())
    login = first.receive(browser.sign_in(offer).sent)
    browser.go(first.post(first.logout_request(login)))
    browser.sign_in(offer).refused(403)
    assert not is_signed_in(browser, first)


def test_a_saml_logout_reaches_ws_federation_and_cancels_its_token(first, browser, login):
    domain = first.domain
    records, judge = Realm(domain, RECORDS), Requestor(domain, TRUST, domain.judge.credential)
    token = records.receive(browser.go(records.ask()))
    assert judge.validate(token).valid
    page = log_out(browser, first, login)
    assert text(page.root, "//img/@src") == f"{records.reply_url}?wa=wsignoutcleanup1.0"
    # A clean-up is never confirmed.
    assert first.receive(page.sent).status == PARTIAL
    assert not judge.validate(token).valid


@pytest.mark.parametrize("name", ["soap", "deaf"])
def test_our_own_sign_out_tells_the_services_and_warns_if_one_is_left(
    services, first, browser, login, name
):
    join(browser, services[name])
    request = first.receive(browser.submit(browser.get(f"{first.domain.site.url}/signout")).sent)
    assert session_of(request) == session_of(login)
    page = browser.go(first.redirect(first.logout_response(request)))
    assert (page.status, page.alert is not None) == (200, name == "deaf")
    assert not browser.cookies[first.domain.site.port]


def test_a_service_cannot_send_a_second_chain_by_renegotiating(own_domain, authority):
    tls, port = authority.server(), free_port()
    own_domain.site.set("server", back_channel_ca=authority.root.certificate_file)
    first, other = (
        ServiceProvider(own_domain, f"https://{name}.test", own_domain.service_key, logout=logout)
        for name, logout in [("first", None), ("other", {SOAP: f"https://localhost:{port}/"})]
    )
    first.register()
    other.register()
    own_domain.enrol(own_domain.judge).start()
    browser = Browser(authority, own_domain.judge.credential)
    login = join(browser, first)
    join(browser, other)

    files = ["-cert", tls.certificate_file, "-key", tls.key_file]
    options = ["-tls1_2", "-naccept", "1", "-accept", f"127.0.0.1:{port}", *files]
    command = ["timeout", str(PATIENCE), "openssl", "s_server", *options]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, **pipes) as service, ThreadPoolExecutor(1) as pool:
        assert any(line.startswith("ACCEPT") for line in service.stdout)
        page = pool.submit(log_out, browser, first, login)
        assert any(line.startswith("POST /") for line in service.stdout)
        print("r", file=service.stdin, flush=True)
        assert "no renegotiation" in service.stdout.read()
    assert first.receive(page.result().sent).status == PARTIAL
