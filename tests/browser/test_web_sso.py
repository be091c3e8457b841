"""SAML 2.0 Web SSO: the bindings, what a request must be, and what it may ask for."""

import re
import zlib
from base64 import b64decode

import pytest
from onelogin.saml2.auth import OneLogin_Saml2_Auth
from onelogin.saml2.idp_metadata_parser import OneLogin_Saml2_IdPMetadataParser
from onelogin.saml2.settings import OneLogin_Saml2_Settings
from onelogin.saml2.xml_utils import OneLogin_Saml2_XML

from support.browser import Browser, Visit
from support.dom import every, one, parse, stamp, swap, text, write
from support.domain import Domain, Person
from support.names import RSA_SHA256, SHA1, SHA256, XENC, XENC11
from support.saml import (
    CLASSES,
    EMAIL,
    PERSISTENT,
    POST,
    REDIRECT,
    RSA_SHA1,
    TRANSIENT,
    ServiceProvider,
    requested_context,
)
from support.signatures import Recipe, sign
from support.site import Site
from support.waiting import wait_out_restore
from support.xenc import b64

ARTIFACT = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact"
EIDAS = "http://eidas.europa.eu/LoA/"
SAFE = "urn:de:egov:names:fim:1.0:securitylevel:"
PASSWORD, X509 = f"{CLASSES}PasswordProtectedTransport", f"{CLASSES}X509"
MORE_METADATA = (
    f'<md:AssertionConsumerService Binding="{POST}" Location="https://many.test/usual" index="1"'
    ' isDefault="true"/>'
    f'<md:AssertionConsumerService Binding="{ARTIFACT}" Location="https://many.test/a" index="2"/>'
    '<md:AttributeConsumingService index="7"><md:ServiceName xml:lang="de">Post</md:ServiceName>'
    '<md:RequestedAttribute Name="mail"/><md:RequestedAttribute Name="salary"/>'
    "</md:AttributeConsumingService>"
)
CLAIMS = {"role": ["Richter", "Prüfer & <Co>"], "mail": ["user@td-b.test"], "salary": ["R2"]}


def toolkit_settings(domain, name):
    """Those of python3-saml at its strictest, without the identity provider's."""
    key, home = domain.service_key, f"https://{name}.test"
    wishes = ["authnRequestsSigned", "logoutRequestSigned", "wantMessagesSigned"]
    wishes += ["wantAssertionsSigned", "rejectDeprecatedAlgorithm"]
    return {
        "strict": True,
        "sp": {
            "entityId": home,
            "assertionConsumerService": {"url": f"{home}/acs"},
            "singleLogoutService": {"url": f"{home}/slo"},
            "NameIDFormat": PERSISTENT,
            "x509cert": key.base64,
            "privateKey": key.key_file.read_text(),
        },
        "security": dict.fromkeys(wishes, True)
        | {"wantAssertionsEncrypted": name != "toolkit", "allowSingleLabelDomains": True}
        | {"signatureAlgorithm": RSA_SHA256, "digestAlgorithm": SHA256},
    }


@pytest.fixture(scope="module")
def user(authority):
    certificates = {"high": authority.kept("user", "p256")}
    return Person("user-1", "high", "the user's password", certificates, CLAIMS)


@pytest.fixture(scope="module")
def services(authority, user, tmp_path_factory):
    """By the first label of their hosts."""
    domain = Domain(Site(tmp_path_factory.mktemp("sso"), authority), authority)
    key, found = domain.service_key, {}

    def add(name, *arguments, more="", **settings):
        service = ServiceProvider(domain, f"https://{name}.test", *arguments, more_metadata=more)
        found[name] = service.register(**settings)

    add("signing", key, claims=["role", "mail"])
    add("keyless")
    add("lenient", key, False)
    add("many", more=MORE_METADATA, claims=["role", "mail"])
    add("mailing", more=MORE_METADATA.replace('Name="mail"', 'Name="court"'), claims=["mail"])
    add("chambers", roles=["Staatsanwalt"])
    add("asking", consent=True, claims=["role"])
    for cipher in ("gcm", "cbc"):
        add(cipher, key, encrypt_assertions=cipher, claims=["role"])
    for name in ("toolkit", "toolkit-gcm"):
        settings = OneLogin_Saml2_Settings(toolkit_settings(domain, name), sp_validation_only=True)
        file = domain.site.directory / f"{name}.xml"
        file.write_text(write(parse(settings.get_sp_metadata())))
        cipher = {"encrypt_assertions": "gcm"} if name != "toolkit" else {}
        home = f"https://{name}.test"
        domain.site.append("services", id=home, metadata=file, claims=["role"], **cipher)
    try:
        domain.enrol(user, domain.clerk).start()
        yield found
    finally:
        domain.site.kill()


