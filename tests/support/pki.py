"""Makes keys and certificates: a CA, TLS identities and cards shaped like an SMC-B."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, pkcs12
from cryptography.x509 import NameOID, ObjectIdentifier

from .dom import from_now

Key = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
Subject = Mapping[ObjectIdentifier, str]

CURVES: dict[str, ec.EllipticCurve] = {
    "p256": ec.SECP256R1(),
    "p384": ec.SECP384R1(),
    "brainpool": ec.BrainpoolP256R1(),
    "brainpool384": ec.BrainpoolP384R1(),
}

PRACTICE: Subject = {
    NameOID.COUNTRY_NAME: "DE",
    NameOID.STATE_OR_PROVINCE_NAME: "Thüringen",
    NameOID.LOCALITY_NAME: "Musterstädt",
    NameOID.POSTAL_CODE: "01234",
    NameOID.STREET_ADDRESS: "Große Teststraße 1",
    NameOID.ORGANIZATION_NAME: "not the Telematik-ID",
    NameOID.SURNAME: "Nachname",
    NameOID.GIVEN_NAME: "Vorname",
    NameOID.COMMON_NAME: "Testpraxis Süd, Röntgen & <Labor> TEST-ONLY",
}


@dataclass(frozen=True)
class Credential:
    """A key and its certificate, in memory and as PEM files."""

    key: Key
    certificate: x509.Certificate
    key_file: Path
    certificate_file: Path

    @property
    def der(self) -> bytes:
        return self.certificate.public_bytes(Encoding.DER)

    @property
    def base64(self) -> str:
        return base64.b64encode(self.der).decode()

    @property
    def telematik_id(self) -> str:
        admissions = self.certificate.extensions.get_extension_for_class(x509.Admissions).value
        return str(admissions[0].profession_infos[0].registration_number)

    def pkcs12(self, password: str) -> bytes:
        encryption = serialization.BestAvailableEncryption(password.encode())
        return pkcs12.serialize_key_and_certificates(
            b"card", self.key, self.certificate, None, encryption
        )


class Authority:
    """A CA that keeps what it issues in `directory`. `days` is a validity, counted from now."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._key = _new_key("p256")
        self._kept: dict[tuple[str, str], Credential] = {}
        subject = {NameOID.COMMON_NAME: "Test CA", NameOID.ORGANIZATION_NAME: "Prüfstelle, Nord"}
        self._name = _name(subject)
        is_ca = x509.BasicConstraints(ca=True, path_length=None)
        self.root = self._issue(self._key, subject, [is_ca, _usage("key_cert_sign")], (-30, 90))

    def server(self, kind: str = "p256") -> Credential:
        names = x509.SubjectAlternativeName([x509.DNSName("localhost")])
        return self._issue(_new_key(kind), {NameOID.COMMON_NAME: "localhost"}, [names], (-1, 90))

    def client(self, name: str, kind: str = "p256", days: tuple[int, int] = (-1, 90)) -> Credential:
        return self._issue(_new_key(kind), {NameOID.COMMON_NAME: name}, [], days)

    def kept(self, name: str, kind: str = "rsa") -> Credential:
        """The same credential each time, since making an RSA key is slow."""
        if (name, kind) not in self._kept:
            self._kept[name, kind] = self.client(name, kind)
        return self._kept[name, kind]

    def card(
        self,
        kind: str = "brainpool",
        telematik_id: str | None = "1-2-TEST-0001",
        subject: Subject = PRACTICE,
        days: tuple[int, int] = (-3, 90),
        admission_authority: bool = False,
    ) -> Credential:
        extensions: list[x509.ExtensionType] = [_usage("content_commitment")]
        if telematik_id is not None:
            doctor = ObjectIdentifier("1.2.276.0.76.4.50")
            profession = x509.ProfessionInfo(None, ["Praxis"], [doctor], telematik_id, None)
            authority = x509.DirectoryName(self._name) if admission_authority else None
            extensions.append(
                x509.Admissions(authority, [x509.Admission(None, None, [profession])])
            )
        return self._issue(_new_key(kind), subject, extensions, days)

    def _issue(
        self,
        key: Key,
        subject: Subject,
        extensions: list[x509.ExtensionType],
        days: tuple[int, int],
    ) -> Credential:
        builder = x509.CertificateBuilder(
            issuer_name=self._name,
            subject_name=_name(subject),
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=from_now(days=days[0]),
            not_valid_after=from_now(days=days[1]),
        )
        for extension in [
            *extensions,
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ]:
            critical = isinstance(extension, x509.BasicConstraints | x509.KeyUsage)
            builder = builder.add_extension(extension, critical)
        certificate = builder.sign(self._key, hashes.SHA256())

        home = Path(mkdtemp(dir=self._directory))
        credential = Credential(key, certificate, home / "key.pem", home / "certificate.pem")
        credential.key_file.write_bytes(
            key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, serialization.NoEncryption())
        )
        credential.certificate_file.write_bytes(certificate.public_bytes(Encoding.PEM))
        return credential


def _new_key(kind: str) -> Key:
    """`kind` is one of `CURVES`, or `rsa` with an optional size, as in `rsa1024`."""
    if kind.startswith("rsa"):
        return rsa.generate_private_key(65537, int(kind.removeprefix("rsa") or 2048))
    return ec.generate_private_key(CURVES[kind])


def _name(subject: Subject) -> x509.Name:
    return x509.Name([x509.NameAttribute(oid, value) for oid, value in subject.items()])


def _usage(allowed: str) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=False,
        content_commitment=allowed == "content_commitment",
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=allowed == "key_cert_sign",
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
