"""`sts bench` counts what the server really did, and tells clean refusals from failures."""

import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from support.commands import sts
from support.domain import RECORDS
from support.messages import AUDIENCE


def bench(client, *options, url=None):
    credential = client.credential
    return sts(
        *("bench", "--url", url or client.endpoint, "--ca", client.ca_file, "--audience", AUDIENCE),
        *("--tls-key", credential.key_file, "--tls-certificate", credential.certificate_file),
        *options,
    )


@contextmanager
def front(authority, client, spoil):
    """Passes requests on to the server, and each reply after the first through `spoil`."""
    peers = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            request = self.rfile.read(int(self.headers["Content-Length"])).decode()
            body = client.post(request.replace(url, client.endpoint)).body
            status, headers, body = spoil(body) if peers else (200, {}, body)
            peers.append(self.client_address)
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body.encode())}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body.encode())

    tls, identity = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), authority.server()
    tls.load_cert_chain(identity.certificate_file, identity.key_file)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        url = f"https://localhost:{server.server_port}{client.path}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield url, peers
        finally:
            server.shutdown()


def test_the_server_sees_as_many_requests_as_are_counted_on_as_many_connections(authority, client):
    with front(authority, client, lambda body: (200, {}, body)) as (url, peers):
        report = bench(client, "--requests=10", "--connections=2", "--json", url=url).succeeded()
    assert report.json["requests"] == report.json["tokens"] == report.json["fully_checked"] == 10
    assert 0 < report.json["p50_ms"] <= report.json["p99_ms"]
    assert len(peers[1:]) == 10
    assert len(set(peers[1:])) <= 2


def test_a_run_ends_after_its_duration(client):
    assert "tokens/s" in bench(client, "--duration=1s", "--connections=1").succeeded().stdout
    report = bench(client, "--duration=1s", "--rate=20", "--json").succeeded().json
    assert report["tokens"] + report["unsent"] == 20


def test_safe_requests_are_each_prepared_anew(domain, authority):
    key = domain.clerk.credential
    result = sts(
        *("bench", "--url", domain.client("/sts/safe").endpoint, "--audience", RECORDS),
        *("--ca", authority.root.certificate_file, "--requests=12", "--json"),
        *("--key", key.key_file, "--certificate", key.certificate_file),
        *("--encrypt-for", domain.decryption_key.certificate_file),
        *("--trust", domain.signing_key.certificate_file),
    )
    assert result.succeeded().json["tokens"] == result.json["fully_checked"] == 12


@pytest.mark.parametrize(
    ("spoil", "status", "counts"),
    [
        (lambda _: (503, {"Retry-After": 1}, ""), 0, {"refused": {"503": 2}, "failed": 0}),
        (lambda _: (503, {}, ""), 1, {"refused": {"503": 2}, "without_retry_after": 2}),
        (lambda _: (500, {}, ""), 1, {"refused": {"500": 2}, "without_retry_after": 0}),
        (lambda _: (200, {}, "<html/>"), 1, {"refused": {}, "failed": 2}),
        (lambda body: (200, {}, body.replace("urn:uuid:", "urn:other:")), 1, {"failed": 2}),
    ],
    ids=["busy", "no Retry-After", "error", "no token", "another request's reply"],
)
def test_only_a_refusal_with_retry_after_is_clean(authority, client, spoil, status, counts):
    turns = iter([spoil, lambda body: (200, {}, body)] * 2)
    with front(authority, client, lambda body: next(turns)(body)) as (url, _):
        result = bench(client, "--requests=4", "--connections=1", "--json", url=url)
    assert result.status == status
    assert {name: result.json[name] for name in counts} == counts
    assert result.json["tokens"] == 2


def test_a_request_that_is_refused_is_not_repeated(client):
    result = bench(client, "--key-type=bearer")
    assert (result.status, result.stdout) == (1, "")
    assert "no load was sent" in result.stderr


@pytest.mark.parametrize(
    "options", ["--connections=0", "--rate=0", "--duration=0s", "--requests=1 --duration=1s"]
)
def test_a_load_that_makes_no_sense_is_a_usage_error(client, options):
    assert bench(client, *options.split()).status == 2


@pytest.mark.parametrize(
    ("name", "algorithm"), [("hsm-brainpool", "ecdsa-sha256"), ("pem-rsa", "rsa-pss-sha256")]
)
def test_a_key_is_measured_with_the_algorithm_that_the_server_uses(shared, name, algorithm):
    result = shared.site.command("bench", "key", name, "--threads=2", "--duration=1s", "--json")
    assert result.succeeded().json["algorithm"] == algorithm
    assert result.json["signatures"] > 0


def test_an_unknown_key_is_answered_with_the_known_ones(shared):
    result = shared.site.command("bench", "key", "nobody")
    assert result.status == 1
    assert "pem-rsa" in result.stderr
