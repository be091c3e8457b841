"""The words of the OSI Servicekonto and of the BundID, and a user's way through the pages."""

from collections.abc import Mapping

from .browser import Browser, Page, Visit
from .domain import Person
from .pki import Authority
from .saml import Received, ServiceProvider

LOW, SUBSTANTIAL, HIGH = (
    f"http://eidas.europa.eu/LoA/{name}" for name in ("low", "substantial", "high")
)
OSI_CLASSES = "urn:osp:servicekonto:authncontext:classes:"
OSI_REQUEST = "urn:dataport:osp:servicekonto:idp:authnRequestExtensions:V1_1"
OSI_TYPES = "urn:osp:servicekonto:schemas:identity"

STORK = "STORK-QAA-Level-"
AKDB = "https://www.akdb.de/request/2018/09"
GIVEN_NAME = "urn:oid:2.5.4.42"
BPK2 = "urn:oid:1.3.6.1.4.1.25484.494450.3"
PROVED_BY = "urn:oid:1.3.6.1.4.1.25484.494450.2"

DENIED = ["Requester", "RequestDenied"]
TOO_WEAK = ["Responder", "NoAuthnContext"]


def osi_extension(
    wishes: Mapping[str, bool | None] | None = None, short_name: str = "", transient: bool = False
) -> str:
    """`wishes` say whether each attribute is required; `None` leaves that unsaid."""
    service = f'<AttributeConsumingService shortName="{short_name}"/>' if short_name else ""
    listed = "".join(
        f'<RequestedAttribute name="{name}"{_flag("required", required)}/>'
        for name, required in (wishes or {}).items()
    )
    return (
        f'<samlp:Extensions><AuthnRequestExtension xmlns="{OSI_REQUEST}"'
        f"{_flag('transient', transient or None)}>{service}"
        f"<RequestedAttributes>{listed}</RequestedAttributes>"
        "</AuthnRequestExtension></samlp:Extensions>"
    )


def bundid_extension(
    wishes: Mapping[str, bool | None] | None,
    methods: str = "",
    version: int = 2,
    detail: bool | None = None,
    **display: str | None,
) -> str:
    """`methods` is XML. A `display` text that is `None` is left out."""
    listed = "".join(
        f'<akdb:RequestedAttribute Name="{name}"{_flag("RequiredAttribute", required)}/>'
        for name, required in (wishes or {}).items()
    )
    if wishes is not None:
        listed = f"<akdb:RequestedAttributes>{listed}</akdb:RequestedAttributes>"
    shown = "".join(
        f"<ui:{name}>\n <![CDATA[{value}]]>\n</ui:{name}>"
        for name, value in ({"OrganizationDisplayName": "Testamt"} | display).items()
        if value is not None
    )
    return (
        f'<samlp:Extensions><akdb:AuthenticationRequest xmlns:akdb="{AKDB}" Version="{version}"'
        f"{_flag('EnableStatusDetail', detail)}>{methods}{listed}<akdb:DisplayInformation>"
        f'<ui:Version xmlns:ui="{AKDB}/classic-ui/v1">{shown}</ui:Version>'
        "</akdb:DisplayInformation></akdb:AuthenticationRequest></samlp:Extensions>"
    )


def authn_methods(**enabled: bool | None) -> str:
    """`None` lists a method without `Enabled`."""
    listed = "".join(
        f"<akdb:{name}/>"
        if on is None
        else f"<akdb:{name}><akdb:Enabled> {str(on).lower()} </akdb:Enabled></akdb:{name}>"
        for name, on in enabled.items()
    )
    return f"<akdb:AuthnMethods>{listed}</akdb:AuthnMethods>"


def browser_of(authority: Authority, person: Person, level: str = "normal") -> Browser:
    return Browser(authority, person.certificates[level])


def agree(browser: Browser, page: Page) -> Page:
    """Signs in with the browser's certificate and consents, as far as the pages ask."""
    for action in ["certificate", "accept"]:
        if action in page.actions:
            page = browser.submit(page, action)
    return page


def answer(browser: Browser, service: ServiceProvider, request: Visit | str = "") -> Received:
    """What `service` gets for a request, or for one with this content, if the user agrees."""
    visit = service.ask(request) if isinstance(request, str) else request
    return service.receive(agree(browser, browser.go(visit)).sent)


def _flag(name: str, value: bool | None) -> str:
    return "" if value is None else f' {name}="{str(value).lower()}"'
