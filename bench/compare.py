"""Compares the server with its bare private-key operations, with WSS4J and with its targets.

A wrong reply ends the run with status 1. A missed target is only reported.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import chart
from cases import HEADINGS, Comparison, Effort
from measuring import keep_to_half_the_cores, note, print_table

FULL = Effort(rounds=5, seconds=4, most_warm_up_seconds=75, starts=9)
QUICK = Effort(rounds=1, seconds=1, most_warm_up_seconds=4, starts=3)
CASES: dict[str, Callable[[Comparison], None]] = {
    "rsa": lambda comparison: comparison.tbauth("rsa", "RSA-PSS 2048", "rsa2048"),
    "brainpool": lambda comparison: comparison.tbauth(
        "brainpool", "brainpoolP256r1", "ecdsabrp256r1"
    ),
    "softhsm": Comparison.softhsm,
    "slow-hsm": Comparison.slow_hsm,
    "safe": Comparison.safe,
    "wss4j": Comparison.wss4j,
    "start": Comparison.start,
}


def main() -> None:
    parser = argparse.ArgumentParser("bench/run compare", description=__doc__)
    parser.add_argument("--only", action="append", choices=CASES, help="this case; may be repeated")
    parser.add_argument(
        "--quick", action="store_true", help="one short round, only to see that it works"
    )
    parser.add_argument("--warm-up", type=int, metavar="SECONDS", help="the most that the JVM gets")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw CPU per token as SVG")
    parser.add_argument(
        "--apart", action="store_true", help="give server and load generator half the cores each"
    )
    arguments = parser.parse_args()
    if arguments.chart and not arguments.chart.parent.is_dir():
        parser.error(f"--chart: there is no directory {arguments.chart.parent}")
    if arguments.chart and arguments.only and set(arguments.only) <= {"slow-hsm", "start"}:
        parser.error("--chart needs a case that measures CPU per token")

    if arguments.apart:
        keep_to_half_the_cores()
    effort = QUICK if arguments.quick else FULL
    if arguments.warm_up is not None:
        effort = replace(effort, most_warm_up_seconds=arguments.warm_up)
    comparison = Comparison(effort)
    for name, case in CASES.items():
        if name in (arguments.only or CASES):
            note(f"Measuring {name}")
            case(comparison)
    comparison.memory()
    print_table(HEADINGS, comparison.rows)
    if arguments.chart:
        arguments.chart.write_text(chart.svg(comparison.bars), encoding="utf-8")


if __name__ == "__main__":
    main()
