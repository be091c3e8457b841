"""A server with too much to do refuses cleanly, and stalling clients lose their place."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from support.commands import PATIENCE
from support.domain import RECORDS
from support.requestor import TRUST, Password, Requestor

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


def connect(site, authority, source="127.0.0.1"):
    context = ssl.create_default_context(cafile=authority.root.certificate_file)
    plain = socket.create_connection(("127.0.0.1", site.port), PATIENCE, (source, 0))
    return context.wrap_socket(plain, server_hostname="localhost")


def ask(connection, request=HEALTH):
    connection.sendall(request)
    return connection.recv(65536)


def post(length):
    return b"POST /sts/Transport HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % length


def is_closed(connection):
    try:
        return connection.recv(65536)[:12] in (b"", b"HTTP/1.1 408") and not connection.recv(1)
    except (ConnectionError, ssl.SSLError):
        return True


@pytest.fixture
def limited(site, reception):
    return lambda **limits: site.set("limits", **limits).start()


def test_a_client_over_its_rate_is_told_to_retry_and_others_are_not(limited, reception, authority):
    site = limited(requests_per_second=1)
    replies = [reception.issue() for _ in range(6)]
    refused = [reply for reply in replies if reply.status != 200]
    assert replies[0].status == 200
    assert {(reply.status, reply.headers["Retry-After"]) for reply in refused} == {(503, "1")}
    assert site.log_lines("requests_per_second")
    with connect(site, authority, "127.0.0.2") as other:
        assert b"FailedAuthentication" in ask(other, post(0)) + ask(other)
    assert reception.http("GET", "/healthz").status == 200


def test_a_client_has_only_so_many_connections(limited, authority):
    site = limited(connections_per_client=3)
    with ExitStack() as stack:
        held = [stack.enter_context(connect(site, authority)) for _ in range(4)]
        answers = sorted(ask(connection)[:12] for connection in held)
        assert answers[0] == b"HTTP/1.1 200"
        assert answers[-1] == b"HTTP/1.1 503"
        with connect(site, authority, "127.0.0.2") as other:
            assert ask(other).startswith(b"HTTP/1.1 200")


def test_a_connection_beyond_the_limit_waits_until_another_ends(limited, authority):
    site = limited(connections=1)
    first = connect(site, authority)
    assert ask(first).startswith(b"HTTP/1.1 200")
    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(connect, site, authority)
        with pytest.raises(TimeoutError):
            second.result(0.5)
        first.close()
        with second.result() as connection:
            assert ask(connection).startswith(b"HTTP/1.1 200")


def test_stalled_headers_and_bodies_lose_their_connection(limited, reception, authority):
    site = limited(header_timeout="1s", body_timeout="1s", idle_timeout="1s")
    with ExitStack() as stack:
        first, later, body = (stack.enter_context(connect(site, authority)) for _ in range(3))
        silent = stack.enter_context(socket.create_connection(("127.0.0.1", site.port), PATIENCE))
        first.sendall(b"GET /hea")
        assert ask(later).startswith(b"HTTP/1.1 200")
        later.sendall(b"GET /hea")
        assert ask(body, post(100) + b"<").startswith(b"HTTP/1.1 408")
        assert first.recv(65536).startswith(b"HTTP/1.1 408")
        assert is_closed(later)
        assert is_closed(silent)
    assert reception.issue().status == 200


def test_slow_large_uploads_do_not_crowd_out_ordinary_requests(limited, reception, authority):
    site = limited()
    with ExitStack() as stack:
        for _ in range(40):
            stack.enter_context(connect(site, authority)).sendall(post(900_000) + bytes(70_000))
        assert site.log_lines("too many large requests")
        assert reception.issue().status == 200


def test_a_flood_is_served_or_refused_and_service_resumes(own_domain):
    own_domain.site.set("limits", queue=1)
    own_domain.service(RECORDS).enrol(own_domain.clerk).start()
    clerk = Requestor(own_domain, TRUST, Password("clerk-1", own_domain.clerk.password))
    message = clerk.secure(clerk.message()).xml

    def outcome(_):
        # A full queue refuses in plain text, before any SOAP is read.
        reply = own_domain.client(TRUST).post(message, "application/soap+xml")
        has_token = "RequestedSecurityToken>" in reply.body
        return reply.status, has_token, "Retry-After" in reply.headers

    with ThreadPoolExecutor(80) as pool:
        outcomes = set(pool.map(outcome, range(80)))
    assert outcomes <= {(200, True, False), (503, False, True)}
    assert clerk.issue().fault is None


def test_shutdown_finishes_the_request_under_way(limited, authority):
    site = limited()
    with connect(site, authority) as idle, connect(site, authority) as busy:
        assert ask(idle).startswith(b"HTTP/1.1 200")
        assert ask(busy, post(1).replace(b"Host", b"Expect: 100-continue\r\nHost")).startswith(
            b"HTTP/1.1 100"
        )
        with ThreadPoolExecutor(1) as pool:
            status = pool.submit(site.terminate)
            assert is_closed(idle)
            assert b"FailedAuthentication" in ask(busy, b"<")
            assert status.result() == 0


def test_a_senseless_limit_is_refused_with_its_line(site, reception):
    site.set("limits", queue=1).command("check").succeeded()
    for setting, rule in [({"queue": 0}, "from 1 to"), ({"queue": 1, "body_timeout": "2h"}, "1h")]:
        refused = site.set("limits", **setting).command("check")
        assert refused.status == 1
        assert rule in refused.output
        assert "sts.toml, line" in refused.output


def test_a_client_that_reads_no_replies_loses_its_connection(limited, authority):
    site = limited(header_timeout="1s", idle_timeout="1s")
    request = b"GET /sts/Transport?wsdl HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with connect(site, authority) as deaf, pytest.raises((ConnectionError, ssl.SSLError)):
        deaf.sendall(request * 1_000_000)


def test_a_signal_right_after_the_port_opens_stops_the_server_cleanly(site, reception):
    assert {site.start().terminate() for _ in range(10)} == {0}
