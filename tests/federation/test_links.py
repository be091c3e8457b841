"""Links between a peer's subjects and local identities, on two running servers."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass

import pytest

from support.answers import Issued
from support.domain import ISSUER, Domain, Person
from support.requestor import TRUST, Requestor
from support.site import Site

HOME = "https://td-a.test/idp"
REFUSED = "wst:FailedAuthentication"
MAPPING = "allow = '\"Richter\" in claims.role'\nclaims.role = '[\"guest\"]'"


@dataclass(frozen=True)
class Visit:
    """A subject of the peer, and a local identity that happens to have the same name."""

    away: Domain
    name: str
    token: Issued

    @property
    def requestor(self) -> Requestor:
        return Requestor(self.away, TRUST, self.token)

    def run(self, action, *more, identity=None):
        account = ["--issuer", HOME, "--subject", self.name]
        return self.away.identity(action, identity or self.name, *account, *more)

    def roles(self):
        return self.requestor.issue().issued.saml2.claims["role"]


@pytest.fixture(scope="module")
def domains(authority, tmp_path_factory):
    home = Domain(Site(tmp_path_factory.mktemp("home"), authority), authority, HOME)
    away = Domain(Site(tmp_path_factory.mktemp("away"), authority), authority)
    key = away.decryption_key.certificate_file
    home.site.append("services", id=ISSUER, encryption_certificate=key, claims=["role"])
    (away.site.directory / "home.toml").write_text(MAPPING)
    certificates = [home.signing_key.certificate_file]
    away.site.append("peers", issuer=HOME, certificates=certificates, mapping="home.toml")
    try:
        yield home.start(), away.furnished().start()
    finally:
        home.site.kill()
        away.site.kill()


@pytest.fixture
def visit(domains, authority, request):
    home, away = domains
    name, role = request.node.name[-50:], getattr(request, "param", "Richter")
    card = authority.client(name)
    home.enrol(Person(name, "high", certificates={"high": card}, claims={"role": [role]}))
    away.enrol(Person(name, "veryhigh", claims={"role": ["Beisitzer"]}))
    return Visit(away, name, Requestor(home, TRUST, card).issue(ISSUER).issued)


def test_a_link_gives_the_identity_but_no_higher_level(visit):
    assert visit.roles() == ["guest"]
    visit.run("link").succeeded()
    token = visit.requestor.issue().issued
    assert (token.subject, token.saml2.claims) == (visit.name, {"role": ["Beisitzer"]})
    assert token.levels == ("high", "high")
    links = visit.away.identity("show", visit.name, "--json").json["links"]
    assert links == [{"issuer": HOME, "subject": visit.name, "qualifier": None}]


@pytest.mark.parametrize("change", ["unlink", "disable", "remove"])
def test_tokens_end_with_the_link_or_the_identity(visit, change):
    visit.run("link").succeeded()
    token, holder = visit.requestor.issue().issued, visit.requestor.signed_in()
    witness = visit.requestor.using(visit.away.clerk.credential)
    assert witness.validate(token).valid
    assert holder.issue().fault is None
    (
        visit.run(change) if change == "unlink" else visit.away.identity(change, visit.name)
    ).succeeded()
    assert not witness.validate(token).valid
    assert holder.issue().fault == REFUSED
    if change == "disable":
        assert visit.requestor.issue().fault == REFUSED
    else:
        assert visit.roles() == ["guest"]


def test_linking_again_revives_no_token(visit):
    witness = visit.requestor.using(visit.away.clerk.credential)
    visit.run("link").succeeded()
    token = visit.requestor.issue().issued
    visit.run("link").succeeded()
    assert witness.validate(token).valid
    visit.run("unlink").succeeded()
    visit.run("link").succeeded()
    assert not witness.validate(token).valid
    assert witness.validate(visit.requestor.issue().issued).valid


def test_a_link_survives_an_import_but_not_a_removal(visit):
    visit.run("link").succeeded()
    successor = Person(visit.name, claims={"role": ["Präsident"]})
    visit.away.enrol(successor)
    assert visit.roles() == ["Präsident"]
    visit.away.identity("remove", visit.name).succeeded()
    visit.away.enrol(successor)
    assert visit.roles() == ["guest"]


@pytest.mark.parametrize("visit", ["Hausmeister"], indirect=True)
def test_a_link_does_not_overrule_the_mapping(visit):
    visit.run("link").succeeded()
    assert visit.requestor.issue().fault == REFUSED
    assert visit.away.site.log_lines("line 1) is false")


def test_an_account_has_one_link(visit):
    assert "there is no identity" in visit.run("link", identity="nobody").stderr
    assert "is not linked" in visit.run("unlink").stderr
    visit.run("link").succeeded()
    visit.run("link").succeeded()
    assert "unlink it there first" in visit.run("link", identity="clerk-1").stderr
    assert "not to" in visit.run("unlink", identity="clerk-1").stderr
    assert visit.roles() == ["Beisitzer"]


def test_another_qualifier_is_another_account(visit):
    visit.run("link", "--qualifier", "urn:third").succeeded()
    assert visit.roles() == ["guest"]


def test_a_token_names_the_account_and_mapping_test_follows_the_link(visit, tmp_path):
    file = tmp_path / "token.xml"
    file.write_text(visit.token.xml)
    visit.away.identity("link", visit.name, "--token", file).succeeded()
    shown = visit.away.site.command("mapping", "test", "--token", file, "--json").succeeded().json
    assert (shown["linked"], shown["registration"]) == (True, "high")
    assert shown["claims"]["role"] == visit.roles() == ["Beisitzer"]


def test_neither_a_stranger_nor_a_transient_name_is_linked(visit, tmp_path):
    stranger = visit.away.identity("link", visit.name, "--issuer", "urn:x", "--subject", "a")
    assert "has no peer" in stranger.stderr
    file = tmp_path / "token.xml"
    file.write_text(visit.requestor.issue().issued.xml)
    assert "is transient" in visit.away.identity("link", visit.name, "--token", file).stderr


def test_a_store_from_before_links_is_migrated(own_domain):
    own_domain.enrol(own_domain.clerk)
    with closing(sqlite3.connect(own_domain.site.directory / "state.db-identities")) as store:
        store.execute("ALTER TABLE identities DROP COLUMN totp_secret")
        store.execute("ALTER TABLE identities DROP COLUMN session_generation")
        store.execute("DROP INDEX claims_by_search_key")
        store.execute("ALTER TABLE claims DROP COLUMN search_key")
        store.executescript("DROP TABLE links; PRAGMA user_version = 1")
    assert own_domain.identity("show", "clerk-1", "--json").succeeded().json["links"] == []
