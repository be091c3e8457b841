"""A stand-in for a SAML service provider: its metadata, its messages, and how it reads ours."""

import re
import zlib
from base64 import b64decode
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, urlsplit
from uuid import uuid4
from xml.sax.saxutils import escape, quoteattr

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from . import xenc
from .browser import Visit
from .dom import Element, every, one, parse, stamp, text, write
from .domain import Domain
from .names import DS, MD, RSA_PSS_SHA256, RSA_SHA256, SAML2, SAMLP
from .pki import Credential
from .signatures import Recipe, is_signed_by, sign
from .site import Setting
from .xenc import b64

POST, REDIRECT, SOAP = (
    f"urn:oasis:names:tc:SAML:2.0:bindings:{name}"
    for name in ("HTTP-POST", "HTTP-Redirect", "SOAP")
)
STATUS = "urn:oasis:names:tc:SAML:2.0:status:"
CLASSES = "urn:oasis:names:tc:SAML:2.0:ac:classes:"
PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
TRANSIENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"
EMAIL = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
RSA_SHA1 = DS + "rsa-sha1"


@dataclass(frozen=True)
class Received:
    """A message whose signature has been judged. A `Response` may have an assertion."""

    xml: str
    relay_state: str | None = None
    assertions: Sequence[Element] = ()

    @property
    def root(self) -> Element:
        return parse(self.xml)

    @property
    def status(self) -> list[str]:
        """From the top level down, as in `["Responder", "NoPassive"]`."""
        codes = every(self.root, "samlp:Status//samlp:StatusCode/@Value")
        return [code.removeprefix(STATUS) for code in codes]

    @property
    def assertion(self) -> Element:
        assert self.status == ["Success"], self.xml
        (assertion,) = self.assertions
        return assertion

    @property
    def name(self) -> str:
        return text(self.assertion, "saml2:Subject/saml2:NameID")

    @property
    def context_class(self) -> str:
        return text(self.assertion, "saml2:AuthnStatement//saml2:AuthnContextClassRef")

    @property
    def attributes(self) -> dict[str, list[str]]:
        return {
            attribute.get("Name"): ["".join(value.itertext()) for value in attribute]
            for attribute in every(self.assertion, "saml2:AttributeStatement/saml2:Attribute")
        }


