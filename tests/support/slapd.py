"""An OpenLDAP server of the test's own, on loopback."""

import base64
import subprocess
from pathlib import Path

from .commands import run
from .pki import Credential
from .site import free_port
from .waiting import listens, wait_for

SUFFIX = "dc=court,dc=test"
READER = f"cn=reader,{SUFFIX}"
READER_PASSWORD = "Nur lesen, bitte"

Entry = dict[str, list[str]]


class Slapd:
    """Holds `people` by their `cn`. Only READER may search; an empty password binds anonymously."""

    def __init__(self, directory: Path, tls: Credential) -> None:
        self.port, self.tls_port = free_port(), free_port()
        self.people: dict[str, Entry] = {}
        self._directory = directory
        self._tls = tls
        self._starts = 0
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Loads `people` into a new database, where each gets a new entryUUID unless it has one."""
        self.stop()
        self._starts += 1
        home = self._directory / f"slapd{self._starts}"
        home.mkdir()
        configuration, data = home / "slapd.conf", home / "data.ldif"
        configuration.write_text(self._configuration(home))
        data.write_text(self._ldif())
        run("/usr/sbin/slapadd", "-f", configuration, "-l", data).succeeded()
        urls = f"ldap://127.0.0.1:{self.port} ldaps://127.0.0.1:{self.tls_port}"
        # With a debug level, slapd stays in the foreground.
        self._process = subprocess.Popen(
            ["/usr/sbin/slapd", "-d", "0", "-f", configuration, "-h", urls]
        )
        wait_for(self._listens, lambda: "slapd does not listen")

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def _listens(self) -> bool:
        assert self._process
        assert self._process.poll() is None, "slapd did not start"
        return listens(self.port) and listens(self.tls_port)

    def _configuration(self, home: Path) -> str:
        return f"""
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload ppolicy
allow bind_anon_dn
TLSCertificateFile "{self._tls.certificate_file}"
TLSCertificateKeyFile "{self._tls.key_file}"
database mdb
suffix "{SUFFIX}"
directory "{home}"
access to attrs=userPassword by anonymous auth
access to * by dn.exact="{READER}" read by anonymous auth
"""

    def _ldif(self) -> str:
        entries = {
            SUFFIX: {"objectClass": ["domain"]},
            READER: {"objectClass": ["person"], "sn": ["-"], "userPassword": [READER_PASSWORD]},
        }
        for name, entry in self.people.items():
            entries[f"cn={name},{SUFFIX}"] = {"objectClass": ["inetOrgPerson"], "sn": ["-"]} | entry
        lines = []
        for dn, entry in entries.items():
            lines.append(f"dn: {dn}")
            for attribute, values in entry.items():
                lines += [f"{attribute}:: {base64.b64encode(v.encode()).decode()}" for v in values]
            lines.append("")
        return "\n".join(lines)
