"""Compares the cost of ten times the identities, cancellations and message size, on SQLite."""

import argparse
import os
import random
import sqlite3
import subprocess
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

from measuring import MB, cpu_seconds, memory, note, print_table, temporary_site
from support.commands import STS
from support.domain import RECORDS, Domain
from support.messages import applies_to
from support.requestor import TRUST, Requestor
from support.site import Site
from support.wss import PARTS

Figures = dict[str, float]


def import_identities(site: Site, count: int) -> Figures:
    """Each has three claims. They come in no order, as they do from a staff list."""
    file = site.directory / "staff.csv"
    chance = random.Random(count)
    with file.open("w", encoding="utf-8") as rows:
        rows.write("id;roles;court;email\n")
        for number in range(count):
            name = f"{chance.getrandbits(32):08x}-{number}"
            rows.write(f"{name};Richter;Amtsgericht {number % 638};{name}@justiz.example\n")
    start = time.monotonic()
    command = [str(STS), "identity", "import", str(file), "--config", str(site.file)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        assert process.communicate()[0].startswith(f"{count} added")
    return {
        "Import, s": time.monotonic() - start,
        "Import's CPU, s": usage.ru_utime + usage.ru_stime,
        "Import's peak RSS, MB": usage.ru_maxrss * 1024 / MB,
    }


def record_cancellations(site: Site, count: int) -> None:
    """Writes what as many Cancels would, which through the server would take far longer."""
    chance, tomorrow = random.Random(count), int(time.time()) + 86_400
    rows = ((f"{chance.getrandbits(128):032x}", tomorrow + n // 100) for n in range(count))
    with closing(sqlite3.connect(site.directory / "state.db")) as store, store:
        store.execute("PRAGMA cache_size = -200000")
        store.executemany("INSERT INTO cancelled_families (family, keep_until) VALUES (?, ?)", rows)


def serve(domain: Domain, messages: Iterable[str], expected: str) -> float:
    """The server's CPU for each message in milliseconds, over one connection."""
    prepared = [message.encode() for message in messages]
    with closing(domain.client().connect()) as connection:
        start = cpu_seconds(domain.site.pid)
        for message in prepared:
            connection.request("POST", TRUST, message, {"Content-Type": "application/soap+xml"})
            reply = connection.getresponse().read().decode()
            assert expected in reply, reply
        return (cpu_seconds(domain.site.pid) - start) * 1000 / len(prepared)


def enrolled(domain: Domain) -> Requestor:
    domain.service(RECORDS, claims=["role"]).enrol(replace(domain.clerk, password=None))
    return Requestor(domain, TRUST, domain.clerk.credential)


def with_records(count: int, requests: int) -> Figures:
    note(f"{count:,} identities and cancellations")
    with temporary_site() as (site, authority):
        domain = Domain(site, authority)
        clerk = enrolled(domain)
        figures = import_identities(site, count)
        record_cancellations(site, count)
        figures["Store, MB"] = sum(f.stat().st_size for f in site.directory.glob("state*")) / MB
        start = time.monotonic()
        domain.start()
        figures["Start, ms"] = (time.monotonic() - start) * 1000
        tokens = [clerk.issue().issued.xml for _ in range(requests)]
        issues = (clerk.secure(clerk.message()).xml for _ in tokens)
        figures["CPU per Issue, ms"] = serve(domain, issues, "RequestedSecurityToken>")
        for operation, expected in [("Validate", "status/valid"), ("Cancel", "TokenCancelled")]:
            messages = (clerk.secure(clerk.about(operation, token)).xml for token in tokens)
            figures[f"CPU per {operation}, ms"] = serve(domain, messages, expected)
        return figures | {"Server's peak RSS, MB": memory(site.pid, "VmHWM")}


def with_message(size: int, requests: int) -> Figures:
    """The bulk is small elements in the signed Body, so all of it is parsed and canonicalised."""
    note(f"Messages of {size:,} bytes")
    with temporary_site() as (site, authority):
        domain = Domain(site, authority)
        clerk = enrolled(domain)
        domain.start()
        item = '<x:Item kind="filler">some text</x:Item>'
        items = item * ((size - len(clerk.secure(clerk.message()).xml)) // len(item))
        content = f'{applies_to(RECORDS)}<x:Bulk xmlns:x="urn:example:bulk">{items}</x:Bulk>'
        messages = (
            clerk.sign(clerk.message("Issue", content), parts=PARTS).xml for _ in range(requests)
        )
        return {
            "CPU per Issue, ms": serve(domain, messages, "RequestedSecurityToken>"),
            "Server's peak RSS, MB": memory(site.pid, "VmHWM"),
        }


def compare(headings: list[str], small: Figures, large: Figures) -> None:
    rows = [
        [name, f"{value:,.2f}", f"{large[name]:,.2f}", f"{large[name] / value:.1f}"]
        for name, value in small.items()
    ]
    print_table([*headings, "Factor"], rows)


def main() -> None:
    parser = argparse.ArgumentParser("bench/run scale", description=__doc__)
    parser.add_argument("--records", type=int, default=1_000_000, help="the larger number")
    parser.add_argument("--requests", type=int, default=1000, help="of each operation")
    arguments = parser.parse_args()
    if min(arguments.records, arguments.requests) < 100:
        parser.error("fewer than 100 records or requests are too few to measure")

    counts = arguments.records // 10, arguments.records
    small, large = (with_records(count, arguments.requests) for count in counts)
    compare(["Identities and cancellations, each", *(f"{n:,}" for n in counts)], small, large)
    small = with_message(MB // 10, arguments.requests // 4)
    large = with_message(MB, arguments.requests // 20)
    compare(["Message", "100 KB", "1 MB"], small, large)


if __name__ == "__main__":
    main()
