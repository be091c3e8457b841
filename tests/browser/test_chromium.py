"""Chromium signs in and out at Apache's mod_auth_mellon. Each party is a site of its own."""

import base64
import time
import tomllib
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import pytest
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.twofactor.totp import TOTP

from support.apache import Apache, Host
from support.chromium import ENTER, TAB, Chromium
from support.client import Client
from support.dom import one, parse, write
from support.domain import Domain, Person
from support.federation import A, add_peer
from support.pki import Credential
from support.saml import SOAP
from support.site import Site

ANNA = Person("anna", password="Prüfung & <1>", claims={"role": ["Richter"], "court": ["AG Süd"]})
BERT = replace(ANNA, id="bert")
GUEST = replace(ANNA, id="guest")
REALM = "urn:test:portal"
SERVICES = {
    "wiki": {},
    "files": {},
    "soap": {},
    "mute": {},
    "gcm": {"encrypt_assertions": "gcm"},
    "cbc": {"encrypt_assertions": "cbc"},
    "asking": {"consent": True},
}


@dataclass
class Web:
    """`domain` serves the `hosts`, and lets the users of `home` in."""

    tls: Credential
    domain: Domain
    home: Domain
    apache: Apache
    hosts: dict[str, Host]


def download(port, path, authority):
    reply = Client(port, authority.root.certificate_file, None).http("GET", path, None, {})
    assert reply.status == 200, reply.body
    return reply.body


def saved_metadata(domain, path, authority):
    file = domain.site.directory / f"{path.replace('/', '-')}.xml"
    file.write_text(download(domain.site.port, path, authority))
    return file


def mellon_metadata(name, host, authority):
    """Mellon's own. Only `soap` keeps the back channel, at an address that `sts` can resolve."""
    root = parse(download(host.port, "/mellon/metadata", authority))
    logout = one(root, f".//md:SingleLogoutService[@Binding='{SOAP}']")
    role = logout.getparent()
    if name == "soap":
        logout.set("Location", logout.get("Location").replace(host.name, "localhost"))
    else:
        role.remove(logout)
    if name == "mute":
        role.remove(one(role, "md:SingleLogoutService"))
    return write(root)


@pytest.fixture(scope="module")
def web(authority, tmp_path_factory):
    tls, directory = authority.server(), tmp_path_factory.mktemp("web")
    hosts = {name: Host(f"{name}.test", authority.kept("mellon")) for name in SERVICES}
    domain = Domain(Site(directory / "sts", authority), authority)
    home = Domain(Site(directory / "home", authority), authority, A)
    with ExitStack() as stack:
        for it in (domain, home):
            it.site.url = f"https://{it.site.directory.name}.test:{it.site.port}"
            it.site.use_key("server", tls).set("server", public_url=it.site.url)
            it.site.set("server", back_channel_ca=authority.root.certificate_file)
            it.site.append("services", id=REALM, reply_urls=[f"{hosts['wiki'].url}/index.html"])
            stack.callback(it.site.kill)
        domain.enrol(ANNA, BERT, domain.judge).start()
        home.enrol(GUEST).start()

        apache = Apache([*hosts.values()], tls, saved_metadata(domain, "/saml/metadata", authority))
        stack.callback(apache.stop)
        for name, host in hosts.items():
            file = directory / f"{name}.xml"
            file.write_text(mellon_metadata(name, host, authority))
            settings = {"display_name": name, "claims": ["role", "court"], **SERVICES[name]}
            domain.site.append("services", id=host.url, metadata=file, **settings)

        file = saved_metadata(domain, "/saml/upstream/metadata", authority)
        home.site.append("services", id=domain.issuer, metadata=file, claims=["role", "court"])
        file = saved_metadata(home, "/saml/metadata", authority)
        upstream = {"upstream.metadata": file, "upstream.display_name": "Home court"}
        add_peer(domain, A, [home.signing_key], subject="subject", **upstream)
        for it in (domain, home):
            it.site.reloaded()
        yield Web(tls, domain, home, apache, hosts)


@pytest.fixture(scope="module")
def running_chromium(web, tmp_path_factory):
    with closing(Chromium(tmp_path_factory.mktemp("chromium"), web.tls)) as chromium:
        yield chromium


