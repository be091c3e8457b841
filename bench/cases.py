"""The cases of the comparison. Each sets up a server as users do, and records what it finds."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from statistics import median
from typing import TypeVar

from baseline import wss4j_server
from chart import Bar
from loads import Options, openssl_signature, safe_options, serve, signing_loop, tbauth_options
from measuring import memory, temporary_site
from support.domain import RECORDS, Domain
from support.faulty import FaultyHsm
from support.pki import Authority
from support.site import Site
from support.softhsm import SoftHsm

HEADINGS = ["Case", "Measured", "Floor or baseline", "Share", "Target", "Met?"]
# To decrypt the request's key, to sign the assertion and to sign the reply.
SAFE_OPERATIONS = 3

Round = TypeVar("Round")


@dataclass(frozen=True)
class Effort:
    rounds: int
    seconds: int
    most_warm_up_seconds: int
    starts: int


@dataclass
class Comparison:
    effort: Effort
    rows: list[list[str]] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)
    # Megabytes, by the case whose server took them.
    peaks: dict[str, float] = field(default_factory=dict)

    def tbauth(self, kind: str, label: str, algorithm: str) -> None:
        name = f"TBAuth, {label}"
        with self._site(name) as (site, authority):
            site.use_key("keys.practice", authority.card(kind))
            self._beside_openssl(name, site, _start_tbauth(site), algorithm, 1)

    def safe(self) -> None:
        name = "S.A.F.E., 3 \N{MULTIPLICATION SIGN} RSA 2048"
        with self._site(name) as (site, authority):
            domain = _domain(site, authority).start()
            options = safe_options(domain, domain.client("/sts/safe"))
            self._beside_openssl(name, site, options, "rsa2048", SAFE_OPERATIONS)

    def softhsm(self) -> None:
        name, threads, seconds = "TBAuth, SoftHSM, RSA-PSS 2048", 4, self.effort.seconds
        with self._site(name) as (site, authority):
            _insert_card(site, authority, SoftHsm(site.directory / "hsm"), threads)
            options = _start_tbauth(site)
            served, bare = self._median(
                lambda: (
                    serve(site.pid, options, seconds),
                    signing_loop(site, "practice", threads, seconds),
                ),
                lambda pair: pair[0].per_second / pair[1].per_second,
            )
        share = served.per_second / bare.per_second
        floor = f"{bare.per_second:,.0f} signatures/s on {threads} threads"
        self._at_least(0.85, share, name, f"{served.per_second:,.0f} tokens/s", floor)
        costs = _per_token(served.cpu), f"{_ms(bare.cpu)} a signature"
        self.rows.append(["The same, by CPU", *costs, f"{bare.cpu / served.cpu:.1%}", "", ""])
        self.bars.append(Bar(name, served.cpu, bare.cpu))

    def wss4j(self) -> None:
        name, seconds = "S.A.F.E. beside WSS4J", self.effort.seconds
        with self._site(name) as (site, authority):
            domain = _domain(site, authority).start()
            options = safe_options(domain, domain.client("/sts/safe"))
            with wss4j_server(domain, authority) as java:
                settled = java.warm_up(self.effort.most_warm_up_seconds)
                ours, theirs, signature = self._median(
                    lambda: (
                        serve(site.pid, options, seconds).cpu,
                        java.token(seconds),
                        java.signature(),
                    ),
                    lambda costs: costs[0] / costs[1],
                )
        share = ours / theirs
        baseline = f"{_ms(theirs)} with WSS4J" + ("" if settled else ", still warming up")
        # A JVM that is still compiling would flatter us.
        verdict = _verdict(share <= 1 / 3) if settled or share > 1 / 3 else "unsettled"
        self.rows.append([name, _per_token(ours), baseline, f"{share:.1%}", "≤ 33.3%", verdict])
        self.bars.append(Bar("S.A.F.E. with WSS4J", theirs, SAFE_OPERATIONS * signature))

    def slow_hsm(self) -> None:
        sessions, milliseconds = 32, 10
        name = f"TBAuth, HSM with {milliseconds} ms a signature"
        with self._site(name) as (site, authority):
            hsm = FaultyHsm(site.directory / "hsm")
            _insert_card(site, authority, hsm, sessions)
            options = [*_start_tbauth(site), f"--connections={2 * sessions}"]
            # A real HSM signs on its own processor, so this one only waits.
            hsm.set("card", f"pretend {milliseconds}")
            rate = self._median(
                lambda: serve(site.pid, options, self.effort.seconds).per_second, float
            )
        most = sessions * 1000 / milliseconds
        floor = f"{most:,.0f} signatures/s in {sessions} sessions"
        self._at_least(0.9, rate / most, name, f"{rate:,.0f} tokens/s", floor)

    def start(self) -> None:
        with temporary_site() as (site, authority):
            site.use_key("keys.practice", authority.card("rsa"))
            client = site.register("reception", card="practice")
            _domain(site, authority)
            times = []
            for _ in range(self.effort.starts):
                begun = time.monotonic()
                site.start()
                while client.http("GET", "/readyz").status != 200:
                    assert time.monotonic() - begun < 10, f"not ready:\n{site.log}"
                times.append((time.monotonic() - begun) * 1000)
                assert site.terminate() == 0, site.log
        self._at_most(100, median(times), "ms", f"Start to ready, median of {len(times)}")

    def memory(self) -> None:
        """Of the cases that have run."""
        if self.peaks:
            name, peak = max(self.peaks.items(), key=lambda item: item[1])
            self._at_most(40, peak, "MB", f"Peak memory (highest in: {name})")

    @contextmanager
    def _site(self, name: str) -> Iterator[tuple[Site, Authority]]:
        with temporary_site() as (site, authority):
            yield site, authority
            self.peaks[name] = memory(site.pid, "VmHWM")

    def _median(self, measure: Callable[[], Round], share: Callable[[Round], float]) -> Round:
        """A round holds its own floor, since a machine's speed drifts."""
        rounds = sorted((measure() for _ in range(self.effort.rounds)), key=share)
        return rounds[len(rounds) // 2]

    def _beside_openssl(
        self, name: str, site: Site, options: Options, algorithm: str, operations: int
    ) -> None:
        cost, floor = self._median(
            lambda: (
                serve(site.pid, options, self.effort.seconds).cpu,
                operations * openssl_signature(algorithm),
            ),
            lambda pair: pair[1] / pair[0],
        )
        self._at_least(0.75, floor / cost, name, _per_token(cost), f"{_ms(floor)} in OpenSSL")
        self.bars.append(Bar(name, cost, floor))

    def _at_least(self, target: float, share: float, *cells: str) -> None:
        self.rows.append([*cells, f"{share:.1%}", f"≥ {target:.0%}", _verdict(share >= target)])

    def _at_most(self, target: int, value: float, unit: str, name: str) -> None:
        verdict = _verdict(value <= target)
        self.rows.append([name, f"{value:.1f} {unit}", "", "", f"≤ {target} {unit}", verdict])


def _start_tbauth(site: Site) -> Options:
    client = site.register("reception", card="practice")
    site.start()
    return tbauth_options(client)


def _insert_card(site: Site, authority: Authority, hsm: SoftHsm, sessions: int) -> None:
    hsm.insert("card", authority.card("rsa"))
    site.env = hsm.env
    site.set("keys.practice", key=hsm.uri("card"), sessions=sessions)


def _domain(site: Site, authority: Authority) -> Domain:
    domain = Domain(site, authority).service(RECORDS, claims=["role"])
    return domain.enrol(replace(domain.clerk, password=None))


def _ms(seconds: float) -> str:
    return f"{seconds * 1000:.3f} ms"


def _per_token(seconds: float) -> str:
    return f"{_ms(seconds)} CPU a token"


def _verdict(met: bool) -> str:
    return "met" if met else "missed"
