"""The commands that ask for, show and wrap a De-Mail card. Python's `email` reads the message."""

import email
import email.policy
import re

import pytest

from support.answers import Issued
from support.commands import sts
from support.de_mail import CARDS, MAIL, PRIMARY, PROVIDER, PSEUDONYM, SHOP, Card, Holder, recipient
from support.dom import from_now, swap
from support.domain import RECORDS, Domain
from support.names import INCLUSIVE
from support.signatures import Recipe, is_signed_by, sign
from support.site import Site

SEALED = "sealed@handel.test"
LOOKALIKE = {
    "Card": ["DeMailAddress"],
    f"Card.{MAIL}": [PRIMARY],
    f"Card.{MAIL}.validationTime": ["2020-01-01T00:00:00Z"],
}


@pytest.fixture(scope="module")
def provider(authority, tmp_path_factory):
    domain = Domain(Site(tmp_path_factory.mktemp("de-mail"), authority), authority)
    recipient(domain)
    recipient(domain, SEALED, encrypt_assertions="gcm")
    try:
        yield domain.service(RECORDS, claims=list(LOOKALIKE)).start()
    finally:
        domain.site.kill()


@pytest.fixture
def holder(provider, authority):
    return Holder(provider, authority).having({"validationTime": ["2020-03-04T05:06:07Z"]})


@pytest.fixture
def wrap(provider, tmp_path):
    def run(document, *options):
        (tmp_path / "card.xml").write_bytes(document.encode())
        signer = ["--certificate", provider.signing_key.certificate_file]
        return sts("de-mail", "wrap", "card.xml", *signer, *options, cwd=tmp_path)

    return run


def request(holder, *options):
    client, key = holder.domain.client(), holder.credential
    connection = ["--url", client.endpoint, "--ca", client.ca_file]
    credential = ["--key", key.key_file, "--certificate", key.certificate_file]
    return sts("request", "issue", "--audience", SHOP, *connection, *credential, *options)


def read(result):
    """The message, its text and its attachment."""
    raw = result.succeeded().stdout.encode("ascii")
    assert not re.search(rb"(?<!\r)\n|\r(?!\n)|[^\r\n]{999}", raw)
    message = email.message_from_bytes(raw, policy=email.policy.strict)
    assert not [value for part in message.walk() for value in part.values() if value.defects]
    body, attachment = message.iter_parts()
    assert (body.get_content_type(), attachment.get_content_type()) == (
        "text/plain",
        "application/xml",
    )
    assert attachment.get_filename() == "Ident-Bestaetigung.xml"
    return message, body.get_content().splitlines(), attachment.get_content().decode()


def test_a_card_is_requested_verified_and_inspected(provider, holder, tmp_path):
    file = tmp_path / "card.xml"
    saved = request(holder, "--card", "AgeOver18", "--de-mail-address", PSEUDONYM, "--out", file)
    verified = sts(
        "verify", file, "--certificate", provider.signing_key.certificate_file, "--audience", SHOP
    )
    for result in [saved, verified, sts("inspect", file)]:
        rows = [" ".join(line.split()) for line in result.succeeded().stdout.splitlines()]
        assert "De-Mail card AgeOver18" in rows
        assert "over18 true (checked 2020-03-04T05:06:07Z)" in rows
        assert f"Subject {PSEUDONYM}" in rows
    assert is_signed_by(file.read_text(), provider.signing_key)
    assert request(holder, "--card", "AgeOver16", "--json").json["claims"]["Card.over16"] == [
        "true"
    ]


@pytest.mark.parametrize(
    "options",
    [["--card", "Passport"], ["--de-mail-address", PRIMARY], ["--card", "Age", "--claim", "role"]],
)
def test_a_wrong_wish_for_a_card_is_a_usage_error(holder, options):
    assert request(holder, *options).status == 2
    assert Card.of(Issued(request(holder, "--card", "Age").succeeded().stdout)).kind == "Age"