@dataclass
class ServiceProvider:
    """Signs and decrypts with `key`, if it has one. Nothing listens at its addresses."""

    domain: Domain
    id: str
    key: Credential | None = None
    signs_requests: bool = True
    # Its addresses for logout, by binding. `None` stands for `{id}/slo` by Redirect.
    logout: dict[str, str] | None = None
    # Further elements of its role, after the consumer `acs` with the index 0.
    more_metadata: str = ""
    last_id: str = field(default="", init=False)

    @property
    def acs(self) -> str:
        return f"{self.id}/acs"

    def metadata(self) -> str:
        keys = "".join(
            f'<md:KeyDescriptor use="{use}"><ds:KeyInfo><ds:X509Data><ds:X509Certificate>'
            f"{self.key.base64}</ds:X509Certificate></ds:X509Data></ds:KeyInfo></md:KeyDescriptor>"
            for use in ("signing", "encryption")
            if self.key
        )
        places = {REDIRECT: f"{self.id}/slo"} if self.logout is None else self.logout
        logout = "".join(
            f'<md:SingleLogoutService Binding="{binding}" Location={quoteattr(url)}/>'
            for binding, url in places.items()
        )
        signs = "true" if self.key and self.signs_requests else "false"
        return (
            f'<md:EntityDescriptor xmlns:md="{MD}" xmlns:ds="{DS}" entityID="{self.id}">'
            f'<md:SPSSODescriptor AuthnRequestsSigned="{signs}" '
            f'protocolSupportEnumeration="{SAMLP}">{keys}{logout}'
            f'<md:AssertionConsumerService Binding="{POST}" Location="{self.acs}" index="0"/>'
            f"{self.more_metadata}</md:SPSSODescriptor></md:EntityDescriptor>"
        )

    def register(self, **settings: Setting) -> Self:
        file = self.domain.site.directory / f"{quote(self.id, safe='')}.xml"
        file.write_text(self.metadata(), encoding="utf-8")
        self.domain.site.append("services", id=self.id, metadata=file, **settings)
        return self

    def message(self, name: str, content: str = "", **attributes: str | None) -> str:
        """Unsigned, with a new ID. An attribute that is `None` is left out."""
        path = "/saml/sso" if name == "AuthnRequest" else "/saml/slo"
        usual = {"ID": f"_{uuid4().hex}", "Version": "2.0", "IssueInstant": stamp()}
        chosen = usual | {"Destination": self.domain.site.url + path} | attributes
        self.last_id = chosen["ID"] or ""
        written = " ".join(f"{key}={quoteattr(it)}" for key, it in chosen.items() if it is not None)
        return (
            f'<samlp:{name} xmlns:samlp="{SAMLP}" xmlns:saml2="{SAML2}" {written}>'
            f"<saml2:Issuer>{escape(self.id)}</saml2:Issuer>{content}</samlp:{name}>"
        )

    def authn_request(self, content: str = "", **attributes: str | None) -> str:
        return self.message("AuthnRequest", content, **attributes)

    def logout_request(self, response: Received, **attributes: str | None) -> str:
        """For the user and the session that `response` names."""
        name = write(one(response.assertion, "saml2:Subject/saml2:NameID"))
        indexes = every(response.assertion, "saml2:AuthnStatement/@SessionIndex")
        session = "".join(f"<samlp:SessionIndex>{it}</samlp:SessionIndex>" for it in indexes)
        return self.message("LogoutRequest", name + session, **attributes)

    def logout_response(
        self, request: Received, status: str = "Success", **attributes: str | None
    ) -> str:
        content = f'<samlp:Status><samlp:StatusCode Value="{STATUS}{status}"/></samlp:Status>'
        attributes = {"InResponseTo": request.root.get("ID")} | attributes
        return self.message("LogoutResponse", content, **attributes)

    def signed(self, xml: str, recipe: Recipe | None = None) -> str:
        assert self.key
        return str(sign(xml, self.key, recipe or Recipe(prefixes=None)))

    def post(self, xml: str, relay_state: str | None = None, signed: bool = True) -> Visit:
        """`signed=False` sends `xml` as it is."""
        url, name = self._route(xml)
        fields = {name: b64((self.signed(xml) if signed and self.key else xml).encode())}
        return Visit(url, fields if relay_state is None else fields | {"RelayState": relay_state})

    def redirect(
        self,
        xml: str,
        relay_state: str | None = None,
        signed: bool = True,
        method: str = RSA_SHA256,
        lower_case: bool = False,
    ) -> Visit:
        """`lower_case` spells the escapes as .NET does."""
        url, name = self._route(xml)
        key = self.key.key if signed and self.key else None
        fields = {
            name: b64(zlib.compress(xml.encode(), wbits=-15)),
            "RelayState": relay_state,
            "SigAlg": method if key else None,
        }
        query = "&".join(f"{k}={quote(v, safe='')}" for k, v in fields.items() if v is not None)
        if lower_case:
            query = re.sub("%..", lambda found: found[0].lower(), query)
        if key:
            assert isinstance(key, rsa.RSAPrivateKey)
            digest = hashes.SHA1() if method == RSA_SHA1 else hashes.SHA256()
            signature = key.sign(query.encode(), padding.PKCS1v15(), digest)
            query += f"&Signature={quote(b64(signature), safe='')}"
        return Visit(f"{url}?{query}")

    def ask(self, content: str = "", **attributes: str | None) -> Visit:
        """An `AuthnRequest` by Redirect."""
        return self.redirect(self.authn_request(content, **attributes))

    def receive(self, visit: Visit) -> Received:
        """Reads what the browser brings by either binding. The domain must have signed it."""
        fields = visit.parameters
        name = "SAMLRequest" if "SAMLRequest" in fields else "SAMLResponse"
        data = b64decode(fields[name])
        if visit.fields is not None:
            return self.read(data.decode(), fields.get("RelayState"))
        _verify_query(visit, name, self.domain.signing_key)
        return Received(zlib.decompress(data, wbits=-15).decode(), fields.get("RelayState"))

    def read(self, xml: str, relay_state: str | None = None) -> Received:
        """Judges the signature of a message, and those of its assertions, which it decrypts."""
        root = parse(xml)
        one(root, "ds:Signature")
        assertions = [write(deepcopy(it)) for it in every(root, "saml2:Assertion")]
        for data in every(root, "saml2:EncryptedAssertion/xenc:EncryptedData"):
            assert self.key
            key = xenc.unwrap(one(data, "..//xenc:EncryptedKey"), self.key)
            assertions.append(xenc.decrypt(data, key))
        for document in [xml, *assertions]:
            assert is_signed_by(document, self.domain.signing_key), document
        return Received(xml, relay_state, [parse(it) for it in assertions])

    def _route(self, xml: str) -> tuple[str, str]:
        found = re.search(r"<(?:\w+:)?(AuthnRequest|LogoutRequest|LogoutResponse)\b", xml)
        name = found[1] if found else "AuthnRequest"
        url = self.domain.site.url + ("/saml/sso" if name == "AuthnRequest" else "/saml/slo")
        return url, "SAMLResponse" if name == "LogoutResponse" else "SAMLRequest"


def requested_context(*classes: str, comparison: str | None = None) -> str:
    attribute = f' Comparison="{comparison}"' if comparison else ""
    content = "".join(
        f"<saml2:AuthnContextClassRef>{it}</saml2:AuthnContextClassRef>" for it in classes
    )
    return f"<samlp:RequestedAuthnContext{attribute}>{content}</samlp:RequestedAuthnContext>"


def _verify_query(visit: Visit, name: str, signer: Credential) -> None:
    raw = {part.partition("=")[0]: part for part in urlsplit(visit.url).query.split("&")}
    octets = "&".join(raw[it] for it in (name, "RelayState", "SigAlg") if it in raw)
    pss = padding.PSS(padding.MGF1(hashes.SHA256()), padding.PSS.DIGEST_LENGTH)
    scheme = {RSA_SHA256: padding.PKCS1v15(), RSA_PSS_SHA256: pss}[visit.parameters["SigAlg"]]
    assert isinstance(signer.key, rsa.RSAPrivateKey)
    signature = b64decode(visit.parameters["Signature"])
    signer.key.public_key().verify(signature, octets.encode(), scheme, hashes.SHA256())
