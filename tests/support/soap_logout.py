"""The SOAP logout endpoints of service providers, on loopback."""

import ssl
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread
from typing import Self

from .commands import PATIENCE
from .dom import one, parse, write
from .names import SOAP11
from .pki import Credential


class SoapLogout:
    """Runs within a `with` block. `answers` turn a request into a response, by path."""

    def __init__(self, tls: Credential | None = None) -> None:
        self.answers: dict[str, Callable[[str], str]] = {}
        self.requests: list[str] = []
        self._closing = Event()
        endpoint = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                envelope = parse(self.rfile.read(int(self.headers["Content-Length"])))
                request = write(one(envelope, "s11:Body/samlp:LogoutRequest"))
                endpoint.requests.append(request)
                content = f"<s:Body>{endpoint.answers[self.path](request)}</s:Body>"
                body = f'<s:Envelope xmlns:s="{SOAP11}">{content}</s:Envelope>'.encode()
                with suppress(OSError):
                    self.send_response(200)
                    self.send_header("Content-Type", "text/xml; charset=utf-8")
                    self.send_header("Content-Length", str(len(body)))
                    self.end_headers()
                    self.wfile.write(body)

            def log_message(self, *_: object) -> None:
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = (
            f"{'https://localhost' if tls else 'http://127.0.0.1'}:{self._server.server_port}"
        )
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls.certificate_file, tls.key_file)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)

    def __enter__(self) -> Self:
        Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def hang(self, _: str) -> str:
        """An answer that does not come."""
        self._closing.wait(PATIENCE)
        return ""