@pytest.fixture
def chromium(running_chromium):
    """No page of any test may break its content security policy."""
    running_chromium.reset()
    yield running_chromium
    assert running_chromium.policy_violations() == []


def type_password(chromium, domain, person=ANNA):
    """By keyboard alone, which also tests where the focus is and which button Enter presses."""
    chromium.shows("Password", at=domain.site.url)
    chromium.type(f"{person.id}{TAB}{person.password}{ENTER}")


def private_page(chromium, host):
    return chromium.shows("Private page", at=host.private).splitlines()


def sign_in(chromium, web, first, *others):
    """Gives the last page. Only the first host may ask for the password."""
    chromium.open(web.hosts[first].private)
    type_password(chromium, web.domain)
    lines = private_page(chromium, web.hosts[first])
    for name in others:
        chromium.open(web.hosts[name].private)
        lines = private_page(chromium, web.hosts[name])
    return lines


def assert_signed_out(chromium, web, *names):
    for name in names:
        chromium.open(web.hosts[name].private)
        assert "Password" in chromium.shows(f"For {name}", at=web.domain.site.url)


def test_one_password_opens_two_services(chromium, web):
    lines = sign_in(chromium, web, "wiki", "files")
    assert {"MELLON_role=Richter", "MELLON_court=AG Süd"} <= set(lines)


@pytest.mark.parametrize(("other", "method"), [("files", "GET"), ("soap", "POST")])
def test_logout_at_one_service_reaches_the_other(chromium, web, other, method):
    sign_in(chromium, web, "wiki", other)
    start = len(web.apache.log)
    chromium.open(web.hosts["wiki"].logout)
    chromium.shows("Front page", at=web.hosts["wiki"].url)
    web.apache.served(f"{other}.test {method} /mellon/logout", start)
    # The browser would have been sent there if Mellon's answer by SOAP had not counted.
    assert "soap.test GET /mellon/logout" not in web.apache.log[start:]
    assert_signed_out(chromium, web, "wiki", other)


def test_the_sign_out_page_reaches_every_service(chromium, web):
    sign_in(chromium, web, "wiki", "files", "soap")
    chromium.open(f"{web.domain.site.url}/signout")
    chromium.shows("Signed in as anna")
    chromium.click("Sign out")
    chromium.shows("You are signed out")
    assert_signed_out(chromium, web, "wiki", "files", "soap")


def test_the_user_is_warned_of_a_service_that_stays_open(chromium, web):
    sign_in(chromium, web, "mute")
    chromium.open(f"{web.domain.site.url}/signout")
    chromium.click("Sign out")
    chromium.shows("Not every service has confirmed")
    chromium.open(web.hosts["mute"].private)
    assert "MELLON_role=Richter" in private_page(chromium, web.hosts["mute"])


@pytest.mark.parametrize("cipher", ["gcm", "cbc"])
def test_without_scripts_a_button_hands_over_the_encrypted_assertion(chromium, web, cipher):
    chromium.allow_scripts(False)
    chromium.open(web.hosts[cipher].private)
    type_password(chromium, web.domain)
    chromium.shows("Continue”", at=web.domain.site.url)
    response = base64.b64decode(chromium.evaluate("document.forms[0].SAMLResponse.value")).decode()
    assert f'-{cipher}"' in response
    assert "Richter" not in response
    chromium.click("Continue")
    assert "MELLON_role=Richter" in private_page(chromium, web.hosts[cipher])


def test_a_wrong_password_a_code_and_consent(chromium, web):
    output = web.domain.identity("totp", BERT.id).succeeded().stdout
    secret = output.partition("secret=")[2].partition("&")[0]
    chromium.open(web.hosts["asking"].private)
    type_password(chromium, web.domain, replace(BERT, password="wrong"))
    chromium.shows("The user name or password is wrong")
    chromium.type(BERT.password + ENTER)
    chromium.shows("Enter your code")
    code = TOTP(base64.b32decode(secret), 6, SHA1(), 30).generate(time.time())
    chromium.type(code.decode() + ENTER)
    assert "AG Süd" in chromium.shows("Share your details?")
    chromium.click("Agree")
    assert "MELLON_court=AG Süd" in private_page(chromium, web.hosts["asking"])


