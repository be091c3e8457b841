"""TBAuth's local IdP: its own assertions, signed by its card."""

import pytest
import zeep

from support import messages
from support.commands import sts
from support.dom import every, one, stamp, swap, text, write
from support.generated import OwnServerOnly, element
from support.messages import AUDIENCE, Request
from support.names import CLAIMS, DS, WST
from support.relying_party import failed_check
from support.signatures import is_signed_by
from support.site import Site

ISSUER = "Praxis Dr. Müller"
SAML = "urn:oasis:names:tc:SAML:2.0"
SUBJECT_NAME = "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName"
NAME = f'<NameID Format="{SUBJECT_NAME}">CN=Erika</NameID>'
BEARER = f'<SubjectConfirmation Method="{SAML}:cm:bearer"/>'
RESTRICTION = f"<AudienceRestriction><Audience>{AUDIENCE}</Audience></AudienceRestriction>"
CLASS = f"<AuthnContextClassRef>{SAML}:ac:classes:Password</AuthnContextClassRef>"
AUTHENTICATED = "2020-01-01T08:00:00"
STATEMENT = (
    f'<AttributeStatement><Attribute Name="{CLAIMS}role"><AttributeValue>a &lt;b&gt;'
    "</AttributeValue><AttributeValue>Ärz<!-- -->tin</AttributeValue></Attribute>"
    "</AttributeStatement>"
)


def assertion(start=0, end=20):
    return (
        f'<Assertion xmlns="{SAML}:assertion" ID="_own" Version="2.0" IssueInstant="{stamp()}">'
        f"<Issuer>{ISSUER}</Issuer><Subject>{NAME}{BEARER}</Subject>"
        f'<Conditions NotBefore="{stamp(minutes=start)}" NotOnOrAfter="{stamp(minutes=end)}">'
        f'{RESTRICTION}</Conditions><AuthnStatement AuthnInstant="{AUTHENTICATED}Z">'
        f"<AuthnContext>{CLASS}</AuthnContext></AuthnStatement>{STATEMENT}</Assertion>"
    )


def register(site, credential, issuer=ISSUER):
    file = credential.certificate_file
    site.append(
        "tbauth.clients", name="idp", certificate=file, card="practice", local_issuer=issuer
    )
    client = site.client(credential)
    client.path = "/sts/LocalIdp"
    return client


@pytest.fixture(scope="module")
def idp(authority, file_card, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("local"), authority).use_key("keys.practice", file_card)
    site.set("tbauth", audiences=[AUDIENCE], max_lifetime="1h")
    client = register(site, authority.client("idp"))
    client.colleague = site.register("reception", card="practice")
    try:
        site.start()
        yield client
    finally:
        site.kill()


def submit(client, xml, content="", **parts):
    return client.send(Request("Issue", content, security=xml, **parts))


def test_a_local_idps_assertion_comes_back_signed_by_its_card(idp, file_card):
    reply = submit(idp, assertion())
    token = reply.token
    assert is_signed_by(token, file_card)
    assert failed_check(reply.body, file_card, "--profile", "tbauth") is None
    assert text(token.root, "saml2:Issuer") == ISSUER
    assert (token.subject, token.audience, token.minutes) == ("CN=Erika", AUDIENCE, 20)
    assert token.claims == {"role": ["a <b>", "Ärztin"]}
    assert text(token.root, ".//@NameQualifier") == file_card.telematik_id
    assert text(token.root, ".//@AuthnInstant").startswith(AUTHENTICATED)
    assert text(token.root, ".//saml2:AuthnContextClassRef").endswith(":Password")
    assert token.id != "_own"
    assert "<!--" not in token


def test_a_holders_key_is_carried_over(idp, file_card):
    data = (
        f"<X509Data><X509Certificate>{idp.colleague.credential.base64}</X509Certificate></X509Data>"
    )
    holder = (
        f'<SubjectConfirmation Method="{SAML}:cm:holder-of-key"><SubjectConfirmationData>'
        f'<KeyInfo xmlns="{DS}">{data}</KeyInfo></SubjectConfirmationData></SubjectConfirmation>'
    )
    token = submit(idp, swap(assertion(), BEARER, holder)).token
    assert failed_check(token, file_card, "--profile", "tbauth") is None
    assert write(token.proof_key) == write(idp.colleague.issue().token.proof_key)
    assert write(submit(idp, token).token.proof_key) == write(token.proof_key)


