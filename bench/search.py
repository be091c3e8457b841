"""Times the attribute service's searches among many identities, beside a lookup of one."""

import argparse
import random
import statistics
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import accumulate, product

from measuring import note, print_table, temporary_site
from support.answers import Issued, decrypted
from support.attributes import Attributes, Response, equal, pso_id, request, search, substrings
from support.client import Reply
from support.commands import STS
from support.dom import parse
from support.domain import Domain
from support.postgres import Postgres
from support.requestor import ATTRIBUTES
from support.site import Site

STARTS = "Mül Schmi Schnei Fi We Mey Wag Be Schul Hoff Ko Bau Rich Klei Wol Schrö Neu Zim Krü Har"
SYLLABLES = "ler der scher ber ner cker mann ter bach feld hau sen lin ger dorf stein ro ma ke witz"
ROLES = {"Anwalt": 60, "Sachbearbeiter": 30, "Richter": 9, "Notar": 1}


@dataclass(frozen=True)
class Staff:
    id: str
    surname: str
    givenname: str
    locality: str
    role: str


def names(chance: random.Random, count: int, syllables: int, offset: int) -> list[str]:
    """Made-up names, of which the n-th commonest has the weight 1 / (n + `offset`)."""
    parts = product(STARTS.split(), *[SYLLABLES.split()] * syllables)
    stock = ["".join(name) for name in parts]
    chance.shuffle(stock)
    weights = list(accumulate(1 / (rank + offset) for rank in range(len(stock))))
    return chance.choices(stock, cum_weights=weights, k=count)


def population(count: int) -> list[Staff]:
    """One in a hundred has the commonest of 160,000 surnames, and most of those are rare."""
    chance = random.Random(count)
    ids = (f"{chance.getrandbits(32):08x}-{number}" for number in range(count))
    columns = names(chance, count, 3, 10), names(chance, count, 2, 8), names(chance, count, 2, 3)
    roles = chance.choices(list(ROLES), list(ROLES.values()), k=count)
    return [Staff(*row) for row in zip(ids, *columns, roles, strict=True)]


def import_staff(site: Site, staff: list[Staff]) -> None:
    file = site.directory / "staff.csv"
    with file.open("w", encoding="utf-8") as rows:
        rows.write("id;surname;givenname;locality;roles\n")
        rows.writelines(";".join(vars(person).values()) + "\n" for person in staff)
    start = time.monotonic()
    command = [str(STS), "identity", "import", str(file), "--config", str(site.file)]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    note(f"Imported {len(staff):,} identities in {time.monotonic() - start:.1f} s")


def cases(staff: list[Staff]) -> dict[str, Callable[[], str]]:
    """Each call makes another request, so that few are answered from the same pages."""
    chance = random.Random(0)

    def ranked(claim: str) -> list[str]:
        counts = Counter(getattr(person, claim) for person in staff)
        return [name for name, _ in counts.most_common()]

    surnames, givennames = ranked("surname"), ranked("givenname")

    def common(claim: str, values: list[str]) -> str:
        return equal(claim, chance.choice(values[:10]))

    def rare() -> str:
        return chance.choice(surnames[len(surnames) // 2 :])

    return {
        "Lookup": lambda: request("spml:lookup", pso_id(chance.choice(staff).id)),
        "A rare name": lambda: search(equal("surname", rare())),
        "A common name": lambda: search(common("surname", surnames)),
        "A prefix": lambda: search(substrings("surname", initial=rare()[:4])),
        "Two common names": lambda: search(
            common("surname", surnames), common("givenname", givennames)
        ),
        "A common role and a rare name": lambda: search(
            equal("role", "Anwalt"), equal("surname", rare())
        ),
        "A part of a name": lambda: search(substrings("surname", any=rare()[-9:])),
        "A miss": lambda: search(equal("surname", rare() + "x")),
    }


def timed(caller: Attributes, bodies: list[str]) -> Iterator[tuple[float, Response]]:
    """Milliseconds from sending to the reply's last byte, without the client's cryptography."""
    requestor, token = caller.requestor, caller.requestor.credential
    assert isinstance(token, Issued)
    assert token.key
    with closing(requestor.domain.client().connect()) as connection:
        connection.connect()
        for body in bodies:
            message = requestor.secure(caller.message(body)).xml.encode()
            start = time.perf_counter()
            connection.request(
                "POST", ATTRIBUTES, message, {"Content-Type": "application/soap+xml"}
            )
            reply = connection.getresponse()
            answer = reply.read()
            taken = (time.perf_counter() - start) * 1000
            assert reply.status == 200, answer
            opened = decrypted(Reply(reply.status, reply.headers, answer.decode()), token.key)
            yield taken, Response(parse(opened)[-1][0])


def measure(caller: Attributes, bodies: list[str]) -> list[str]:
    pages = [(ms, len(page.ids), bool(page.iterator)) for ms, page in timed(caller, bodies)]
    times, found, unfinished = zip(*pages, strict=True)
    centiles = statistics.quantiles(times, n=100, method="inclusive")
    return [
        f"{centiles[49]:.1f}",
        f"{centiles[98]:.1f}",
        f"{statistics.mean(found):.1f}",
        f"{statistics.mean(unfinished):.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser("bench/run search", description=__doc__)
    parser.add_argument("--identities", type=int, default=1_000_000)
    parser.add_argument("--requests", type=int, default=300, help="of each kind")
    parser.add_argument("--postgres", action="store_true", help="instead of SQLite")
    arguments = parser.parse_args()
    if min(arguments.identities, arguments.requests) < 100:
        parser.error("fewer than 100 identities or requests are too few to measure")

    staff = population(arguments.identities)
    with ExitStack() as stack:
        database = stack.enter_context(Postgres()).database() if arguments.postgres else None
        site, authority = stack.enter_context(temporary_site())
        if database:
            site.set("store", url=database)
        domain = Domain(site, authority).service(site.url + ATTRIBUTES)
        site.append("domain.attributes.permissions", role="reader", read=["*"])
        reader = replace(domain.clerk, password=None, claims={"role": ["reader"]})
        domain.enrol(reader)
        import_staff(site, staff)
        domain.start()
        rows = []
        for name, make in cases(staff).items():
            caller = Attributes.sign_in(domain, reader.credential)
            rows.append([name, *measure(caller, [make() for _ in range(arguments.requests)])])
    heading = f"First page, {len(staff):,} identities"
    print_table([heading, "p50, ms", "p99, ms", "Identities on it", "With a next page"], rows)


if __name__ == "__main__":
    main()
