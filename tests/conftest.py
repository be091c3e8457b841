"""Fixtures: shared servers for TBAuth and for a domain, and sites for tests with own settings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest
from cryptography.x509 import NameOID

from support.client import Client
from support.commands import STS
from support.domain import Domain
from support.office import Office
from support.pki import Authority, Credential
from support.requestor import SAFE, TRUST, Requestor
from support.site import Site
from support.softhsm import SoftHsm
from support.tokens import Token


@dataclass(frozen=True)
class Shared:
    """The shared server. Each card has a client of the same name."""

    site: Site
    cards: dict[str, Credential]
    clients: dict[str, Client]


@pytest.fixture(scope="session")
def authority(tmp_path_factory: pytest.TempPathFactory) -> Authority:
    assert STS.is_file(), f"{STS} is missing: use tests/run, or set STS"
    return Authority(tmp_path_factory.mktemp("pki"))


@pytest.fixture(scope="session")
def shared(authority: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Shared]:
    site = Site(tmp_path_factory.mktemp("shared"), authority)
    bare = {NameOID.COUNTRY_NAME: "DE", NameOID.COMMON_NAME: "Testapotheke"}
    cards = {
        "hsm-brainpool": authority.card("brainpool", "1-2-HSM-EC"),
        "hsm-rsa": authority.card("rsa", "1-2-HSM-RSA"),
        "pem-rsa": authority.card("rsa", "1-2-PEM-RSA"),
        "pem-rsa-pkcs1": authority.card("rsa", "1-2-PEM-PKCS1"),
        "pem-brainpool": authority.card("brainpool", "1-2-PEM-EC", admission_authority=True),
        "pem-p256": authority.card("p256", "3-2-PEM-P256", bare),
        "pem-p384": authority.card("p384", "1-2-PEM-P384"),
        "pkcs12": authority.card("brainpool", "1-2-PKCS12"),
    }
    hsm = SoftHsm(site.directory / "hsm")
    site.env = hsm.env
    for name, card in cards.items():
        if name.startswith("hsm"):
            hsm.insert(name, card)
            site.set(f"keys.{name}", key=hsm.uri(name))
        elif name.startswith("pem"):
            site.use_key(f"keys.{name}", card)
    site.set("keys.pem-rsa-pkcs1", algorithm="rsa-sha256")
    (site.directory / "card.p12").write_bytes(cards["pkcs12"].pkcs12("p12-geheim"))
    (site.directory / "password.txt").write_text("p12-geheim\n")
    site.set("keys.pkcs12", key="card.p12", password_file="password.txt")

    clients = {name: site.register(name, card=name) for name in cards}
    clients["colleague"] = site.register(
        "colleague", "hsm-brainpool", authority.client("colleague", "rsa")
    )
    try:
        yield Shared(site.start(), cards, clients)
    finally:
        site.kill()


@pytest.fixture(scope="session")
def card(shared: Shared) -> Credential:
    """The card that signs for `client`."""
    return shared.cards["hsm-brainpool"]


@pytest.fixture(scope="session")
def client(shared: Shared) -> Client:
    return shared.clients["hsm-brainpool"]


@pytest.fixture
def token(client: Client) -> Token:
    return client.issue().token


@pytest.fixture
def new_site(authority: Authority, tmp_path: Path) -> Iterator[Callable[[], Site]]:
    """Makes empty sites, whose servers end with the test."""
    sites: list[Site] = []

    def make() -> Site:
        sites.append(Site(tmp_path / f"site{len(sites)}", authority))
        return sites[-1]

    yield make
    for site in sites:
        site.kill()


@pytest.fixture(scope="session")
def file_card(authority: Authority) -> Credential:
    """The card of `site`."""
    return authority.card()


@pytest.fixture
def site(new_site: Callable[[], Site], file_card: Credential) -> Site:
    """A site with the card `practice`, not yet started."""
    return new_site().use_key("keys.practice", file_card)


@pytest.fixture
def reception(site: Site) -> Client:
    """A client of `site`."""
    return site.register("reception", card="practice")


@pytest.fixture(scope="session")
def domain(authority: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Domain]:
    """The shared identity provider. Tests may add identities, and leave the others as they are."""
    site = Site(tmp_path_factory.mktemp("domain"), authority)
    site.set("domain.throttle", per_account=1000, per_address=1000)
    try:
        yield Domain(site, authority).furnished().start()
    finally:
        site.kill()


@pytest.fixture(scope="session")
def office(authority: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Office]:
    """The shared attribute service."""
    site = Site(tmp_path_factory.mktemp("office"), authority)
    try:
        yield Office(site, authority)
    finally:
        site.kill()


@pytest.fixture
def own_domain(new_site: Callable[[], Site], authority: Authority) -> Domain:
    """An identity provider without services and identities, not yet started."""
    return Domain(new_site(), authority)


@pytest.fixture
def safe(domain: Domain) -> Requestor:
    """The judge on /sts/safe, with a certificate of the level `high`."""
    return Requestor(domain, SAFE, domain.judge.credential)


@pytest.fixture
def trust(domain: Domain) -> Requestor:
    """The judge on /sts/trust, with a certificate of the level `high`."""
    return Requestor(domain, TRUST, domain.judge.credential)


@pytest.fixture(params=[SAFE, TRUST], ids=["safe", "trust"])
def judge(domain: Domain, request: pytest.FixtureRequest) -> Requestor:
    """The judge on each of the two routes."""
    return Requestor(domain, request.param, domain.judge.credential)
