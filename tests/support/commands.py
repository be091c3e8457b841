"""Runs `sts` and other programs to their end."""

import json
import os
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).parents[2]
STS = Path(os.environ.get("STS", PROJECT / "target/debug/sts"))
# Ends a test that hangs. No test measures time.
PATIENCE = 60


@dataclass(frozen=True)
class Result:
    status: int
    stdout: str
    stderr: str

    @property
    def output(self) -> str:
        return self.stdout + self.stderr

    @property
    def json(self) -> dict[str, Any]:
        return dict(json.loads(self.stdout))

    def succeeded(self) -> "Result":
        assert self.status == 0, self.output
        return self


def run(
    *command: str | Path, env: Mapping[str, str] | None = None, cwd: Path | None = None
) -> Result:
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env={**os.environ, **(env or {})},
        cwd=cwd,
        timeout=PATIENCE,
        # Without a terminal, nothing can stop to ask for a PIN.
        start_new_session=True,
    )
    stdout, stderr = (stream.decode(errors="replace") for stream in (done.stdout, done.stderr))
    return Result(done.returncode, stdout, stderr)


def sts(
    *arguments: str | Path, env: Mapping[str, str] | None = None, cwd: Path | None = None
) -> Result:
    result = run(STS, *arguments, env=env, cwd=cwd)
    assert result.status >= 0, result
    assert "panicked" not in result.stderr, result
    return result