@pytest.fixture
def sp(services):
    return services["signing"]


@pytest.fixture
def browser(sp, user, authority):
    """The user's, signed in by a certificate of the level `high`."""
    browser = Browser(authority, user.credential)
    browser.sign_in(browser.go(sp.ask()))
    return browser


def answer(browser, sp, content="", **attributes):
    return sp.receive(browser.go(sp.ask(content, **attributes)).sent)


def policy(name_format):
    return f'<samlp:NameIDPolicy Format="{name_format}" AllowCreate="true"/>'


def subject(name, name_format=None):
    attribute = f' Format="{name_format}"' if name_format else ""
    return f"<saml2:Subject><saml2:NameID{attribute}>{name}</saml2:NameID></saml2:Subject>"


@pytest.mark.parametrize("name", ["toolkit", "toolkit-gcm"])
def test_python3_saml_signs_in_and_out_from_the_metadata_alone(sp, user, authority, name):
    metadata = sp.domain.client().http("GET", "/saml/metadata").body
    settings = toolkit_settings(sp.domain, name)
    settings["idp"] = OneLogin_Saml2_IdPMetadataParser.parse(metadata)["idp"]

    def toolkit(path, **data):
        request = {"https": "on", "http_host": f"{name}.test", "script_name": path}
        return OneLogin_Saml2_Auth(request | {"get_data": {}} | data, settings)

    browser, start = Browser(authority), toolkit("/")
    fields = browser.sign_in(browser.get(start.login("/home")), user).sent.parameters
    consumer = toolkit("/acs", post_data=fields)
    consumer.process_response(start.get_last_request_id())
    assert consumer.is_authenticated(), consumer.get_last_error_reason()
    assert consumer.get_attributes() == {"role": CLAIMS["role"]}

    forged = swap(
        b64decode(fields["SAMLResponse"]).decode(), ' Version="', ' Consent="x" Version="'
    )
    deceived = toolkit("/acs", post_data={"SAMLResponse": b64(forged.encode())})
    deceived.process_response(start.get_last_request_id())
    assert not deceived.is_authenticated()

    url = start.logout(
        "/bye", consumer.get_nameid(), consumer.get_session_index(), name_id_format=PERSISTENT
    )
    end = toolkit("/slo", get_data=browser.get(url).sent.parameters)
    end.process_slo(request_id=start.get_last_request_id())
    assert end.get_errors() == [], end.get_last_error_reason()
    assert browser.get(start.login("/home")).onward is None


@pytest.mark.parametrize("binding", ["redirect", "post"])
def test_the_response_answers_the_request_and_is_signed_twice(sp, user, authority, binding):
    browser, state = Browser(authority, user.credential), "ä &=+%\"'<b>"
    sent = browser.sign_in(browser.go(getattr(sp, binding)(sp.authn_request(), state))).sent
    response = sp.receive(sent)
    assert (sent.url, response.relay_state) == (sp.acs, state)
    assert not isinstance(
        OneLogin_Saml2_XML.validate_xml(response.xml, "saml-schema-protocol-2.0.xsd"), str
    )
    assert every(response.root, "@Destination | .//@Recipient") == [sp.acs] * 2
    assert every(response.root, ".//@InResponseTo") == [sp.last_id] * 2
    assert text(response.assertion, ".//saml2:Audience") == sp.id
    assert text(response.assertion, ".//saml2:SubjectConfirmationData/@NotOnOrAfter") < stamp(
        minutes=5, seconds=2
    )
    assert (response.name, response.context_class) == (user.id, X509)
    assert response.attributes == {name: CLAIMS[name] for name in ("role", "mail")}


