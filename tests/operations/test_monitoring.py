"""/healthz, /readyz and /metrics."""

import re
import socket
import ssl
import time
from http.client import HTTPConnection
from uuid import uuid4

import pytest

from support.commands import PATIENCE, PROJECT
from support.messages import timestamp
from support.metrics import Metrics, scrape
from support.site import free_port
from support.softhsm import SoftHsm
from support.waiting import wait_for

ROUTES = ["/healthz", "/readyz", "/metrics"]


def readiness_once(client, status):
    replies = []

    def has_status():
        replies.append(client.http("GET", "/readyz"))
        return replies[-1].status == status

    wait_for(has_status, lambda: str(replies[-1]))
    return replies[-1].body


def plain(port, path, method="GET"):
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


@pytest.mark.parametrize("path", ROUTES)
def test_the_routes_are_read_only_and_need_no_credential(shared, path):
    anybody = shared.site.client()
    statuses = [anybody.http(method, path).status for method in ["GET", "HEAD", "POST"]]
    assert statuses == [200, 200, 405]
    assert path not in shared.site.log


def test_requests_are_counted_by_operation_and_outcome(client):
    before = scrape(client)
    token = client.issue().token
    assert client.validate(token).valid
    assert client.cancel(token).cancelled
    assert not client.validate(token).valid
    assert client.renew(token).fault
    assert client.post("<broken").fault
    after = scrape(client)

    def grew(name, **labels):
        labels["endpoint"] = "/sts/Transport"
        return after.total(name, **labels) - before.total(name, **labels)

    assert grew("sts_requests_total") == 6
    for operation, outcome in [
        ("Issue", "granted"),
        ("Validate", "granted"),
        ("Cancel", "granted"),
        ("Validate", "invalid"),
        ("Renew", "refused"),
        ("none", "refused"),
    ]:
        assert grew("sts_requests_total", operation=operation, outcome=outcome) == 1
    assert grew("sts_request_duration_seconds_count", operation="Validate") == 2
    assert grew("sts_request_duration_seconds_sum") > 0


def test_each_key_has_its_own_latency(domain, safe):
    before = scrape(domain.client())
    assert safe.issue().issued
    after = scrape(domain.client())

    def grew(name):
        return [after.total(name, key=k) - before.total(name, key=k) for k in ["idp", "idp-enc"]]

    assert grew("sts_signing_duration_seconds_count") == [2, 0]  # the token and the reply
    assert grew("sts_decryption_duration_seconds_count") == [0, 1]
    assert grew("sts_signing_duration_seconds_sum")[0] > 0


def test_a_caller_cannot_add_a_series(client):
    def series_after_nonsense():
        mark = uuid4().hex
        assert client.http("GET", f"/{mark}").status == 404
        assert client.http(f"X{mark}", "/sts/Transport").status == 405
        assert client.issue(audience=f"urn:{mark}").token
        assert client.issue(audience=f"urn:{mark}", timestamp=timestamp(-20, -15)).fault
        return len(scrape(client).samples)

    assert series_after_nonsense() == series_after_nonsense()


def test_certificates_show_their_end_whatever_their_name(site, file_card):
    name = 'the "front" desk \\ Süd'
    client = site.register(name, card="practice")
    site.start()
    metrics = scrape(client)
    expiry = "sts_certificate_expiry_timestamp_seconds"
    for label, credential in [("key:practice", file_card), (f"client:{name}", client.credential)]:
        end = credential.certificate.not_valid_after_utc.timestamp()
        assert metrics.values(expiry, certificate=label) == [end]
    assert metrics.total(expiry, certificate="tls") > time.time()


def test_counts_outlast_a_reload_and_removed_keys_do_not(site, reception, authority):
    without_spare = site.toml().encode()
    site.use_key("keys.spare", authority.card("p256")).start()
    assert reception.issue().token
    before = scrape(reception)
    site.reloaded(without_spare)
    for _ in range(2):
        assert "reload failed" in site.reload(b"[broken")
    after = scrape(reception)
    assert after.values("sts_requests_total") == [1]
    signatures = "sts_signing_duration_seconds_count"
    assert after.total(signatures, key="practice") >= before.total(signatures, key="practice") > 1
    assert after.values("sts_reloads_total", outcome="succeeded") == [1]
    assert after.values("sts_reloads_total", outcome="failed") == [2]
    assert [m.values("sts_key_ready", key="spare") for m in [before, after]] == [[1], []]


def test_only_failed_handshakes_are_counted(site, reception):
    site.start()
    assert reception.issue().token
    assert scrape(reception).values("sts_tls_handshake_failures_total") == [0]
    distrustful = site.client()
    distrustful.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    with pytest.raises(ssl.SSLCertVerificationError):
        distrustful.http("GET", "/healthz")

    def failures():
        return scrape(reception).total("sts_tls_handshake_failures_total")

    wait_for(lambda: failures() > 0)
    assert failures() == 1


def test_readiness_names_the_missing_card_and_recovers(site, reception, authority):
    hsm = SoftHsm(site.directory / "hsm")
    hsm.insert("smcb", authority.card())
    site.env = hsm.env
    site.set("keys.ward", key=hsm.uri("smcb")).register("ward", card="ward")
    site.start()
    assert readiness_once(reception, 200) == "ok\n"

    tokens = site.directory / "hsm/tokens"
    away = tokens.rename(site.directory / "away")
    tokens.mkdir()
    assert readiness_once(reception, 503) == 'the key "ward" is unavailable\n'
    metrics = scrape(reception)
    assert metrics.values("sts_key_ready", key="ward") == [0]
    assert metrics.values("sts_key_ready", key="practice") == [1]
    assert metrics.values("sts_store_ready") == [1]
    assert reception.http("GET", "/healthz").status == 200

    away.replace(tokens)
    readiness_once(reception, 200)
    (down,) = site.log_lines('the key "ward" is unavailable')
    assert "cause=" in down
    assert site.log_lines('the key "ward" is available again')


def test_monitoring_listen_moves_the_routes_to_a_port_of_their_own(site, reception):
    port = free_port()
    site.set("server", monitoring_listen=f"127.0.0.1:{port}").start()
    assert reception.issue().token
    assert [plain(port, path)[0] for path in ROUTES] == [200] * 3
    assert Metrics(plain(port, "/metrics")[1]).values("sts_requests_total") == [1]
    assert [reception.http("GET", path).status for path in ROUTES] == [404] * 3
    assert plain(port, "/sts/Transport", "POST")[0] == 404
    site.reloaded(re.sub("monitoring_listen.*", "", site.toml()).encode())
    assert site.log_lines("`server.monitoring_listen` takes effect only after a restart")
    assert (plain(port, "/metrics")[0], reception.http("GET", "/metrics").status) == (200, 404)
    assert site.terminate() == 0


@pytest.mark.usefixtures("reception")
def test_a_monitoring_port_that_is_taken_stops_the_start(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = site.set("server", monitoring_listen=address).command("serve")
    assert f"line 6: cannot listen on {address}" in result.stderr


def test_the_manual_names_every_metric_and_no_other(client):
    assert client.issue().token
    served = set(re.findall(r"^# TYPE (\w+)", client.http("GET", "/metrics").body, re.MULTILINE))
    named = re.findall(r"\bsts_\w+", (PROJECT / "docs/monitoring.md").read_text())
    assert served <= (known := {re.sub(r"_(total|bucket)$", "", name) for name in named})
    # A family shows only once it has a series.
    assert known - served <= {"sts_overload_refusals"}
