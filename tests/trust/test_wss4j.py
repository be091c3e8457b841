"""Apache WSS4J, with its Basic Security Profile checks on, as a client of /sts/safe."""

import base64
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from support import messages
from support.client import Reply
from support.commands import PATIENCE, PROJECT, run
from support.dom import Element, every, one, parse, text
from support.domain import RECORDS, Domain
from support.names import SOAP11, SOAP12, WST

SOURCES = PROJECT / "tests/wss4j"
WSS4J = "/usr/share/java/wss4j.jar"
LIBRARIES = ["xmlsec", "commons-codec", "commons-logging", "slf4j-api", "slf4j-nop"]
PASSWORD = "p12-geheim"
CIPHERS = {
    "gcm": "http://www.w3.org/2009/xmlenc11#aes256-gcm",
    "cbc": "http://www.w3.org/2001/04/xmlenc#aes256-cbc",
}
SIGNATURE = "*/wsse:Security/ds:Signature"
BODY_CIPHER = "*[local-name()='Body']/*/*[local-name()='EncryptionMethod']/@Algorithm"


@dataclass(frozen=True)
class Exchange:
    """`request` and `reply` as sent, and the reply as WSS4J decrypted it if it was accepted."""

    request: Element
    reply: Reply
    decrypted: Element | None
    complaint: str


class Wss4j:
    """Runs the Java client with the judge's key."""

    def __init__(self, domain: Domain, directory: Path) -> None:
        sources = sorted(SOURCES.glob("*.java"))
        run("javac", "-Xlint:all", "-Werror", "-cp", WSS4J, "-d", directory, *sources).succeeded()
        (directory / "judge.p12").write_bytes(domain.judge.credential.pkcs12(PASSWORD))
        self._domain = domain
        self._client = domain.client("/sts/safe")
        self._directory = directory

    def issue(
        self, soap: str = SOAP12, deliver: Callable[[str], str] = str, **layout: str
    ) -> Exchange:
        """`deliver` may change the reply on its way to WSS4J."""
        wish = f"<wst:KeyType>{WST}/SymmetricKey</wst:KeyType>"
        plain = self._client.xml(messages.issue(wish, RECORDS, soap=soap, timestamp=""))
        pipe = subprocess.PIPE
        with subprocess.Popen(self._command(layout), stdin=pipe, stdout=pipe, stderr=pipe) as java:
            try:
                java.stdin.write(_line(plain))
                java.stdin.flush()
                request = base64.b64decode(java.stdout.readline())
                assert request, java.stderr.read().decode()
                media_type = "text/xml" if soap == SOAP11 else "application/soap+xml"
                reply = self._client.post(request, media_type)
                result, complaint = java.communicate(_line(deliver(reply.body)), PATIENCE)
            finally:
                java.kill()
        decrypted = parse(base64.b64decode(result)) if java.returncode == 0 else None
        return Exchange(parse(request), reply, decrypted, complaint.decode())

    def _command(self, layout: dict[str, str]) -> list[str]:
        properties = {
            "keys": self._directory / "judge.p12",
            "password": PASSWORD,
            "recipient": self._domain.decryption_key.certificate_file,
            "trust": self._domain.signing_key.certificate_file,
            **layout,
        }
        options = [f"-D{name}={value}" for name, value in properties.items()]
        jars = [f"/usr/share/java/{name}.jar" for name in LIBRARIES]
        classes = ":".join([str(self._directory), WSS4J, *jars])
        return ["java", "-XX:TieredStopAtLevel=1", "-cp", classes, *options, "SafeClient"]


def _line(message: str) -> bytes:
    return base64.b64encode(message.encode()) + b"\n"


@pytest.fixture(scope="module")
def wss4j(domain: Domain, tmp_path_factory: pytest.TempPathFactory) -> Wss4j:
    return Wss4j(domain, tmp_path_factory.mktemp("wss4j"))


