"""What the server has acknowledged outlives its being killed at any moment."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException

import pytest

from support.commands import PATIENCE
from support.domain import RECORDS
from support.postgres import Postgres
from support.requestor import TRUST, Requestor

KILLS = 200
CALLERS = 3
SEED = 5496
INSECURE = "wsse:InvalidSecurity"


class Caller:
    """Takes one token after another through Issue, Renew and Cancel, across restarts."""

    def __init__(self, requestor):
        self.requestor = requestor
        self.family = []
        self.accepted = []
        self.cancelled = []
        self.interrupted = set()

    def work(self, acknowledged, killing):
        while True:
            operation = ["Issue", "Renew", "Cancel"][len(self.family)]
            if self.family:
                message = self.requestor.about(operation, self.family[-1].xml)
            else:
                message = self.requestor.message()
            try:
                answer = self.requestor.send(self.requestor.secure(message))
            except (OSError, HTTPException) as error:
                assert killing.is_set(), "the server failed before it was killed"
                if not isinstance(error, ConnectionRefusedError):
                    self.interrupted.add(operation)
                    # An unanswered Cancel may have taken effect, so a second would prove nothing.
                    if operation == "Cancel":
                        self.family = []
                return
            if operation == "Cancel":
                assert answer.cancelled
                self.cancelled.append(self.family)
                self.family = []
            else:
                self.family.append(answer.issued)
            self.accepted.append(message)
            acknowledged.release()

    def replay(self):
        while self.accepted:
            assert self.requestor.send(self.accepted.pop()).fault == INSECURE


def kill_under_load(site, callers, pool, chance):
    acknowledged, killing = threading.Semaphore(0), threading.Event()
    running = [pool.submit(caller.work, acknowledged, killing) for caller in callers]
    try:
        # Counting replies instead of time gives a slow machine as much to lose as a fast one.
        for _ in range(chance.randint(1, 4)):
            assert acknowledged.acquire(timeout=PATIENCE)
        # Right after a reply is when a write that lags behind it would be lost.
        time.sleep(chance.choice([0, chance.uniform(0, 0.005)]))
    finally:
        killing.set()
        site.kill()
        for caller in running:
            caller.result()


@pytest.fixture(params=["sqlite", "postgres"])
def store_url(request):
    if request.param == "sqlite":
        yield "sqlite:state.db"
    else:
        with Postgres() as cluster:
            yield cluster.database()


def test_no_cancel_is_lost_and_no_replay_accepted_over_200_kills(own_domain, store_url):
    own_domain.site.set("store", url=store_url)
    own_domain.service(RECORDS).enrol(own_domain.clerk).start()
    requestor = Requestor(own_domain, TRUST, own_domain.clerk.credential)
    kept = requestor.issue().issued
    callers, chance = [Caller(requestor) for _ in range(CALLERS)], random.Random(SEED)
    with ThreadPoolExecutor(CALLERS) as pool:
        for _ in range(KILLS):
            kill_under_load(own_domain.site, callers, pool, chance)
            own_domain.start()
            list(pool.map(Caller.replay, callers))

        families = [family for caller in callers for family in caller.cancelled]
        tokens = [token for family in families for token in family]
        assert not any(answer.valid for answer in pool.map(requestor.validate, tokens))
    assert requestor.validate(kept).valid
    assert len(families) >= KILLS // 10
    assert set().union(*(c.interrupted for c in callers)) == {"Issue", "Renew", "Cancel"}
