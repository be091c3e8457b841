"""Sends requests over HTTPS and reads the replies."""

import re
import ssl
from collections.abc import Iterable
from dataclasses import dataclass
from email.message import Message
from functools import cached_property
from http.client import HTTPSConnection
from pathlib import Path

from . import messages
from .commands import PATIENCE
from .dom import Element, every, one, parse, qname, text
from .messages import Request
from .names import SOAP11, WST
from .pki import Credential
from .tokens import Token


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Message
    body: str

    @cached_property
    def root(self) -> Element:
        return parse(self.body)

    @property
    def fault(self) -> str | None:
        """The most specific fault code, such as `wst:InvalidRequest`."""
        codes = every(self.root, "*/s11:Fault/faultcode | */s12:Fault/s12:Code//s12:Value")
        assert bool(codes) == (self.status != 200), self
        return qname(codes[-1]) if codes else None

    @property
    def reason(self) -> str:
        return text(self.root, "//faultstring | //s12:Reason/s12:Text | //wst:Status/wst:Reason")

    @property
    def response(self) -> Element:
        assert self.fault is None, self.body
        response: Element = one(self.root, "//wst:RequestSecurityTokenResponse")
        return response

    @property
    def token(self) -> Token:
        """Cut out as text, as many clients do, so it has only its own namespace declarations."""
        one(self.response, "wst:RequestedSecurityToken/saml2:Assertion")
        found = re.search(r"<saml2:Assertion\b.*</saml2:Assertion>", self.body, re.DOTALL)
        assert found, self.body
        return Token(found[0])

    @property
    def valid(self) -> bool:
        code = text(self.response, "wst:Status/wst:Code")
        return {f"{WST}/status/valid": True, f"{WST}/status/invalid": False}[code]

    @property
    def cancelled(self) -> bool:
        return bool(every(self.response, "wst:RequestedTokenCancelled"))


class Client:
    """Opens a connection for each request, so it outlives a restart of the server."""

    def __init__(self, port: int, ca_file: Path, credential: Credential | None) -> None:
        self.port = port
        self.ca_file = ca_file
        self.credential = credential
        self.path = "/sts/Transport"
        self.headers: dict[str, str] = {}
        self.tls = ssl.create_default_context(cafile=ca_file)
        if credential:
            self.tls.load_cert_chain(credential.certificate_file, credential.key_file)

    @property
    def endpoint(self) -> str:
        return f"https://localhost:{self.port}{self.path}"

    def connect(self) -> HTTPSConnection:
        return HTTPSConnection("localhost", self.port, context=self.tls, timeout=PATIENCE)

    def http(
        self,
        method: str,
        path: str,
        body: bytes | Iterable[bytes] | None = None,
        headers: dict[str, str] | None = None,
    ) -> Reply:
        connection = self.connect()
        try:
            connection.request(method, path, body, self.headers | (headers or {}))
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read().decode())
        finally:
            connection.close()

    def post(self, body: str | bytes, content_type: str = "text/xml", **headers: str) -> Reply:
        data = body.encode() if isinstance(body, str) else body
        return self.http("POST", self.path, data, {"Content-Type": content_type, **headers})

    def xml(self, request: Request | None = None) -> str:
        """A request as it would be sent; by default an Issue that succeeds."""
        return (request or messages.issue()).xml(self.endpoint)

    def send(self, request: Request) -> Reply:
        xml, action = self.xml(request), f'"{request.action}"'
        if request.soap == SOAP11:
            return self.post(xml, "text/xml; charset=utf-8", SOAPAction=action)
        return self.post(xml, f"application/soap+xml; charset=utf-8; action={action}")

    def issue(self, extra: str = "", **parts: str) -> Reply:
        return self.send(messages.issue(extra, **parts))

    def validate(self, target: str, extra: str = "", **parts: str) -> Reply:
        return self.send(messages.about("Validate", target, extra, **parts))

    def renew(self, target: str, extra: str = "", **parts: str) -> Reply:
        return self.send(messages.about("Renew", target, extra, **parts))

    def cancel(self, target: str, extra: str = "", **parts: str) -> Reply:
        return self.send(messages.about("Cancel", target, extra, **parts))
