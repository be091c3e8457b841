"""Authorities that revoke, and a server on loopback for their lists and for `openssl ocsp`."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import mkdtemp
from threading import Event, Thread
from uuid import uuid4

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509 import NameOID, ObjectIdentifier, ocsp
from cryptography.x509.oid import AuthorityInformationAccessOID, ExtendedKeyUsageOID

from .commands import PATIENCE, run
from .dom import from_now
from .pki import Credential

POLICY = "1.2.276.0.76.4.78"
# Turns a request's body into the reply's, or into the URL to redirect to.
Handler = Callable[[bytes], bytes | str]


class StatusServer:
    """Gives each handler a URL, and counts the requests for it."""

    def __init__(self) -> None:
        self.handlers: dict[str, Handler] = {}
        self.hits: Counter[str] = Counter()
        self._closed = Event()
        outer = self

        class Routes(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                url = outer._base + self.path
                outer.hits[url] += 1
                reply = outer.handlers[url](
                    self.rfile.read(int(self.headers["Content-Length"] or 0))
                )
                with suppress(ConnectionError):
                    self.send_response(302 if isinstance(reply, str) else 200)
                    if isinstance(reply, str):
                        self.send_header("Location", reply)
                    self.end_headers()
                    self.wfile.write(b"" if isinstance(reply, str) else reply)

            def do_POST(self) -> None:
                self.do_GET()

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Routes)
        self._base: str = f"http://127.0.0.1:{self._server.server_port}"
        Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def serve(self, handler: Handler) -> str:
        url = f"{self._base}/{uuid4().hex}"
        self.handlers[url] = handler
        return url

    def stall(self, _request: bytes) -> bytes:
        self._closed.wait(PATIENCE)
        return b""

    def close(self) -> None:
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()


class Ca:
    """An authority with a database. Without `parent` it is a root."""

    def __init__(
        self,
        directory: Path,
        name: str,
        parent: "Ca | None" = None,
        responder: str | None = None,
        days: tuple[int, int] = (-1, 30),
    ) -> None:
        self._directory = directory
        self.issued: set[int] = set()
        self.revoked: set[int] = set()
        is_ca = x509.BasicConstraints(ca=True, path_length=None)
        self.own: Credential = (parent or self).issue(
            name, responder, days=days, extensions=[is_ca]
        )

    def issue(
        self,
        name: str = "Praxis",
        responder: str | None = None,
        crl: str | None = None,
        policy: str = POLICY,
        days: tuple[int, int] = (-1, 30),
        telematik_id: str | None = None,
        extensions: Iterable[x509.ExtensionType] = (),
    ) -> Credential:
        key = ec.generate_private_key(ec.SECP256R1())
        parts = {NameOID.COUNTRY_NAME: "DE", NameOID.COMMON_NAME: name}
        subject = x509.Name([x509.NameAttribute(*part) for part in parts.items()])
        issuer: Credential | None = getattr(self, "own", None)
        listed = x509.PolicyInformation(ObjectIdentifier(policy), None)
        added = [*extensions, x509.CertificatePolicies([listed])]
        if responder:
            place = x509.UniformResourceIdentifier(responder)
            access = x509.AccessDescription(AuthorityInformationAccessOID.OCSP, place)
            added.append(x509.AuthorityInformationAccess([access]))
        if crl:
            point = x509.DistributionPoint([x509.UniformResourceIdentifier(crl)], None, None, None)
            added.append(x509.CRLDistributionPoints([point]))
        if telematik_id:
            profession = x509.ProfessionInfo(None, ["Praxis"], None, telematik_id, None)
            added.append(x509.Admissions(None, [x509.Admission(None, None, [profession])]))
        builder = x509.CertificateBuilder(
            issuer.certificate.subject if issuer else subject,
            subject,
            key.public_key(),
            x509.random_serial_number(),
            from_now(days=days[0]),
            from_now(days=days[1]),
        )
        for extension in added:
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        certificate = builder.sign(issuer.key if issuer else key, hashes.SHA256())
        self.issued.add(certificate.serial_number)
        home = Path(mkdtemp(dir=self._directory))
        made = Credential(key, certificate, home / "key.pem", home / "certificate.pem")
        made.key_file.write_bytes(
            key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        )
        made.certificate_file.write_bytes(certificate.public_bytes(Encoding.PEM))
        return made

    def delegate(self, days: tuple[int, int] = (-1, 30)) -> Credential:
        purpose = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.OCSP_SIGNING])
        return self.issue("Responder", days=days, extensions=[purpose])

    def revoke(self, credential: Credential) -> Credential:
        self.revoked.add(credential.certificate.serial_number)
        return credential

    def respond(self, request: bytes, signer: Credential | None = None, *options: str) -> bytes:
        """What `openssl ocsp` answers. It works on files, as its own server binds every address."""
        signer, home = signer or self.own, Path(mkdtemp(dir=self._directory))
        rows = []
        for serial in sorted(self.issued):
            state, since = ("R", "200101000000Z") if serial in self.revoked else ("V", "")
            number = serial.to_bytes((serial.bit_length() + 7) // 8).hex().upper()
            rows.append(f"{state}\t491231000000Z\t{since}\t{number}\tunknown\t/CN={number}\n")
        (home / "index").write_text("".join(rows))
        (home / "request").write_bytes(request)
        files = ("-index", "index", "-reqin", "request", "-respout", "response")
        keys = ("-CA", self.own.certificate_file, "-rsigner", signer.certificate_file)
        run(
            "openssl", "ocsp", *files, *keys, "-rkey", signer.key_file, *options, cwd=home
        ).succeeded()
        return (home / "response").read_bytes()

    def stored_response(self, about: Credential, made: float, ends: float | None) -> bytes:
        """A `good` without a nonce. The times are hours from now."""
        own = self.own
        builder = ocsp.OCSPResponseBuilder().add_response(
            about.certificate,
            own.certificate,
            hashes.SHA1(),
            ocsp.OCSPCertStatus.GOOD,
            from_now(hours=made),
            None if ends is None else from_now(hours=ends),
            None,
            None,
        )
        builder = builder.responder_id(ocsp.OCSPResponderEncoding.HASH, own.certificate)
        return builder.sign(own.key, hashes.SHA256()).public_bytes(Encoding.DER)

    def crl(
        self,
        hours: tuple[int, int] = (-1, 1),
        signer: Credential | None = None,
        critical: x509.ExtensionType | None = None,
        encoding: Encoding = Encoding.DER,
    ) -> bytes:
        builder = x509.CertificateRevocationListBuilder(
            self.own.certificate.subject, from_now(hours=hours[0]), from_now(hours=hours[1])
        )
        for serial in self.revoked:
            entry = x509.RevokedCertificateBuilder(serial, from_now(days=-1))
            builder = builder.add_revoked_certificate(entry.build())
        if critical:
            builder = builder.add_extension(critical, True)
        return builder.sign((signer or self.own).key, hashes.SHA256()).public_bytes(encoding)
