"""Waits for another process to get somewhere, or for the clock to reach a stated time."""

import re
import socket
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from .commands import PATIENCE, Result
from .dom import from_now


def wait_for(
    condition: Callable[[], bool], complaint: Callable[[], str] = lambda: "gave up waiting"
) -> None:
    """Polls often at first, and less often the longer it takes."""
    start = time.monotonic()
    while not condition():
        waited = time.monotonic() - start
        assert waited < PATIENCE, complaint()
        time.sleep(min(max(waited / 20, 0.005), 0.05))


def wait_until(moment: datetime) -> None:
    wait_for(lambda: datetime.now(UTC) >= moment, lambda: f"{moment} is too far ahead")


def next_second() -> None:
    """The store keeps whole seconds, so what follows is later than all that it has recorded."""
    wait_until(from_now(seconds=1))


def wait_out_restore(restored: Result) -> None:
    """Until new tokens and messages are dated after those that `sts store restore` has ended."""
    (latest,) = re.findall(r"messages dated up to (\S+Z)", restored.stdout)
    next_second()
    wait_until(datetime.fromisoformat(latest) + timedelta(seconds=1))


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
