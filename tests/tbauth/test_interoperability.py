"""Legal input that has tripped other implementations."""

import textwrap
from base64 import b64encode
from datetime import timedelta, timezone

import pytest
from cryptography import x509
from cryptography.x509 import NameOID

from support import names
from support.dom import every, from_now, swap, text
from support.messages import AUDIENCE, about, period, use_key
from support.relying_party import failed_check, verify
from support.signatures import is_signed_by, sign


@pytest.mark.parametrize("line_break", ["\n", "\r\n", "&#13;\n", "\n\t  "])
def test_line_breaks_in_base64_are_ignored(client, card, token, line_break):
    def folded(value):
        return line_break + line_break.join(textwrap.wrap(value, 20)) + line_break

    value = text(token.root, ".//ds:SignatureValue")
    broken = swap(swap(token, value, folded(value)), card.base64, folded(card.base64))
    assert client.validate(broken).valid
    certificate = f"<ds:X509Certificate>{folded(card.base64)}</ds:X509Certificate>"
    assert client.issue(use_key(f"<ds:X509Data>{certificate}</ds:X509Data>")).fault is None


def test_a_token_is_written_on_one_line(shared):
    assert not set(shared.clients["hsm-rsa"].issue().token) & set("\r\n")


def test_line_breaks_in_a_signed_value_survive_a_form_post(new_site, authority):
    street = "Haus 1\r\nHof 2\rTür 3"
    subject = {NameOID.COUNTRY_NAME: "DE", NameOID.COMMON_NAME: "P", NameOID.STREET_ADDRESS: street}
    card = authority.card(subject=subject)
    site = new_site().use_key("keys.practice", card)
    client = site.register("reception", card="practice")
    site.start()
    # A browser turns every line break of a form field into CRLF.
    posted = client.issue().token.replace("\n", "\r\n")
    assert is_signed_by(posted, card)
    assert client.validate(posted).valid
    assert verify(posted, card)["claims"][names.CLAIMS + "streetaddress"] == [street]


@pytest.mark.parametrize(
    "declarations",
    ['xmlns="urn:default"', 'xmlns=""', 'xmlns:xsd="urn:a" xmlns:saml2="urn:b" xml:lang="de"'],
)
def test_a_token_verifies_wherever_it_is_embedded(client, card, token, declarations):
    start = "<wst:ValidateTarget"
    request = swap(client.xml(about("Validate", token)), start, f"{start} {declarations}")
    request = swap(request, "<s:Envelope", '<s:Envelope xmlns="urn:outer"')
    assert is_signed_by(request, card)
    assert client.post(request).valid


@pytest.mark.parametrize(
    ("hours", "form"),
    [
        (0, "%Y-%m-%dT%H:%M:%S+00:00"),
        (2, "%Y-%m-%dT%H:%M:%S+02:00"),
        (-9.5, "%Y-%m-%dT%H:%M:%S-09:30"),
        (0, "%Y-%m-%dT%H:%M:%S.0000000Z"),
        (0, "\n  %Y-%m-%dT%H:%M:%SZ\n"),
    ],
)
def test_times_are_read_with_any_offset_and_precision(client, card, hours, form):
    start, end = from_now(), from_now(minutes=4)
    times = [at.astimezone(timezone(timedelta(hours=hours))).strftime(form) for at in (start, end)]
    reply = client.issue(period("wst:Lifetime", *times), timestamp=period("wsu:Timestamp", *times))
    assert reply.token.not_on_or_after == end
    assert {at[-1] for at in every(reply.root, "//wsu:Created/text() | //wsu:Expires/text()")} == {
        "Z"
    }
    respelled = reply.token.edited({"saml2:Conditions/@NotOnOrAfter": times[1]})
    assert failed_check(sign(respelled, card), card) is None


def test_white_space_around_uris_and_booleans_is_trimmed(client):
    request = client.xml()
    for uri in [f"{names.WST}/RST/Issue", f"{names.WST}/Issue", client.endpoint, AUDIENCE]:
        request = swap(request, f">{uri}<", f">\n\t {uri}\r\n <")
    optional = '<x:Extra xmlns:x="urn:x" s:mustUnderstand=" 0 "/></s:Header>'
    request = swap(request, "</s:Header>", optional).replace("><", ">\n  <")
    assert client.post(request).token.audience == AUDIENCE
    assert client.post(swap(request, '" 0 "', '" 1 "')).fault == "s11:MustUnderstand"


def test_a_request_may_use_any_prefixes(client):
    request = client.xml().replace("wst:", "").replace("xmlns:wst", "xmlns")
    request = request.replace("wsu:", "ds:").replace("xmlns:wsu", "xmlns:ds")
    assert client.post(request).token.audience == AUDIENCE


@pytest.mark.parametrize("naming", ["ski", "issuer and serial", "key name", "none"])
def test_a_pinned_signer_is_found_however_key_info_names_it(card, token, naming):
    ski = card.certificate.extensions.get_extension_for_class(x509.SubjectKeyIdentifier)
    content = {
        "ski": f"<ds:X509Data><ds:X509SKI>{b64encode(ski.value.digest).decode()}</ds:X509SKI>"
        "</ds:X509Data>",
        "issuer and serial": '<ds:X509Data><ds:X509IssuerSerial><ds:X509IssuerName>O="Prüfstelle,'
        ' Nord", OID.2.5.4.3=Test CA</ds:X509IssuerName><ds:X509SerialNumber>'
        f"{card.certificate.serial_number}</ds:X509SerialNumber></ds:X509IssuerSerial></ds:X509Data>",
        "key name": "<ds:KeyName>practice</ds:KeyName>",
        "none": None,
    }[naming]
    if content:
        emptied = token.edited({".//ds:X509Data": None, "ds:Signature/ds:KeyInfo": "CONTENT"})
        renamed = swap(emptied, "CONTENT", content)
    else:
        renamed = token.edited({"ds:Signature/ds:KeyInfo": None})
    assert failed_check(renamed, card) is None


def test_an_unqualified_id_is_accepted(client):
    request = swap(client.xml(), "<wsu:Timestamp>", '<wsu:Timestamp Id="_0">')
    assert client.post(request).fault is None


@pytest.mark.parametrize("attribute", ["ID", "Id", "wsu:Id"])
def test_the_same_id_twice_is_refused_in_so_many_words(client, token, attribute):
    reply = client.renew(token, f'<x:Decoy xmlns:x="urn:x" {attribute}="{token.id}"/>')
    assert reply.fault
    assert "ID" in reply.reason


@pytest.mark.parametrize(("soap", "true"), [(names.SOAP11, "1"), (names.SOAP12, "true")])
def test_must_understand_faults_only_on_unknown_headers(client, soap, true):
    media_type = "text/xml" if soap == names.SOAP11 else "application/soap+xml"
    request = swap(client.xml(), names.SOAP11, soap)
    reply_to = f"<wsa:ReplyTo><wsa:Address>{names.WSA}/anonymous</wsa:Address></wsa:ReplyTo>"
    request = swap(request, "</s:Header>", reply_to + "</s:Header>")
    for header in ["wsa:Action", "wsa:To", "wsa:MessageID", "wsa:ReplyTo", "wsse:Security"]:
        request = swap(request, f"<{header}>", f'<{header} s:mustUnderstand="{true}">')
    assert client.post(request, media_type).fault is None

    unknown = f'<x:Security xmlns:x="urn:x" s:mustUnderstand="{true}"/></s:Header>'
    reply = client.post(swap(request, "</s:Header>", unknown), media_type)
    assert reply.fault.endswith(":MustUnderstand")
