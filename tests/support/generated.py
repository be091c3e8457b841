"""Lets other people's clients reach a test's server, and nothing else."""

from urllib.parse import urlsplit

import requests
import zeep

from .client import Client
from .dom import Element, parse
from .names import PREFIXES


def element(xml: str) -> Element:
    """Parses a fragment that uses the usual prefixes."""
    declarations = " ".join(f'xmlns:{p}="{PREFIXES[p]}"' for p in ["wsa", "wsse", "wst", "wsu"])
    return parse(f"<fragment {declarations}>{xml}</fragment>")[0]


def session_of(client: Client) -> requests.Session:
    session = requests.Session()
    session.trust_env = False
    session.verify = str(client.ca_file)
    if client.credential:
        session.cert = (str(client.credential.certificate_file), str(client.credential.key_file))
    return session


class OwnServerOnly(zeep.Transport):
    """Fails if the WSDL makes zeep load anything from elsewhere."""

    def __init__(self, client: Client) -> None:
        super().__init__(session=session_of(client))  # type: ignore[no-untyped-call]
        self.origin = urlsplit(client.endpoint)[:2]

    def load(self, url: str) -> bytes:
        assert urlsplit(url)[:2] == self.origin
        return bytes(super().load(url))  # type: ignore[no-untyped-call]