@pytest.mark.parametrize("kind", CARDS)
def test_the_message_has_the_prescribed_headers_every_field_and_the_card(
    provider, holder, wrap, kind
):
    token = holder.ask(kind).issued
    message, lines, attached = read(wrap(token.xml))
    expected = {
        "From": "Ident-Bestaetigung@dmda.test",
        "To": SHOP,
        "Cc": PRIMARY,
        "Subject": "Ident-Bestätigung",
        "X-de-mail-private": "yes",
        "X-De-Mail-Message-Type": "identification",
    }
    assert {name: message[name] for name in expected} == expected
    assert sorted(message.keys()) == sorted(
        [*expected, "Date", "Message-ID", "MIME-Version", "Content-Type"]
    )
    assert lines[0].startswith("Hiermit werden die folgende Identitätsdaten")
    fields = [(n, v) for n, values in Card.of(token).values.items() for v in values]
    told = re.findall(r"^\w.+ \((\S+)\): (.*)$", "\n".join(lines), re.MULTILINE)
    assert sorted(told) == sorted((n, "ja" if v == "true" else v) for n, v in fields)
    assert lines.count("  geprüft am 04.03.2020 um 05:06:07 UTC") == len(fields)
    assert attached == token.xml
    assert is_signed_by(attached, provider.signing_key)


def test_a_card_is_wrapped_out_of_its_reply(provider, holder, wrap):
    answer = holder.having({"dateOfBirth": [f"01.01.{from_now().year - 10}"]}).ask(
        "AgeOver18", PSEUDONYM
    )
    message, lines, attached = read(wrap(answer.body))
    assert message["Cc"] == PSEUDONYM
    assert "Mindestens 18 Jahre alt (over18): nein" in lines
    assert Issued(attached).id == answer.issued.id
    assert is_signed_by(attached, provider.signing_key)


def test_a_line_break_in_a_value_forges_no_field_of_the_message(provider, holder, wrap):
    token = holder.having({"street": ["Testweg\r\nAlter (age): 99"]}).ask("Address").issued
    _, lines, attached = read(wrap(token.xml))
    assert r"Straße und Hausnummer (street): Testweg\r\nAlter (age): 99" in lines
    assert attached == token.xml
    assert is_signed_by(attached, provider.signing_key)


def test_wrap_writes_a_private_file_and_overwrites_none(holder, wrap, tmp_path):
    card, file = holder.ask("Age").issued.xml, tmp_path / "card.eml"
    assert wrap(card, "--out", file, "--json").succeeded().json["to"] == SHOP
    written = file.read_bytes()
    assert email.message_from_bytes(written, policy=email.policy.strict)["To"] == SHOP
    assert file.stat().st_mode & 0o777 == 0o600
    again = wrap(card, "--out", file)
    assert (again.status, file.read_bytes()) == (1, written)
    assert "exists" in again.stderr


def test_wrap_warns_of_a_card_that_has_ended(provider, holder, wrap):
    card = holder.ask("Age").issued.xml
    assert wrap(card).succeeded().stderr == ""
    old = sign(
        re.sub(r'NotOnOrAfter="\d{4}-..-..', 'NotOnOrAfter="2020-01-01', card), provider.signing_key
    )
    assert "ended at 2020-01-01" in wrap(old).succeeded().stderr


def test_wrap_refuses_what_is_no_signed_card(provider, holder, wrap, tmp_path):
    card = holder.having(LOOKALIKE).ask("AgeOver18").issued.xml

    def signed(old="", new="", signer=provider.signing_key):
        return sign(swap(card, old, new), signer, Recipe(c14n=INCLUSIVE))

    wrap(signed()).succeeded()
    for document, problem in [
        (swap(card, ">true<", ">false<"), "check failed"),
        (signed(signer=provider.service_key), "check failed"),
        (holder.requestor.issue(RECORDS).issued.xml, "is no De-Mail address"),
        (holder.ask("Age", service=SEALED).body, "encrypted"),
        (signed(SHOP, f"{SHOP}&#13;&#10;Bcc: other@handel.test"), "its audience"),
        (signed(PROVIDER, f"{PROVIDER}, other.test"), "its issuer"),
        (signed(PRIMARY, PSEUDONYM), "not its subject's"),
        (signed('validationTime="', 'validationTime="gestern'), "not one card"),
        (signed("</de-mail:AgeOver18>", "<de-mail:height/></de-mail:AgeOver18>"), "not one card"),
        ("", "cannot be read"),
    ]:
        result = wrap(document, "--out", "card.eml")
        assert result.status == 1
        assert problem in result.stderr
        assert not (tmp_path / "card.eml").exists()
