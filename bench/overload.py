"""Offers a server twice the TBAuth Issues that it can serve, and watches its memory."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from measuring import (
    keep_to_half_the_cores,
    memory,
    note,
    on_the_other_cores,
    print_table,
    temporary_site,
)
from support.client import Client
from support.commands import STS
from support.messages import AUDIENCE
from support.site import Site


def load(site: Site, client: Client, seconds: int, *options: str) -> tuple[Any, list[float]]:
    """The report of `sts bench`, and the server's memory after each tenth of `seconds`."""
    assert client.credential
    command: list[str | Path] = [STS, "bench", "--json", f"--duration={seconds}s", *options]
    command += ["--url", client.endpoint, "--ca", client.ca_file, "--audience", AUDIENCE]
    command += ["--tls-key", client.credential.key_file]
    command += ["--tls-certificate", client.credential.certificate_file]
    samples, start = [], time.monotonic()
    with on_the_other_cores(), subprocess.Popen(command, stdout=subprocess.PIPE) as generator:
        try:
            for tenth in range(1, 11):
                time.sleep(max(0, start + seconds * tenth / 10 - time.monotonic()))
                samples.append(memory(site.pid))
                # The audit log is written as ever, but need not fill the disk.
                assert "panicked" not in site.log
                os.truncate(site.directory / "server.log", 0)
            report = generator.communicate()[0]
        finally:
            generator.kill()
    if not report:
        sys.exit("sts bench gave no report")
    return json.loads(report), samples


def main() -> None:
    parser = argparse.ArgumentParser("bench/run overload", description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="how long (default: 10)")
    parser.add_argument(
        "--connections", type=int, default=600, help="more than the server queues (default: 600)"
    )
    arguments = parser.parse_args()
    seconds = max(1, round(arguments.minutes * 60))

    with temporary_site() as (site, authority):
        site.use_key("keys.practice", authority.card("rsa"))
        client = site.register("reception", card="practice")
        # On shared cores, the generator's hundreds of threads would starve the server's few.
        keep_to_half_the_cores()
        site.start()
        note("Measuring the capacity")
        before, _ = load(site, client, min(seconds, 10))
        rate = round(2 * before["tokens_per_second"])
        note(f"Offering {rate} requests/s for {seconds} s")
        options = f"--rate={rate}", f"--connections={arguments.connections}"
        during, samples = load(site, client, seconds, *options)
        after, _ = load(site, client, min(seconds, 5))
        peak = memory(site.pid, "VmHWM")

    busy = sum(during["refused"].get(status, 0) for status in ("429", "503"))
    clean = busy - during["without_retry_after"]
    failed = during["failed"] + sum(during["refused"].values()) - clean
    rows = {
        "Capacity before": f"{before['tokens_per_second']:,.0f} tokens/s",
        "Offered": f"{rate:,} requests/s for {seconds} s on {arguments.connections} connections",
        "Served": f"{during['tokens']:,} ({during['tokens_per_second']:,.0f}/s)",
        "Their latency": f"p50 {during['p50_ms']} ms, p99 {during['p99_ms']} ms",
        "Refused with Retry-After": f"{clean:,}",
        "Failed": f"{failed:,}",
        "Not sent, as no connection was free": f"{during['unsent']:,}",
        f"Server's RSS every {seconds / 10:g} s": ", ".join(f"{s:.1f}" for s in samples) + " MB",
        "Its peak": f"{peak:.1f} MB",
        "Capacity afterwards": f"{after['tokens_per_second']:,.0f} tokens/s",
    }
    print_table(["TBAuth Issue, RSA-2048 file key", "Result"], rows.items())
    if failed:
        sys.exit(f"not all refusals were clean: {during['refused']}, {during['first_failure']}")
    if during["unsent"] > during["requests"] / 100:
        sys.exit("the server was offered less than twice its capacity; raise --connections")


if __name__ == "__main__":
    main()
