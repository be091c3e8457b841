"""What a TLS client's chain may cost, each refusal beside a handshake that succeeds."""

import ssl
import subprocess
from dataclasses import replace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ed25519, rsa
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)

from support.commands import PATIENCE, run
from support.der import KEY, with_field, with_serial

VERSIONS = pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
UNKNOWN = "wst:FailedAuthentication"
BROKEN = (ssl.SSLError, ConnectionError)


def pem(*certificates):
    return "".join(map(ssl.DER_cert_to_PEM_cert, certificates))


def with_chain(site, credential, chain, version=ssl.TLSVersion.MAXIMUM_SUPPORTED):
    """A client that has the credential's key, and sends these certificates."""
    file = site.directory / "chain.pem"
    file.write_text(pem(*chain))
    client = site.client(replace(credential, certificate_file=file))
    client.tls.maximum_version = version
    return client


def on_curve(directory, curve, parameters, point):
    """A public key in DER."""
    private, public = directory / "curve.key", directory / "curve.der"
    assert run("openssl", "ecparam", "-genkey", "-name", curve, "-out", private).status == 0
    form = ["-param_enc", parameters, "-conv_form", point, "-outform", "DER"]
    assert run("openssl", "ec", "-in", private, "-pubout", *form, "-out", public).status == 0
    return public.read_bytes()


@VERSIONS
def test_each_certificate_of_a_chain_is_measured(site, reception, version):
    own = reception.credential

    def sending(*others):
        return with_chain(site, own, [own.der, *others], version)

    def with_key(*how):
        return with_field(own, KEY, on_curve(site.directory, *how))

    edwards = ed25519.Ed25519PrivateKey.generate().public_key()
    edwards = edwards.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    unusual = [
        with_serial(own, 64),
        with_field(own, KEY, edwards),
        with_key("secp224r1", "named_curve", "uncompressed"),
        with_key("brainpoolP256r1", "explicit", "compressed"),
    ]
    site.start()
    assert sending(*unusual).issue().token
    for others, cause in [
        ([with_serial(own, 65)], "64 bytes in its serial number"),
        ([own.der, with_key("secp224r1", "explicit", "uncompressed")], "in place 3 of"),
        ([*unusual, with_key("secp224r1", "named_curve", "compressed")], "in place 6 of"),
    ]:
        with pytest.raises(BROKEN):
            sending(*others).issue()
        [line] = site.log_lines(cause)
        assert "the client 127.0.0.1 is refused" in line
    assert reception.issue().token


@VERSIONS
def test_a_clients_own_certificate_is_measured(site, reception, version):
    def issue(size):
        own = reception.credential
        return with_chain(site, own, [with_serial(own, size)], version).issue()

    site.start()
    assert issue(64).fault == UNKNOWN
    with pytest.raises(BROKEN):
        issue(20_000)
    [line] = site.log_lines("64 bytes in its serial number")
    assert "in place 1 of" in line
    assert reception.issue().token


@pytest.mark.parametrize(
    "options",
    [
        "-tls1_2",
        "-tls1_2 -max_send_frag 512",
        "-ciphersuites TLS_AES_128_GCM_SHA256 -groups P-256",
        "-ciphersuites TLS_AES_256_GCM_SHA384 -groups P-256 -no_middlebox",
        # The server asks for a second hello.
        "-groups X25519:P-384 -max_send_frag 512 -record_padding 256",
    ],
)
def test_a_chain_has_at_most_ten_certificates_however_it_is_sent(site, reception, options):
    own, others = reception.credential, site.directory / "others.pem"

    def reply(count):
        others.write_text(pem(own.der) * (count - 1))
        files = ["-cert", own.certificate_file, "-key", own.key_file, "-cert_chain", others]
        address = ["-connect", f"127.0.0.1:{site.port}"]
        command = ["openssl", "s_client", "-quiet", *address, *files, *options.split()]
        request = b"GET /healthz HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n"
        return subprocess.run(command, input=request, capture_output=True, timeout=PATIENCE).stdout

    site.start()
    assert reply(10).startswith(b"HTTP/1.1 200")
    assert reply(11) == b""
    assert site.log_lines("more than 10 certificates")


@VERSIONS
def test_a_costly_key_of_a_tls_client_ends_the_handshake(site, reception, authority, version):
    def with_exponent(exponent):
        usual = authority.kept("large exponent")
        p, q = usual.key.private_numbers().p, usual.key.private_numbers().q
        d = pow(exponent, -1, (p - 1) * (q - 1))
        public = rsa.RSAPublicNumbers(exponent, p * q)
        numbers = rsa.RSAPrivateNumbers(p, q, d, d % (p - 1), d % (q - 1), pow(q, -1, p), public)
        key, file = numbers.private_key(), site.directory / "costly.pem"
        info = key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()
        file.write_text(private)
        chain = [with_field(usual, KEY, info)]
        return with_chain(site, replace(usual, key_file=file), chain, version)

    site.start()
    assert with_exponent(2**61 - 1).issue().fault == UNKNOWN
    with pytest.raises(BROKEN):
        with_exponent(2**89 - 1).issue()
    assert site.log_lines("too costly to use")
    assert reception.issue().fault is None


def test_many_names_are_not_compared_with_many_constraints(site, reception):
    own = reception.credential

    def certificate(subject, extension):
        dates = own.certificate.not_valid_before_utc, own.certificate.not_valid_after_utc
        names = (x509.Name.from_rfc4514_string(f"CN={name}") for name in ["issuer", subject])
        builder = x509.CertificateBuilder(*names, own.key.public_key(), 1, *dates)
        signed = builder.add_extension(extension, False).sign(own.key, SHA256())
        return signed.public_bytes(Encoding.DER)

    def hosts(count):
        return [x509.DNSName(f"host-{number:04}.example") for number in range(count)]

    def fault(names, of_issuer):
        leaf = certificate("leaf", x509.SubjectAlternativeName(hosts(names)))
        return with_chain(site, own, [leaf, certificate("issuer", of_issuer)]).issue().fault

    site.start()
    assert fault(10, x509.NameConstraints(hosts(500), None)) == UNKNOWN
    assert fault(500, x509.SubjectAlternativeName(hosts(500))) == UNKNOWN
    with pytest.raises(BROKEN):
        fault(500, x509.NameConstraints(hosts(500), None))
    assert site.log_lines("too costly to compare with the name constraints")
