"""A stand-in for an upstream identity provider, whose responses a test may bend."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from urllib.parse import quote
from uuid import uuid4
from xml.sax.saxutils import escape

from . import xenc
from .browser import Visit
from .dom import stamp
from .names import DS, MD, SAML2, SAMLP, XENC
from .saml import PERSISTENT, POST, STATUS, Received, ServiceProvider
from .site import Setting
from .xenc import b64


@dataclass
class IdentityProvider(ServiceProvider):
    """`domain` is the one that asks. Nothing listens at its addresses."""

    @property
    def consumer(self) -> str:
        return f"{self.domain.site.url}/saml/upstream/acs"

    def metadata(self) -> str:
        return (
            f'<md:EntityDescriptor xmlns:md="{MD}" entityID="{self.id}">'
            f'<md:IDPSSODescriptor protocolSupportEnumeration="{SAMLP}">'
            f'<md:SingleSignOnService Binding="{POST}" Location="{self.id}/sso"/>'
            "</md:IDPSSODescriptor></md:EntityDescriptor>"
        )

    def trust(self, mapping: str, **upstream: Setting) -> "IdentityProvider":
        """Makes it a peer of the domain."""
        assert self.key
        stem = self.domain.site.directory / quote(self.id, safe="")
        metadata, rules = (stem.with_name(stem.name + end) for end in (".xml", ".toml"))
        metadata.write_text(self.metadata())
        rules.write_text(mapping, encoding="utf-8")
        self.domain.site.append(
            "peers",
            issuer=self.id,
            certificates=[str(self.key.certificate_file)],
            mapping=rules,
            upstream={"metadata": metadata, **upstream},
        )
        return self

    def assertion(
        self, request: Received, level: str, claims: Mapping[str, str], **changes: str | None
    ) -> str:
        """Unsigned. `changes` replace the values below; an attribute that is `None` is left out."""
        values = {
            "Issuer": self.id,
            "NameID": "user-1",
            "Method": "urn:oasis:names:tc:SAML:2.0:cm:bearer",
            "InResponseTo": request.root.get("ID"),
            "Recipient": self.consumer,
            "DeliverBy": stamp(minutes=5),
            "NotBefore": stamp(),
            "NotOnOrAfter": stamp(minutes=5),
            "Audience": self.domain.issuer,
            "Conditions": "",
            "AuthnInstant": stamp(),
            "SessionNotOnOrAfter": None,
        } | changes

        def written(*names: str, **renamed: str) -> str:
            pairs = {name: name for name in names} | renamed
            return "".join(f' {name}="{values[key]}"' for name, key in pairs.items() if values[key])

        attributes = "".join(
            f'<Attribute Name="{name}"><AttributeValue>{escape(value)}</AttributeValue></Attribute>'
            for name, value in claims.items()
        )
        return (
            f'<Assertion xmlns="{SAML2}" ID="_{uuid4().hex}" IssueInstant="{stamp()}" '
            f'Version="2.0"><Issuer>{values["Issuer"]}</Issuer>'
            f'<Subject><NameID Format="{PERSISTENT}">{values["NameID"]}</NameID>'
            f"<SubjectConfirmation{written('Method')}><SubjectConfirmationData"
            f"{written('InResponseTo', 'Recipient', NotOnOrAfter='DeliverBy')}/>"
            f"</SubjectConfirmation></Subject><Conditions{written('NotBefore', 'NotOnOrAfter')}>"
            f"<AudienceRestriction><Audience>{values['Audience']}</Audience></AudienceRestriction>"
            f"{values['Conditions']}</Conditions>"
            f"<AuthnStatement{written('AuthnInstant', 'SessionNotOnOrAfter')}><AuthnContext>"
            f"<AuthnContextClassRef>{level}</AuthnContextClassRef></AuthnContext></AuthnStatement>"
            f"<AttributeStatement>{attributes}</AttributeStatement></Assertion>"
        )

    def encrypted(self, assertion: str, cipher: str = "aes256-gcm") -> str:
        key = os.urandom(xenc.key_length(cipher))
        method, transported = xenc.transported(key, self.domain.decryption_key, "mgf1p-sha1")
        return (
            f'<saml2:EncryptedAssertion><xenc:EncryptedData xmlns:xenc="{XENC}" xmlns:ds="{DS}" '
            f'Type="{XENC}Element"><xenc:EncryptionMethod Algorithm="{xenc.CIPHERS[cipher]}"/>'
            f"<ds:KeyInfo><xenc:EncryptedKey>{method}{_cipher_data(transported)}"
            "</xenc:EncryptedKey></ds:KeyInfo>"
            f"{_cipher_data(xenc.encrypt(cipher, key, assertion.encode()))}"
            "</xenc:EncryptedData></saml2:EncryptedAssertion>"
        )

    def response(
        self,
        request: Received,
        content: str,
        status: str = "Success",
        edit: Callable[[str], str] = str,
        **attributes: str | None,
    ) -> Visit:
        """`edit` gets the unsigned `Response`, and may sign it. `status` is codes with spaces."""
        codes = ""
        for code in reversed(status.split()):
            codes = f'<samlp:StatusCode Value="{STATUS}{code}">{codes}</samlp:StatusCode>'
        usual = {"Destination": self.consumer, "InResponseTo": request.root.get("ID")}
        content = f"<samlp:Status>{codes}</samlp:Status>{content}"
        xml = edit(self.message("Response", content, **(usual | attributes)))
        fields = {"SAMLResponse": b64(xml.encode()), "RelayState": request.relay_state or ""}
        return Visit(self.consumer, fields)


def _cipher_data(value: bytes) -> str:
    return f"<xenc:CipherData><xenc:CipherValue>{b64(value)}</xenc:CipherValue></xenc:CipherData>"
