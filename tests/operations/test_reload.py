"""SIGHUP: what a reload changes, what it keeps, and what a bad file leaves alone."""

import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.domain import RECORDS
from support.messages import issue
from support.requestor import TRUST, Password, Requestor
from support.signatures import is_signed_by
from support.site import free_port
from support.softhsm import SoftHsm


def shown_certificate(client, server_name="localhost"):
    client.tls.check_hostname = server_name is not None
    with (
        socket.create_connection(("127.0.0.1", client.port)) as plain,
        client.tls.wrap_socket(plain, server_hostname=server_name) as connection,
    ):
        return connection.getpeercert(binary_form=True)


def issue_on(connection, client):
    headers = {"Content-Type": "text/xml", "SOAPAction": f'"{issue().action}"'}
    connection.request("POST", client.path, client.xml().encode(), headers)
    response = connection.getresponse()
    return response.status, response.read().decode()


@pytest.mark.parametrize("source", ["file", "softhsm"])
def test_reloads_under_load_fail_no_request(site, reception, authority, source):
    cards = [authority.card("p256"), authority.card("p256")]
    hsm = SoftHsm(site.directory / "hsm")
    site.env = hsm.env
    keys = [card.key_file for card in cards]
    if source == "softhsm":
        for index, card in enumerate(cards):
            hsm.insert(f"card{index}", card)
        keys = [hsm.uri("card0"), hsm.uri("card1")]

    def use(index):
        return site.set("keys.practice", key=keys[index], certificate=cards[index].certificate_file)

    use(0).start()
    done = threading.Event()

    def on_new_connections():
        served = 0
        while not done.is_set():
            assert reception.validate(reception.issue().token).valid
            served += 1
        return served

    def on_one_connection():
        connection, served = reception.connect(), 0
        connection.connect()
        connection.auto_open = 0
        while not done.is_set():
            assert issue_on(connection, reception)[0] == 200
            served += 1
        connection.close()
        return served

    with ThreadPoolExecutor() as pool:
        callers = [pool.submit(call) for call in [on_new_connections, on_one_connection] * 2]
        try:
            for index in [1, 0] * 5:
                use(index).use_key("server", authority.server()).reloaded()
                assert is_signed_by(reception.issue().token, cards[index])
        finally:
            done.set()
        assert all(caller.result() for caller in callers)
    assert not hsm.has_seen_a_wrong_pin()
    assert site.terminate() == 0


def test_a_bad_file_leaves_the_old_configuration_running(site, reception, file_card, authority):
    site.start()
    good = site.toml()
    for bad, cause in [
        (good + "colour = 1\n", f"line {len(good.splitlines()) + 1}: unknown key"),
        (good.replace(str(file_card.key_file), "absent.key"), 'line 7: key "practice"'),
        (good.replace(str(file_card.key_file), str(authority.card().key_file)), "does not match"),
        ("", "missing key"),
    ]:
        log = site.reload(bad.encode()).replace('\\"', '"')
        assert "reload failed" in log
        assert cause in log
        assert is_signed_by(reception.issue().token, file_card)
    site.reloaded()


def test_new_connections_get_the_new_tls_certificate(site, reception, authority):
    site.start()
    for kind in ["rsa", "p256"]:
        server = authority.server(kind)
        site.use_key("server", server).reloaded()
        assert shown_certificate(site.client()) == server.der
        assert shown_certificate(site.client(), server_name=None) == server.der
        assert reception.issue().token


def test_a_client_is_registered_and_removed_even_on_its_open_connection(site, authority):
    (site.directory / "password").write_text("correct horse battery\n")
    site.append("tbauth.clients", name="lab", password_file="password", card="practice")
    without = site.start().toml().encode()
    newcomer = site.register("newcomer", card="practice")
    assert newcomer.issue().status == 401
    site.reloaded()
    connection = newcomer.connect()
    assert issue_on(connection, newcomer)[0] == 200
    site.reloaded(without)
    assert "FailedAuthentication" in issue_on(connection, newcomer)[1]
    connection.close()


def test_a_brainpool_client_caps_the_tls_version_from_its_reload_on(site, reception, authority):
    def version():
        connection = reception.connect()
        connection.connect()
        with connection.sock as stream:
            assert isinstance(stream, ssl.SSLSocket)
            return stream.version()

    without = site.start().toml().encode()
    certificate = authority.client("lab", "brainpool").certificate_file
    site.append("tbauth.clients", name="lab", certificate=certificate, card="practice").reloaded()
    assert version() == "TLSv1.2"
    site.reloaded(without)
    assert version() == "TLSv1.3"


def test_what_needs_a_restart_is_named(site, reception):
    assert "after a restart" not in site.start().reloaded()
    site.set("server", listen=f"127.0.0.1:{free_port()}").set("store", url="sqlite:other.db")
    log = site.reloaded()
    assert "`server.listen` takes effect only after a restart" in log
    assert "`store` takes effect only after a restart" in log
    assert reception.issue().token
    assert not (site.directory / "other.db").exists()


def test_wrong_passwords_still_count_after_a_reload(own_domain):
    site, clerk = own_domain.site, own_domain.clerk
    site.set("domain.throttle", per_account=2)
    own_domain.service(RECORDS).enrol(clerk).start()
    right = Requestor(own_domain, TRUST, Password(clerk.id, clerk.password))
    for _ in range(2):
        assert right.issue().fault is None
        assert right.using(Password(clerk.id, "wrong")).issue().fault
        site.reloaded()
    assert "throttled" in site.refusal_during(right.issue)
    site.set("domain.throttle", per_account=3).reloaded()
    assert right.issue().fault is None


def test_check_warns_30_days_before_a_certificate_expires(site, authority):
    for days, count in [(31, 0), (29, 2)]:
        site.use_key("keys.practice", authority.card(days=(-1, days)))
        site.register(f"for {days}", "practice", authority.client("lab", days=(-1, days)))
        warnings = site.command("check", "--json").succeeded().json["warnings"]
        assert len([warning for warning in warnings if " expires at " in warning]) == count
