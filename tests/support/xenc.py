"""XML Encryption and key derivation, on `cryptography`."""

import hmac
import os
from base64 import b64decode, b64encode

from cryptography.hazmat.primitives import hashes, keywrap
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from .dom import Element, every, text
from .names import SHA1, SHA256, XENC, XENC11
from .pki import Credential

CIPHERS = {f"aes{bits}-gcm": f"{XENC11}aes{bits}-gcm" for bits in (128, 192, 256)} | {
    f"aes{bits}-cbc": f"{XENC}aes{bits}-cbc" for bits in (128, 192, 256)
}
MGF1P = XENC + "rsa-oaep-mgf1p"
# Key transports: the algorithm, and the digest and mask that the message spells out.
TRANSPORTS: dict[str, tuple[str, str | None, str | None]] = {
    "mgf1p": (MGF1P, None, None),
    "mgf1p-sha1": (MGF1P, SHA1, None),
    "mgf1p-sha256": (MGF1P, SHA256, None),
    "oaep": (XENC11 + "rsa-oaep", None, None),
    "oaep-sha256": (XENC11 + "rsa-oaep", SHA256, None),
    "oaep-sha256-mgf256": (XENC11 + "rsa-oaep", SHA256, XENC11 + "mgf1sha256"),
    "rsa-1_5": (XENC + "rsa-1_5", None, None),
}


def b64(data: bytes) -> str:
    return b64encode(data).decode()


def key_length(cipher: str) -> int:
    return int(cipher[3:6]) // 8


def p_sha1(secret: bytes, seed: bytes, length: int) -> bytes:
    """P_hash of RFC 2246, section 5."""
    stream, link = b"", seed
    while len(stream) < length:
        link = hmac.digest(secret, link, "sha1")
        stream += hmac.digest(secret, link + seed, "sha1")
    return stream[:length]


def encrypt(cipher: str, key: bytes, plain: bytes) -> bytes:
    if cipher.endswith("gcm"):
        nonce = os.urandom(12)
        return nonce + AESGCM(key).encrypt(nonce, plain, None)
    # Only the last byte of the padding counts; WCF and WSS4J fill the rest at random.
    count, iv = 16 - len(plain) % 16, os.urandom(16)
    padded = plain + os.urandom(count - 1) + bytes([count])
    return iv + Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor().update(padded)


def decrypt(encrypted_data: Element, key: bytes) -> str:
    cipher, data = cipher_of(encrypted_data), cipher_value(encrypted_data)
    assert len(key) == key_length(cipher)
    if cipher.endswith("gcm"):
        return AESGCM(key).decrypt(data[:12], data[12:], None).decode()
    padded = Cipher(algorithms.AES(key), modes.CBC(data[:16])).decryptor().update(data[16:])
    return padded[: -padded[-1]].decode()


def cipher_of(encrypted_data: Element) -> str:
    uri = text(encrypted_data, "xenc:EncryptionMethod/@Algorithm")
    return next(name for name, known in CIPHERS.items() if known == uri)


def cipher_value(element: Element) -> bytes:
    return b64decode(text(element, "xenc:CipherData/xenc:CipherValue"))


def transported(key: bytes, recipient: Credential, transport: str) -> tuple[str, bytes]:
    """An EncryptionMethod, and `key` encrypted by it."""
    algorithm, digest, mask = TRANSPORTS[transport]
    details = f'<ds:DigestMethod Algorithm="{digest}"/>' if digest else ""
    details += f'<xenc11:MGF xmlns:xenc11="{XENC11}" Algorithm="{mask}"/>' if mask else ""
    scheme = padding.PKCS1v15() if transport == "rsa-1_5" else _oaep(digest, mask)
    method = f'<xenc:EncryptionMethod Algorithm="{algorithm}">{details}</xenc:EncryptionMethod>'
    return method, _rsa(recipient).public_key().encrypt(key, scheme)


def wrapped(key: bytes, wrapping_key: bytes) -> tuple[str, bytes]:
    """An EncryptionMethod, and `key` wrapped by it."""
    method = f'<xenc:EncryptionMethod Algorithm="{XENC}kw-aes{len(wrapping_key) * 8}"/>'
    return method, keywrap.aes_key_wrap(wrapping_key, key)


def unwrap(encrypted_key: Element, secret: Credential | bytes) -> bytes:
    algorithm = text(encrypted_key, "xenc:EncryptionMethod/@Algorithm")
    if isinstance(secret, bytes):
        assert algorithm == f"{XENC}kw-aes{len(secret) * 8}"
        return keywrap.aes_key_unwrap(secret, cipher_value(encrypted_key))
    assert algorithm in (MGF1P, XENC11 + "rsa-oaep")
    digest, mask = (
        next(iter(every(encrypted_key, f"xenc:EncryptionMethod/{name}/@Algorithm")), None)
        for name in ("ds:DigestMethod", "xenc11:MGF")
    )
    return _rsa(secret).decrypt(cipher_value(encrypted_key), _oaep(digest, mask))


def _oaep(digest: str | None, mask: str | None) -> padding.OAEP:
    def named(uri: str | None) -> hashes.HashAlgorithm:
        return hashes.SHA256() if uri and uri.endswith("sha256") else hashes.SHA1()

    return padding.OAEP(padding.MGF1(named(mask)), named(digest), None)


def _rsa(credential: Credential) -> rsa.RSAPrivateKey:
    assert isinstance(credential.key, rsa.RSAPrivateKey)
    return credential.key
