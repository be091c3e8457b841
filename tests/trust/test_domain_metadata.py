"""The domain's WSDLs and /sts/mex, and zeep as a client generated from them."""

import base64

import pytest
import requests
import zeep
from cryptography.hazmat.primitives.serialization import Encoding
from lxml import etree
from zeep.wsse.username import UsernameToken

from support import messages
from support.dom import parse, text
from support.domain import RECORDS
from support.names import SOAP11, SOAP12, WSA, WST

GET = "http://schemas.xmlsoap.org/ws/2004/09/transfer/Get"
GET_METADATA = "http://schemas.xmlsoap.org/ws/2004/09/mex/GetMetadata/Request"
FEBRUARY_2005 = "http://schemas.xmlsoap.org/ws/2005/02/trust"
TRUST_PORTS = ["Trust_Password", "Trust_Certificate", "Trust2005_Password", "Trust_IssuedToken"]
SAFE_PORTS = ["Safe_Certificate", "Safe_IssuedToken"]


def named(root, name):
    return root.findall(f".//{{*}}{name}")


def ports(root):
    return [port.get("name") for port in named(root, "port")]


def ask(domain, action, soap=SOAP12, body=""):
    header = f"<a:Action>{action}</a:Action>" if action else ""
    request = (
        f'<s:Envelope xmlns:s="{soap}" xmlns:a="{WSA}"><s:Header>{header}'
        f"<a:MessageID>urn:a&amp;&lt;b</a:MessageID></s:Header><s:Body>{body}</s:Body></s:Envelope>"
    )
    content_type = "text/xml" if soap == SOAP11 else "application/soap+xml"
    return domain.client("/sts/mex").post(request, content_type)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/sts/trust?wsdl", TRUST_PORTS),
        ("/sts/safe?wsdl", SAFE_PORTS),
        ("/sts/mex", TRUST_PORTS + SAFE_PORTS),
    ],
)
def test_each_wsdl_is_complete_and_publishes_the_encryption_certificate(domain, path, expected):
    reply = domain.client().http("GET", path, headers={"Host": "elsewhere.test"})
    assert ports(reply.root) == expected
    assert "{" not in reply.body
    assert not named(reply.root, "import")
    for reference in named(reply.root, "PolicyReference"):
        assert (
            len(reply.root.xpath("*[@*[local-name()='Id']=$id]", id=reference.get("URI")[1:])) == 1
        )
    certificate = domain.decryption_key.certificate.public_bytes(Encoding.DER)
    for port in named(reply.root, "port"):
        route = "safe" if port.get("name") in SAFE_PORTS else "trust"
        assert named(port, "Address")[0].text == f"{domain.site.url}/sts/{route}"
        assert base64.b64decode(named(port, "X509Certificate")[0].text) == certificate


@pytest.mark.parametrize(
    ("port", "trust", "bearer"),
    [
        ("Trust_Password", WST, f"{WST}/Bearer"),
        (
            "Trust2005_Password",
            FEBRUARY_2005,
            "http://schemas.xmlsoap.org/ws/2005/05/identity/NoProofKey",
        ),
    ],
    ids=["1.3", "2005"],
)
def test_zeep_drives_every_operation_of_a_password_port(domain, port, trust, bearer):
    session = requests.Session()
    session.trust_env, session.verify = False, str(domain.client().ca_file)
    history = zeep.plugins.HistoryPlugin()
    generated = zeep.Client(
        f"{domain.site.url}/sts/trust?wsdl",
        transport=zeep.Transport(session=session),
        wsse=UsernameToken(domain.judge.id, domain.judge.password),
        plugins=[history],
    )
    service = generated.bind("SecurityTokenService", port)
    wsdl = domain.client().http("GET", "/sts/trust?wsdl").root
    port_type = "Trust13" if trust == WST else "Trust2005"

    def call(operation, content):
        request_type = f"<RequestType>{trust}/{operation}</RequestType>"
        parts = parse(f'<parts xmlns="{trust}" xmlns:wsa="{WSA}">{request_type}{content}</parts>')
        assert service[operation](_value_1=list(parts))
        reply = history.last_received["envelope"]
        promised = f"*[@name='{port_type}']/*[@name='{operation}']/*[2]/@*[local-name()='Action']"
        assert text(reply, "s12:Header/wsa:Action") == text(wsdl, promised)
        return reply

    def about(operation, reply):
        token = etree.tostring(named(reply, "Assertion")[0], encoding="unicode")
        return call(operation, f"<{operation}Target>{token}</{operation}Target>")

    issued = call("Issue", f"{messages.applies_to(RECORDS)}<KeyType>{bearer}</KeyType>")
    assert named(about("Validate", issued), "Code")[0].text == f"{trust}/status/valid"
    assert named(about("Cancel", about("Renew", issued)), "RequestedTokenCancelled")


@pytest.mark.parametrize("soap", [SOAP11, SOAP12], ids=["1.1", "1.2"])
def test_mex_answers_both_requests_for_metadata_and_no_other(domain, soap):
    for action, answer in [
        (GET, GET + "Response"),
        (GET_METADATA, GET_METADATA.replace("Request", "Response")),
    ]:
        root = ask(domain, action, soap).root
        assert root.tag == f"{{{soap}}}Envelope"
        assert text(root, "*/wsa:Action") == answer
        assert text(root, "*/wsa:RelatesTo") == "urn:a&<b"
        assert ports(named(root, "MetadataSection")[0]) == TRUST_PORTS + SAFE_PORTS
    assert ask(domain, f"{WST}/RST/Issue", soap).fault == "wsa:ActionNotSupported"
    assert ask(domain, None, soap).fault == "wsa:MessageAddressingHeaderRequired"
    assert "well-formed" in ask(domain, GET, soap, "<a>" * 100 + "</a>" * 100).reason
    assert ask(domain, GET, soap, " " * 20_000).status == 413


def test_a_route_that_is_not_set_up_is_not_found(domain, shared):
    for site, paths in [
        (domain.site, ["/sts/Transport?wsdl", "/connector.sds"]),
        (shared.site, ["/sts/safe?wsdl", "/sts/trust?wsdl", "/sts/mex"]),
    ]:
        for path in paths:
            assert site.client().http("GET", path).status == 404
            assert site.client().http("POST", path, b"<a/>").status == 404


def test_without_a_decryption_key_nothing_that_needs_one_is_offered(own_domain):
    configuration = own_domain.site.toml().replace('decryption_key = "idp-enc"', "")
    client = own_domain.site.start(configuration.encode()).client()
    metadata = client.http("GET", "/sts/mex").root
    assert ports(metadata) == TRUST_PORTS[:3]
    assert not named(metadata, "Identity")
    assert client.http("POST", "/sts/safe", b"<a/>").status == 404
