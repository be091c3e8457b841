"""A private SoftHSM installation whose tokens stand in for cards."""

from pathlib import Path

from .commands import Result, run
from .pki import Credential

MODULE = "/usr/lib/softhsm/libsofthsm2.so"
PIN = "pin-73519046"


class SoftHsm:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        (directory / "tokens").mkdir(parents=True)
        configuration = directory / "softhsm2.conf"
        configuration.write_text(f"directories.tokendir = {directory / 'tokens'}\n")
        self.env = {"SOFTHSM2_CONF": str(configuration)}
        self.pin_file = directory / "pin.txt"
        self.pin_file.write_text(PIN + "\n")

    def insert(self, label: str, card: Credential) -> None:
        """Makes a token that holds the card's key and certificate, both labelled `osig`."""
        token = ["--label", label, "--pin", PIN, "--so-pin", "so-" + PIN]
        self._run("softhsm2-util", "--init-token", "--free", *token)
        names = ["--label", "osig", "--id", "01", "--pin", PIN]
        self._run("softhsm2-util", "--import", card.key_file, "--token", label, *names)
        certificate = self._directory / f"{label}.der"
        certificate.write_bytes(card.der)
        self._tool("--token-label", label, "--write-object", certificate, "--type", "cert", *names)

    def uri(self, label: str, pin_source: str | None = None) -> str:
        source = pin_source or f"file:{self.pin_file}"
        return f"pkcs11:token={label};object=osig?module-path={MODULE}&pin-source={source}"

    def has_seen_a_wrong_pin(self) -> bool:
        return "user PIN count low" in self._tool("--list-token-slots").stdout

    def _tool(self, *arguments: str | Path) -> Result:
        return self._run("pkcs11-tool", "--module", MODULE, *arguments)

    def _run(self, *command: str | Path) -> Result:
        return run(*command, env=self.env).succeeded()
