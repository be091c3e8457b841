"""The envelope: SOAP versions, addressing and the Timestamp."""

import re

import pytest

from support import messages
from support.dom import every, from_now, one, qname, stamp, swap, text, time
from support.messages import period, timestamp
from support.names import SOAP11, SOAP12, WSA, WST


def without(request, element):
    return swap(request, re.search(f"<{element}>.*</{element}>", request)[0], "")


@pytest.mark.parametrize(
    ("soap", "media_type"), [(SOAP11, "text/xml"), (SOAP12, "application/soap+xml")]
)
def test_a_reply_is_in_the_requests_soap_version_with_addressing_and_a_timestamp(
    client, soap, media_type
):
    granted = messages.issue(soap=soap)
    refused = messages.Request("Issue", "", soap=soap)
    for request in [granted, refused]:
        reply = client.send(request)
        assert (reply.fault is None) == (request is granted)
        assert reply.root.tag == f"{{{soap}}}Envelope"
        assert reply.headers.get_content_type() == media_type
        assert reply.headers.get_content_charset() == "utf-8"
        assert text(reply.root, "*/wsa:RelatesTo") == request.message_id
        assert text(reply.root, "*/wsa:Action")
        sent = one(reply.root, "*/wsse:Security/wsu:Timestamp")
        assert time(sent, "wsu:Created") <= from_now(seconds=1) < time(sent, "wsu:Expires")


def test_a_soap_11_fault_has_the_form_of_the_basic_profile(client):
    reply = client.send(messages.Request("Issue", ""))
    assert reply.status == 500
    parts = [child.tag for child in one(reply.root, "*/s11:Fault")]
    assert parts == ["faultcode", "faultstring", "detail"]
    assert "AppliesTo" in reply.reason


def test_a_soap_12_fault_gives_the_ws_trust_code_as_its_subcode(client):
    reply = client.send(messages.Request("Issue", "", soap=SOAP12))
    assert reply.status == 400
    codes = [qname(value) for value in every(reply.root, "//s12:Value")]
    assert codes == ["s12:Sender", "wst:InvalidRequest"]
    assert text(reply.root, "//s12:Reason/s12:Text/@xml:lang") == "en"


def test_an_unknown_envelope_namespace_is_a_version_mismatch(client):
    assert client.post(swap(client.xml(), SOAP11, "urn:soap")).fault == "s11:VersionMismatch"


def test_the_action_is_required(client):
    reply = client.post(without(client.xml(), "wsa:Action"))
    assert reply.fault == "wsa:MessageAddressingHeaderRequired"


def test_the_action_must_match_the_request_type(client, token):
    cancel = client.xml(messages.about("Cancel", token))
    for action in ["/RST/Validate", "/RST/Unknown"]:
        assert client.post(swap(cancel, "/RST/Cancel", action)).fault == "wst:InvalidRequest"
    assert client.validate(token).valid


def test_the_soap_action_header_may_be_empty_but_not_different(client):
    assert client.post(client.xml(), SOAPAction='""').fault is None
    assert client.post(client.xml(), SOAPAction=f'"{WST}/RST/Cancel"').fault


def test_a_request_addressed_elsewhere_is_refused(shared, client):
    assert client.post(without(client.xml(), "wsa:To")).fault is None
    for to in [
        "https://other.test/sts/Transport",
        f"{shared.site.url}/sts/safe",
        client.endpoint + "2",
    ]:
        assert client.issue(to=to).fault == "wsa:DestinationUnreachable"


def test_a_reply_goes_nowhere_but_back(shared, client):
    elsewhere = f"<wsa:ReplyTo><wsa:Address>{shared.site.url}/healthz</wsa:Address></wsa:ReplyTo>"
    assert client.issue(headers=elsewhere).fault.startswith("wsa:")
    anonymous = swap(elsewhere, f"{shared.site.url}/healthz", f"{WSA}/anonymous")
    assert client.issue(headers=anonymous).fault is None


@pytest.mark.parametrize(
    "element",
    [
        "s:Header",
        "s:Body",
        "wsa:Action",
        "wsa:To",
        "wsse:Security",
        "wsu:Timestamp",
        "wsu:Expires",
        "wst:RequestSecurityToken",
        "wst:RequestType",
    ],
)
def test_a_part_given_twice_is_refused(client, element):
    request = client.xml()
    part = re.search(f"<{element}>.*</{element}>", request)[0]
    assert client.post(swap(request, part, part * 2)).fault


@pytest.mark.parametrize("element", ["wsse:Security", "wsu:Timestamp", "wsu:Created"])
def test_a_timestamp_is_required(client, element):
    assert client.post(without(client.xml(), element)).fault == "wsse:InvalidSecurity"


def test_a_timestamp_without_an_end_lasts_five_minutes(client):
    def fault_at_age(minutes):
        return client.issue(timestamp=period("wsu:Timestamp", stamp(minutes=-minutes), None)).fault

    assert fault_at_age(6) is None
    assert fault_at_age(8) == "wsse:MessageExpired"


@pytest.mark.parametrize(
    ("created", "expires", "fault"),
    [
        (1, 6, None),
        (-4, -1, None),
        (-8, -3, "wsse:MessageExpired"),
        (3, 8, "wsse:InvalidSecurity"),
        (1, -1, "wsse:InvalidSecurity"),
    ],
)
def test_a_timestamp_must_be_current_within_two_minutes(client, created, expires, fault):
    assert client.issue(timestamp=timestamp(created, expires)).fault == fault


@pytest.mark.parametrize("created", ["now", "2026-13-01T00:00:00Z", "99999999-01-01T00:00:00Z"])
def test_an_unreadable_time_is_refused(client, created):
    reply = client.issue(timestamp=period("wsu:Timestamp", created, stamp(minutes=5)))
    assert reply.fault == "wsse:InvalidSecurity"
    assert client.issue(period("wst:Lifetime", stamp(), created)).fault


def test_the_clock_skew_can_be_configured(site, reception):
    site.set("server", clock_skew="10m").start()
    assert reception.issue(timestamp=timestamp(8, 13)).fault is None
    assert reception.issue(timestamp=timestamp(12, 17)).fault
