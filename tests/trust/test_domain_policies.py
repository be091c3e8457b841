"""The domain's published policies are the enforced ones: each request is made from its port."""

import os
from base64 import b64decode
from dataclasses import replace

import pytest
from lxml import etree

from support.dom import every, one, text, write
from support.domain import RECORDS
from support.names import WST2005
from support.requestor import BEARER, SAFE, TRUST, Password, Requestor, entropy

HEADER_IDS = {"To": "to", "Action": "action", "MessageID": "message-id"}
# An assertion that is not listed here has no test yet.
TESTED = {
    *("AsymmetricBinding", "InitiatorToken", "RecipientSignatureToken", "RecipientEncryptionToken"),
    *("TransportBinding", "TransportToken", "HttpsToken", "UsingAddressing"),
    *("AlgorithmSuite", "Basic256Sha256", "Layout", "Lax", "IncludeTimestamp"),
    *("OnlySignEntireHeadersAndBody", "SignedParts", "EncryptedParts"),
    *("SignedSupportingTokens", "SignedEncryptedSupportingTokens", "EndorsingSupportingTokens"),
    *("UsernameToken", "WssUsernameToken10", "X509Token", "WssX509V3Token10"),
    *("IssuedToken", "RequireInternalReference", "Wss11", "RequireSignatureConfirmation"),
    *("MustSupportRefKeyIdentifier", "MustSupportRefIssuerSerial", "MustSupportRefThumbprint"),
    *("Trust13", "Trust10", "MustSupportIssuedTokens"),
    *("RequireClientEntropy", "RequireServerEntropy"),
}
PORTS = [
    "Trust_Password",
    "Trust_Certificate",
    "Trust2005_Password",
    "Trust_IssuedToken",
    "Safe_Certificate",
    "Safe_IssuedToken",
]


class Port:
    def __init__(self, domain, name):
        wsdl = domain.client().http("GET", "/sts/mex").root
        self.element = one(wsdl, f"wsdl:service/wsdl:port[@name='{name}']")
        binding = one(wsdl, f"wsdl:binding[@name='{self.element.get('binding').split(':')[1]}']")
        issue = one(binding, "wsdl:operation[@name='Issue']")
        uris = every(binding, "*/@URI") + every(issue, "wsdl:input/*/@URI")
        self.policies = [one(wsdl, f"*[@wsu:Id='{uri[1:]}']") for uri in uris]

        path = text(self.element, "soap12:address/@location").removeprefix(domain.site.url)
        trust = text(issue, "soap12:operation/@soapAction").removesuffix("/RST/Issue")
        self.requestor = Requestor(domain, path, self._credential(domain), trust)

    def find(self, name, rest=""):
        return [n for p in self.policies for n in every(p, f".//*[local-name()='{name}']{rest}")]

    @property
    def signed(self):
        headers = self.find("SignedParts", "/sp:Header/@Name")
        parts = [HEADER_IDS[name] for name in headers if name != "RelatesTo"]
        return ["timestamp", *parts, *["body"] * len(self.find("SignedParts", "/sp:Body"))]

    def call(self, without=None, way="reference"):
        caller, message = self.requestor, self.requestor.message()
        if self.find("RequireClientEntropy"):
            message["body"][0].extend(
                message.fragment(f"<all>{entropy(os.urandom(32), caller.trust)}</all>")
            )
        if without != "credential":
            caller.sign(message, way, parts=[part for part in self.signed if part != without])
        if self.find("EncryptedParts", "/sp:Body") and without != "encryption":
            caller.seal(message, "aes256-cbc", "mgf1p")
        # Lax
        message.security[:] = reversed(message.security)
        return caller.send(message)

    def _credential(self, domain):
        if self.find("UsernameToken"):
            return Password(domain.judge.id, domain.judge.password)
        if not self.find("IssuedToken"):
            return domain.judge.credential
        assert self.find("IssuerName", "/text()") == [domain.issuer]
        template = "".join(map(write, self.find("RequestSecurityTokenTemplate", "/*")))
        first = Requestor(domain, TRUST, domain.judge.credential)
        return first.call(first.message("Issue", template)).issued


@pytest.fixture(params=PORTS)
def port(domain, request):
    return Port(domain, request.param)


def test_mex_lists_the_ports_of_both_wsdls(domain):
    def ports(path):
        return every(domain.client().http("GET", path).root, "wsdl:service/wsdl:port/@name")

    assert ports("/sts/mex") == PORTS == ports(TRUST + "?wsdl") + ports(SAFE + "?wsdl")


def test_a_request_that_follows_a_ports_policy_is_granted(domain, port):
    published = {etree.QName(n).localname for n in port.find("Policy", "/*")}
    published |= {etree.QName(n).localname for n in port.find("All", "/*")}
    assert published - {"ExactlyOne"} <= TESTED

    for way in ["reference", "ski", "issuer-serial", "thumbprint"]:
        answer = port.call(way=way)
        assert answer.issued.subject == "judge-1"
    assert every(answer.root, "*/wsse:Security/wsu:Timestamp")
    assert every(answer.responses[0], "t:Entropy" if WST2005 in answer.body else "wst:Entropy")
    confirmed = every(answer.root, "//wsse11:SignatureConfirmation")
    assert bool(confirmed) == bool(port.find("RequireSignatureConfirmation"))
    certificate = text(port.element, "wsa:EndpointReference//ds:X509Certificate")
    assert b64decode(certificate) == domain.decryption_key.der


def test_a_request_that_leaves_out_a_protection_of_the_policy_is_refused(port):
    assert port.call(without="credential").fault is not None
    protections = [] if port.find("UsernameToken") else port.signed
    for protection in protections + ["encryption"] * len(port.find("EncryptedParts")):
        assert port.call(without=protection).fault == "wsse:InvalidSecurity", protection


def test_without_a_decryption_key_safe_is_neither_offered_nor_served(own_domain):
    site = own_domain.service(RECORDS).enrol(own_domain.clerk).site
    site.start(site.toml().replace('decryption_key = "idp-enc"\n', "").encode())
    document = own_domain.client().http("GET", "/sts/mex").root
    assert every(document, "wsdl:service/wsdl:port/@name") == PORTS[:3]
    clerk = Requestor(own_domain, TRUST, own_domain.clerk.credential)
    assert clerk.issue(extra=BEARER).fault is None
    sealed = replace(clerk, path=SAFE)
    request = sealed.secure(sealed.message()).xml
    assert own_domain.client(SAFE).post(request, "application/soap+xml").status in (400, 404, 500)
