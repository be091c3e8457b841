"""An assertion as text, with what tests ask of it."""

from datetime import datetime, timedelta
from functools import cached_property

from .dom import Element, every, one, parse, text, time, write
from .names import CLAIMS


class Token(str):
    @cached_property
    def root(self) -> Element:
        return parse(self)

    @property
    def id(self) -> str:
        return text(self.root, "@ID")

    @property
    def subject(self) -> str:
        return text(self.root, "saml2:Subject/saml2:NameID")

    @property
    def audience(self) -> str:
        return text(self.root, "saml2:Conditions/saml2:AudienceRestriction/saml2:Audience")

    @property
    def not_before(self) -> datetime:
        return time(self.root, "saml2:Conditions/@NotBefore")

    @property
    def not_on_or_after(self) -> datetime:
        return time(self.root, "saml2:Conditions/@NotOnOrAfter")

    @property
    def minutes(self) -> int:
        """The lifetime."""
        return round((self.not_on_or_after - self.not_before) / timedelta(minutes=1))

    @property
    def proof_key(self) -> Element:
        key: Element = one(self.root, ".//saml2:SubjectConfirmationData/ds:KeyInfo/ds:KeyValue/*")
        return key

    @property
    def claims(self) -> dict[str, list[str]]:
        """By the last part of their names."""
        return {
            text(attribute, "@Name").removeprefix(CLAIMS): [
                "".join(value.itertext()) for value in every(attribute, "saml2:AttributeValue")
            ]
            for attribute in every(self.root, "saml2:AttributeStatement/saml2:Attribute")
        }

    def edited(self, changes: dict[str, str | None]) -> "Token":
        """Sets the text or attribute at each path; `None` removes it. The signature then breaks."""
        root = parse(self)
        for path, value in changes.items():
            node = one(root, path)
            parent = node.getparent()
            if isinstance(node, str):
                name = one(root, path).attrname
                if value is None:
                    del parent.attrib[name]
                else:
                    parent.set(name, value)
            elif value is None:
                parent.remove(node)
            else:
                node.text = value
        return Token(write(root))
