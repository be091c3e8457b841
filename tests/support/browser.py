"""A browser without scripts: it keeps cookies, and follows redirects and forms on localhost."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from email.message import Message
from functools import cached_property
from http.cookies import SimpleCookie
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from lxml import html

from .client import Client
from .dom import Element, every, one, text
from .domain import Person
from .pki import Authority, Credential

Fields = Mapping[str, str | Sequence[str]]
SESSION_COOKIE = "__Host-sts-session"
BROWSER_COOKIE = "__Host-sts-browser"
_MAX_HOPS = 20


@dataclass(frozen=True)
class Visit:
    """Where a browser is sent: with `fields` by POST, else by GET."""

    url: str
    fields: Fields | None = None

    @property
    def address(self) -> str:
        return self.url.partition("?")[0]

    @property
    def parameters(self) -> dict[str, str]:
        if self.fields is None:
            return dict(parse_qsl(urlsplit(self.url).query, keep_blank_values=True))
        return {name: value for name, value in self.fields.items() if isinstance(value, str)}

    @property
    def is_local(self) -> bool:
        return self.url.startswith("https://localhost:")


@dataclass(frozen=True)
class Page:
    url: str
    status: int
    headers: Message
    body: str

    @cached_property
    def root(self) -> Element:
        return html.document_fromstring(self.body)

    @property
    def text(self) -> str:
        return " ".join(text(self.root, "//main").split())

    @property
    def alert(self) -> str | None:
        found = every(self.root, "//*[@role='alert']")
        return "".join(found[0].itertext()) if found else None

    @property
    def actions(self) -> list[str]:
        """The values of the buttons."""
        return every(self.root, "//button[@name='action']/@value")

    @property
    def form(self) -> Visit:
        """The one form, as it would be sent untouched."""
        form = one(self.root, "//form")
        fields: dict[str, str | list[str]] = {
            field.get("name"): field.get("value", "")
            for field in every(form, ".//input[not(@type='checkbox')]")
        }
        for name in every(form, ".//input[@type='checkbox']/@name"):
            fields[name] = every(form, f".//input[@name='{name}'][@checked]/@value")
        return Visit(urljoin(self.url, form.get("action")), fields)

    @property
    def onward(self) -> Visit | None:
        """Where the page sends the browser unasked: a redirect, or a form that posts itself."""
        if "Location" in self.headers:
            return Visit(urljoin(self.url, self.headers["Location"]))
        if "Refresh" in self.headers:
            return Visit(self.headers["Refresh"].partition("url=")[2])
        return self.form if "<script" in self.body else None

    @property
    def sent(self) -> Visit:
        """Like `onward`, which must be there."""
        assert self.onward, f"{self.status}: {self.text}"
        return self.onward

    def link(self, containing: str) -> str:
        """The one link whose text or address has `containing`."""
        path = f"//a[contains(., '{containing}') or contains(@href, '{containing}')]/@href"
        return urljoin(self.url, text(self.root, path))

    def refused(self, status: int | None = None) -> str:
        """The text of an error page, which must lead nowhere."""
        assert self.status == status if status else 400 <= self.status < 500, self.body
        assert self.onward is None, self.body
        assert not every(self.root, "//form"), self.body
        return self.text


class Browser:
    """Each port counts as a site of its own. It stops at any address that is not on localhost."""

    def __init__(self, authority: Authority, credential: Credential | None = None) -> None:
        self.credential = credential
        self.headers: dict[str, str] = {}
        self.cookies: dict[int, dict[str, str]] = defaultdict(dict)
        self.history: list[Page] = []
        # The port that answers in place of another, as behind a load balancer.
        self.nodes: dict[int, int] = {}
        self._ca_file = authority.root.certificate_file

    def get(self, url: str, **parameters: str) -> Page:
        return self.go(Visit(f"{url}?{urlencode(parameters)}" if parameters else url))

    def go(self, visit: Visit, origin: str | None = None) -> Page:
        """Comes from the page at `origin`, by default another site's, and follows on."""
        for _ in range(_MAX_HOPS):
            page = self.fetch(visit, origin)
            if page.onward is None or not page.onward.is_local:
                return page
            visit, origin = page.onward, page.url
        raise AssertionError(f"a loop through {visit.url}")

    def submit(self, page: Page, action: str | None = None, **fields: str | Sequence[str]) -> Page:
        """Fills in the page's form, and presses the button `action`."""
        form = page.form
        button = {"action": action} if action else {}
        return self.go(Visit(form.url, {**(form.fields or {}), **button, **fields}), page.url)

    def sign_in(self, page: Page, person: Person | None = None) -> Page:
        """With the person's password, or else with the browser's certificate."""
        action = "password" if person else "certificate"
        assert action in page.actions, page.text
        if person is None:
            return self.submit(page, action)
        return self.submit(page, action, username=person.id, password=person.password or "")

    def fetch(self, visit: Visit, origin: str | None = None) -> Page:
        """One request. As SameSite=Lax demands, a post from another site has no cookies."""
        assert visit.is_local, visit.url
        url = urlsplit(visit.url)
        assert url.port
        jar, headers, body = self.cookies[url.port], dict(self.headers), None
        if visit.fields is not None:
            headers["Content-Type"] = "application/x-www-form-urlencoded"
            body = urlencode(visit.fields, doseq=True).encode()
        if jar and (body is None or urlsplit(origin or "").netloc == url.netloc):
            headers["Cookie"] = "; ".join(f"{name}={value}" for name, value in jar.items())
        client = Client(self.nodes.get(url.port, url.port), self._ca_file, self.credential)
        target = f"{url.path}?{url.query}" if url.query else url.path
        reply = client.http("GET" if body is None else "POST", target, body, headers)
        for line in reply.headers.get_all("Set-Cookie", []):
            for name, cookie in SimpleCookie(line).items():
                jar[name] = cookie.value
                if cookie["max-age"] == "0":
                    del jar[name]
        self.history.append(Page(visit.url, reply.status, reply.headers, reply.body))
        return self.history[-1]