def test_a_certificate_in_the_browser_signs_in(web, tmp_path):
    with closing(Chromium(tmp_path, web.tls, web.domain.judge.credential)) as chromium:
        chromium.open(web.hosts["wiki"].private)
        chromium.shows(web.domain.judge.id)
        chromium.click("Sign in with the certificate")
        assert "MELLON_role_1=Prüfer" in private_page(chromium, web.hosts["wiki"])
        assert chromium.policy_violations() == []


def test_a_guest_signs_in_and_out_through_a_second_sts(chromium, web):
    wiki = web.hosts["wiki"]
    chromium.open(wiki.private)
    chromium.click("Home court")
    type_password(chromium, web.home, GUEST)
    assert "MELLON_role=guest-judge" in private_page(chromium, wiki)

    chromium.open(wiki.logout)
    chromium.shows("Front page", at=wiki.url)
    assert_signed_out(chromium, web, "wiki")
    chromium.click("Home court")
    chromium.shows("Password", at=web.home.site.url)


def test_ws_federation_signs_in_and_cleans_up(chromium, web):
    start, address = len(web.apache.log), f"{web.domain.site.url}/wsfed"
    reply_url = f"{web.hosts['wiki'].url}/index.html"
    chromium.open(f"{address}?wa=wsignin1.0&wtrealm={REALM}")
    type_password(chromium, web.domain)
    chromium.shows("Front page", at=reply_url)
    web.apache.served("wiki.test POST /index.html 200", start)

    chromium.open(f"{address}?wa=wsignout1.0&wreply={reply_url}")
    chromium.shows("Front page", at=reply_url)
    web.apache.served("wiki.test GET /index.html?wa=wsignoutcleanup1.0 200", start)
    assert_signed_out(chromium, web, "wiki")


def test_mellon_takes_a_logout_that_includes_a_clean_up(chromium, web):
    wiki, start = web.hosts["wiki"], len(web.apache.log)
    sign_in(chromium, web, "wiki")
    chromium.open(f"{web.domain.site.url}/wsfed?wa=wsignin1.0&wtrealm={REALM}")
    chromium.shows("Front page")
    chromium.open(wiki.logout)
    chromium.shows("Front page", at=wiki.url)
    web.apache.served("?wa=wsignoutcleanup1.0 200", start)
    assert_signed_out(chromium, web, "wiki")


def test_the_chosen_language_stays_and_a_long_value_fits_a_phone(chromium, web):
    chromium.open(web.hosts["wiki"].private)
    chromium.click("Deutsch")
    chromium.shows("Benutzername")
    chromium.devtools(
        "Emulation.setDeviceMetricsOverride",
        width=320,
        height=640,
        deviceScaleFactor=1,
        mobile=False,
    )
    chromium.open(f"{web.domain.site.url}/wsfed?wa=wsignin1.0&wtrealm=urn:{'x' * 200}")
    chromium.shows("Dieser Dienst ist hier nicht bekannt")
    width = chromium.evaluate("document.documentElement.scrollWidth")
    chromium.devtools("Emulation.clearDeviceMetricsOverride")
    assert width <= 320


def test_the_policy_stops_a_foreign_script_and_chromium_reports_it(chromium, web):
    chromium.open(web.hosts["wiki"].private)
    chromium.shows("Password")
    script = "Object.assign(document.createElement('script'), {text: 'document.title = 1'})"
    chromium.evaluate(f"document.body.append({script})")
    assert chromium.evaluate("document.title").startswith("Sign in")
    # The other tests ask only at their end, so a report must outlast its page.
    chromium.open(web.hosts["wiki"].url)
    assert chromium.policy_violations()


def test_service_add_takes_mellons_metadata_as_it_is(web, own_domain, authority):
    wiki, ca_file = web.hosts["wiki"], authority.root.certificate_file
    url = f"https://localhost:{wiki.port}/mellon/metadata"
    own_domain.site.command("service", "add", url, "--ca", ca_file, "--yes").succeeded()
    (service,) = tomllib.loads(own_domain.site.file.read_text())["services"]
    assert service["id"] == wiki.url
    assert "/mellon/postResponse" in (own_domain.site.directory / service["metadata"]).read_text()
