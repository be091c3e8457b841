"""Writes WS-Trust requests as text, so that a test can bend any part of one."""

from dataclasses import dataclass, field
from uuid import uuid4

from .dom import stamp
from .names import DS, SOAP11, TOKEN_PROFILE, WSA, WSP, WSSE, WST, WSU

AUDIENCE = "urn:telematik:testdienst:www:Instanz1"


def period(name: str, created: str | None, expires: str | None) -> str:
    """A wsu:Timestamp or a wst:Lifetime."""
    start = f"<wsu:Created>{created}</wsu:Created>" if created else ""
    end = f"<wsu:Expires>{expires}</wsu:Expires>" if expires else ""
    return f"<{name}>{start}{end}</{name}>"


def timestamp(created: float = 0, expires: float = 5) -> str:
    """Both are minutes from now."""
    return period("wsu:Timestamp", stamp(minutes=created), stamp(minutes=expires))


def lifetime(created: float, expires: float) -> str:
    """Both are minutes from now."""
    return period("wst:Lifetime", stamp(minutes=created), stamp(minutes=expires))


def applies_to(audience: str = AUDIENCE, namespace: str = WSP) -> str:
    return (
        f'<wsp:AppliesTo xmlns:wsp="{namespace}"><wsa:EndpointReference>'
        f"<wsa:Address>{audience}</wsa:Address></wsa:EndpointReference></wsp:AppliesTo>"
    )


def use_key(key_info: str) -> str:
    return f'<wst:UseKey><ds:KeyInfo xmlns:ds="{DS}">{key_info}</ds:KeyInfo></wst:UseKey>'


def on_behalf_of(token: str) -> str:
    return f"<wst:OnBehalfOf>{token}</wst:OnBehalfOf>"


def act_as(token: str) -> str:
    return f'<ActAs xmlns="http://docs.oasis-open.org/ws-sx/ws-trust/200802">{token}</ActAs>'


def reference(content: str) -> str:
    return f"<wsse:SecurityTokenReference>{content}</wsse:SecurityTokenReference>"


def key_identifier(token_id: str) -> str:
    value_type = TOKEN_PROFILE + "SAMLID"
    return reference(
        f'<wsse:KeyIdentifier ValueType="{value_type}">{token_id}</wsse:KeyIdentifier>'
    )


@dataclass
class Request:
    """`content` follows wst:RequestType; `security` and `headers` add to the SOAP header."""

    operation: str
    content: str
    soap: str = SOAP11
    timestamp: str = field(default_factory=timestamp)
    security: str = ""
    headers: str = ""
    to: str | None = None
    message_id: str = field(default_factory=lambda: uuid4().urn)

    @property
    def action(self) -> str:
        return f"{WST}/RST/{self.operation}"

    def xml(self, endpoint: str) -> str:
        return (
            f'<s:Envelope xmlns:s="{self.soap}" xmlns:wsa="{WSA}" xmlns:wsse="{WSSE}"'
            f' xmlns:wst="{WST}" xmlns:wsu="{WSU}"><s:Header>'
            f"<wsa:Action>{self.action}</wsa:Action>"
            f"<wsa:MessageID>{self.message_id}</wsa:MessageID>"
            f"<wsa:To>{self.to or endpoint}</wsa:To>{self.headers}"
            f"<wsse:Security>{self.timestamp}{self.security}</wsse:Security>"
            "</s:Header><s:Body><wst:RequestSecurityToken>"
            f"<wst:RequestType>{WST}/{self.operation}</wst:RequestType>{self.content}"
            "</wst:RequestSecurityToken></s:Body></s:Envelope>"
        )


def issue(extra: str = "", audience: str = AUDIENCE, **parts: str) -> Request:
    return Request("Issue", applies_to(audience) + extra, **parts)


def about(operation: str, target: str, extra: str = "", **parts: str) -> Request:
    """A Validate, Renew or Cancel."""
    element = f"wst:{operation}Target"
    return Request(operation, f"<{element}>{target}</{element}>{extra}", **parts)
