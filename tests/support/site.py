"""One installation: its configuration file, and the server process that runs from it."""

import json
import os
import signal
import socket
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from .client import Client
from .commands import PATIENCE, STS, Result, sts
from .pki import Authority, Credential
from .waiting import listens, wait_for

Setting = str | int | Path | Sequence["Setting"] | Mapping[str, "Setting"]


class Site:
    """Each has its own directory and port, so a test can run several."""

    def __init__(self, directory: Path, authority: Authority) -> None:
        directory.mkdir(exist_ok=True)
        self.directory = directory
        self.file = directory / "sts.toml"
        self.port = free_port()
        self.url = f"https://localhost:{self.port}"
        self.env: dict[str, str] = {}
        self._authority = authority
        self._tables: dict[str, dict[str, Setting]] = {}
        self._rows: list[tuple[str, dict[str, Setting]]] = []
        self._log = directory / "server.log"
        self._process: subprocess.Popen[bytes] | None = None
        self.set("server", listen=f"127.0.0.1:{self.port}", public_url=self.url)
        self.use_key("server", authority.server())

    def set(self, table: str, **settings: Setting) -> Self:
        """Adds to `[table]`, or overrides what it holds."""
        self._tables.setdefault(table, {}).update(settings)
        return self

    def append(self, array: str, **settings: Setting) -> Self:
        """Adds one `[[array]]`."""
        self._rows.append((array, settings))
        return self

    def use_key(self, table: str, credential: Credential) -> Self:
        return self.set(table, key=credential.key_file, certificate=credential.certificate_file)

    def register(self, name: str, card: str, credential: Credential | None = None) -> Client:
        """Registers a TBAuth client by its TLS certificate, a new one unless given."""
        credential = credential or self._authority.client(name)
        self.append("tbauth.clients", name=name, certificate=credential.certificate_file, card=card)
        return self.client(credential)

    def client(self, credential: Credential | None = None) -> Client:
        return Client(self.port, self._authority.root.certificate_file, credential)

    def toml(self) -> str:
        sections = [(f"[{name}]", settings) for name, settings in self._tables.items()]
        sections += [(f"[[{name}]]", settings) for name, settings in self._rows]
        lines = []
        for heading, settings in sections:
            lines.append(heading)
            for key, value in settings.items():
                lines.append(f"{key} = {_toml(value)}")
        return "\n".join(lines) + "\n"

    def command(self, *arguments: str | Path, configuration: bytes | None = None) -> Result:
        self._write(configuration)
        return sts(*arguments, "--config", self.file, env=self.env)

    def start(self, configuration: bytes | None = None) -> Self:
        self._write(configuration)
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                [STS, "serve", "--config", self.file],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **self.env},
            )
        self._await(lambda: listens(self.port))
        return self

    def reload(self, configuration: bytes | None = None) -> str:
        """Sends SIGHUP, and gives what was logged up to its outcome."""
        assert self._process
        self._write(configuration)
        start = len(self.log)
        self._process.send_signal(signal.SIGHUP)
        self._await(lambda: any(end in self.log[start:] for end in ["reloaded ", "reload failed"]))
        return self.log[start:]

    def reloaded(self, configuration: bytes | None = None) -> str:
        """Like `reload`, which must succeed."""
        log = self.reload(configuration)
        assert "reload failed" not in log, log
        return log

    def terminate(self) -> int:
        """Asks the server to stop, and gives its exit status."""
        assert self._process
        self._process.terminate()
        return self._process.wait(PATIENCE)

    def kill(self) -> None:
        """Ends the server as a crash would, with no chance to write anything."""
        if self._process:
            self._process.kill()
            self._process.wait()
            assert "panicked" not in self.log

    @property
    def pid(self) -> int:
        assert self._process
        return self._process.pid

    @property
    def log(self) -> str:
        return self._log.read_bytes().decode()

    def log_lines(self, containing: str) -> list[str]:
        """Waits for `containing` to be logged, which may be just after the reply."""
        self._await(lambda: containing in self.log)
        return [line for line in self.log.splitlines() if containing in line]

    def refusal_during(self, action: Callable[[], object]) -> str:
        """The log's line for the one request that `action` has refused."""
        start = len(self.log)
        action()
        self._await(lambda: "outcome=refused" in self.log[start:])
        (line,) = (line for line in self.log[start:].splitlines() if "outcome=refused" in line)
        return line

    def _write(self, configuration: bytes | None) -> None:
        self.file.write_bytes(self.toml().encode() if configuration is None else configuration)

    def _await(self, condition: Callable[[], bool]) -> None:
        def is_met() -> bool:
            if condition():
                return True
            assert self._process
            assert self._process.poll() is None, f"no server:\n{self.log}"
            return False

        wait_for(is_met, lambda: f"gave up waiting:\n{self.log[-2000:]}")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _toml(value: Setting) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(it)}" for key, it in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(_toml(it) for it in value) + "]"
    return json.dumps(value, default=str, ensure_ascii=False)
