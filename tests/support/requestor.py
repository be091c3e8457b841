"""A WS-Trust client for a domain's two routes, which checks every reply of /sts/safe."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from lxml import etree

from . import xenc
from .answers import Answer, Issued, decrypted
from .dom import every, one, text
from .domain import RECORDS, Domain
from .messages import applies_to
from .names import IDENTITY, SOAP11, WST
from .pki import Credential
from .wss import PARTS, Message, signed_parts

SAFE, TRUST, ATTRIBUTES = "/sts/safe", "/sts/trust", "/sts/attributes"
# The routes whose messages are signed and encrypted both ways.
SEALED_ROUTES = (SAFE, ATTRIBUTES)
BEARER = f"<wst:KeyType>{WST}/Bearer</wst:KeyType>"
PUBLIC_KEY = f"<wst:KeyType>{WST}/PublicKey</wst:KeyType>"
SYMMETRIC_KEY = f"<wst:KeyType>{WST}/SymmetricKey</wst:KeyType>"


@dataclass(frozen=True)
class Password:
    name: str
    password: str


@dataclass(frozen=True)
class Requestor:
    """`issue` and its like take all steps. A test that bends one takes them itself."""

    domain: Domain
    path: str
    credential: Credential | Issued | Password
    trust: str = WST

    def using(self, credential: Credential | Issued | Password) -> "Requestor":
        return replace(self, credential=credential)

    def signed_in(self, extra: str = "") -> "Requestor":
        """The same subject, now with a token for the identity provider as its credential."""
        return self.using(self.issue(self.domain.issuer, extra).issued)

    def issue(self, service: str = RECORDS, extra: str = "") -> Answer:
        return self.call(self.message("Issue", applies_to(service) + extra))

    def validate(self, token: Issued, extra: str = "") -> Answer:
        return self.call(self.about("Validate", token.xml, extra))

    def renew(self, token: Issued, extra: str = "") -> Answer:
        return self.call(self.about("Renew", token.xml, extra))

    def cancel(self, token: Issued) -> Answer:
        return self.call(self.about("Cancel", token.xml))

    def call(self, message: Message) -> Answer:
        return self.send(self.secure(message))

    def request(self, operation: str, content: str, attributes: str = "") -> str:
        return (
            f"<wst:RequestSecurityToken {attributes}><wst:RequestType>{self.trust}/{operation}"
            f"</wst:RequestType>{content}</wst:RequestSecurityToken>"
        )

    def envelope(self, operation: str, body: str, **parts: str) -> Message:
        parts = {"to": self.domain.site.url + self.path, "trust": self.trust} | parts
        return Message(action=f"{self.trust}/RST/{operation}", body=body, **parts)

    def message(
        self, operation: str = "Issue", content: str = applies_to(RECORDS), **parts: str
    ) -> Message:
        """Not yet secured; by default an Issue that succeeds."""
        return self.envelope(operation, self.request(operation, content), **parts)

    def about(self, operation: str, target: str, extra: str = "") -> Message:
        element = f"wst:{operation}Target"
        return self.message(operation, f"<{element}>{target}</{element}>{extra}")

    def secure(self, message: Message) -> Message:
        return self.seal(self.sign(message))

    @property
    def parts(self) -> tuple[str, ...]:
        """What the route wants signed."""
        return PARTS if self.path in SEALED_ROUTES else ("timestamp", "to")

    def sign(self, message: Message, way: str = "reference", **options: Any) -> Message:  # noqa: ANN401
        """Presents the credential. `options` are those of `Message.sign`."""
        credential = self.credential
        options.setdefault("parts", self.parts)
        if isinstance(credential, Password):
            message.add_password(credential.name, credential.password)
        elif isinstance(credential, Issued):
            message.add(credential.xml)
            if credential.key:
                message.sign(credential.key, credential.reference, **options)
        else:
            message.sign(credential, message.name(credential, way), **options)
        return message

    def seal(
        self,
        message: Message,
        cipher: str = "aes256-gcm",
        transport: str = "mgf1p",
        way: str = "thumbprint",
        parts: Iterable[str] = ("body",),
        plain: bytes | None = None,
    ) -> Message:
        """On a sealed route, encrypts `parts` under a new key for the identity provider."""
        if self.path in SEALED_ROUTES:
            key, recipient = os.urandom(xenc.key_length(cipher)), self.domain.decryption_key
            data = [message.encrypt(part, key, cipher, plain=plain) for part in parts]
            name = message.name(recipient, way, "recipient")
            added = message.add_key(xenc.transported(key, recipient, transport), name, data)
            message.security.insert(0, added)
        return message

    def send(self, message: Message) -> Answer:
        client, xml, action = self.domain.client(self.path), message.xml, message.action
        if message.soap == SOAP11:
            reply = client.post(xml, "text/xml; charset=utf-8", SOAPAction=f'"{action}"')
        else:
            reply = client.post(xml, f'application/soap+xml; charset=utf-8; action="{action}"')
        assert etree.QName(reply.root).namespace == message.soap
        if self.path not in SEALED_ROUTES or reply.fault:
            return Answer(reply.status, reply.headers, reply.body, reply.root)

        assert [etree.QName(e).localname for e in reply.root[-1]] == ["EncryptedData"]
        secret = self.credential.key if isinstance(self.credential, Issued) else self.credential
        assert isinstance(secret, bytes | Credential), "a reply that nobody can have a key for"
        answer = Answer(reply.status, reply.headers, decrypted(reply, secret), reply.root)
        self._check_signature(answer, message)
        return answer

    def _check_signature(self, answer: Answer, request: Message) -> None:
        """S.A.F.E. 4.1.4, and that each of the request's signatures is confirmed."""
        root = answer.root
        signed = signed_parts(root, self.domain.signing_key)
        for header in ["wsa:Action", "wsa:MessageID", "wsa:RelatesTo", "*/wsu:Timestamp"]:
            assert one(root[0], header) in signed
        assert root[-1] in signed
        assert text(root, "*/wsa:RelatesTo") == request.id
        confirmations = every(root, "*/wsse:Security/wsse11:SignatureConfirmation")
        assert all(confirmation in signed for confirmation in confirmations)
        assert sorted(c.get("Value") for c in confirmations) == sorted(request.signature_values)


