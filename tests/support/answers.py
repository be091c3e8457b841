"""Reads what an identity provider answers: opens a protected reply and takes the tokens out."""

import re
from base64 import b64decode
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from lxml import etree

from . import xenc
from .client import Reply
from .dom import Element, every, one, parse, text, time
from .messages import reference
from .names import SAML1, TOKEN_PROFILE, WSS11
from .pki import Credential
from .tokens import Token
from .wss import DERIVATION_LABEL, by_id

LEVEL = "urn:de:egov:names:fim:1.0:securitylevel:"


@dataclass(frozen=True)
class Issued:
    """A token of either SAML version, with the key that proves its possession."""

    xml: str
    key: bytes | Credential | None = None

    @cached_property
    def root(self) -> Element:
        return parse(self.xml)

    @property
    def saml2(self) -> Token:
        return Token(self.xml)

    @property
    def id(self) -> str:
        return text(self.root, "@ID | @AssertionID")

    @property
    def subject(self) -> str:
        first = "saml1:AuthenticationStatement/saml1:Subject/saml1:NameIdentifier"
        return text(self.root, f"saml2:Subject/saml2:NameID | {first}")

    @property
    def end(self) -> datetime:
        return time(self.root, "*/@NotOnOrAfter")

    @property
    def levels(self) -> tuple[str, str]:
        """Of the authentication and of the registration."""
        stated = one(self.root, ".//saml2:AuthnContextDecl/*/*/fimac:SecurityLevel")
        first, second = (text(stated, f"fimac:{n}") for n in ("Authentication", "Registration"))
        assert first.startswith(LEVEL)
        assert second.startswith(LEVEL)
        return first.removeprefix(LEVEL), second.removeprefix(LEVEL)

    @property
    def reference(self) -> str:
        old = "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.0#SAMLAssertionID"
        kind = old if etree.QName(self.root).namespace == SAML1 else TOKEN_PROFILE + "SAMLID"
        return reference(f'<wsse:KeyIdentifier ValueType="{kind}">{self.id}</wsse:KeyIdentifier>')

    def key_for(self, service: Credential) -> bytes:
        """The proof key, as the service learns it."""
        confirmation = "*[local-name()='SubjectConfirmation']"
        found = every(self.root, f".//{confirmation}//ds:KeyInfo/xenc:EncryptedKey")
        (key,) = {xenc.unwrap(encrypted, service) for encrypted in found}
        return key


@dataclass(frozen=True)
class Answer(Reply):
    """A reply whose `body` is in the clear. `wire` is as it came."""

    wire: Element

    @property
    def responses(self) -> list[Element]:
        assert self.fault is None, self.body
        return every(self.root, "//*[local-name()='RequestSecurityTokenResponse']")

    @property
    def tokens(self) -> list[Issued]:
        """Cut out as text, so that each has only its own namespace declarations."""
        keys = [
            every(response, "*[local-name()='RequestedProofToken']/*[local-name()='BinarySecret']")
            for response in self.responses
        ]
        found = re.findall(r"<\w+:RequestedSecurityToken>(.*?)</\w+:RequestedSec", self.body, re.S)
        return [
            Issued(xml, b64decode(key[0].text) if key else None)
            for xml, key in zip(found, keys, strict=True)
        ]

    @property
    def issued(self) -> Issued:
        (issued,) = self.tokens
        return issued


def decrypted(reply: Reply, secret: Credential | bytes) -> str:
    """The reply's text, opened with the requestor's private key or proof key, and nothing else."""
    root, xml = reply.root, reply.body

    def named(holder: Element) -> bytes:
        (name,) = every(holder, "ds:KeyInfo/*/* | wsse:SecurityTokenReference/*")
        if name.get("URI"):
            return key_of(by_id(root, name.get("URI").removeprefix("#")))
        assert name.get("ValueType") != WSS11 + "EncryptedKeySHA1"
        assert isinstance(secret, bytes)
        return secret

    def key_of(token: Element) -> bytes:
        if etree.QName(token).localname == "EncryptedKey":
            return xenc.unwrap(token, named(token) if isinstance(secret, bytes) else secret)
        given = {etree.QName(child).localname: child.text or "" for child in token}
        seed = given.get("Label", DERIVATION_LABEL).encode() + b64decode(given["Nonce"])
        offset, length = int(given.get("Offset", 0)), int(given.get("Length", 32))
        return xenc.p_sha1(named(token), seed, offset + length)[offset:]

    pattern = r"<xenc:EncryptedData\b.*?</xenc:EncryptedData>"
    texts = re.findall(pattern, xml, re.DOTALL)
    for data, old in zip(every(root, "//xenc:EncryptedData"), texts, strict=True):
        listing = one(root, f"*/wsse:Security//xenc:ReferenceList[*/@URI='#{data.get('Id')}']")
        owners = every(listing, "parent::xenc:EncryptedKey")
        xml = xml.replace(old, xenc.decrypt(data, key_of(owners[0]) if owners else named(data)))
    return xml
