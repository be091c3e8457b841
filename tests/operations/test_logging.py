"""The log: one event for each operation, which a caller cannot forge."""

import json
import re
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest

from support.dom import swap, text
from support.domain import LIBRARY, RECORDS
from support.messages import applies_to, timestamp
from support.requestor import batch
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


@pytest.mark.parametrize("form", ["text", "json"])
def test_a_callers_text_cannot_start_a_line_or_drive_the_terminal(site, reception, form):
    site.set("log", format=form).start()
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


def test_header_fault_and_log_share_an_id_that_the_caller_cannot_choose(shared, client):
    chosen = uuid4().hex
    refused = client.post("<broken", **{"X-Correlation-ID": chosen})
    replies = [refused, client.issue(), client.http("GET", "/nothing")]
    ids = [reply.headers["X-Correlation-ID"] for reply in replies]
    assert len({chosen, *ids}) == 4
    assert text(refused.root, "//detail/*") == ids[0]
    for reply, correlation_id in zip(replies, ids, strict=True):
        assert re.fullmatch("[0-9a-f]{32}", correlation_id)
        (line,) = shared.site.log_lines(f" correlation_id={correlation_id}")
        assert f" status={reply.status} " in line
    assert chosen not in shared.site.log


def test_each_token_of_a_batch_has_its_own_event(domain, trust):
    audiences = [RECORDS, LIBRARY] * 8
    tokens = batch(trust, "Issue", map(applies_to, audiences)).tokens
    ids = set()
    for token, audience in zip(tokens, audiences, strict=True):
        (line,) = domain.site.log_lines(f'token="{token.saml2.id}"')
        assert f'caller="judge-1" subject="judge-1" operation=Issue audience="{audience}"' in line
        ids.add(line.split("correlation_id=")[1])
    assert len(ids) == 1


def test_json_has_the_same_facts_and_keeps_a_callers_text_as_text(site, reception):
    site.set("log", format="json").start()
    reply = reception.issue(audience="urn:records")
    hostile = 'urn:a\\","outcome":"granted"}\u2028{"ä":"'
    assert reception.issue(to=hostile).fault
    assert site.terminate() == 0
    lines = [line for line in site.log.splitlines() if not line.startswith("listening on ")]
    events = [json.loads(line) for line in lines]
    granted, refused = (event for event in events if "request" in event)
    assert datetime.now(UTC) - datetime.fromisoformat(granted.pop("time")) < timedelta(minutes=5)
    assert granted.pop("ms") >= 0
    assert granted == {
        "level": "INFO",
        "peer": "127.0.0.1",
        "request": "POST /sts/Transport",
        "status": 200,
        "caller": "reception",
        "operation": "Issue",
        "audience": "urn:records",
        "token": reply.token.id,
        "outcome": "granted",
        "correlation_id": reply.headers["X-Correlation-ID"],
    }
    assert (refused["level"], refused["outcome"]) == ("WARN", "refused")
    assert hostile in refused["cause"]
    assert events[-1]["message"] == "stopped"


@pytest.mark.usefixtures("reception")
def test_an_unknown_format_is_refused_with_the_choices(site):
    assert re.search(
        r"line \d+: .*`text` or `json`", site.set("log", format="xml").command("check").stderr
    )
