"""Secures a SOAP message step by step, so that a test can leave out or bend any step."""

import hashlib
import hmac
import os
import re
from base64 import b64decode
from collections.abc import Iterable
from datetime import UTC, datetime
from uuid import uuid4
from xml.sax.saxutils import escape

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils
from lxml import etree

from . import xenc
from .dom import Element, every, one, parse, stamp, text, write
from .messages import period, reference
from .names import (
    ECDSA_SHA256,
    EXCLUSIVE,
    HMAC_SHA256,
    PREFIXES,
    RSA_PSS_SHA256,
    RSA_SHA256,
    SHA256,
    SOAP12,
    WSC,
    WSS,
    WSS11,
    WST,
    WSU,
    XENC,
)
from .pki import Credential
from .xenc import b64

X509 = WSS + "x509-token-profile-1.0#"
BASE64 = WSS + "soap-message-security-1.0#Base64Binary"
PASSWORD = WSS + "username-token-profile-1.0#Password"
DERIVATION_LABEL = "WS-SecureConversationWS-SecureConversation"
# The IDs of what S.A.F.E. wants signed.
PARTS = ("timestamp", "to", "action", "message-id", "body")


class Message:
    """A request. Whatever is added goes to the end of the Security header."""

    def __init__(
        self,
        to: str,
        action: str,
        body: str,
        soap: str = SOAP12,
        timestamp: str | None = None,
        message_id: str | None = None,
        trust: str = WST,
    ) -> None:
        self.action, self.soap = action, soap
        self.id = message_id or uuid4().urn
        self.signature_values: list[str] = []
        prefixes = {p: PREFIXES[p] for p in ("ds", "wsa", "wsse", "wsse11", "wsu", "xenc")}
        prefixes |= {"s": soap, "wst": trust}
        self._declarations = "".join(f' xmlns:{p}="{uri}"' for p, uri in prefixes.items())
        timestamp = _precise_timestamp() if timestamp is None else timestamp
        timestamp = timestamp.replace("<wsu:Timestamp>", '<wsu:Timestamp wsu:Id="timestamp">')
        self.root = parse(
            f"<s:Envelope{self._declarations}><s:Header>"
            f'<wsa:Action wsu:Id="action" s:mustUnderstand="1">{action}</wsa:Action>'
            f'<wsa:MessageID wsu:Id="message-id">{self.id}</wsa:MessageID>'
            f'<wsa:To wsu:Id="to" s:mustUnderstand="1">{to}</wsa:To>'
            f'<wsse:Security s:mustUnderstand="1">{timestamp}</wsse:Security>'
            f'</s:Header><s:Body wsu:Id="body">{body}</s:Body></s:Envelope>'
        )
        self.security: Element = one(self.root, "*/wsse:Security")

    def __getitem__(self, element_id: str) -> Element:
        return by_id(self.root, element_id)

    @property
    def xml(self) -> str:
        return write(self.root)

    def fragment(self, xml: str) -> Element:
        return parse(f"<fragment{self._declarations}>{xml}</fragment>")[0]

    def add(self, xml: str) -> Element:
        self.security.append(self.fragment(xml))
        return self.security[-1]

    def remove(self, element_id: str) -> Element:
        element = self[element_id]
        one(element, "..").remove(element)
        return element

    def add_password(self, name: str, password: str, kind: str = "Text") -> None:
        self.add(
            f'<wsse:UsernameToken wsu:Id="user"><wsse:Username>{escape(name)}</wsse:Username>'
            f'<wsse:Password Type="{PASSWORD}{kind}">{escape(password)}</wsse:Password>'
            "</wsse:UsernameToken>"
        )

    def name(self, holder: Credential, way: str = "reference", token_id: str = "cert") -> str:
        """What a KeyInfo holds to name a certificate. Adds the token that `way` needs."""
        certificate = holder.certificate
        if way in ("reference", "pki-path"):
            kind, value = "X509v3", holder.der
            if way == "pki-path":
                kind, value = "X509PKIPathv1", b"\x30\x82" + len(value).to_bytes(2) + value
            self.add(binary_token(value, kind, token_id))
            return pointer(token_id, X509 + kind)
        if way == "thumbprint":
            return identifier(WSS11 + "ThumbprintSHA1", hashlib.sha1(holder.der).digest())
        if way == "ski":
            ski = certificate.extensions.get_extension_for_class(x509.SubjectKeyIdentifier)
            return identifier(X509 + "X509SubjectKeyIdentifier", ski.value.digest)
        if way == "key-identifier":
            return identifier(X509 + "X509v3", holder.der)
        if way == "x509-data":
            value_element = f"<ds:X509Certificate>{holder.base64}</ds:X509Certificate>"
            return f"<ds:X509Data>{value_element}</ds:X509Data>"
        assert way == "issuer-serial"
        return issuer_serial(certificate.issuer.rfc4514_string(), certificate.serial_number)

    def sign(
        self,
        key: Credential | bytes,
        key_info: str,
        parts: Iterable[str] = PARTS,
        method: str | None = None,
        digest: str = SHA256,
        signature_id: str = "signature",
        through: dict[str, Element] | None = None,
        hmac_bits: int | None = None,
        prefixes: str = "",
        transform: str = "",
    ) -> None:
        """`through` gives the token for each SecurityTokenReference that is signed in its place."""
        listed = f'<ec:InclusiveNamespaces xmlns:ec="{EXCLUSIVE}" PrefixList="{prefixes}"/>'
        c14n = f'Algorithm="{EXCLUSIVE}">{listed if prefixes else ""}'
        covered = {
            part: (f"{transform}<ds:Transform {c14n}", canonical(self[part], prefixes))
            for part in parts
        }
        for part, token in (through or {}).items():
            covered[part] = (
                f'<ds:Transform Algorithm="{WSS}soap-message-security-1.0#STR-Transform">'
                "<wsse:TransformationParameters>"
                f'<ds:CanonicalizationMethod Algorithm="{EXCLUSIVE}"/>'
                "</wsse:TransformationParameters>",
                # SOAP Message Security 8.3: the output always declares the default namespace.
                canonical(token).replace(b" ", b' xmlns="" ', 1),
            )
        references = "".join(
            f'<ds:Reference URI="#{part}"><ds:Transforms>{transforms}</ds:Transform>'
            f'</ds:Transforms><ds:DigestMethod Algorithm="{digest}"/><ds:DigestValue>'
            f"{b64(hashlib.new(_hash_name(digest), data).digest())}</ds:DigestValue></ds:Reference>"
            for part, (transforms, data) in covered.items()
        )
        method = method or _usual_method(key)
        length = f"<ds:HMACOutputLength>{hmac_bits}</ds:HMACOutputLength>" if hmac_bits else ""
        signature = self.add(
            f'<ds:Signature Id="{signature_id}"><ds:SignedInfo>'
            f"<ds:CanonicalizationMethod {c14n}</ds:CanonicalizationMethod>"
            f'<ds:SignatureMethod Algorithm="{method}">{length}</ds:SignatureMethod>{references}'
            f'</ds:SignedInfo><ds:SignatureValue Id="{signature_id}-value"/>'
            f"<ds:KeyInfo>{key_info}</ds:KeyInfo></ds:Signature>"
        )
        value = _signature_value(key, method, canonical(signature[0], prefixes))
        signature[1].text = b64(value[: hmac_bits // 8] if hmac_bits else value)
        self.signature_values.append(signature[1].text or "")

    def add_key(
        self, encrypted: tuple[str, bytes], key_info: str, data: Iterable[str] = ()
    ) -> Element:
        """Adds the EncryptedKey with the ID `key`, which lists the EncryptedData in `data`."""
        method, value = encrypted
        return self.add(
            f'<xenc:EncryptedKey Id="key">{method}<ds:KeyInfo>{key_info}</ds:KeyInfo>'
            f"{_cipher_data(value)}{reference_list(data)}</xenc:EncryptedKey>"
        )

    def derive(
        self,
        secret: bytes,
        source: str,
        namespace: str = WSC,
        length: int = 32,
        offset: int = 0,
        label: str | None = None,
    ) -> tuple[bytes, str]:
        """Adds a DerivedKeyToken; gives its key, and what a KeyInfo holds to name it."""
        nonce, token_id = os.urandom(16), f"derived-{len(self.security)}"
        labelled = f"<c:Label>{label}</c:Label>" if label else ""
        self.add(
            f'<c:DerivedKeyToken xmlns:c="{namespace}" wsu:Id="{token_id}">{source}'
            f"<c:Offset>{offset}</c:Offset><c:Length>{length}</c:Length>{labelled}"
            f"<c:Nonce>{b64(nonce)}</c:Nonce></c:DerivedKeyToken>"
        )
        seed = (label or DERIVATION_LABEL).encode() + nonce
        return xenc.p_sha1(secret, seed, offset + length)[offset:], pointer(token_id)

    def encrypt(
        self,
        part: str,
        key: bytes,
        cipher: str = "aes256-gcm",
        key_info: str = "",
        plain: bytes | None = None,
    ) -> str:
        """Encrypts the Body's content or any other whole element; gives the EncryptedData's ID."""
        old = self[part][0] if part == "body" else self[part]
        # The envelope's prefixes stay undeclared: the plaintext is to be read in its context.
        xml = write(old)
        for declaration in re.findall(r' xmlns:\w+="[^"]*"', self._declarations):
            xml = xml.replace(declaration, "", 1)
        value = xenc.encrypt(cipher, key, xml.encode() if plain is None else plain)
        new = self.fragment(
            f'<xenc:EncryptedData Id="{part}-data"'
            f' Type="{XENC}{"Content" if part == "body" else "Element"}">'
            f'<xenc:EncryptionMethod Algorithm="{xenc.CIPHERS[cipher]}"/>'
            f"{key_info and f'<ds:KeyInfo>{key_info}</ds:KeyInfo>'}"
            f"{_cipher_data(value)}</xenc:EncryptedData>"
        )
        one(old, "..").replace(old, new)
        return f"{part}-data"

    def flip(self, path: str, index: int = -1, bits: int = 1) -> None:
        """Changes one byte of the base64 value at `path`."""
        value = bytearray(b64decode(text(self.root, path)))
        value[index] ^= bits
        one(self.root, path).text = b64(bytes(value))


def by_id(root: Element, element_id: str) -> Element:
    names = ("wsu:Id", "Id", "ID", "AssertionID")
    test = " or ".join(f"@{name}='{element_id}'" for name in names)
    element: Element = one(root, f"//*[{test}]")
    return element


def canonical(element: Element, prefixes: str = "") -> bytes:
    return etree.tostring(
        element,
        method="c14n",
        exclusive=True,
        with_comments=False,
        inclusive_ns_prefixes=prefixes.split(),
    )


def key_value(holder: Credential) -> str:
    """An RSA key without its certificate."""
    assert isinstance(holder.key, rsa.RSAPrivateKey)
    modulus = b64(holder.key.public_key().public_numbers().n.to_bytes(holder.key.key_size // 8))
    return (
        f"<ds:KeyValue><ds:RSAKeyValue><ds:Modulus>{modulus}</ds:Modulus>"
        "<ds:Exponent>AQAB</ds:Exponent></ds:RSAKeyValue></ds:KeyValue>"
    )


def binary_token(value: bytes, kind: str = "X509v3", token_id: str = "cert") -> str:
    return (
        f'<wsse:BinarySecurityToken wsu:Id="{token_id}" ValueType="{X509}{kind}"'
        f' EncodingType="{BASE64}">{b64(value)}</wsse:BinarySecurityToken>'
    )


def pointer(element_id: str, value_type: str | None = None) -> str:
    typed = f' ValueType="{value_type}"' if value_type else ""
    return reference(f'<wsse:Reference URI="#{element_id}"{typed}/>')


def identifier(value_type: str, value: bytes) -> str:
    return reference(
        f'<wsse:KeyIdentifier ValueType="{value_type}" EncodingType="{BASE64}">{b64(value)}'
        "</wsse:KeyIdentifier>"
    )


def issuer_serial(issuer: str, serial: int) -> str:
    return reference(
        f"<ds:X509Data><ds:X509IssuerSerial><ds:X509IssuerName>{escape(issuer)}</ds:X509IssuerName>"
        f"<ds:X509SerialNumber>{serial}</ds:X509SerialNumber></ds:X509IssuerSerial></ds:X509Data>"
    )


def reference_list(data: Iterable[str]) -> str:
    references = "".join(f'<xenc:DataReference URI="#{data_id}"/>' for data_id in data)
    return references and f"<xenc:ReferenceList>{references}</xenc:ReferenceList>"


def signed_parts(root: Element, signer: Credential) -> list[Element]:
    """Checks the RSA signature in a reply's Security header, and gives what it covers."""

    def digested(element: Element, method: Element) -> bytes:
        assert method.get("Algorithm") == EXCLUSIVE
        return canonical(element, " ".join(every(method, "ec:InclusiveNamespaces/@PrefixList")))

    signature = one(root, "*/wsse:Security/ds:Signature")
    info = one(signature, "ds:SignedInfo")
    assert text(info, "ds:SignatureMethod/@Algorithm") == RSA_SHA256
    assert isinstance(signer.key, rsa.RSAPrivateKey)
    signer.key.public_key().verify(
        b64decode(text(signature, "ds:SignatureValue")),
        digested(info, one(info, "ds:CanonicalizationMethod")),
        padding.PKCS1v15(),
        hashes.SHA256(),
    )
    parts = []
    for entry in every(info, "ds:Reference"):
        parts.append(by_id(root, text(entry, "@URI").removeprefix("#")))
        data = digested(parts[-1], one(entry, "ds:Transforms/ds:Transform"))
        assert b64(hashlib.sha256(data).digest()) == text(entry, "ds:DigestValue")
    return parts


def identified(xml: str, element_id: str) -> str:
    """Gives the first element of `xml` a wsu:Id."""
    return xml.replace(">", f' xmlns:wsu="{WSU}" wsu:Id="{element_id}">', 1)


def _precise_timestamp() -> str:
    """In whole seconds, two signatures over Timestamp and To would be one and its replay."""
    created = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    return period("wsu:Timestamp", created, stamp(minutes=5))


def _cipher_data(value: bytes) -> str:
    return f"<xenc:CipherData><xenc:CipherValue>{b64(value)}</xenc:CipherValue></xenc:CipherData>"


def _hash_name(uri: str) -> str:
    return str(re.findall(r"sha\d+", uri)[-1])


def _usual_method(key: Credential | bytes) -> str:
    if isinstance(key, bytes):
        return HMAC_SHA256
    return RSA_SHA256 if isinstance(key.key, rsa.RSAPrivateKey) else ECDSA_SHA256


def _signature_value(key: Credential | bytes, method: str, data: bytes) -> bytes:
    if isinstance(key, bytes):
        return hmac.digest(key, data, _hash_name(method))
    digest = getattr(hashes, _hash_name(method).upper())()
    if isinstance(key.key, rsa.RSAPrivateKey):
        pss = padding.PSS(padding.MGF1(digest), digest.digest_size)
        return key.key.sign(data, pss if method == RSA_PSS_SHA256 else padding.PKCS1v15(), digest)
    r, s = utils.decode_dss_signature(key.key.sign(data, ec.ECDSA(digest)))
    return r.to_bytes(key.key.key_size // 8) + s.to_bytes(key.key.key_size // 8)
