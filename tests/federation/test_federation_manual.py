"""The commands of docs/federation.md lead from nothing to a federated token."""

import os
import re
import subprocess
from contextlib import ExitStack

from support.commands import PATIENCE, PROJECT, STS, run
from support.site import free_port


def test_the_federation_manual_works_as_written(tmp_path):
    page = (PROJECT / "docs/federation.md").read_text()
    port_a, port_b = free_port(), free_port()
    # Only the ports differ, so that the test can run beside a real installation.
    page = re.sub(":(8443|9443)", lambda m: f":{port_a if m[1] == '8443' else port_b}", page)
    page = page.replace("sts init b\n", f"sts init b\nsed -i s/:8443/:{port_a}/ ?/sts.toml\n")
    env = {"PATH": f"{STS.resolve().parent}:{os.environ['PATH']}"}
    output = ""
    with ExitStack() as servers:
        for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL):
            if not block.startswith("sts serve"):
                output = run("sh", "-ec", block, env=env, cwd=tmp_path).succeeded().stdout
                continue
            servers.close()
            for line in block.splitlines():
                command = [STS.resolve(), *line.split()[1:]]
                server = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
                servers.callback(server.communicate, timeout=PATIENCE)
                servers.callback(server.terminate)
                assert any("listening on" in said for said in server.stderr or [])
    assert re.search(r"Issuer +urn:example:b\n", output)
    assert re.search(r"Claim role +guest\n", output)
    assert "test-user" not in output
