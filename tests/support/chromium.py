"""Headless Chromium, driven by WebDriver. It finds each `.test` host on loopback, and no other."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from .commands import PATIENCE, run
from .pki import Credential
from .site import free_port
from .waiting import listens, wait_for
from .xenc import b64

ENTER, TAB = "\ue007", "\ue004"
_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # One process for all pages is quicker, and changes nothing about cookies or policies.
    "--disable-site-isolation-trials",
    "--renderer-process-limit=1",
    "--disable-features=BackForwardCache,RenderDocument,WebUIOmniboxPopup,WebUIOmniboxAimPopup",
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND",
]


class DriverError(Exception):
    pass


class Chromium:
    """Trusts servers with the key of `tls`, and shows `certificate` to those that ask for one."""

    def __init__(
        self, directory: Path, tls: Credential, certificate: Credential | None = None
    ) -> None:
        self._port, self._session = free_port(), ""
        if certificate:
            _install(certificate, directory)
        self._driver = subprocess.Popen(
            ["chromedriver", f"--port={self._port}", "--silent"],
            env={"PATH": os.environ["PATH"], "HOME": str(directory)},
            start_new_session=True,
        )
        try:
            wait_for(lambda: listens(self._port), lambda: "chromedriver does not listen")
            wishes = {"capabilities": {"alwaysMatch": _capabilities(directory, tls)}}
            self._session = "/" + self._call("", wishes)["sessionId"]
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        os.killpg(self._driver.pid, signal.SIGKILL)
        self._driver.wait()

    def reset(self) -> None:
        """Forgets all cookies, and switches scripts on."""
        self.open("about:blank")
        self.devtools("Network.clearBrowserCookies")
        self.allow_scripts(True)

    def allow_scripts(self, allowed: bool) -> None:
        self.devtools("Emulation.setScriptExecutionDisabled", value=not allowed)

    def open(self, url: str) -> None:
        self._call("/url", {"url": url})

    def shows(self, text: str, at: str = "") -> str:
        """Waits for a page below the address `at` that has `text`, and gives all its text."""
        seen = ["", "", ""]

        def is_there() -> bool:
            try:
                seen[:] = self.evaluate(
                    "[document.readyState, document.URL, document.body.innerText]"
                )
            except DriverError as error:  # between two pages
                seen[:] = ["", "", str(error)]
            return seen[0] == "complete" and seen[1].startswith(at) and text in seen[2]

        wait_for(is_there, lambda: f"no {text!r} at {at}, but {seen}")
        return seen[2]

    def type(self, keys: str) -> None:
        """Types wherever the focus is, once it is in a field."""
        wait_for(
            lambda: self.evaluate("document.activeElement.matches('input')"), lambda: "no focus"
        )
        strokes = [{"type": way, "value": key} for key in keys for way in ("keyDown", "keyUp")]
        self._call("/actions", {"actions": [{"type": "key", "id": "keys", "actions": strokes}]})

    def click(self, label: str) -> None:
        path = f"//*[self::a or self::button or self::label][contains(., '{label}')]"
        (element,) = self._call("/element", {"using": "xpath", "value": path}).values()
        self._call(f"/element/{element}/click", {})

    def policy_violations(self) -> list[str]:
        """What the console has said about content security policies since the last call."""
        messages = [entry["message"] for entry in self._call("/se/log", {"type": "browser"})]
        return [it for it in messages if "content security policy" in it.lower().replace("-", " ")]

    def evaluate(self, expression: str) -> Any:  # noqa: ANN401
        return self._call("/execute/sync", {"script": f"return {expression}", "args": []})

    def devtools(self, command: str, **parameters: object) -> Any:  # noqa: ANN401
        return self._call("/goog/cdp/execute", {"cmd": command, "params": parameters})

    def _call(self, path: str, body: object) -> Any:  # noqa: ANN401
        connection = HTTPConnection("127.0.0.1", self._port, timeout=PATIENCE)
        try:
            connection.request("POST", f"/session{self._session}{path}", json.dumps(body))
            reply = connection.getresponse()
            value = json.load(reply)["value"]
        finally:
            connection.close()
        if reply.status != 200:
            raise DriverError(value["message"])
        return value


def _capabilities(directory: Path, tls: Credential) -> dict[str, object]:
    key = tls.key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    flags = [
        *_FLAGS,
        f"--user-data-dir={directory / 'profile'}",
        f"--ignore-certificate-errors-spki-list={b64(hashlib.sha256(key).digest())}",
    ]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")  # As root it does not start otherwise.
    preferences = {
        "intl.accept_languages": "en",
        # Nobody is there to pick a certificate from a dialogue.
        "profile.content_settings.exceptions.auto_select_certificate": {
            "*,*": {"setting": {"filters": [{}]}}
        },
    }
    options = {"binary": shutil.which("chromium"), "args": flags, "prefs": preferences}
    return {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}}


def _install(certificate: Credential, home: Path) -> None:
    database, file = home / ".pki/nssdb", home / "certificate.p12"
    database.mkdir(parents=True)
    file.write_bytes(certificate.pkcs12("test"))
    run("certutil", "-N", "-d", f"sql:{database}", "--empty-password").succeeded()
    run("pk12util", "-i", file, "-d", f"sql:{database}", "-W", "test").succeeded()