def test_a_post_from_another_site_keeps_single_sign_on(services, browser):
    other = services["lenient"]
    page = browser.go(other.post(other.authn_request(IsPassive="true")))
    assert other.receive(page.sent).name == "user-1"
    assert browser.history[-2].status == 303


def test_a_redirects_signature_covers_the_bytes_as_they_were_sent(sp, browser):
    url = sp.redirect(sp.authn_request(), "a/b:c", lower_case=True).url
    assert "%2f" in url
    browser.get(url.replace("%2f", "%2F")).refused(400)
    address, query = url.split("?")
    reordered = f"{address}?{'&'.join(reversed(query.split('&')))}"
    assert sp.receive(browser.get(reordered).sent).relay_state == "a/b:c"


def test_a_tampered_redirect_is_refused(sp, browser):
    url, other = sp.redirect(sp.authn_request(), "state").url, sp.ask().url
    request = re.compile("SAMLRequest=[^&]*")
    for forged in [
        swap(url, "RelayState=state", "RelayState=other"),
        swap(url, "&RelayState=state", ""),
        f"{other}&RelayState=added",
        request.sub(request.search(other)[0], url),
        f"{url}&{request.search(other)[0]}",
        f"{url}&Relay%53tate=second",
        re.sub("&Signature=.*", "&Signature=", url),
        re.sub("&Signature=.*", "", url),
        re.sub("&SigAlg=[^&]*", "", url),
    ]:
        browser.get(forged).refused(400)
    assert sp.receive(browser.get(url).sent).name == "user-1"


def test_a_tampered_or_wrapped_post_is_refused(sp, browser):
    genuine = sp.signed(sp.authn_request(ForceAuthn="true"))
    own_id, signature = sp.last_id, write(one(parse(genuine), "ds:Signature"))
    bare = re.sub("<ds:Signature.*</ds:Signature>", "", genuine, flags=re.DOTALL)
    hidden = "<samlp:Extensions>{}</samlp:Extensions>".format
    for forged in [
        swap(genuine, 'ForceAuthn="true"', 'ForceAuthn="false"'),
        bare,
        sp.authn_request(hidden(genuine)),
        sp.authn_request(signature + hidden(bare)),
        sp.authn_request(signature + hidden(bare), ID=own_id),
        sp.authn_request(
            swap(signature, "</ds:Signature>", f"<ds:Object>{bare}</ds:Object></ds:Signature>")
        ),
    ]:
        browser.go(sp.post(forged, signed=False)).refused(400)
    assert "certificate" in browser.go(sp.post(genuine, signed=False)).actions


@pytest.mark.parametrize("binding", ["redirect", "post"])
def test_a_request_must_be_signed_if_the_metadata_says_so(services, browser, authority, binding):
    def send(service, **options):
        return browser.go(getattr(service, binding)(service.authn_request(), **options))

    assert "must be signed" in send(services["signing"], signed=False).refused(400)
    for name in ("lenient", "keyless"):
        assert services[name].receive(send(services[name], signed=False).sent).name == "user-1"
    for name in ("signing", "lenient"):
        impostor = ServiceProvider(
            services[name].domain, services[name].id, authority.kept("clerk")
        )
        send(impostor).refused(400)


def test_a_request_signed_with_sha1_is_refused(sp, browser):
    browser.go(sp.redirect(sp.authn_request(), method=RSA_SHA1)).refused(400)
    for recipe in [Recipe(method=RSA_SHA1), Recipe(digest=SHA1)]:
        browser.go(sp.post(sign(sp.authn_request(), sp.key, recipe), signed=False)).refused(400)
    assert browser.go(sp.post(sign(sp.authn_request(), sp.key), signed=False)).sent.url == sp.acs


def test_a_request_gets_one_token_however_often_it_is_shown(sp, user, browser, authority):
    request, other = sp.ask(), Browser(authority, user.credential)
    offers = [other.go(request) for _ in range(2)]
    assert sp.receive(browser.go(request).sent).name == "user-1"
    assert "replay" in browser.go(request).refused(403)
    assert "replay" in other.sign_in(offers[1]).refused(403)


