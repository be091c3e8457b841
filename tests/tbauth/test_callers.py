"""Who may ask: clients known by a pinned TLS certificate or by HTTP Basic."""

from base64 import b64encode

import pytest

from support.messages import use_key

PASSWORD = "a&b<c>\"d'e:f ü-0123456789"


def basic(site, user, password):
    client = site.client()
    client.headers["Authorization"] = "Basic " + b64encode(f"{user}:{password}".encode()).decode()
    return client


@pytest.fixture
def with_basic(site, reception):
    (site.directory / "lab.txt").write_bytes(f"{PASSWORD}\r\n".encode())
    site.append("tbauth.clients", name="lab", password_file="lab.txt", card="practice")
    return site.start()


@pytest.fixture
def proof(file_card):
    certificate = f"<ds:X509Certificate>{file_card.base64}</ds:X509Certificate>"
    return use_key(f"<ds:X509Data>{certificate}</ds:X509Data>")


@pytest.mark.parametrize(
    "name", [None, "hsm-brainpool"], ids=["no certificate", "same name and CA"]
)
def test_an_unregistered_caller_can_do_nothing(shared, authority, client, token, name):
    stranger = shared.site.client(name and authority.client(name))
    assert stranger.issue().fault == "wst:FailedAuthentication"
    for operation in [stranger.validate, stranger.renew, stranger.cancel]:
        assert operation(token).fault == "wst:FailedAuthentication"
    assert client.validate(token).valid


def test_a_registered_certificate_counts_only_in_the_handshake(shared, client):
    stranger = shared.site.client()
    for header in ["X-SSL-Client-Cert", "X-Forwarded-Client-Cert", "Client-Cert"]:
        stranger.headers[header] = client.credential.base64
    assert stranger.issue().fault == "wst:FailedAuthentication"


@pytest.mark.parametrize("days", [(-10, -1), (1, 10)], ids=["expired", "not yet valid"])
def test_a_client_certificate_outside_its_validity_is_refused(site, reception, authority, days):
    outdated = site.register("outdated", "practice", authority.client("outdated", days=days))
    site.start()
    assert outdated.issue().fault == "wst:FailedAuthentication"
    assert site.log_lines("outdated")
    assert reception.issue().fault is None


def test_basic_accepts_a_password_with_markup_colons_and_umlauts(with_basic, reception, proof):
    lab = basic(with_basic, "lab", PASSWORD)
    token = lab.issue(proof).token
    assert reception.validate(token).valid
    assert lab.cancel(token).cancelled


def test_basic_gives_no_proof_key_so_use_key_is_required(with_basic):
    reply = basic(with_basic, "lab", PASSWORD).issue()
    assert reply.fault == "wst:InvalidRequest"
    assert "UseKey" in reply.reason


def test_wrong_basic_credentials_all_look_alike_and_are_not_logged(with_basic, proof):
    attempts = [
        ("lab", PASSWORD[:-1]),
        ("lab", PASSWORD + "0"),
        ("lab", ""),
        ("nobody", PASSWORD),
        ("reception", ""),
    ]
    replies = [basic(with_basic, *attempt).issue(proof) for attempt in attempts]
    assert {reply.fault for reply in replies} == {"wst:FailedAuthentication"}
    assert len({(reply.status, reply.reason) for reply in replies}) == 1
    assert with_basic.log_lines("FailedAuthentication")
    assert "012345678" not in with_basic.log


def test_a_caller_without_credentials_is_challenged_where_basic_is_on(with_basic, proof):
    anonymous = with_basic.client()
    reply = anonymous.issue(proof)
    assert (reply.status, reply.fault) == (401, "wst:FailedAuthentication")
    assert reply.headers["WWW-Authenticate"].startswith("Basic ")
    for malformed in ["Basic", "Basic !!!", "Basic bGFi", "Bearer abc"]:
        anonymous.headers["Authorization"] = malformed
        assert anonymous.issue(proof).fault == "wst:FailedAuthentication"
