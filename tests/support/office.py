"""A domain whose attribute service has a role for each kind of permission."""

from uuid import uuid4

from .attributes import Attributes, at, profile
from .domain import RECORDS, Domain, Person
from .pki import Authority
from .requestor import ATTRIBUTES
from .site import Site

FN, SN = "/CommonName/AnalyzedName/FN", "/CommonName/AnalyzedName/SN"
EMAIL, LEVEL = "/MsgContact/MsgAccount", "/Extension/Registration"
NAMED = "/Extension/EJusticeAttributes"
ROLES = NAMED + "/Roles/RoleValue"
FORBIDDEN = "customError: not authorized: "


class Office:
    """Starts the domain. Tests make their own people, so that they can share it."""

    def __init__(self, site: Site, authority: Authority) -> None:
        self.domain, self.authority = Domain(site, authority), authority
        self.url = site.url + ATTRIBUTES
        site.set("domain.attributes.paths", **{f'"{FN}"': "GivenNames"})
        permit = "domain.attributes.permissions"
        site.append(permit, role="reader", read=["GivenNames", "surname", "email", "court"])
        site.append(permit, role="auditor", min_authentication="high", read=["*"], read_keys=True)
        site.append(permit, role="self", write_own=["*"], own_keys="high")
        site.append(permit, role="typist", read=["surname"], write=["surname"])
        site.append(permit, role="admin", read=["*"], write=["*"], manage_identities=True)
        site.append(permit, role="locksmith", min_authentication="high", keys="veryhigh")
        site.append(permit, role="president", grant=["judge"])
        self.domain.service(RECORDS).service(self.url)
        site.append("domain.delegates", identity="portal", accepts=[RECORDS], services=[self.url])
        self.portal = Person("portal", certificates={"high": authority.client("portal")})
        self.domain.enrol(self.portal).start()

    def person(self, *roles: str, registration: str = "high", **claims: list[str]) -> Person:
        """A new identity with a key of the level `high`, and one of `normal`."""
        name = new_id()
        keys = {level: self.authority.client(name) for level in ("high", "normal")}
        claims |= {"role": list(roles)} if roles else {}
        person = Person(name, registration, certificates=keys, claims=claims)
        self.domain.enrol(person)
        return person

    def sign_in(self, person: Person, level: str = "high") -> Attributes:
        return Attributes.sign_in(self.domain, person.certificates[level])

    def caller(self, *roles: str) -> Attributes:
        return self.sign_in(self.person(*roles))


def new_id() -> str:
    return f"test-{uuid4().hex}"


def with_roles(*roles: str) -> str:
    return profile(at(ROLES, *roles))