@pytest.mark.parametrize(("minutes", "is_fresh"), [(-11, False), (-9, True), (1, True), (3, False)])
def test_a_request_must_be_recent(sp, browser, minutes, is_fresh):
    page = browser.go(sp.ask(IssueInstant=stamp(minutes=minutes)))
    if is_fresh:
        assert sp.receive(page.sent).name == "user-1"
    else:
        assert "is dated" in page.refused(403)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"Destination": "https://other.test/saml/sso"}, "is addressed to"),
        ({"Destination": None}, "needs Destination"),
        ({"Version": "1.1"}, "SAML 2.0"),
        ({"ID": None}, "ID"),
        ({"ID": "_" * 257}, "256"),
        ({"IssueInstant": None}, "IssueInstant"),
    ],
)
def test_a_malformed_or_misdirected_request_gets_an_error_page(sp, browser, attributes, cause):
    assert cause in browser.go(sp.ask(**attributes)).refused(400)


def test_an_unknown_service_or_an_unreadable_request_gets_an_error_page(services, browser):
    sp = services["keyless"]
    stranger, url = ServiceProvider(sp.domain, "https://evil.test"), sp.ask().address
    assert "not registered" in browser.go(stranger.ask()).refused(400)
    browser.go(sp.redirect(f'<!DOCTYPE a [<!ENTITY b "c">]>{sp.authn_request()}')).refused(400)
    for value in ["", "!", b64(b"not deflated"), b64(zlib.compress(b"<a/>", wbits=-15))]:
        browser.get(url, SAMLRequest=value).refused(400)
        browser.go(Visit(url, {"SAMLRequest": value})).refused(400)
    assert answer(browser, sp, Destination=None).name == "user-1"


def test_a_redirect_inflates_to_64_kib_at_most(services, browser):
    sp = services["keyless"]
    for size in [(64 << 10) + 1, 4 << 20]:
        assert "inflates" in browser.go(sp.redirect(sp.authn_request().ljust(size))).refused(400)
    assert browser.go(sp.redirect(sp.authn_request().ljust(64 << 10))).sent.url == sp.acs


def test_the_consumer_is_chosen_by_address_by_index_or_by_default(services, browser):
    sp = services["many"]
    assert browser.go(sp.ask()).sent.url == "https://many.test/usual"
    assert browser.go(sp.ask(AssertionConsumerServiceURL=sp.acs)).sent.url == sp.acs
    assert browser.go(sp.ask(AssertionConsumerServiceIndex="0")).sent.url == sp.acs
    for index in ["2", "3", "x"]:
        browser.go(sp.ask(AssertionConsumerServiceIndex=index)).refused(400)


def test_not_even_a_signed_request_may_name_an_unregistered_consumer(services, sp, browser):
    for url in ["https://evil.test/acs", f"{sp.acs}/", f"{sp.acs}?x", services["keyless"].acs]:
        page = browser.go(sp.ask(AssertionConsumerServiceURL=url, IsPassive="true"))
        assert "not registered" in page.refused(400)


def test_responses_go_by_post_alone(sp, browser):
    assert answer(browser, sp, ProtocolBinding=POST).status == ["Success"]
    for binding in [REDIRECT, ARTIFACT]:
        refusal = answer(browser, sp, ProtocolBinding=binding)
        assert (refusal.status, refusal.assertions) == (["Requester", "UnsupportedBinding"], [])


def test_force_authn_asks_again_despite_a_session(sp, browser):
    instant = "saml2:AuthnStatement/@AuthnInstant"
    before = text(answer(browser, sp, ForceAuthn="false").assertion, instant)
    offer = browser.go(sp.post(sp.authn_request(ForceAuthn="true")))
    assert browser.get(offer.url).onward is None
    assert text(sp.receive(browser.sign_in(offer).sent).assertion, instant) > before


def test_is_passive_never_shows_a_page(services, sp, user, browser, authority):
    assert answer(browser, sp, IsPassive="true").name == "user-1"
    for refusal in [
        answer(Browser(authority, user.credential), sp, IsPassive="true"),
        answer(browser, sp, IsPassive="1", ForceAuthn="1"),
        answer(browser, sp, requested_context(f"{EIDAS}high"), IsPassive="true"),
        answer(browser, services["asking"], IsPassive="true"),
    ]:
        assert (refusal.status, refusal.assertions) == (["Responder", "NoPassive"], [])