def test_the_earliest_end_holds(idp):
    assert submit(idp, assertion(end=600)).token.minutes == 60
    assert submit(idp, assertion(), messages.lifetime(0, 5)).token.minutes == 5
    assert submit(idp, assertion(), messages.lifetime(0, 50)).token.minutes == 20
    for start, end in [(-20, -1), (10, 20), (1.5, 1)]:
        assert submit(idp, assertion(start, end)).fault == "wst:InvalidTimeRange"


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (ISSUER, "IDP TI-Plattform", "Issuer must be"),
        (ISSUER, ISSUER.upper(), "Issuer must be"),
        (f"<Issuer>{ISSUER}</Issuer>", "", "TAB_TBAuth_03: Assertion/Issuer"),
        (' ID="_own"', "", "TAB_TBAuth_03: Assertion/@ID"),
        (NAME, "", "TAB_TBAuth_03: Subject/NameID"),
        (SUBJECT_NAME, "urn:other", "TAB_TBAuth_03: NameID/@Format"),
        ("<NameID", '<NameID NameQualifier="1-other"', "TAB_TBAuth_03: NameID/@NameQualifier"),
        (BEARER, "", "TAB_TBAuth_03: SubjectConfirmation/@Method"),
        ("cm:bearer", "cm:holder-of-key", "TAB_TBAuth_03: SubjectConfirmationData"),
        (RESTRICTION, "", "TAB_TBAuth_03: Conditions/AudienceRestriction"),
        (CLASS, "", "TAB_TBAuth_03: AuthnStatement/AuthnContext"),
        (STATEMENT, "", "TAB_TBAuth_03: AttributeStatement"),
        (RESTRICTION, RESTRICTION + "<OneTimeUse/>", "Conditions/OneTimeUse"),
        (RESTRICTION, RESTRICTION * 2, "AudienceRestriction, given more than once"),
        ("</Subject>", f"</Subject><Subject>{NAME}</Subject>", "Subject, given more than once"),
        ("</Conditions>", "</Conditions><Advice/>", "Assertion/Advice"),
        ("a &lt;b&gt;", "<part>a</part>", "AttributeValue/part"),
        ("<Attribute ", '<Attribute FriendlyName="r" ', "Attribute/@FriendlyName"),
    ],
)
def test_a_missing_row_or_a_part_that_would_be_lost_is_named(idp, old, new, named):
    reply = submit(idp, swap(assertion(), old, new))
    assert reply.fault == "wst:InvalidSecurityToken"
    assert named in reply.reason


def test_the_request_must_agree_with_the_assertion(idp):
    own = assertion()
    assert submit(idp, own, messages.applies_to()).fault is None
    assert submit(idp, own, messages.applies_to("urn:other")).fault == "wst:InvalidScope"
    assert submit(idp, swap(own, AUDIENCE, "urn:other")).fault == "wst:InvalidScope"
    key_type = f"<wst:KeyType>{WST}/PublicKey</wst:KeyType>"
    assert submit(idp, own, key_type).fault == "wst:InvalidRequest"
    assert "not offered" in submit(idp, own, "<wst:TokenType>urn:x</wst:TokenType>").reason
    assert idp.validate(own).fault == "wst:InvalidRequest"
    for xml in ["", own + swap(own, "_own", "_second")]:
        assert submit(idp, xml).fault == "wsse:InvalidSecurity"
    assert submit(idp, own, timestamp="").fault is None
    assert submit(idp, own, timestamp=messages.timestamp(-20, -15)).fault == "wsse:MessageExpired"


def test_only_a_registered_local_idp_is_served(idp, shared):
    for credential in [idp.colleague.credential, None]:
        other = type(idp)(idp.port, idp.ca_file, credential)
        other.path = idp.path
        assert submit(other, assertion()).fault == "wst:FailedAuthentication"
    assert shared.site.client().http("GET", "/sts/LocalIdp?wsdl").status == 404
    assert "LocalIdp" not in shared.site.client().http("GET", "/connector.sds").body


def test_a_local_token_is_never_one_of_the_platform(idp):
    token, colleague = submit(idp, assertion()).token, idp.colleague
    assert colleague.validate(colleague.issue().token).valid
    assert not colleague.validate(token).valid
    assert ISSUER in colleague.renew(token).reason
    assert ISSUER in colleague.cancel(token).reason


@pytest.mark.parametrize(
    "issuer", ["IDP TI-Plattform", "idp  ti - plattform", "IDPTI\u2011Plattform"]
)
def test_the_platforms_name_cannot_be_configured(site, authority, issuer):
    register(site, authority.client("idp"), issuer)
    result = site.command("check")
    assert result.status != 0
    assert "could be taken for" in result.output


def test_the_domains_name_cannot_be_configured(own_domain, authority, file_card):
    site = own_domain.site.use_key("keys.practice", file_card)
    register(site, authority.client("idp"), "urn:Local")
    site.set("domain", issuer="urn:domain").command("check").succeeded()
    result = site.set("domain", issuer="urn:local").command("check")
    assert result.status != 0
    assert "could be taken for" in result.output


def test_zeep_finds_the_local_idp_through_the_service_directory(idp, file_card):
    directory = idp.http("GET", "/connector.sds").root
    location = text(directory, "//si:Service[@Name='LocalIdpService']//si:WSDL/@Location")
    generated = zeep.Client(location, transport=OwnServerOnly(idp))
    result = generated.bind("LocalIdpService", "Transport_Port").Issue(
        _value_1=[element(f"<wst:RequestType>{WST}/Issue</wst:RequestType>")],
        _soapheaders=[element(f"<wsse:Security>{assertion()}</wsse:Security>")],
    )
    (response,) = result if isinstance(result, list) else result.RequestSecurityTokenResponse
    assert is_signed_by(write(response._value_1[1][0]), file_card)
    wsdl = idp.http("GET", "/sts/LocalIdp?wsdl").root
    assert every(wsdl, "wsdl:portType/wsdl:operation/@name") == ["Issue"]
    one(wsdl, "wsp:Policy/sp:SignedSupportingTokens//sp:IssuedToken")


def test_sts_request_has_an_assertion_signed(idp, file_card, tmp_path):
    own, signed = tmp_path / "own.xml", tmp_path / "signed.xml"
    own.write_text("\ufeff" + assertion() + "\r\n")
    sts(
        *("request", "issue", "--assertion", own, "--audience", AUDIENCE, "--out", signed),
        *("--url", idp.endpoint, "--ca", idp.ca_file),
        *("--tls-certificate", idp.credential.certificate_file),
        *("--tls-key", idp.credential.key_file),
    ).succeeded()
    assert is_signed_by(signed.read_text(), file_card)
    assert "CN=Erika" in signed.read_text()
