"""The WSDL, its policy and the service directory, and zeep as a client generated from them."""

import pytest
import zeep
from lxml import etree

from support import messages
from support.dom import every, one, swap, text, write
from support.generated import OwnServerOnly, element
from support.names import WST
from support.signatures import is_signed_by

SERVICE_NAMESPACE = "http://ws.gematik.de/conn/tbauth/IdpServiceActiveRequestor/v1.0"


def wsdl_of(site):
    reply = site.client().http("GET", "/sts/Transport?wsdl")
    assert reply.status == 200
    return reply.root


def test_zeep_drives_every_operation_from_the_served_wsdl(client, card):
    generated = zeep.Client(client.endpoint + "?wsdl", transport=OwnServerOnly(client))

    def call(operation, content):
        parts = [element(f"<wst:RequestType>{WST}/{operation}</wst:RequestType>"), element(content)]
        security = element(f"<wsse:Security>{messages.timestamp()}</wsse:Security>")
        result = generated.service[operation](_value_1=parts, _soapheaders=[security])
        if operation == "Issue":
            (result,) = result if isinstance(result, list) else result.RequestSecurityTokenResponse
        return {etree.QName(part).localname: part for part in result._value_1}

    def about(operation, token):
        return call(operation, f"<wst:{operation}Target>{token}</wst:{operation}Target>")

    issued = write(call("Issue", messages.applies_to())["RequestedSecurityToken"][0])
    renewed = write(about("Renew", issued)["RequestedSecurityToken"][0])
    assert is_signed_by(renewed, card)
    assert text(about("Validate", renewed)["Status"], "wst:Code") == f"{WST}/status/valid"
    assert "RequestedTokenCancelled" in about("Cancel", renewed)
    with pytest.raises(zeep.exceptions.Fault, match="cancelled"):
        about("Renew", issued)


def test_the_wsdl_has_the_names_that_generated_clients_know(shared, client):
    wsdl = wsdl_of(shared.site)
    assert wsdl.get("targetNamespace") == SERVICE_NAMESPACE
    port = one(wsdl, "wsdl:service[@name='IdpServiceActiveRequestor']/*[@name='Transport_Port']")
    assert text(port, "soap:address/@location") == client.endpoint
    binding = one(wsdl, "wsdl:binding[@name='Transport_Binding']")
    assert text(binding, "soap:binding/@style") == "document"
    assert set(every(binding, ".//soap:body/@use")) == {"literal"}


@pytest.mark.parametrize("name", ["Issue", "Validate", "Renew", "Cancel"])
def test_the_wsdl_gives_the_actions_that_are_used(shared, client, token, name):
    wsdl = wsdl_of(shared.site)
    request = messages.issue() if name == "Issue" else messages.about(name, token)
    operation = one(wsdl, f"wsdl:portType[@name='STS']/wsdl:operation[@name='{name}']")
    assert text(operation, "wsdl:input/@wsam:Action") == request.action
    assert text(wsdl, f"wsdl:binding/*[@name='{name}']/*/@soapAction") == request.action
    answered = text(client.send(request).root, "*/wsa:Action")
    assert text(operation, "wsdl:output/@wsam:Action") == answered


def test_the_published_policy_is_the_enforced_one(shared, client):
    wsdl = wsdl_of(shared.site)
    policy_id = text(wsdl, "wsdl:binding/wsp:PolicyReference/@URI").removeprefix("#")
    policy = one(wsdl, f"wsp:Policy[@wsu:Id='{policy_id}']")
    published = {etree.QName(node).localname for node in every(policy, ".//*[not(self::wsp:*)]")}
    assert published - {"RequireClientCertificate"} == {
        "UsingAddressing",
        "TransportBinding",
        "TransportToken",
        "HttpsToken",
        "AlgorithmSuite",
        "Basic256Sha256",
        "Layout",
        "Lax",
        "IncludeTimestamp",
    }

    request = client.xml()
    assert client.post(request).fault is None
    assert client.issue(timestamp="").fault == "wsse:InvalidSecurity"
    assert client.post(swap(request, "<wsa:Action>", '<wsa:Action xmlns:wsa="urn:x">')).fault
    # Lax: the Timestamp need not come first.
    token = client.issue().token
    assert client.validate(token, timestamp=token, security=messages.timestamp()).valid

    required = ".//sp:RequireClientCertificate | .//sp:HttpsToken[@RequireClientCertificate='true']"
    assert every(policy, required)
    assert shared.site.client().issue().fault == "wst:FailedAuthentication"


def test_the_policy_offers_basic_only_where_it_is_configured(shared, site, reception):
    (site.directory / "lab.txt").write_text("0123456789abcdef")
    site.append("tbauth.clients", name="lab", password_file="lab.txt", card="practice").start()
    assert every(wsdl_of(site), "//sp:HttpBasicAuthentication")
    assert not every(wsdl_of(shared.site), "//sp:HttpBasicAuthentication")


def test_the_service_directory_leads_to_the_endpoint(shared, client):
    directory = shared.site.client().http("GET", "/connector.sds").root
    assert text(directory, "/sds:ConnectorServices/sds:TLSMandatory") == "true"
    assert text(directory, "sds:ClientAutMandatory") == "true"
    version = one(directory, f"//si:Version[@TargetNamespace='{SERVICE_NAMESPACE}']")
    assert text(version, "si:EndpointTLS/@Location") == client.endpoint


def test_addresses_come_from_the_public_url_and_not_from_the_host_header(site, reception):
    public = "https://sts.practice.test"
    site.set("server", public_url=public + "/").start()
    for path in ["/sts/Transport?wsdl", "/connector.sds"]:
        body = reception.http("GET", path, headers={"Host": "forged.test"}).body
        assert f'"{public}/sts/Transport"' in body
        assert "forged.test" not in body
    assert reception.issue(to=f"{public}/sts/Transport").fault is None
    assert reception.issue().fault == "wsa:DestinationUnreachable"


def test_health_needs_no_credentials(shared):
    assert shared.site.client().http("GET", "/healthz").status == 200
