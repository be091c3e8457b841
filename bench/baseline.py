"""Runs the WSS4J server in bench/wss4j with the keys of one of our domains."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from loads import Options, safe_options, serve
from measuring import cpu_seconds, note, thread_cpu_seconds
from support.client import Client
from support.commands import run, sts
from support.domain import RECORDS, Domain
from support.pki import Authority
from support.site import free_port

SOURCES = Path(__file__).parent / "wss4j"
LIBRARIES = ["wss4j", "xmlsec", "commons-codec", "commons-logging", "slf4j-api", "slf4j-nop"]
JARS = ":".join(f"/usr/share/java/{name}.jar" for name in LIBRARIES)
# The collector that takes the least CPU, with room enough to run seldom. Compiler threads stay,
# so that their CPU can be told apart.
JVM = ["-XX:+UseSerialGC", "-Xms512m", "-Xmn256m", "-XX:-UseDynamicNumberOfCompilerThreads"]
COMPILER = "CompilerThre"
PASSWORD = "test-only"
WARM_UP_STEP = 4


@dataclass(frozen=True)
class Baseline:
    pid: int
    client: Client
    options: Options

    def warm_up(self, most_seconds: int) -> bool:
        """Until three steps gain under 3% and the compiler is nearly idle; false if time is up."""
        costs: list[float] = []
        deadline = time.monotonic() + most_seconds
        while time.monotonic() < deadline:
            cost, compiling = self._serve(min(WARM_UP_STEP, most_seconds))
            costs.append(cost)
            note(f"  warming up: {cost * 1000:.2f} ms a token; {compiling:.0%} of CPU compiles")
            if len(costs) > 3 and min(costs[-3:]) > 0.97 * min(costs[:-3]) and compiling < 0.1:
                return True
        return False

    def token(self, seconds: int) -> float:
        """The CPU seconds of one token, without what the JIT compiler still takes."""
        return self._serve(seconds)[0]

    def signature(self, count: int = 500) -> float:
        """The CPU seconds of one bare RSA signature in this JVM, which does not use OpenSSL."""
        before = cpu_seconds(self.pid)
        reply = self.client.http("POST", "/sign", b"%d" % count, {"Content-Type": "text/plain"})
        assert reply.status == 200, reply
        return (cpu_seconds(self.pid) - before) / count

    def _serve(self, seconds: int) -> tuple[float, float]:
        before, compiler_before = cpu_seconds(self.pid), thread_cpu_seconds(self.pid, COMPILER)
        cost = serve(self.pid, self.options, seconds).cpu
        compiler = thread_cpu_seconds(self.pid, COMPILER) - compiler_before
        compiling = compiler / (cpu_seconds(self.pid) - before)
        return cost * (1 - compiling), compiling


@contextmanager
def wss4j_server(domain: Domain, authority: Authority) -> Iterator[Baseline]:
    directory = domain.site.directory / "wss4j"
    directory.mkdir()
    run("javac", "-cp", JARS, "-d", directory, *SOURCES.glob("*.java")).succeeded()
    client = Client(free_port(), authority.root.certificate_file, None)
    client.path = "/sts/safe"
    properties = {
        "port": client.port,
        "endpoint": client.endpoint,
        "issuer": domain.issuer,
        "subject": domain.clerk.id,
        "role": domain.clerk.claims["role"][0],
        "caller": domain.clerk.credential.certificate_file,
        "audience": RECORDS,
        "service": domain.service_key.certificate_file,
        "password": PASSWORD,
    }
    for name, credential in [
        ("tls", authority.server()),
        ("signing", domain.signing_key),
        ("decryption", domain.decryption_key),
    ]:
        properties[name] = file = directory / f"{name}.p12"
        file.write_bytes(credential.pkcs12(PASSWORD))
    command = ["java", *JVM, "-cp", f"{directory}:{JARS}"]
    command += [*(f"-D{name}={value}" for name, value in properties.items()), "SafeServer"]

    log, pipe = directory / "server.log", subprocess.PIPE
    with (
        log.open("wb") as errors,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors) as java,
    ):
        try:
            assert java.stdout
            if java.stdout.readline() != b"ready\n":
                sys.exit("the WSS4J server did not start")
            options = safe_options(domain, client)
            _verify_a_token(domain, options, directory / "token.xml")
            yield Baseline(java.pid, client, options)
        except SystemExit:
            note(f"The end of the WSS4J server's log:\n{log.read_text()[-3000:]}")
            raise
        finally:
            java.kill()


def _verify_a_token(domain: Domain, options: Options, file: Path) -> None:
    """`sts bench` checks the replies, but like any client not the signature of the token inside."""
    signer = domain.signing_key.certificate_file
    result = sts("request", "issue", *options, "--out", file)
    if result.status == 0:
        result = sts("verify", file, "--certificate", signer, "--audience", RECORDS)
    if result.status != 0:
        sys.exit(f"the WSS4J server gave no valid token:\n{result.output}")
