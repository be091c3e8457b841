"""A temporary PostgreSQL cluster on the loopback interface."""

import os
import shutil
import subprocess
import tempfile
from itertools import count
from pathlib import Path
from typing import Self

from .pki import Credential
from .site import free_port


class Postgres:
    """Runs within a `with` block. Trusts the user `sts`; all others need their password."""

    def __init__(self, tls: Credential | None = None) -> None:
        # Not under pytest's directory, which is closed to the user that root must switch to.
        self.directory = Path(tempfile.mkdtemp(prefix="sts-pg-"))
        self.port = free_port()
        self._user = "postgres" if os.geteuid() == 0 else None
        self._data = self.directory / "data"
        self._numbers = count()
        self._own(self.directory)
        self._run("initdb", "-D", self._data, "-U", "sts", "-E", "UTF8", "-A", "trust", "--no-sync")
        (self._data / "pg_hba.conf").write_text(
            "local all sts trust\n"
            "host all sts 127.0.0.1/32 trust\n"
            "host all all 127.0.0.1/32 scram-sha-256\n"
        )
        self._options = f"-h 127.0.0.1 -p {self.port} -k {self.directory}"
        if tls:
            self._own(shutil.copy(tls.certificate_file, self._data / "server.crt"))
            self._own(shutil.copy(tls.key_file, self._data / "server.key"))
            self._options += " -c ssl=on"

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.crash()
        shutil.rmtree(self.directory)

    def start(self) -> Self:
        self._run("pg_ctl", "start", "-D", self._data, "-l", "log", "-o", self._options)
        return self

    def crash(self) -> None:
        """Stops without writing anything more."""
        if (self._data / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "-D", self._data, "-m", "immediate")

    def database(self) -> str:
        """Creates an empty database and gives its URL, for `[store] url`."""
        name = f"store{next(self._numbers)}"
        self.sql(f"CREATE DATABASE {name}")
        return self.url(name)

    def url(self, database: str = "postgres") -> str:
        return f"postgres://sts@127.0.0.1:{self.port}/{database}"

    def sql(self, statements: str, url: str | None = None) -> str:
        """What psql prints."""
        arguments = ["-XqAt", "-v", "ON_ERROR_STOP=1", url or self.url()]
        return self._run("psql", *arguments, text=statements).strip()

    def _own(self, path: str | Path) -> None:
        Path(path).chmod(0o700 if Path(path).is_dir() else 0o600)
        if self._user:
            shutil.chown(path, self._user)

    def _run(self, name: str, *arguments: str | Path, text: str = "") -> str:
        result = subprocess.run(
            [program(name), *arguments],
            input=text,
            user=self._user,
            cwd=self.directory,
            capture_output=True,
            encoding="utf-8",
            check=False,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout


def program(name: str) -> str | Path:
    """Debian keeps the server's programs off the PATH."""
    return max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=name)
