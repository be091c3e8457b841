"""What the measurements share: a temporary site, a process's use of the machine, and a table."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from support.commands import PROJECT
from support.pki import Authority
from support.site import Site

MB = 1_000_000
CORES = frozenset(os.sched_getaffinity(0))


@contextmanager
def temporary_site() -> Iterator[tuple[Site, Authority]]:
    # Not in /tmp, which may be memory, where a commit would cost nothing.
    with TemporaryDirectory(prefix="bench-", dir=PROJECT / "target") as directory:
        authority = Authority(Path(directory))
        site = Site(Path(directory) / "site", authority)
        try:
            yield site.set("store", url="sqlite:state.db"), authority
        finally:
            site.kill()


def keep_to_half_the_cores() -> None:
    """Holds for the servers and bare signing loops that this process starts from now on."""
    os.sched_setaffinity(0, sorted(CORES)[: max(1, len(CORES) // 2)])


@contextmanager
def on_the_other_cores() -> Iterator[None]:
    """For starting a load generator. If no core was left over, it shares."""
    own = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES - own or own)
    try:
        yield
    finally:
        os.sched_setaffinity(0, own)


def cpu_seconds(pid: int) -> float:
    """In user and kernel mode, of all threads."""
    return _cpu_seconds(Path(f"/proc/{pid}/stat").read_text())


def thread_cpu_seconds(pid: int, name: str) -> float:
    """Of the running threads whose names contain `name`."""
    stats = (file.read_text() for file in Path(f"/proc/{pid}/task").glob("*/stat"))
    return sum(_cpu_seconds(stat) for stat in stats if name in stat)


def _cpu_seconds(stat: str) -> float:
    fields = stat.rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory(pid: int, field: str = "VmRSS") -> float:
    """Resident megabytes; `VmHWM` gives their peak."""
    found = re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert found, "the process has ended"
    return int(found[1]) * 1024 / MB


def note(text: str) -> None:
    print(text, file=sys.stderr)


def print_table(headings: list[str], rows: Iterable[Iterable[str]]) -> None:
    for row in [headings, ["---"] * len(headings), *rows]:
        print(f"| {' | '.join(row)} |")
    print()
