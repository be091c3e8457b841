"""Encodings, malformed messages and limits. After each refusal the next request works."""

import codecs
import random

import pytest

from support.messages import AUDIENCE, about, issue

UMLAUT = "urn:prüfung"
MEBIBYTE = 1024 * 1024


@pytest.fixture(autouse=True)
def _the_server_still_works(client):
    yield
    assert client.issue().fault is None


def declared(encoding, request):
    return f'<?xml version="1.0" encoding="{encoding}"?>\r\n{request}'


def padded(request, size):
    return request.encode().ljust(size)


@pytest.mark.parametrize(
    ("name", "mark", "codec"),
    [
        ("UTF-8", b"", "utf-8"),
        ("utf-8", codecs.BOM_UTF8, "utf-8"),
        ("UTF-16", codecs.BOM_UTF16_LE, "utf-16-le"),
        ("UTF-16", codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_utf_8_and_utf_16_are_read(client, token, name, mark, codec):
    def post(request):
        body = mark + declared(name, client.xml(request)).encode(codec)
        return client.post(body, f"text/xml; charset={name}")

    assert post(issue(audience=UMLAUT)).token.audience == UMLAUT
    assert post(about("Validate", token)).valid


@pytest.mark.parametrize("encoding", ["ISO-8859-1", "windows-1252", "UTF-32"])
def test_another_encoding_is_refused_by_name(client, encoding):
    reply = client.post(declared(encoding, client.xml(issue(audience=UMLAUT))).encode(encoding))
    assert reply.fault == "wst:InvalidRequest"
    assert encoding.lower() in reply.reason.lower()


def test_another_charset_in_the_content_type_is_refused_by_name(client):
    body = client.xml(issue(audience=UMLAUT)).encode("latin-1")
    reply = client.post(body, "text/xml; charset=ISO-8859-1")
    assert reply.fault
    assert "iso-8859-1" in reply.reason.lower()


def test_undeclared_latin_1_is_not_guessed(client):
    reply = client.post(client.xml(issue(audience=UMLAUT)).encode("latin-1"))
    assert reply.fault == "wst:InvalidRequest"
    assert "UTF-8" in reply.reason


@pytest.mark.parametrize(
    "body", [b"", b"<", b"{}", b"\xff\xfe<", b"\x00" * 64, b"<a></b>", b"<p:a/>", b"<a/><a/>"]
)
def test_what_is_not_xml_is_an_invalid_request(client, body):
    assert client.post(body).fault == "wst:InvalidRequest"


@pytest.mark.parametrize("text", ["&undefined;", "&#0;", "&#xD800;", "\x01", "]]>", "\ufffe"])
def test_characters_that_xml_forbids_are_refused(client, text):
    assert client.issue(audience=AUDIENCE + text).fault == "wst:InvalidRequest"


def test_a_dtd_is_refused_and_no_entity_is_read(client, tmp_path):
    private = tmp_path / "private.txt"
    private.write_text("urn:private-content")
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    for subset, audience in [
        ("", AUDIENCE),
        (f'<!ENTITY e SYSTEM "{private.as_uri()}">', "&e;"),
        (f'<!ENTITY e0 "ha">{laughs}', "&e9;"),
    ]:
        reply = client.post(f"<!DOCTYPE s:Envelope [{subset}]>{client.xml(issue('', audience))}")
        assert reply.fault == "wst:InvalidRequest"
        assert "DTD" in reply.reason or "DOCTYPE" in reply.reason
        assert "private-content" not in reply.body


@pytest.mark.parametrize(
    ("build", "too_many"),
    [
        (lambda n: "<x>" * n + "</x>" * n, 100_000),
        (lambda n: "<x " + " ".join(f'a{i}=""' for i in range(n)) + "/>", 20_000),
        (lambda n: "<x " + " ".join(f'xmlns:p{i}="urn:{i}"' for i in range(n)) + "/>", 20_000),
    ],
    ids=["depth", "attributes", "namespaces"],
)
def test_structure_is_bounded(client, build, too_many):
    assert client.issue(build(10)).fault is None
    assert client.issue(build(too_many)).fault == "wst:InvalidRequest"


def test_a_body_over_one_mebibyte_gets_413(client):
    assert client.post(padded(client.xml(), MEBIBYTE)).fault is None
    reply = client.post(padded(client.xml(), MEBIBYTE + 1))
    assert (reply.status, reply.fault) == (413, "wst:InvalidRequest")


def test_the_size_limit_can_be_configured_and_holds_for_chunks(site, reception):
    def post_in_chunks(size):
        body = padded(reception.xml(), size)
        chunks = (body[start : start + 1000] for start in range(0, size, 1000))
        return reception.http("POST", reception.path, chunks, {"Content-Type": "text/xml"})

    site.set("server", max_message_bytes=8000).start()
    assert post_in_chunks(8000).fault is None
    assert post_in_chunks(8001).status == 413
    assert reception.post(padded(reception.xml(), 8001)).status == 413


def test_a_body_that_stalls_holds_up_nobody_else(client):
    stalled = [client.connect() for _ in range(20)]
    for connection in stalled:
        connection.request("POST", client.path, b"<s:Env", {"Content-Length": "5000"})
    assert client.issue().fault is None
    for connection in stalled:
        connection.close()


def test_unknown_routes_and_methods_get_http_errors(client):
    assert client.http("POST", "/sts/Unknown", b"<a/>").status == 404
    assert client.http("GET", "/sts.toml").status == 404
    assert client.http("PUT", client.path, b"<a/>").status == 405


def test_a_damaged_request_gets_a_well_formed_answer_and_never_a_server_fault(client, token):
    request = client.xml(about("Renew", token))
    generator = random.Random(1)
    faults = set()
    for _ in range(200):
        start = generator.randrange(len(request))
        removed = request[start : start + generator.choice([1, 5, 200])]
        damage = generator.choice(["", "<", '"', "&", "ü", "<!--", "<x/>", removed * 2])
        reply = client.post(request[:start] + damage + request[start + len(removed) :])
        faults.add(reply.fault)
        if reply.fault is None:
            assert (reply.token.subject, reply.token.audience) == (token.subject, token.audience)
    assert {"wst:InvalidRequest", "wst:UnableToRenew"} <= faults
    assert "s11:Server" not in faults
