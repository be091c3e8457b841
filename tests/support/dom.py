"""Reads and edits XML. A path or an edit that misses fails the test."""

from datetime import UTC, datetime, timedelta
from typing import Any

from lxml import etree

from .names import PREFIXES

Element = etree._Element


def parse(xml: str | bytes) -> Element:
    return etree.fromstring(xml.encode() if isinstance(xml, str) else xml)


def write(element: Element) -> str:
    return etree.tostring(element, encoding="unicode", with_tail=False)


def every(element: Element, path: str) -> list[Any]:
    return list(element.xpath(path, namespaces=PREFIXES))


def one(element: Element, path: str) -> Any:  # noqa: ANN401 (an element or an attribute's value)
    found = every(element, path)
    assert len(found) == 1, f"{len(found)} matches of {path} in {write(element)}"
    return found[0]


def text(element: Element, path: str) -> str:
    found = one(element, path)
    return str(found) if isinstance(found, str) else "".join(found.itertext())


def time(element: Element, path: str) -> datetime:
    return datetime.fromisoformat(text(element, path))


def qname(element: Element) -> str:
    """The QName that an element holds, respelled with the prefixes of `PREFIXES`."""
    prefix, _, local = (element.text or "").strip().rpartition(":")
    namespace = element.nsmap[prefix or None]
    return next(f"{known}:{local}" for known, uri in PREFIXES.items() if uri == namespace)


def swap(document: str, old: str, new: str) -> str:
    """Replaces the first `old`, which must be there."""
    assert old in document, f"no {old!r} in {document}"
    return document.replace(old, new, 1)


def from_now(**offset: float) -> datetime:
    return datetime.now(UTC).replace(microsecond=0) + timedelta(**offset)


def stamp(**offset: float) -> str:
    """An xs:dateTime, as in `stamp(minutes=-5)`."""
    return from_now(**offset).strftime("%Y-%m-%dT%H:%M:%SZ")