@pytest.mark.parametrize(
    ("comparison", "wanted", "stated"),
    [
        (None, [X509], X509),
        ("exact", ["urn:unknown", f"{CLASSES}TLSClient"], f"{CLASSES}TLSClient"),
        ("exact", [f"{CLASSES}SmartcardPKI"], None),
        ("exact", ["certificate"], None),
        ("exact", [f"{EIDAS}low"], f"{EIDAS}low"),
        ("exact", [f"{EIDAS}high"], None),
        ("minimum", [PASSWORD], X509),
        ("minimum", [f"{EIDAS}low"], f"{EIDAS}substantial"),
        ("minimum", ["STORK-QAA-Level-3"], "STORK-QAA-Level-3"),
        ("minimum", [f"{SAFE}veryhigh"], None),
        ("better", [f"{SAFE}normal"], f"{SAFE}high"),
        ("better", [f"{SAFE}high"], None),
        ("maximum", [f"{EIDAS}high"], f"{EIDAS}substantial"),
        ("maximum", [f"{EIDAS}low"], f"{EIDAS}low"),
    ],
)
def test_the_stated_context_meets_the_request_and_is_never_above_the_sign_in(
    services, browser, comparison, wanted, stated
):
    context = requested_context(*wanted, comparison=comparison)
    response = answer(browser, services["keyless"], context)
    if stated:
        assert response.context_class == stated
    else:
        assert (response.status, response.assertions) == (["Responder", "NoAuthnContext"], [])


def test_a_password_does_not_pass_for_a_stronger_context(sp, user, authority):
    browser, context = Browser(authority), requested_context(f"{EIDAS}substantial")
    weak = sp.receive(browser.sign_in(browser.go(sp.ask(context)), user).sent)
    assert weak.status == ["Responder", "NoAuthnContext"]
    assert answer(browser, sp).context_class == PASSWORD
    browser.credential = user.credential
    strong = sp.receive(browser.sign_in(browser.go(sp.ask(context))).sent)
    assert strong.context_class == f"{EIDAS}substantial"


def test_pseudonyms_differ_by_service_and_transient_ones_by_sign_in(
    services, sp, user, browser, authority
):
    later = Browser(authority, user.credential)
    later.sign_in(later.go(sp.ask()))
    for name_format, count in [(PERSISTENT, 2), (TRANSIENT, 4)]:
        responses = [
            answer(each, service, policy(name_format))
            for each in (browser, later)
            for service in (sp, services["keyless"])
        ]
        assert len({response.name for response in responses}) == count
        for response in responses:
            assert text(response.assertion, ".//saml2:NameID/@Format") == name_format
            assert user.id not in response.xml


def test_a_name_that_cannot_be_given_is_an_invalid_policy(services, sp, browser):
    assert answer(browser, sp, policy(EMAIL)).name == "user@td-b.test"
    for service, content in [
        (services["keyless"], policy(EMAIL)),
        (sp, policy("urn:unknown")),
        (sp, f'<samlp:NameIDPolicy Format="{PERSISTENT}" SPNameQualifier="https://keyless.test"/>'),
    ]:
        assert answer(browser, service, content).status == ["Requester", "InvalidNameIDPolicy"]


def test_a_restore_keeps_persistent_names_and_revives_no_session(own_domain, authority, tmp_path):
    sp, site = ServiceProvider(own_domain, "https://sp.test").register(), own_domain.site
    own_domain.enrol(own_domain.clerk).start()
    browser = Browser(authority, own_domain.clerk.credential)

    def name():
        return sp.receive(browser.sign_in(browser.go(sp.ask(policy(PERSISTENT)))).sent).name

    before = name()
    site.command("store", "backup", tmp_path / "backup").succeeded()
    site.kill()
    site.set("store", url="sqlite:new.db").set("server", clock_skew="1s")
    restored = site.command("store", "restore", tmp_path / "backup").succeeded()
    site.start()
    wait_out_restore(restored)
    assert answer(browser, sp, IsPassive="true").status == ["Responder", "NoPassive"]
    assert name() == before


def test_a_subject_in_the_request_admits_only_that_user(sp, browser):
    pseudonym = answer(browser, sp, policy(PERSISTENT)).name
    for wanted in [subject("user-1"), subject(pseudonym, PERSISTENT)]:
        assert answer(browser, sp, wanted).status == ["Success"]
    for wanted in [subject("clerk-1"), subject(pseudonym[::-1], PERSISTENT)]:
        refusal = sp.receive(browser.sign_in(browser.go(sp.ask(wanted))).sent)
        assert (refusal.status, refusal.assertions) == (["Responder", "UnknownPrincipal"], [])


