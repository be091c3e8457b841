"""Several nodes on one PostgreSQL database: races, outages, TLS and passwords."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.domain import RECORDS, Domain
from support.pki import Authority
from support.postgres import Postgres
from support.requestor import SAFE, Requestor


@pytest.fixture(scope="module")
def postgres(authority):
    with Postgres(tls=authority.server()) as cluster:
        yield cluster


@pytest.fixture
def nodes(postgres, new_site, authority):
    """The judge at each of three nodes, which all start at once on an empty database."""
    url, domains = postgres.database(), [Domain(new_site(), authority) for _ in range(3)]
    for domain in domains:
        domain.service(RECORDS).site.set("store", url=url, timeout="1s")
        domain.site.set("server", public_url=domains[0].site.url)
        domain.site.url = domains[0].site.url
    with ThreadPoolExecutor() as pool:
        list(pool.map(Domain.start, domains))
    domains[0].enrol(domains[0].judge)
    return [Requestor(domain, SAFE, domain.judge.credential) for domain in domains]


def test_of_one_message_raced_to_all_nodes_exactly_one_is_served(nodes):
    first = nodes[0]
    with ThreadPoolExecutor(6) as pool:
        for _ in range(10):
            message = first.secure(first.about("Validate", first.issue().issued.xml))
            answers = pool.map(Requestor.send, nodes * 2, [message] * 6)
            assert sorted(answer.status for answer in answers) == [200] + [400] * 5


def test_a_cancel_holds_on_every_node_through_an_outage(nodes, postgres):
    cancelled, kept = nodes[0].issue().issued, nodes[1].issue().issued
    assert nodes[2].validate(cancelled).valid
    assert nodes[1].cancel(cancelled).cancelled
    postgres.crash()
    try:
        for node in nodes:
            assert (node.validate(kept).status, node.issue().status) == (503, 503)
    finally:
        postgres.start()
    for node in nodes:
        assert (node.validate(cancelled).valid, node.validate(kept).valid) == (False, True)


def test_a_database_that_hangs_is_given_up(nodes, postgres):
    token = nodes[0].issue().issued
    query = "SELECT pid FROM pg_stat_activity WHERE application_name = 'sts'"
    postmaster = (postgres.directory / "data/postmaster.pid").read_text().split()[0]
    processes = [int(pid) for pid in [postmaster, *postgres.sql(query).split()]]
    try:
        for pid in processes:
            os.kill(pid, signal.SIGSTOP)
        assert nodes[0].validate(token).status == 503
    finally:
        for pid in processes:
            os.kill(pid, signal.SIGCONT)
    assert nodes[0].validate(token).valid


def test_check_creates_nothing_and_a_newer_store_is_refused(own_domain, postgres):
    url = postgres.database()
    site = own_domain.site.set("store", url=url)
    assert site.command("check", "--json").json["store"] == {"path": url, "schema_version": None}
    assert postgres.sql(r"\dt", url) == ""
    own_domain.identity("list").succeeded()
    assert site.command("check", "--json").json["store"]["schema_version"] > 0
    postgres.sql("UPDATE sts_schema SET version = 99 WHERE part = 'identities'", url)
    for command in ("check", "serve"):
        result = site.command(command)
        assert result.status == 1
        assert "schema version 99, written by a newer sts" in result.stderr


def test_tls_verifies_the_authority_and_the_host(own_domain, postgres, authority, tmp_path):
    by_address = postgres.database()
    by_name = by_address.replace("127.0.0.1", "localhost")
    site = own_domain.site.set("store", url=by_name + "?sslmode=require")
    assert "certificate verify failed" in site.command("check").stderr
    site.set("store", url=by_name, ca=Authority(tmp_path).root.certificate_file)
    assert "certificate verify failed" in site.command("check").stderr
    site.set("store", url=by_address, ca=authority.root.certificate_file)
    assert "mismatch" in site.command("check").stderr
    site.set("store", url=by_name).start()
    encrypted = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)"
    assert postgres.sql(f"{encrypted} WHERE datname = '{by_name.split('/')[-1]}'") == "t"


def test_tls_is_never_given_up_for_a_server_without_it(own_domain):
    with Postgres() as plain:
        own_domain.site.set("store", url=plain.url()).command("check").succeeded()
        own_domain.site.set("store", url=plain.url() + "?sslmode=verify-full")
        assert "does not support TLS" in own_domain.site.command("check").stderr


def test_the_password_comes_from_a_file_and_is_never_shown(own_domain, postgres):
    postgres.sql("CREATE USER node PASSWORD 'geheim ä@1'; CREATE DATABASE own OWNER node")
    site = own_domain.site
    site.set("store", url=postgres.url("own").replace("sts@", "node@"), password_file="password")
    (site.directory / "password").write_text("geheim-falsch\n")
    refused = site.command("check")
    assert "password authentication failed" in refused.stderr
    (site.directory / "password").write_bytes("\ufeffgeheim ä@1\r\n".encode())
    accepted = site.command("check").succeeded()
    assert "geheim" not in refused.output + accepted.output + site.start().log
