"""Joins domains: a home for users, and the peers of the domain that they visit."""

import os

from .domain import RECORDS, Domain
from .pki import Authority, Credential
from .site import Setting, Site

A = "https://td-a.test/idp"
_ALLOW = """allow = '"role" in claims && "Richter" in claims["role"]'\n"""
_CLAIMS = """[claims]\nrole = '["guest-judge"]'\ncourt = 'claims["court"]'\n"""


def home(site: Site, authority: Authority, visited: Domain) -> Domain:
    """The domain A, whose judge and clerk get tokens for `visited`, and for RECORDS."""
    domain, key = Domain(site, authority, A), visited.decryption_key.certificate_file
    for audience in [visited.issuer, RECORDS]:
        site.append("services", id=audience, encryption_certificate=key, claims=["role", "court"])
    return domain.enrol(domain.judge, domain.clerk)


def add_peer(
    domain: Domain, issuer: str, keys: list[Credential], subject: str = "", **settings: Setting
) -> None:
    """Admits the peer's judges as guests. `subject` is an expression for their name."""
    mapping = domain.site.directory / f"mapping-{os.urandom(4).hex()}.toml"
    mapping.write_text(_ALLOW + (f"subject = '{subject}'\n" if subject else "") + _CLAIMS)
    certificates = [str(key.certificate_file) for key in keys]
    domain.site.append(
        "peers", issuer=issuer, certificates=certificates, mapping=mapping, **settings
    )
