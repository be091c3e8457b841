"""Requests that arrive together each get their own reply and event, and only one copy succeeds."""

import os
import signal
from collections import Counter
from contextlib import ExitStack, closing

from support.client import Reply
from support.dom import text
from support.domain import RECORDS
from support.requestor import TRUST, Requestor


def send_at_once(domain, messages):
    """Pauses the server while they are sent, so that it handles them concurrently."""
    with ExitStack() as stack:
        connections = [
            stack.enter_context(closing(domain.client(TRUST).connect())) for _ in messages
        ]
        for connection in connections:
            connection.connect()
        os.kill(domain.site.pid, signal.SIGSTOP)
        try:
            for connection, message in zip(connections, messages, strict=True):
                headers = {"Content-Type": "application/soap+xml"}
                connection.request("POST", TRUST, message.xml.encode(), headers)
        finally:
            os.kill(domain.site.pid, signal.SIGCONT)
        responses = [connection.getresponse() for connection in connections]
        return [Reply(it.status, it.headers, it.read().decode()) for it in responses]


def test_each_of_many_requests_gets_its_own_answer_and_its_own_event(own_domain):
    own_domain.service(RECORDS).enrol(own_domain.clerk).start()
    clerk = Requestor(own_domain, TRUST, own_domain.clerk.credential)
    forged, *genuine = (clerk.secure(clerk.message()) for _ in range(17))
    forged.flip("//ds:SignatureValue")
    copied = genuine[:8]
    messages = [*copied, *reversed(copied), forged, *genuine[8:]]

    outcomes = Counter()
    for message, reply in zip(messages, send_at_once(own_domain, messages), strict=True):
        assert text(reply.root, "*/wsa:RelatesTo") == message.id
        (event,) = own_domain.site.log_lines(reply.headers["X-Correlation-ID"])
        assert ("outcome=refused" if reply.fault else "outcome=granted") in event
        outcomes[message.id, reply.fault] += 1

    assert outcomes == Counter(
        [(message.id, None) for message in genuine]
        + [(message.id, "wsse:InvalidSecurity") for message in copied]
        + [(forged.id, "wsse:FailedCheck")]
    )
