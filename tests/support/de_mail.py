"""Asks a domain for De-Mail identity cards, and holds each against the schema's rules."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self
from uuid import uuid4

from lxml import etree

from .answers import Answer, Issued
from .dom import one, swap
from .domain import Domain, Person
from .pki import Authority
from .requestor import TRUST, Requestor, claims
from .site import Setting

DE_MAIL = "http://www.de-mail.de/xml/2010/01/ident"
PROVIDER, SHOP = "ident@dmda.test", "shop@handel.test"
MAIL, PRIMARY, PSEUDONYM = "de-mail-address", "aenne.muster@dmda.test", "pn_fuchs@dmda.test"

# Each card's fields in order, with their most characters; ? is optional and + repeats.
_NAME = "personalTitle:40? surname:120 givenname:80 pseudonym:60? street:100"
_SHAPES = {
    "NaturalPerson": f"{_NAME} locationOfBirth:100 dateOfBirth:10 locality:100 country:2 age:10",
    "LegalPerson": "commonName:60 street:100? postOfficeBox:10? locality:100 country:2 legalForm:60"
    " authorisedRepresentative:255+ commercialRegisterType:255? commercialRegisterEntry:255?"
    " commercialRegisterLocality:255?",
    "Address": f"{_NAME} locality:100 country:2",
    "Age": "age:10",
    "AgeOver16": "over16:5",
    "AgeOver18": "over18:5",
    "DeMailAddress": "",
}
CARDS = {
    card: {
        name: (int(most), count)
        for name, most, count in re.findall(r"(\S+):(\d+)([?+]?)", f"{shape} {MAIL}:255")
    }
    for card, shape in _SHAPES.items()
}
FIELDS = sorted({name for fields in CARDS.values() for name in fields})

# Enough for every field of every card.
CLAIMS = {
    "personalTitle": ["Dr."],
    "surname": ["Muster & <Söhne>"],
    "givenname": ["Änne"],
    "pseudonym": ["Füchsin"],
    "street": ["Teststraße 1"],
    "locationOfBirth": ["Testdorf"],
    "dateOfBirth": ["01.01.1980"],
    "locality": ["Teststadt"],
    "country": ["DE"],
    "commonName": ['Testhandel "Süd"'],
    "postOfficeBox": ["10 20 30"],
    "legalForm": ["GmbH"],
    "authorisedRepresentative": ["Test Zwei", "Test Eins"],
    "commercialRegisterType": ["HRB"],
    "commercialRegisterEntry": ["4711"],
    "commercialRegisterLocality": ["AG Teststadt"],
    MAIL: [PRIMARY, PSEUDONYM],
    "zip": ["12345"],
}


def order(card: str, address: str | None = None) -> str:
    """The wst:Claims that ask for a card."""
    value = f'<i:ClaimValue Uri="{MAIL}"><i:Value>{address}</i:Value></i:ClaimValue>'
    end = "</wst:Claims>"
    return swap(claims(f"{DE_MAIL}#{card}"), end, (value if address else "") + end)


def recipient(domain: Domain, address: str = SHOP, **settings: Setting) -> None:
    """Adds a service, which by default may receive every field."""
    usual: dict[str, Setting] = {"profile": "de-mail", "issuer": PROVIDER, "claims": FIELDS}
    domain.service(address, **usual | settings)


@dataclass(frozen=True)
class Card:
    kind: str
    values: dict[str, list[str]]
    times: dict[str, datetime]

    @classmethod
    def of(cls, token: Issued) -> Self:
        """Fails unless order, numbers and lengths are the schema's."""
        card = one(token.root, "saml2:AttributeStatement/saml2:Attribute/saml2:AttributeValue/*")
        assert {etree.QName(element).namespace for element in card.iter()} == {DE_MAIL}
        kind, names = etree.QName(card).localname, [etree.QName(e).localname for e in card]
        grammar = "".join(f"({name} ){count}" for name, (_, count) in CARDS[kind].items())
        assert re.fullmatch(grammar, " ".join(names) + " "), names
        read = cls(kind, {}, {})
        for name, field in zip(names, card, strict=True):
            assert (len(field), field.keys()) == (0, ["validationTime"])
            assert len(field.text or "") <= CARDS[kind][name][0]
            read.values.setdefault(name, []).append(field.text or "")
            read.times[name] = datetime.fromisoformat(field.attrib["validationTime"])
        return read


class Holder:
    """A new identity with `CLAIMS` and a certificate of the level `high`."""

    def __init__(self, domain: Domain, authority: Authority) -> None:
        name = f"holder-{uuid4().hex[:8]}"
        self.credential = authority.client(name)
        self.person = Person(name, "high", certificates={"high": self.credential}, claims=CLAIMS)
        self.requestor = Requestor(domain, TRUST, self.credential)
        self.domain = domain.enrol(self.person)

    def having(self, changes: dict[str, list[str]]) -> Self:
        """Imports it again with these claims changed; an empty list removes one."""
        merged = {**self.person.claims, **changes}
        self.person = replace(self.person, claims={n: v for n, v in merged.items() if v})
        self.domain.enrol(self.person)
        return self

    def ask(self, card: str, address: str | None = None, service: str = SHOP) -> Answer:
        return self.requestor.issue(service, order(card, address))

    def card(self, card: str, address: str | None = None, service: str = SHOP) -> Card:
        return Card.of(self.ask(card, address, service).issued)
