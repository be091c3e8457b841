"""What stops the start: `sts check` and `sts serve` both fail, and name the cause."""

import pytest
from cryptography.x509 import NameOID

from support.commands import PROJECT
from support.dom import swap
from support.softhsm import MODULE, PIN, SoftHsm

pytestmark = pytest.mark.usefixtures("reception")


def assert_refused(site, *words, configuration=None, serve_status=1):
    for command, status in [("check", 1), ("serve", serve_status)]:
        result = site.command(command, configuration=configuration and configuration.encode())
        assert result.status == status, result.output
        # Paths hold the test's name, which must not pass for the cause.
        output = result.output.replace(str(site.directory), "").lower()
        for word in words:
            assert word.lower() in output
    return result.output


@pytest.fixture
def hsm(site, file_card):
    hsm = SoftHsm(site.directory / "hsm")
    hsm.insert("smcb", file_card)
    site.env = hsm.env
    site.set("keys.practice", key=hsm.uri("smcb"))
    return hsm


def test_check_passes_a_good_configuration(site, hsm):
    assert site.command("check").status == 0
    assert not hsm.has_seen_a_wrong_pin()


def test_a_wrong_pin_stops_the_start_and_is_not_shown(site, hsm):
    hsm.pin_file.write_text("wrong-4711")
    output = assert_refused(site, "PIN", "practice", serve_status=3)
    assert "\nRestartPreventExitStatus=2 3\n" in (PROJECT / "packaging/sts.service").read_text()
    assert "wrong-4711" not in output
    assert hsm.has_seen_a_wrong_pin()


def test_an_empty_pin_file_costs_no_try(site, hsm):
    hsm.pin_file.write_text("\n")
    assert_refused(site, "PIN", "empty")
    assert not hsm.has_seen_a_wrong_pin()


def test_a_pin_in_the_uri_is_not_shown(site, hsm):
    uri = f"pkcs11:token=absent;object=osig?module-path={MODULE}&pin-value={PIN}"
    assert PIN not in assert_refused(site.set("keys.practice", key=uri), "practice")


@pytest.mark.parametrize(
    ("part", "named"), [("smcb", '"smcb"'), ("osig", '"osig"'), ("libsofthsm2", "absent.so")]
)
def test_a_uri_that_matches_nothing_says_what_to_correct(site, hsm, part, named):
    assert_refused(site.set("keys.practice", key=swap(hsm.uri("smcb"), part, "absent")), named)


def test_a_file_key_must_match_its_certificate(site, authority):
    assert_refused(site.set("keys.practice", key=authority.card().key_file), "practice", "match")


def test_a_token_key_must_match_its_certificate(site, hsm, authority):
    site.set("keys.practice", certificate=authority.card().certificate_file)
    assert_refused(site, "practice", "match")


def test_the_tls_key_must_match_its_certificate(site, authority):
    assert_refused(site.set("server", key=authority.server().key_file), "match")


@pytest.mark.parametrize(
    ("properties", "cause"),
    [
        ({"days": (-10, -1)}, "expired"),
        ({"days": (1, 10)}, "valid"),
        ({"telematik_id": None}, "Telematik-ID"),
        ({"kind": "rsa1024"}, "2048"),
        ({"subject": {NameOID.COMMON_NAME: "Praxis"}}, "country"),
    ],
)
def test_an_unusable_card_stops_the_start(site, authority, properties, cause):
    assert_refused(site.use_key("keys.practice", authority.card(**properties)), "practice", cause)


def test_the_algorithm_must_suit_the_key(site):
    assert_refused(site.set("keys.practice", algorithm="rsa-pss-sha256"), "rsa-pss-sha256")


def test_a_wrong_pkcs12_password_is_named_and_not_shown(site, file_card):
    (site.directory / "card.p12").write_bytes(file_card.pkcs12("right"))
    (site.directory / "secret.txt").write_text("wrong-4711")
    site.set("keys.practice", key="card.p12", password_file="secret.txt")
    assert "wrong-4711" not in assert_refused(site, "password")


def test_a_short_basic_password_is_refused(site):
    (site.directory / "lab.txt").write_text("0123456789abcde\n")
    site.append("tbauth.clients", name="lab", password_file="lab.txt", card="practice")
    assert_refused(site, "lab", "16")


def test_one_certificate_cannot_stand_for_two_clients(site, reception):
    site.register("twin", "practice", reception.credential)
    assert_refused(site, "twin", "certificate")


@pytest.mark.parametrize(
    ("table", "key", "value", "named"),
    [
        ("server", "lissen", "127.0.0.1:1", "listen"),
        ("server", "listen", "nowhere", "nowhere"),
        ("server", "public_url", "http://localhost", "https"),
        ("server", "certificate", "absent.pem", "absent.pem"),
        ("server", "clock_skew", "soon", "soon"),
        ("keys.practice", "algorithm", "rsa-sha1", "ecdsa-sha256"),
        ("tbauth", "max_lifetime", 30, "30m"),
        ("store", "url", "mysql://db", "sqlite:"),
    ],
)
def test_a_configuration_error_gives_file_line_and_remedy(site, table, key, value, named):
    lines = site.set(table, **{key: value}).toml().splitlines()
    start = lines.index(f"[{table}]")
    line = next(n for n, text in enumerate(lines, 1) if n > start and text.startswith(f"{key} ="))
    output = assert_refused(site, "sts.toml", named)
    assert f"sts.toml:{line}" in output or f"line {line}" in output


def test_an_unknown_card_is_named_beside_the_known_ones(site):
    site.register("lab", card="praxis")
    assert_refused(site, "sts.toml", "praxis", "practice")


def test_a_syntax_error_gives_its_line(site):
    output = assert_refused(site, configuration=swap(site.toml(), 'listen = "', "listen = "))
    assert "sts.toml:2" in output or "line 2" in output


def test_a_damaged_store_stops_the_start_and_is_left_alone(site):
    store = site.directory / "state.db"
    store.write_text("This is not a database. " * 100)
    assert_refused(site, "state.db")
    assert store.read_text() == "This is not a database. " * 100


def test_a_port_in_use_is_named(site, shared):
    result = site.set("server", listen=f"127.0.0.1:{shared.site.port}").command("serve")
    assert result.status == 1
    assert str(shared.site.port) in result.output
