"""Makes and judges XML signatures with other people's software: xmlsec1, and signxml for PSS."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from cryptography.hazmat.primitives.asymmetric import rsa
from signxml.exceptions import InvalidSignature
from signxml.verifier import XMLVerifier

from .commands import Result, run
from .dom import every, one, parse, write
from .names import (
    DS,
    ECDSA_SHA256,
    ENVELOPED,
    EXCLUSIVE,
    RSA_PSS_SHA256,
    RSA_SHA256,
    SAML1,
    SAML2,
    SAMLP,
    SHA256,
)
from .pki import Credential
from .tokens import Token

_IDS = ["--id-attr:ID", f"{SAML2}:Assertion", "--id-attr:ID", f"{SAMLP}:Response"]
_IDS += ["--id-attr:ID", f"{SAMLP}:AuthnRequest", "--id-attr:ID", f"{SAMLP}:LogoutRequest"]
_IDS += ["--id-attr:ID", f"{SAMLP}:LogoutResponse"]
_IDS += ["--id-attr:ID", "EntityDescriptor", "--id-attr:ID", "EntitiesDescriptor"]
_IDS += ["--id-attr:AssertionID", f"{SAML1}:Assertion"]


@dataclass(frozen=True)
class Recipe:
    """How to sign. By default as TAB_TBAuth_03 says, with the key's usual algorithm."""

    method: str | None = None
    digest: str = SHA256
    c14n: str = EXCLUSIVE
    prefixes: str | None = "xsd"
    signed_info_prefixes: str | None = None
    uri: str | None = None
    enveloped: bool = True
    extra_transform: str = ""
    references: int = 1
    method_content: str = ""
    hmac_key: Path | None = None

    def template(self, element_id: str, signer: Credential) -> str:
        usual = RSA_SHA256 if isinstance(signer.key, rsa.RSAPrivateKey) else ECDSA_SHA256
        enveloped = f'<ds:Transform Algorithm="{ENVELOPED}"/>' if self.enveloped else ""
        reference = (
            f'<ds:Reference URI="{f"#{element_id}" if self.uri is None else self.uri}">'
            f"<ds:Transforms>{enveloped}{self.extra_transform}"
            f"{self._c14n('Transform', self.prefixes)}</ds:Transforms>"
            f'<ds:DigestMethod Algorithm="{self.digest}"/><ds:DigestValue/></ds:Reference>'
        )
        return (
            f'<ds:Signature xmlns:ds="{DS}"><ds:SignedInfo>'
            f"{self._c14n('CanonicalizationMethod', self.signed_info_prefixes)}"
            f'<ds:SignatureMethod Algorithm="{self.method or usual}">{self.method_content}'
            f"</ds:SignatureMethod>{reference * self.references}</ds:SignedInfo>"
            "<ds:SignatureValue/><ds:KeyInfo><ds:X509Data>"
            f"<ds:X509Certificate>{signer.base64}</ds:X509Certificate>"
            "</ds:X509Data></ds:KeyInfo></ds:Signature>"
        )

    def _c14n(self, element: str, prefixes: str | None) -> str:
        content = ""
        if prefixes is not None and self.c14n.startswith(EXCLUSIVE):
            content = f'<ec:InclusiveNamespaces xmlns:ec="{EXCLUSIVE}" PrefixList="{prefixes}"/>'
        return f'<ds:{element} Algorithm="{self.c14n}">{content}</ds:{element}>'


def sign(
    document: str, signer: Credential, recipe: Recipe | None = None, path: str = "/*"
) -> Token:
    """Has xmlsec1 sign the element at `path`, in place of any signature that it has."""
    recipe = recipe or Recipe()
    root = parse(document)
    element = one(root, path)
    for old in every(element, "ds:Signature"):
        element.remove(old)
    element.insert(1, parse(recipe.template(element.get("ID"), signer)))
    key = ("--hmackey", recipe.hmac_key) if recipe.hmac_key else ("--privkey-pem", signer.key_file)
    # Without this, xmlsec1 would try to build a chain for the certificate in KeyInfo.
    key_data = ("--enabled-key-data", "key-name")
    signed = _xmlsec1(write(root), "--sign", *key, *key_data).succeeded().stdout
    return Token(write(parse(signed)))


def is_signed_by(document: str, signer: Credential) -> bool:
    if RSA_PSS_SHA256 not in document:
        key = ("--pubkey-cert-pem", signer.certificate_file, "--enabled-key-data", "key-name")
        return _xmlsec1(document, "--verify", *key).status == 0
    # xmlsec1 learnt PSS in 1.3, and Debian 12 has 1.2.
    try:
        XMLVerifier().verify(document.encode(), x509_cert=signer.certificate)
    except InvalidSignature:
        return False
    return True


def message_is_signed_by(message: str, signer: Credential) -> bool:
    """Judges the signature in a SOAP message's Security header."""
    root = parse(message)
    ids = []
    for element in every(root, "//*[@wsu:Id]"):
        ids += ["--id-attr:Id", element.tag.removeprefix("{").replace("}", ":")]
    key = ("--pubkey-cert-pem", signer.certificate_file, "--enabled-key-data", "key-name")
    signature = ("--node-xpath", "/*/*/*[local-name()='Security']/*[local-name()='Signature']")
    return _xmlsec1(message, "--verify", *key, *signature, *ids).status == 0


def _xmlsec1(document: str, *arguments: str | Path) -> Result:
    with TemporaryDirectory() as directory:
        file = Path(directory) / "document.xml"
        file.write_bytes(document.encode())
        return run("xmlsec1", *arguments, *_key_search(), *_IDS, file)


@cache
def _key_search() -> list[str]:
    """From xmlsec1 1.3 on, a key that KeyInfo does not name is used only on request."""
    version = run("xmlsec1", "--version").succeeded().stdout.split()[1]
    return [] if version.startswith("1.2.") else ["--lax-key-search"]
