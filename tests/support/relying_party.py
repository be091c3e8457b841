"""Asks `sts verify` about a document."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .commands import sts
from .messages import AUDIENCE
from .pki import Credential


def verify(
    document: str | bytes, signer: Credential, *options: str, audience: str | None = AUDIENCE
) -> dict[str, Any]:
    """The JSON report, having checked that the exit status agrees with it."""
    with TemporaryDirectory() as directory:
        file = Path(directory) / "token.xml"
        file.write_bytes(document.encode() if isinstance(document, str) else document)
        options += ("--audience", audience) if audience else ()
        result = sts("verify", file, "--certificate", signer.certificate_file, "--json", *options)
    assert result.stdout, result
    assert result.status == (0 if result.json["valid"] else 1), result
    return result.json


def failed_check(
    document: str | bytes, signer: Credential, *options: str, audience: str | None = AUDIENCE
) -> str | None:
    """The name of the check that failed, or `None` for a valid token."""
    return verify(document, signer, *options, audience=audience).get("check")
