"""Puts `sts bench` on a server, and measures the bare private-key operations beside it."""

import re
import resource
import sys
from dataclasses import dataclass
from pathlib import Path

from measuring import cpu_seconds, on_the_other_cores
from support.client import Client
from support.commands import run, sts
from support.domain import RECORDS, Domain
from support.messages import AUDIENCE
from support.site import Site

Options = list[str | Path]


@dataclass(frozen=True)
class Speed:
    """Of tokens or signatures. `cpu` is the seconds that one costs."""

    per_second: float
    cpu: float


def tbauth_options(client: Client) -> Options:
    assert client.credential
    return [
        *("--url", client.endpoint, "--ca", client.ca_file, "--audience", AUDIENCE),
        *("--tls-key", client.credential.key_file),
        *("--tls-certificate", client.credential.certificate_file),
    ]


def safe_options(domain: Domain, client: Client) -> Options:
    """The clerk asks for a token with a symmetric proof key."""
    caller = domain.clerk.credential
    return [
        *("--url", client.endpoint, "--ca", client.ca_file, "--audience", RECORDS),
        *("--key", caller.key_file, "--certificate", caller.certificate_file),
        *("--encrypt-for", domain.decryption_key.certificate_file),
        *("--trust", domain.signing_key.certificate_file, "--key-type", "symmetric"),
    ]


def serve(pid: int, options: Options, seconds: int) -> Speed:
    """Loads the server that `pid` is, and ends the program unless every request gets its token."""
    before = cpu_seconds(pid)
    with on_the_other_cores():
        result = sts("bench", "--json", f"--duration={seconds}s", *options)
    spent = cpu_seconds(pid) - before
    if result.status != 0 or result.json["tokens"] != result.json["requests"]:
        sys.exit(f"not every request got a right reply:\n{result.output}")
    # The request that goes first is not in the report.
    return Speed(result.json["tokens_per_second"], spent / (result.json["tokens"] + 1))


def openssl_signature(algorithm: str) -> float:
    """The CPU seconds of one signature, by `openssl speed`."""
    report = run("openssl", "speed", "-mr", "-seconds", "1", algorithm).succeeded().output
    # +R1 (RSA) and +R5 (ECDSA) in OpenSSL 3.0; whatever its number, signing comes first.
    signing = re.search(r"^\+R\d+:(\d+):\d+:([\d.]+)$", report, re.MULTILINE)
    assert signing, report
    return float(signing[2]) / int(signing[1])


def signing_loop(site: Site, key: str, threads: int, seconds: int) -> Speed:
    """By `sts bench key`. The CPU includes its start, which takes a few milliseconds."""
    before = _cpu_of_ended_children()
    options = f"--threads={threads}", f"--duration={seconds}s", "--json"
    report = site.command("bench", "key", key, *options).succeeded().json
    spent = _cpu_of_ended_children() - before
    return Speed(report["signatures_per_second"], spent / report["signatures"])


def _cpu_of_ended_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
