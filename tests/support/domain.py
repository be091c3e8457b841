"""A trust domain: an identity provider with its keys, services and identities."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from .client import Client
from .commands import Result
from .pki import Authority, Credential
from .site import Setting, Site

ISSUER = "https://td-b.test/idp"
# The services of `Domain.furnished`. All but CANTEEN have the domain's `service_key`.
RECORDS = "https://td-b.test/records"  # is told `role` and `court`
LIBRARY = "https://td-b.test/library"  # is told nothing
CANTEEN = "https://td-b.test/canteen"
VAULT = "https://td-b.test/vault"  # needs authentication `veryhigh`
REGISTER = "https://td-b.test/register"  # needs registration `high`
CHAMBERS = "https://td-b.test/chambers"  # needs the role Richter or Staatsanwalt
PORTAL = "https://td-b.test/portal"  # `portal` may trade its tokens for those of RECORDS and VAULT
SEALED = {"gcm": "https://td-b.test/sealed-gcm", "cbc": "https://td-b.test/sealed-cbc"}


@dataclass(frozen=True)
class Person:
    """An identity. `certificates` are by their level."""

    id: str
    registration: str = "normal"
    password: str | None = None
    certificates: Mapping[str, Credential] = field(default_factory=dict)
    claims: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def credential(self) -> Credential:
        """The first certificate."""
        return next(iter(self.certificates.values()))

    def toml(self) -> str:
        lines = ["[[identities]]", f"id = {_quote(self.id)}"]
        lines.append(f"registration = {_quote(self.registration)}")
        if self.password is not None:
            lines.append(f"password = {_quote(self.password)}")
        certificates = ", ".join(
            f'{{ file = {_quote(credential.certificate_file)}, level = "{level}" }}'
            for level, credential in self.certificates.items()
        )
        lines += [f"certificates = [{certificates}]", "[identities.claims]"]
        lines += [f"{_quote(name)} = {_quote(values)}" for name, values in self.claims.items()]
        return "\n".join(lines) + "\n"


class Domain:
    """Configures `site` as an identity provider. Domains of the same issuer share their keys."""

    def __init__(self, site: Site, authority: Authority, issuer: str = ISSUER) -> None:
        self.site = site
        self.issuer = issuer
        self.signing_key = authority.kept(f"{issuer} signing")
        self.decryption_key = authority.kept(f"{issuer} decryption")
        self.service_key = authority.kept(f"{issuer} services")
        self.judge = Person(
            "judge-1",
            "high",
            "Aktenzeichen <1&2> \"ä\" 'x'",
            {
                "high": authority.kept("judge"),
                "veryhigh": authority.kept("judge's card"),
                "normal": authority.kept("judge's phone", "p256"),
            },
            {"role": ["Richter", "Prüfer"], "court": ["AG Süd & <Nord>"], "salary": ["R2"]},
        )
        self.clerk = Person(
            "clerk-1",
            password="Geschäftsstelle 2008",
            certificates={"normal": authority.kept("clerk")},
            claims={"role": ["Urkundsbeamter"]},
        )
        self.portal = Person("portal", "high", certificates={"high": authority.kept("portal")})
        site.use_key("keys.idp", self.signing_key).use_key("keys.idp-enc", self.decryption_key)
        site.set("domain", issuer=issuer, signing_key="idp", decryption_key="idp-enc")

    def service(self, service_id: str, **settings: Setting) -> Self:
        """Adds a service that decrypts with `service_key`."""
        certificate = self.service_key.certificate_file
        self.site.append("services", id=service_id, encryption_certificate=certificate, **settings)
        return self

    def furnished(self) -> Self:
        """Adds the services above, and imports `judge`, `clerk` and `portal`."""
        self.service(RECORDS, claims=["role", "court"]).service(LIBRARY).service(PORTAL)
        self.service(VAULT, min_authentication="veryhigh")
        self.service(REGISTER, min_registration="high")
        self.service(CHAMBERS, roles=["Richter", "Staatsanwalt"])
        for cipher, service_id in SEALED.items():
            self.service(service_id, claims=["role"], encrypt_assertions=cipher)
        self.site.append("services", id=CANTEEN)
        self.site.append(
            "domain.delegates", identity="portal", accepts=[PORTAL], services=[RECORDS, VAULT]
        )
        return self.enrol(self.judge, self.clerk, self.portal)

    def enrol(self, *people: Person) -> Self:
        """Imports identities, whether or not the server runs."""
        file = self.site.directory / "identities.toml"
        file.write_text("".join(person.toml() for person in people), encoding="utf-8")
        self.identity("import", str(file)).succeeded()
        return self

    def identity(self, *arguments: str) -> Result:
        """Runs `sts identity`."""
        return self.site.command("identity", *arguments)

    def start(self) -> Self:
        self.site.start()
        return self

    def client(self, path: str = "/sts/trust") -> Client:
        """An HTTPS client without a TLS certificate."""
        client = self.site.client()
        client.path = path
        return client


def _quote(value: object) -> str:
    return json.dumps(value, default=str, ensure_ascii=False)
