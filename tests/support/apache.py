"""Apache on loopback, with mod_auth_mellon as other people's SAML service provider."""

import os
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp

from .commands import PATIENCE
from .pki import Credential
from .site import free_port
from .waiting import listens, wait_for

_MODULES = "mpm_event authn_core authz_core authz_user dir include ssl auth_mellon"
_PAGES = {
    "index.html": "<!DOCTYPE html><h1>Front page</h1>",
    "private/index.html": "<!DOCTYPE html><h1>Private page</h1><pre><!--#printenv --></pre>",
}


@dataclass(frozen=True)
class Host:
    """A site whose front page is open, and whose `private` page shows what Mellon has learnt."""

    name: str
    key: Credential
    port: int = field(default_factory=free_port)

    @property
    def url(self) -> str:
        return f"https://{self.name}:{self.port}"

    @property
    def private(self) -> str:
        return f"{self.url}/private/"

    @property
    def logout(self) -> str:
        return f"{self.url}/mellon/logout?ReturnTo=/"


class Apache:
    def __init__(self, hosts: list[Host], tls: Credential, idp_metadata: Path) -> None:
        # Started by root, it serves as `nobody`, who cannot enter pytest's directories.
        self._home = Path(mkdtemp(prefix="sts-apache-"))
        for name, page in _PAGES.items():
            file = self._home / "pages" / name
            file.parent.mkdir(exist_ok=True)
            file.write_text(page)
        idp_metadata = Path(shutil.copy(idp_metadata, self._home))
        for path in [self._home, *self._home.rglob("*")]:
            path.chmod(0o755)
        file = self._home / "httpd.conf"
        sites = "".join(_virtual_host(host, tls, idp_metadata) for host in hosts)
        file.write_text(self._configuration() + sites)
        (self._home / "log").touch()
        # It signals its whole process group when it stops.
        self._process = subprocess.Popen(
            ["/usr/sbin/apache2", "-DFOREGROUND", "-f", file], start_new_session=True
        )
        wait_for(
            lambda: self._process.poll() is not None or all(listens(it.port) for it in hosts),
            lambda: self.log,
        )
        assert self._process.poll() is None, self.log

    @property
    def log(self) -> str:
        """Errors, and for each request a line such as `wiki.test GET /path?query 200`."""
        return (self._home / "log").read_text()

    def served(self, request: str, since: int) -> None:
        """Waits for the line, which is written just after the reply."""
        wait_for(lambda: request in self.log[since:], lambda: self.log[since:])

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait(PATIENCE)
        print(self.log)  # pytest shows it after a failure
        shutil.rmtree(self._home)

    def _configuration(self) -> str:
        modules = "\n".join(
            f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so"
            for name in _MODULES.split()
        )
        user = "User nobody\nGroup nogroup" if os.geteuid() == 0 else ""
        return f"""
{modules}
{user}
ServerRoot "{self._home}"
ServerName localhost
UseCanonicalName On
DefaultRuntimeDir .
PidFile pid
StartServers 1
ErrorLog log
CustomLog log "%v %m %U%q %>s"
MellonLockFile "{self._home}/mellon.lock"
DocumentRoot pages
<Directory "{self._home}/pages">
    Options Includes
    ForceType "text/html; charset=utf-8"
    SetOutputFilter INCLUDES
</Directory>
"""


def _virtual_host(host: Host, tls: Credential, idp_metadata: Path) -> str:
    return f"""
Listen 127.0.0.1:{host.port}
<VirtualHost 127.0.0.1:{host.port}>
    ServerName {host.url}
    SSLEngine on
    SSLCertificateFile "{tls.certificate_file}"
    SSLCertificateKeyFile "{tls.key_file}"
    <Location />
        MellonEndpointPath /mellon
        MellonSPentityId {host.url}
        MellonSPPrivateKeyFile "{host.key.key_file}"
        MellonSPCertFile "{host.key.certificate_file}"
        MellonIdPMetadataFile "{idp_metadata}"
        MellonSecureCookie On
        MellonCookieSameSite lax
    </Location>
    <Location /private>
        AuthType Mellon
        MellonEnable auth
        Require valid-user
    </Location>
</VirtualHost>
"""
