"""The TLS versions, ciphers and groups that the server speaks, as `openssl s_client` finds them."""

import socket
import ssl
import subprocess
from contextlib import suppress

import pytest

from support.commands import PATIENCE, run


def handshake(site, *options):
    # Security level 0 lets the client offer what the server must refuse.
    defaults = [] if "-cipher" in options else ["-cipher", "ALL:@SECLEVEL=0"]
    address = f"127.0.0.1:{site.port}"
    result = run("openssl", "s_client", "-connect", address, *defaults, *options)
    # An alert shows that it was the server that refused, and not the client's own policy.
    assert result.status == 0 or "alert number" in result.output, result.output
    return result.status == 0


@pytest.mark.parametrize(
    ("version", "accepted"),
    [("-tls1", False), ("-tls1_1", False), ("-tls1_2", True), ("-tls1_3", True)],
)
def test_only_tls_12_and_13_are_spoken(shared, version, accepted):
    assert handshake(shared.site, version) == accepted


@pytest.mark.parametrize(("kind", "signature"), [("rsa", "RSA"), ("p256", "ECDSA")])
def test_tls_12_offers_only_ecdhe_with_aes_gcm(site, reception, authority, kind, signature):
    site.use_key("server", authority.server(kind)).start()
    allowed = [f"ECDHE-{signature}-AES128-GCM-SHA256", f"ECDHE-{signature}-AES256-GCM-SHA384"]
    for cipher in allowed:
        assert handshake(site, "-tls1_2", "-cipher", cipher)
    all_others = f"ALL:COMPLEMENTOFALL:!{allowed[0]}:!{allowed[1]}:@SECLEVEL=0"
    assert not handshake(site, "-tls1_2", "-cipher", all_others)


@pytest.mark.parametrize(
    ("suite", "accepted"),
    [
        ("TLS_AES_128_GCM_SHA256", True),
        ("TLS_AES_256_GCM_SHA384", True),
        ("TLS_CHACHA20_POLY1305_SHA256", False),
        ("TLS_AES_128_CCM_SHA256", False),
    ],
)
def test_tls_13_offers_only_aes_gcm(shared, suite, accepted):
    assert handshake(shared.site, "-tls1_3", "-ciphersuites", suite) == accepted


def test_only_nist_and_brainpool_groups_are_used(site, reception, authority):
    # With an RSA certificate, the groups that a client lists decide only the key exchange.
    site.use_key("server", authority.server("rsa")).start()
    for group in ["P-256", "P-384", "brainpoolP256r1", "brainpoolP384r1"]:
        assert handshake(site, "-tls1_2", "-groups", group), group
    assert handshake(site, "-tls1_3", "-groups", "X25519:P-384")
    for version in ["-tls1_2", "-tls1_3"]:
        assert not handshake(site, version, "-groups", "X25519:X448:P-521:ffdhe2048")


def test_brainpool_certificates_work_on_both_sides(site, authority):
    holder = authority.client("terminal", "brainpool")
    client = site.register("terminal", "practice", holder)
    site.use_key("server", authority.server("brainpool")).start()
    body = client.xml()
    request = (
        f"POST {client.path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n"
        f"Content-Type: text/xml\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    )
    command = ["openssl", "s_client", "-quiet", "-connect", f"127.0.0.1:{site.port}"]
    command += ["-tls1_2", "-groups", "brainpoolP256r1"]
    command += ["-CAfile", client.ca_file, "-verify_return_error"]
    command += ["-cert", holder.certificate_file, "-key", holder.key_file]
    done = subprocess.run(command, input=request.encode(), capture_output=True, timeout=PATIENCE)
    assert done.stdout.startswith(b"HTTP/1.1 200"), done
    assert b"urn:oid:1.3.36.3.3.2.8.1.1.7" in done.stdout


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_client_that_offers_its_last_session_is_still_known(shared, client, version):
    returning = shared.site.client(client.credential)
    returning.tls.maximum_version = version
    session = None
    for resumed in [False, True]:
        connection = returning.connect()
        plain = socket.create_connection(("127.0.0.1", returning.port), PATIENCE)
        connection.sock = returning.tls.wrap_socket(
            plain, server_hostname="localhost", session=session
        )
        for _ in range(2):
            connection.request("POST", client.path, client.xml(), {"Content-Type": "text/xml"})
            response = connection.getresponse()
            assert response.status == 200, response.read()
            response.read()
        assert connection.sock.session_reused == resumed
        session = connection.sock.session
        connection.close()


def test_plain_http_is_not_served(shared, client):
    with socket.create_connection(("127.0.0.1", shared.site.port), PATIENCE) as plain:
        plain.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        with suppress(ConnectionResetError):
            assert not plain.recv(100).startswith(b"HTTP/1.1 200")
    assert client.http("GET", "/healthz").status == 200
