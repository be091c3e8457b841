"""Cards that vanish, hang or forget their sessions while the server runs."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.faulty import FaultyHsm
from support.signatures import is_signed_by
from support.softhsm import SoftHsm
from support.waiting import wait_for


def assert_retriable(reply):
    assert reply.status == 503
    assert reply.fault
    assert reply.headers["Retry-After"]


class Practice:
    """A server with the cards `ill` and `well` on one module, and a client for each."""

    def __init__(self, site, card, kind=FaultyHsm, timeout="1s"):
        self.site, self.card = site, card
        self.hsm = kind(site.directory / "hsm")
        site.env = self.hsm.env
        for label, limit in (("ill", timeout), ("well", "30s")):
            self.hsm.insert(label, card)
            site.set(f"keys.{label}", key=self.hsm.uri(label), timeout=limit)
            if label == "ill":
                (self.ill_token,) = (site.directory / "hsm/tokens").iterdir()
        self.ill, self.well = (site.register(label, card=label) for label in ("ill", "well"))
        site.start()
        assert self.ill.issue().status == 200

    def readiness(self):
        return self.well.http("GET", "/readyz").status

    def assert_only_ill_is_down(self):
        assert_retriable(self.ill.issue())
        assert self.well.issue().status == 200

    def assert_recovers(self):
        wait_for(lambda: self.ill.issue().status == 200)
        for client in (self.ill, self.well):
            assert is_signed_by(client.issue().token, self.card)


@pytest.fixture
def practice(new_site, file_card):
    return Practice(new_site(), file_card)


def test_a_removed_card_costs_one_login_and_leaves_the_other_alone(practice):
    practice.hsm.set("ill", "removed")
    # The requests go on beyond the second after which a broken module is restarted.
    requests, end = 0, time.monotonic() + 1.5
    while requests < 15 or time.monotonic() < end:
        practice.assert_only_ill_is_down()
        requests += 1
    practice.hsm.set("ill", "ok")
    practice.assert_recovers()
    events = ("initialize", "login ill", "login well")
    assert [practice.hsm.count(event) for event in events] == [1, 2, 1]


def test_lost_sessions_cost_one_request(practice):
    for loss in (1, 2):
        practice.hsm.set("ill", f"lost {loss}")
        practice.assert_only_ill_is_down()
        assert practice.ill.issue().status == 200
        assert practice.hsm.count("login ill") == 1 + loss


def test_a_module_is_restarted_without_failing_a_request_for_its_other_card(practice):
    practice.hsm.set("ill", "broken")

    def restarted_twice():
        with ThreadPoolExecutor(4) as pool:
            replies = pool.map(lambda _: practice.well.issue(), range(12))
            assert_retriable(practice.ill.issue())
            assert {reply.status for reply in replies} == {200}
        return practice.hsm.count("initialize") >= 3

    wait_for(restarted_twice)
    practice.hsm.set("ill", "ok")
    practice.assert_recovers()
    assert practice.hsm.count("login ill") == 2


def test_softhsm_finds_a_token_that_was_moved_away_and_back(new_site, file_card):
    practice = Practice(new_site(), file_card, SoftHsm)
    away = practice.ill_token.rename(practice.site.directory / "away")
    wait_for(lambda: practice.ill.issue().status != 200)
    practice.assert_only_ill_is_down()
    away.rename(practice.ill_token)
    practice.assert_recovers()
    assert not practice.hsm.has_seen_a_wrong_pin()


@pytest.mark.parametrize("mode", ["hang", "stuck"])
def test_a_hung_card_gets_few_calls_and_serves_again(practice, mode):
    practice.hsm.set("ill", mode)
    with ThreadPoolExecutor(20) as pool:
        replies = pool.map(lambda _: practice.ill.issue(), range(40))
        assert practice.well.issue().status == 200
        for reply in replies:
            assert_retriable(reply)
    assert 1 <= practice.hsm.count("hang ill") <= 4 + 8
    practice.site.log_lines("no answer within 1s")
    practice.hsm.set("ill", "ok")
    practice.assert_recovers()
    assert practice.hsm.count("login ill") == 1
    assert practice.site.terminate() == 0


def test_most_callers_of_a_hung_card_are_let_go_while_its_calls_still_hang(new_site, file_card):
    practice = Practice(new_site(), file_card, timeout="20s")
    practice.hsm.set("ill", "hang-sign")
    with ThreadPoolExecutor(30) as pool:
        calls = [pool.submit(practice.ill.issue) for _ in range(30)]
        wait_for(lambda: sum(call.done() for call in calls) >= 30 - 4 - 8)
        assert practice.well.issue().status == 200
        practice.hsm.set("ill", "ok")
    assert sorted(call.result().status for call in calls) == [200] * 12 + [503] * 18


@pytest.mark.parametrize("mode", ["removed", "broken", "hang", "hang-sign"])
def test_readiness_follows_the_card_and_brings_it_back(practice, mode):
    assert practice.readiness() == 200
    practice.hsm.set("ill", mode)
    if mode == "hang-sign":
        assert_retriable(practice.ill.issue())
    wait_for(lambda: practice.readiness() == 503)
    practice.hsm.set("ill", "ok")
    wait_for(lambda: practice.readiness() == 200)
    assert practice.ill.issue().status == 200


def test_a_pin_that_the_card_now_refuses_is_sent_once(practice):
    practice.hsm.set("ill", "refuse 1")
    for _ in range(5):
        practice.assert_only_ill_is_down()
    wait_for(lambda: practice.readiness() == 503)
    practice.site.log_lines("not tried again")
    assert practice.hsm.count("login ill") == 2


def test_the_server_stops_cleanly_when_closing_a_session_hangs(practice):
    practice.hsm.set("ill", "hang")
    assert practice.site.terminate() == 0
    assert practice.hsm.count("hang ill") >= 1


def test_a_card_that_hangs_at_the_start_is_an_error(practice):
    assert practice.site.terminate() == 0
    practice.hsm.set("ill", "hang")
    result = practice.site.command("check")
    assert result.status == 1
    assert "no answer within 1s" in result.stderr


def test_a_slow_card_serves_within_its_timeout_only(practice):
    practice.hsm.set("ill", "delay 10")
    assert is_signed_by(practice.ill.issue().token, practice.card)
    practice.hsm.set("ill", "pretend 10")
    assert not is_signed_by(practice.ill.issue().token, practice.card)
    practice.hsm.set("ill", "delay 3000")
    practice.assert_only_ill_is_down()


@pytest.mark.parametrize(("timeout", "cause"), [("2m", 'to "1m"'), ("5s", "applies only to")])
def test_a_timeout_is_for_tokens_and_at_most_a_minute(site, reception, timeout, cause):
    result = site.set("keys.practice", timeout=timeout).command("check")
    assert result.status == 1
    assert cause in result.stderr


def test_a_reload_keeps_the_login_and_does_not_offer_a_refused_pin(practice):
    practice.site.reloaded()
    assert practice.ill.issue().status == 200
    assert practice.hsm.count("login ill") == 1
    practice.hsm.set("ill", "refuse 1")
    for _ in range(2):
        practice.assert_only_ill_is_down()
    assert "not tried again" in practice.site.reload()
    assert [practice.hsm.count(f"login {label}") for label in ("ill", "well")] == [2, 1]


def test_a_full_queue_refuses_with_retry_after(new_site, file_card):
    site = new_site()
    site.set("limits", queue=1).set("keys.ill", sessions=64)
    practice = Practice(site, file_card, timeout="30s")
    practice.hsm.set("ill", "hang")
    with ThreadPoolExecutor(80) as pool:
        replies = [pool.submit(practice.ill.issue) for _ in range(80)]
        site.log_lines("the queue is full")
        practice.hsm.set("ill", "ok")
    outcomes = {(r.result().status, "Retry-After" in r.result().headers) for r in replies}
    assert outcomes == {(200, False), (503, True)}
