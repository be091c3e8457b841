"""A client of the attribute service, and the parts of its SPML requests."""

from dataclasses import dataclass
from xml.sax.saxutils import escape, quoteattr

from lxml import etree

from .answers import Answer
from .dom import Element, every, parse, text
from .domain import Domain
from .names import DS, SPML_PREFIXES
from .pki import Credential
from .requestor import ATTRIBUTES, SYMMETRIC_KEY, TRUST, Password, Requestor
from .wss import Message


@dataclass(frozen=True)
class Response:
    """An SPML response, verified and decrypted."""

    root: Element

    @property
    def error(self) -> str | None:
        """The code and the message of a failure."""
        if self.root.get("status") == "success":
            return None
        return f"{self.root.get('error')}: {text(self.root, 'spml:errorMessage')}"

    def succeeded(self) -> "Response":
        assert self.error is None, self.error
        return self

    @property
    def ids(self) -> list[str]:
        return every(self.succeeded().root, "*/spml:psoID/@ID")

    @property
    def claims(self) -> dict[str, list[str]]:
        """The values of all identities, by their element's `Name` or else its own name."""
        found: dict[str, list[str]] = {}
        for leaf in every(self.succeeded().root, "*/spml:data/pp:PP//*[not(*)]"):
            found.setdefault(leaf.get("Name", etree.QName(leaf).localname), []).append(leaf.text)
        return found

    @property
    def iterator(self) -> str | None:
        return next(iter(every(self.succeeded().root, "search:iterator/@ID")), None)


@dataclass(frozen=True)
class Attributes:
    """`requestor` has the token for the attribute service as its credential."""

    requestor: Requestor

    @classmethod
    def sign_in(
        cls, domain: Domain, credential: Credential | Password, extra: str = SYMMETRIC_KEY
    ) -> "Attributes":
        answer = Requestor(domain, TRUST, credential).issue(domain.site.url + ATTRIBUTES, extra)
        return cls(Requestor(domain, ATTRIBUTES, answer.issued))

    def message(self, body: str) -> Message:
        """Not yet secured."""
        name = etree.QName(parse(body))
        url = self.requestor.domain.site.url + ATTRIBUTES
        return Message(url, f"{name.namespace}:{name.localname}", body)

    def call(self, body: str) -> Answer:
        return self.requestor.call(self.message(body))

    def send(self, body: str) -> Response:
        """Sends a request that gets no SOAP fault."""
        answer = self.call(body)
        assert answer.fault is None, answer.body
        return Response(answer.root[-1][0])

    def lookup(self, identity: str, **attributes: str) -> Response:
        return self.send(request("spml:lookup", pso_id(identity), **attributes))

    def search(self, *terms: str, **attributes: str) -> Response:
        return self.send(search(*terms, **attributes))

    def iterate(self, iterator: str, operation: str = "iterate") -> Response:
        return self.send(request(f"search:{operation}", f'<search:iterator ID="{iterator}"/>'))

    def add(self, identity: str | None, profile: str) -> Response:
        named = "" if identity is None else pso_id(identity)
        return self.send(request("spml:add", f"{named}<spml:data>{profile}</spml:data>"))

    def modify(self, identity: str, *modifications: str) -> Response:
        return self.send(request("spml:modify", pso_id(identity) + "".join(modifications)))

    def delete(self, identity: str) -> Response:
        return self.send(request("spml:delete", pso_id(identity)))

    def keys(self, operation: str, identity: str, key: Credential | None = None) -> Response:
        return self.send(key_request(operation, identity, key))


def request(operation: str, content: str = "", **attributes: str) -> str:
    """`operation` is a prefixed name without `Request`."""
    attributes |= {f"xmlns:{prefix}": uri for prefix, uri in SPML_PREFIXES.items()}
    written = "".join(f" {name}={quoteattr(value)}" for name, value in attributes.items())
    return f"<{operation}Request{written}>{content}</{operation}Request>"


def pso_id(identity: str, prefix: str = "spml") -> str:
    return f"<{prefix}:psoID ID={quoteattr(identity)}/>"


def search(*terms: str, **attributes: str) -> str:
    return request("search:search", f"<search:query>{''.join(terms)}</search:query>", **attributes)


def equal(name: str, value: str) -> str:
    """`name` is a claim's path or its own name."""
    content = f"<dsml:value>{escape(value)}</dsml:value>"
    return f"<dsml:equalityMatch name={quoteattr(name)}>{content}</dsml:equalityMatch>"


def substrings(name: str, **parts: str) -> str:
    """`parts` are `initial`, `any` and `final`."""
    content = "".join(f"<dsml:{part}>{escape(it)}</dsml:{part}>" for part, it in parts.items())
    return f"<dsml:substrings name={quoteattr(name)}>{content}</dsml:substrings>"


def select(path: str, element: str = "select") -> str:
    language = "http://www.w3.org/TR/xpath20"
    return f'<spml:{element} path={quoteattr(path)} namespaceURI="{language}"/>'


def at(path: str, *values: str) -> str:
    """The elements of `path`, with the last one once for each value."""
    *parents, leaf = path.strip("/").split("/")
    xml = "".join(f"<pp:{leaf}>{escape(value)}</pp:{leaf}>" for value in values)
    for parent in reversed(parents):
        xml = f"<pp:{parent}>{xml}</pp:{parent}>"
    return xml


def profile(*parts: str) -> str:
    return f"<pp:PP>{''.join(parts)}</pp:PP>"


def modification(mode: str, data: str = "", path: str | None = None) -> str:
    content = "" if path is None else select(path, "component")
    content += data and f"<spml:data>{data}</spml:data>"
    return f'<spml:modification modificationMode="{mode}">{content}</spml:modification>'


def key_request(operation: str, identity: str, key: Credential | None = None) -> str:
    content = pso_id(identity, "fimak")
    if key:
        certificate = f"<X509Data><X509Certificate>{key.base64}</X509Certificate></X509Data>"
        content += f'<KeyInfo xmlns="{DS}">{certificate}</KeyInfo>'
    return request(f"fimak:{operation}AuthenticationKey", content)
