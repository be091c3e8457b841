"""A domain in which every way to a token is open, so that tests can combine them."""

from .answers import Issued
from .attributes import Attributes, key_request
from .domain import ISSUER, PORTAL, RECORDS, SEALED, Domain, Person
from .office import FORBIDDEN, new_id
from .passive import Realm
from .pki import Authority, Credential
from .requestor import (
    ATTRIBUTES,
    TRUST,
    Password,
    Requestor,
)
from .revocation import Ca
from .saml import CLASSES
from .signatures import Recipe, sign
from .site import Site

PEER, CARDS, STAFF, PARTNERS = "https://peer.test/idp", "IDP TI-Plattform", "urn:staff", "urn:two"
WIKI = "https://td-b.test/wiki"
MAPPING = """allow = 'true'
subject = 'subject'
[claims]
role = '["guest", "reader"]'
court = '["q=" + qualifier, "a=" + actor]'
"""


class Court:
    """A domain with a delegate, peers, requestors, a connector and a service for browsers."""

    def __init__(self, site: Site, authority: Authority) -> None:
        self.authority, self.domain = authority, (domain := Domain(site, authority))
        self.site, self.attributes = site, site.url + ATTRIBUTES
        self.peer_key, self.card = authority.client("peer"), authority.card()
        self.cas = [Ca(site.directory, name) for name in ("Staff", "North", "South")]
        (site.directory / "mapping.toml").write_text(MAPPING)
        domain.service(RECORDS, claims=["role", "court"]).service(PORTAL).service(self.attributes)
        for cipher, service in SEALED.items():
            domain.service(service, encrypt_assertions=cipher)
        Realm(domain, WIKI).register()
        services = [RECORDS, PORTAL, WIKI, self.attributes]
        site.append("domain.delegates", identity="portal", accepts=[PORTAL], services=services)
        site.append("domain.attributes.permissions", role="*", write_own=["*"], own_keys="high")
        for issuer, key in [(PEER, self.peer_key), (CARDS, self.card)]:
            site.append(
                "peers",
                issuer=issuer,
                certificates=[key.certificate_file],
                mapping="mapping.toml",
                max_authentication="high",
            )
        for name, cas in [(STAFF, self.cas[:1]), (PARTNERS, self.cas[1:])]:
            anchors = [ca.own.certificate_file for ca in cas]
            site.set(f"authorities.{name[4:]}", anchors=anchors, revocation="off")
            site.append("requestors", name=name, authority=name[4:], mapping="mapping.toml")
        self.reception = site.use_key("keys.card", self.card).register("reception", "card")
        domain.enrol(domain.judge, domain.clerk, domain.portal).start()
        self.judge, self.clerk, self.portal = (
            self.using(it.credential) for it in (domain.judge, domain.clerk, domain.portal)
        )

    def using(self, credential: Credential | Issued | Password) -> Requestor:
        return Requestor(self.domain, TRUST, credential)

    def person(self, key: Credential | None = None) -> Person:
        keys = {"high": key or self.authority.client("user")}
        person = Person(new_id(), password="Aktenzeichen 2026", certificates=keys)
        self.domain.enrol(person)
        return person

    def visitor(
        self, name: str, qualifier: str = "", method: str = CLASSES + "X509", **claims: str
    ) -> Requestor:
        """Brings the peer's token, which is one of ours under its name and signature."""
        token = self.judge.issue(ISSUER).issued
        changes: dict[str, str | None] = {
            "saml2:Issuer": PEER,
            "saml2:Subject/saml2:NameID": name,
            ".//saml2:AuthnContextClassRef": method,
        }
        xml: str = token.saml2.edited(changes)
        if qualifier:
            xml = xml.replace("<saml2:NameID", f'<saml2:NameID NameQualifier="{qualifier}"')
        for claim, value in claims.items():
            attribute = f'<saml2:Attribute Name="{claim}"><saml2:AttributeValue>{value}'
            attribute += "</saml2:AttributeValue></saml2:Attribute>"
            statement = f"<saml2:AttributeStatement>{attribute}</saml2:AttributeStatement>"
            xml = xml.replace("</saml2:Assertion>", statement + "</saml2:Assertion>")
        return self.using(Issued(sign(xml, self.peer_key), token.key))

    def link(self, person: Person) -> str:
        """Gives the name of the peer's subject who is now that person."""
        name = f"remote-{person.id}"
        self.domain.identity("link", person.id, "--issuer", PEER, "--subject", name).succeeded()
        return name

    def adds_key(self, person: Person, issued: Issued) -> bool:
        """Whether the holder of this token for the attribute service gets a key that signs in."""
        key = self.authority.client("spare")
        request = sign(key_request("add", person.id, key), key, Recipe(uri="", prefixes=None))
        error = Attributes(Requestor(self.domain, ATTRIBUTES, issued)).send(request).error
        assert error is None or error.startswith(FORBIDDEN)
        assert (self.using(key).issue().fault is None) == (error is None)
        return error is None

    def is_valid(self, token: Issued) -> bool:
        return self.clerk.validate(token).valid