def test_a_subject_is_no_way_to_try_out_what_is_not_released(services, browser):
    wanted = subject(CLAIMS["mail"][0], EMAIL)
    assert answer(browser, services["many"], wanted, IsPassive="true").status == ["Success"]
    guess = answer(browser, services["asking"], wanted, IsPassive="true")
    assert guess.status == ["Responder", "NoPassive"]
    assert "would have to sign in" in text(guess.root, "//samlp:StatusMessage")


def test_an_address_in_the_name_is_among_the_claims_that_consent_covers(services, browser):
    told = answer(browser, services["mailing"], policy(EMAIL), AttributeConsumingServiceIndex="7")
    assert (told.name, told.attributes) == (CLAIMS["mail"][0], {"mail": CLAIMS["mail"]})


def test_an_attribute_index_narrows_the_release_and_never_widens_it(services, browser):
    sp = services["many"]
    narrowed = answer(browser, sp, AttributeConsumingServiceIndex="7")
    assert narrowed.attributes == {"mail": CLAIMS["mail"]}
    unknown = answer(browser, sp, AttributeConsumingServiceIndex="8")
    assert unknown.status == ["Requester", "RequestUnsupported"]


def test_the_service_learns_of_a_cancel_a_missing_role_and_a_refused_consent(
    services, sp, browser, authority
):
    stranger, asking = Browser(authority), services["asking"]
    form = stranger.go(sp.redirect(sp.authn_request(), "state"))
    cancelled = sp.receive(stranger.submit(form, "cancel").sent)
    assert (cancelled.status, cancelled.relay_state) == (["Responder", "AuthnFailed"], "state")
    assert cancelled.root.get("InResponseTo") == sp.last_id
    assert answer(browser, services["chambers"]).status == ["Requester", "RequestDenied"]
    question = browser.go(asking.ask())
    assert asking.receive(browser.submit(question, "cancel").sent).status[1] == "RequestDenied"
    agreed = asking.receive(browser.submit(browser.go(asking.ask()), "accept").sent)
    assert agreed.attributes == {"role": CLAIMS["role"]}


def test_a_consent_form_is_worth_nothing_without_its_session(services, browser):
    asking = services["asking"]
    question, jar = browser.go(asking.ask()), browser.cookies[asking.domain.site.port]
    stolen = dict(jar)
    browser.get(f"{asking.domain.site.url}/wsfed", wa="wsignout1.0")
    jar.update(stolen)
    browser.submit(question, "accept").refused(403)


@pytest.mark.parametrize(("cipher", "namespace"), [("gcm", XENC11), ("cbc", XENC)])
def test_an_assertion_is_encrypted_for_the_key_in_the_metadata(
    services, browser, cipher, namespace
):
    response = answer(browser, services[cipher])
    method = "saml2:EncryptedAssertion/xenc:EncryptedData/xenc:EncryptionMethod/@Algorithm"
    assert text(response.root, method) == f"{namespace}aes256-{cipher}"
    assert "user-1" not in response.xml
    assert (response.name, response.attributes) == ("user-1", {"role": CLAIMS["role"]})


def test_the_saml_metadata_is_valid_and_names_our_key_and_endpoints(sp):
    domain = sp.domain
    reply = domain.client().http("GET", "/saml/metadata")
    assert reply.headers.get_content_type() == "application/samlmetadata+xml"
    assert not isinstance(
        OneLogin_Saml2_XML.validate_xml(reply.body, "saml-schema-metadata-2.0.xsd"), str
    )
    assert reply.root.get("entityID") == domain.issuer
    role = one(reply.root, "md:IDPSSODescriptor")
    assert text(role, "md:KeyDescriptor[@use='signing']") == domain.signing_key.base64
    for name, path in [("SingleSignOnService", "sso"), ("SingleLogoutService", "slo")]:
        places = {it.get("Binding"): it.get("Location") for it in every(role, f"md:{name}")}
        assert places == dict.fromkeys([REDIRECT, POST], f"{domain.site.url}/saml/{path}")
