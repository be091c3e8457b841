"""Backups and restores on both stores, and the files of earlier versions that must stay readable.

Never change a file in fixtures/. For a new schema version, add its dumps beside the others.
"""

import shutil
import sqlite3
from contextlib import closing

import pytest

from support.commands import PROJECT
from support.domain import RECORDS, Domain
from support.postgres import Postgres
from support.requestor import BEARER, SAFE, TRUST, Password, Requestor
from support.waiting import next_second, wait_out_restore

FIXTURES = PROJECT / "tests/fixtures"


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as cluster:
        yield cluster


@pytest.mark.parametrize("move", ["sqlite to postgres", "postgres to sqlite"])
def test_a_restore_revives_no_token_and_no_message(own_domain, postgres, tmp_path, move):
    urls = {"sqlite": "sqlite:state.db", "postgres": postgres.database()}
    source, target = (urls[kind] for kind in move.split(" to "))
    site, file = own_domain.service(RECORDS).site, tmp_path / "backup"
    site.set("store", url=source).set("server", clock_skew="1s")
    own_domain.enrol(own_domain.judge).start()
    judge = Requestor(own_domain, SAFE, own_domain.judge.credential)
    token = judge.issue().issued
    site.command("store", "backup", file).succeeded()
    assert file.stat().st_mode & 0o777 == 0o600
    before = own_domain.identity("show", "judge-1", "--json").json
    message = judge.secure(judge.about("Validate", token.xml))
    assert judge.send(message).valid
    assert judge.cancel(token).cancelled
    site.kill()

    restored = site.set("store", url=target).command("store", "restore", file).succeeded()
    assert "repeat every later disable" in restored.stdout
    assert own_domain.start().identity("show", "judge-1", "--json").json == before
    wait_out_restore(restored)
    assert judge.send(message).status == 503
    assert not judge.validate(token).valid
    assert judge.validate(judge.issue().issued).valid


def test_a_restore_revives_no_tbauth_token(site, reception, tmp_path):
    site.start().command("store", "backup", tmp_path / "backup").succeeded()
    token = reception.issue().token
    assert reception.validate(token).valid
    assert reception.cancel(token).cancelled
    site.kill()
    site.set("store", url="sqlite:new.db").command(
        "store", "restore", tmp_path / "backup"
    ).succeeded()
    next_second()  # the time of a restore is rounded up
    site.start()
    assert not reception.validate(token).valid
    assert reception.validate(reception.issue().token).valid


def test_a_backup_overwrites_nothing_and_needs_a_store(own_domain, tmp_path):
    site, file = own_domain.site, tmp_path / "backup"
    assert "no store yet" in site.command("store", "backup", file).stderr
    own_domain.enrol(own_domain.clerk)
    file.write_text("mine")
    assert "it exists" in site.command("store", "backup", file).stderr
    assert file.read_text() == "mine"


def test_only_an_intact_backup_is_restored(own_domain, tmp_path):
    text, file = (FIXTURES / "stores/backup-2-2.jsonl").read_text(), tmp_path / "backup"
    for damaged, cause in [
        ("", "not written by"),
        (text[: text.rindex('{"sha256')], "end is missing"),
        (text[: len(text) // 2], "is damaged"),
        (text.replace("Richter", "Minister"), "was changed"),
        (text + text, "was changed"),
        (text.replace('"state":2', '"state":99'), "newer sts"),
    ]:
        file.write_text(damaged)
        assert cause in own_domain.site.command("store", "restore", file).stderr
    assert own_domain.identity("show", "judge-1").status == 1
    file.write_text("\ufeff" + text + "\n", newline="\r\n")
    own_domain.site.command("store", "restore", file).succeeded()
    assert "already holds" in own_domain.site.command("store", "restore", file).stderr


@pytest.mark.parametrize("fixture", sorted((FIXTURES / "stores").iterdir()), ids=lambda f: f.name)
def test_every_earlier_store_opens(own_domain, postgres, tmp_path, fixture):
    site = own_domain.service(RECORDS, claims=["role"]).site
    if fixture.name.startswith("sqlite"):
        for name in ("state.db", "state.db-identities"):
            with closing(sqlite3.connect(site.directory / name)) as database:
                database.executescript((fixture / f"{name}.sql").read_text())
    elif fixture.name.startswith("postgres"):
        site.set("store", url=(url := postgres.database()))
        postgres.sql(fixture.read_text(), url)
    else:
        site.command("store", "restore", fixture).succeeded()
    site.command("check").succeeded()
    own_domain.start()

    judge = Requestor(own_domain, TRUST, Password("judge-1", "Aktenzeichen 2026"))
    assert judge.issue(extra=BEARER).issued.saml2.claims["role"] == ["Richter", "Prüfer"]
    shown = own_domain.identity("show", "judge-1", "--json").json
    assert [link["subject"] for link in shown["links"]] == ["guest-7"]
    assert [certificate["level"] for certificate in shown["certificates"]] == ["high"]
    assert own_domain.identity("show", "former", "--json").json["enabled"] is False
    site.command("store", "backup", tmp_path / "backup").succeeded()
    assert '["cancelled_families","c0ffee",4102444800]' in (tmp_path / "backup").read_text()


def test_an_earlier_configuration_is_usable(new_site, authority):
    site = new_site()
    domain = Domain(site, authority)
    credentials = {
        "tls": authority.server(),
        "card": authority.card(),
        "idp": domain.signing_key,
        "other": domain.service_key,
        "ca": authority.root,
    }
    for name, credential in credentials.items():
        shutil.copy(credential.key_file, site.directory / f"{name}.key")
        shutil.copy(credential.certificate_file, site.directory / f"{name}.pem")
    (site.directory / "client.password").write_text("sixteen characters or more\n")
    shutil.copy(FIXTURES / "mapping-0.1.toml", site.directory / "mapping.toml")
    text = (FIXTURES / "sts-0.1.toml").read_bytes()
    assert site.command("check", "--json", configuration=text).succeeded().json["ok"]
