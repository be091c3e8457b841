"""The log: one line for each request, which a caller cannot forge."""

from uuid import uuid4

from support.dom import swap, text
from support.messages import timestamp
from support.softhsm import PIN


def test_one_line_says_who_asked_for_what_and_the_outcome(shared):
    audience = uuid4().urn
    token = shared.clients["colleague"].issue(audience=audience).token
    (line,) = shared.site.log_lines(audience)
    for fact in ["colleague", "Issue", token.id, "granted"]:
        assert fact in line


def test_a_refusal_is_logged_once_with_its_precise_cause(site, reception):
    site.start()
    token = reception.issue().token
    assert reception.renew(swap(token, "Vorname", "Anders")).fault == "wst:UnableToRenew"
    assert reception.issue(timestamp=timestamp(-20, -15)).fault == "wsse:MessageExpired"
    (expired,) = site.log_lines("MessageExpired")
    (altered,) = site.log_lines("UnableToRenew")
    assert "reception" in expired
    assert "digest" in altered


def test_a_callers_text_cannot_start_a_line_or_drive_the_terminal(site, reception):
    site.start()
    hostile = "urn:a&#10;FORGED&#13;FORGED&#x85;FORGED&#x2028;FORGED&#x9b;2J&#x202e;"
    reception.issue(audience=hostile)
    reception.issue(to=hostile)
    reception.issue(f"<wst:TokenType>{hostile}</wst:TokenType>")
    reception.post(swap(reception.xml(), "/RST/Issue", hostile))
    reception.post("<a \x1b[2J\nFORGED")
    reception.issue(audience="urn:last")
    site.log_lines("urn:last")
    assert "FORGED" in site.log
    assert not any(line.startswith("FORGED") for line in site.log.splitlines())
    assert not set(site.log) & set("\r\x1b\x85\x9b\u2028\u202e")


def test_a_callers_text_cannot_add_a_field(shared, client):
    mark = uuid4().hex
    client.issue(to=f'urn:{mark}" outcome="granted')
    (line,) = shared.site.log_lines(mark)
    assert '" outcome="granted' not in line


def test_a_callers_text_cannot_flood_the_log(shared, client):
    mark = uuid4().hex
    client.issue(to=f"urn:{mark}{'x' * 500_000}")
    (line,) = shared.site.log_lines(mark)
    assert len(line) < 5000


def test_neither_secrets_nor_tokens_are_logged(shared, client, token):
    assert client.cancel(token).cancelled
    shared.site.log_lines(token.id)
    for secret in [PIN, "p12-geheim", "PRIVATE KEY", text(token.root, ".//ds:SignatureValue")]:
        assert secret not in shared.site.log
