"""A stand-in for a service that signs its users in by WS-Federation's passive profile."""

import re
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlencode

from .answers import Issued
from .browser import Page, Visit
from .domain import Domain
from .signatures import is_signed_by
from .site import Setting


@dataclass(frozen=True)
class Realm:
    """Nothing listens at its addresses."""

    domain: Domain
    id: str

    @property
    def reply_url(self) -> str:
        return f"{self.id}/signin"

    def register(self, *more_urls: str, **settings: Setting) -> Self:
        self.domain.service(self.id, reply_urls=[self.reply_url, *more_urls], **settings)
        return self

    def ask(self, by_post: bool = False, **parameters: str) -> Visit:
        url = f"{self.domain.site.url}/wsfed"
        fields = {"wa": "wsignin1.0", "wtrealm": self.id} | parameters
        return Visit(url, fields) if by_post else Visit(f"{url}?{urlencode(fields)}")

    def receive(self, page: Page) -> Issued:
        """The token that the page posts to `reply_url`. The domain must have signed it."""
        assert page.sent.url == self.reply_url
        token = token_in(page)
        assert is_signed_by(token.xml, self.domain.signing_key), token.xml
        return token


def token_in(page: Page) -> Issued:
    """Cut out of `wresult` as text, so that it has only its own namespace declarations."""
    fields = page.sent.parameters
    assert fields["wa"] == "wsignin1.0"
    found = re.search(r"<(\w+):Assertion\b.*</\1:Assertion>", fields["wresult"], re.DOTALL)
    assert found, fields
    return Issued(found[0])