def batch(requestor: Requestor, operation: str, contents: Iterable[str]) -> Answer:
    requests = "".join(
        requestor.request(f"Batch{operation}", content, f'Context="urn:part:{number}"')
        for number, content in enumerate(contents)
    )
    name = "wst:RequestSecurityTokenCollection"
    return requestor.call(requestor.envelope(f"Batch{operation}", f"<{name}>{requests}</{name}>"))


def token_type(uri: str) -> str:
    return f"<wst:TokenType>{uri}</wst:TokenType>"


def key_size(bits: int | str) -> str:
    return f"<wst:KeySize>{bits}</wst:KeySize>"


def entropy(secret: bytes, trust: str = WST) -> str:
    return (
        f'<wst:Entropy><wst:BinarySecret Type="{trust}/Nonce">{xenc.b64(secret)}</wst:BinarySecret>'
        f"</wst:Entropy><wst:ComputedKeyAlgorithm>{trust}/CK/PSHA1</wst:ComputedKeyAlgorithm>"
    )


def claims(*required: str, optional: Iterable[str] = (), dialect: str = IDENTITY) -> str:
    types = [f'<i:ClaimType Uri="{name}"/>' for name in required]
    types += [f'<i:ClaimType Uri="{name}" Optional="true"/>' for name in optional]
    return f'<wst:Claims xmlns:i="{IDENTITY}" Dialect="{dialect}">{"".join(types)}</wst:Claims>'