def assert_issued(exchange: Exchange, domain: Domain) -> None:
    """The token is the judge's, and its service unwraps the very key that WSS4J got."""
    assert exchange.reply.fault is None, domain.site.log[-1000:]
    assert exchange.decrypted is not None, exchange.complaint
    assertion = one(exchange.decrypted, "//wst:RequestedSecurityToken/saml2:Assertion")
    assert text(assertion, "saml2:Subject/saml2:NameID") == domain.judge.id
    wrapped = base64.b64decode(text(assertion, "saml2:Subject//*[local-name()='CipherValue']"))
    oaep = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)
    proof_key = text(exchange.decrypted, "//wst:RequestedProofToken/wst:BinarySecret")
    assert domain.service_key.key.decrypt(wrapped, oaep) == base64.b64decode(proof_key)


@pytest.mark.parametrize(("cipher", "soap"), [("gcm", SOAP12), ("cbc", SOAP11)])
def test_an_issue_is_answered_in_the_cipher_of_the_request(wss4j, domain, cipher, soap):
    exchange = wss4j.issue(soap, cipher=cipher)
    assert_issued(exchange, domain)
    assert text(exchange.request, BODY_CIPHER) == CIPHERS[cipher]
    assert text(exchange.reply.root, BODY_CIPHER) == CIPHERS[cipher]


@pytest.mark.parametrize("str_transform", ["false", "true"])
@pytest.mark.parametrize(
    ("naming", "reference"),
    [
        ("reference", "wsse:Reference[contains(@ValueType, '#X509v3')]"),
        ("pki-path", "wsse:Reference[contains(@ValueType, '#X509PKIPathv1')]"),
        ("ski", "wsse:KeyIdentifier[contains(@ValueType, '#X509SubjectKeyIdentifier')]"),
        ("thumbprint", "wsse:KeyIdentifier[contains(@ValueType, '#ThumbprintSHA1')]"),
        ("issuer-serial", "ds:X509Data/ds:X509IssuerSerial"),
    ],
)
def test_the_certificate_is_found_however_it_is_named(
    wss4j, domain, naming, reference, str_transform
):
    exchange = wss4j.issue(naming=naming, str_transform=str_transform)
    assert_issued(exchange, domain)
    one(exchange.request, f"{SIGNATURE}/ds:KeyInfo/wsse:SecurityTokenReference/{reference}")
    transforms = every(exchange.request, "//ds:Transform[contains(@Algorithm, '#STR-Transform')]")
    assert bool(transforms) == (str_transform == "true")


def test_the_signature_may_be_encrypted(wss4j, domain):
    exchange = wss4j.issue(encrypt_signature="true")
    assert_issued(exchange, domain)
    assert not every(exchange.request, SIGNATURE)


@pytest.mark.parametrize(("cipher", "encrypt_signature"), [("gcm", "false"), ("cbc", "true")])
def test_derived_keys_protect_a_request_that_the_certificate_endorses(
    wss4j, domain, cipher, encrypt_signature
):
    exchange = wss4j.issue(derive_keys="true", cipher=cipher, encrypt_signature=encrypt_signature)
    assert_issued(exchange, domain)
    assert len(every(exchange.request, "//*[local-name()='DerivedKeyToken']")) == 2


def test_rsa_1_5_key_transport_is_refused(wss4j):
    exchange = wss4j.issue(key_transport="http://www.w3.org/2001/04/xmlenc#rsa-1_5")
    assert exchange.reply.fault == "wsse:UnsupportedAlgorithm"


def test_the_reply_to_another_request_confirms_nothing(wss4j):
    earlier = wss4j.issue().reply.body
    exchange = wss4j.issue(deliver=lambda _: earlier)
    assert exchange.decrypted is None
    assert "signatures are not confirmed" in exchange.complaint


def test_a_changed_reply_does_not_verify(wss4j):
    exchange = wss4j.issue(deliver=lambda reply: reply.replace("/IssueFinal", "/Issue"))
    assert exchange.decrypted is None
    assert "signature or decryption was invalid" in exchange.complaint
