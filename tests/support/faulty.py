"""SoftHSM behind the module in tests/pkcs11/faulty.c, which describes the modes."""

from pathlib import Path

from .commands import PROJECT, run
from .softhsm import MODULE, SoftHsm


class FaultyHsm(SoftHsm):
    def __init__(self, directory: Path) -> None:
        super().__init__(directory)
        self.module = directory / "faulty.so"
        headers = run("pkg-config", "--cflags", "p11-kit-1").succeeded().stdout.split()
        flags = ["-std=c11", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", *headers]
        run("cc", *flags, "-o", self.module, PROJECT / "tests/pkcs11/faulty.c", "-ldl").succeeded()
        self._control, self._journal = directory / "control", directory / "journal"
        self._modes: dict[str, str] = {}
        self.env |= {
            "FAULTY_MODULE": MODULE,
            "FAULTY_CONTROL": str(self._control),
            "FAULTY_JOURNAL": str(self._journal),
        }

    def uri(self, label: str, pin_source: str | None = None) -> str:
        return super().uri(label, pin_source).replace(MODULE, str(self.module))

    def set(self, label: str, mode: str) -> None:
        """Sets a token's mode, such as `hang` or `delay 10`; `ok` ends it."""
        self._modes[label] = mode
        draft = self._control.with_suffix(".new")
        draft.write_text("".join(f"{name} {mode}\n" for name, mode in self._modes.items()))
        draft.replace(self._control)

    def count(self, event: str) -> int:
        """How often the module has seen `initialize`, `login LABEL` or `hang LABEL`."""
        return self._journal.read_text().splitlines().count(event)
