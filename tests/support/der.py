"""Certificates that no library would write."""

from collections.abc import Iterator

from .pki import Credential

SERIAL, SUBJECT, KEY = 1, 5, 6


def der(tag: int, content: bytes) -> bytes:
    size = len(content).to_bytes((len(content).bit_length() + 7) // 8 or 1)
    return bytes([tag, *([0x80 + len(size)] if len(content) > 127 else []), *size]) + content


def members(sequence: bytes) -> Iterator[bytes]:
    def cut(data: bytes) -> tuple[bytes, bytes]:
        start = 2 + max(data[1] - 0x80, 0)
        end = start + (int.from_bytes(data[2:start]) if start > 2 else data[1])
        return data[start:end], data[end:]

    rest, _ = cut(sequence)
    while rest:
        _, after = cut(rest)
        yield rest[: len(rest) - len(after)]
        rest = after


def with_field(credential: Credential, index: int, field: bytes) -> bytes:
    """The certificate with another field. Its signature no longer fits."""
    signed, *signature = members(credential.der)
    fields = list(members(signed))
    fields[index] = field
    return der(0x30, der(0x30, b"".join(fields)) + b"".join(signature))


def with_serial(credential: Credential, size: int) -> bytes:
    return with_field(credential, SERIAL, der(2, b"\x01" * size))
