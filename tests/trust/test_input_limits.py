"""The caps on what a caller's or a peer's bytes may cost, each beside a request that succeeds."""

import pytest

from support import xenc
from support.answers import Issued
from support.attributes import at, modification
from support.browser import Browser
from support.der import SERIAL, SUBJECT, der, with_field, with_serial
from support.dom import one, swap
from support.domain import ISSUER, RECORDS, Domain
from support.federation import add_peer
from support.messages import applies_to, reference
from support.office import SN
from support.requestor import BEARER, PUBLIC_KEY, TRUST, Requestor
from support.saml import ServiceProvider
from support.signatures import sign
from support.site import Site
from support.wss import X509, binary_token, identifier, issuer_serial, pointer, reference_list

INSECURE, UNKNOWN, INVALID = (
    "wsse:InvalidSecurity",
    "wst:FailedAuthentication",
    "wst:InvalidRequest",
)
PEER = "https://peer.test/idp"
DE_MAIL = "http://www.de-mail.de/xml/2010/01/ident"
COMMON_NAME = b"\x31\x0a\x30\x08\x06\x03\x55\x04\x03\x0c\x01a"


def refusal(requestor, message):
    """The fault, and the line that the log has for it."""
    answers = []
    line = requestor.domain.site.refusal_during(lambda: answers.append(requestor.send(message)))
    return answers[0].fault, line


@pytest.mark.parametrize(
    ("index", "field", "cause"),
    [
        (SERIAL, lambda n: der(2, b"\x01" * n), "64 bytes in its serial number"),
        (SUBJECT, lambda n: der(0x30, COMMON_NAME * n), "64 attributes in a name"),
    ],
    ids=["serial", "name"],
)
def test_a_certificate_is_measured_before_it_is_read(trust, index, field, cause):
    def asking(size):
        token = binary_token(with_field(trust.credential, index, field(size)), token_id="wanted")
        key = f"<wst:UseKey>{token}</wst:UseKey>"
        return trust.secure(trust.message("Issue", applies_to(RECORDS) + PUBLIC_KEY + key))

    assert trust.send(asking(64)).fault is None
    fault, line = refusal(trust, asking(65))
    assert fault == INVALID
    assert cause in line


@pytest.mark.parametrize(
    ("size", "cause"),
    [
        (65, "64 bytes in its serial number"),
        (40_000, "it has more than 32768 bytes"),
        (50_000, "65536 bytes in a BinarySecurityToken"),
    ],
)
def test_a_strangers_large_certificate_is_refused(judge, size, cause):
    message = judge.message()
    message.add(binary_token(with_serial(judge.credential, size)))
    message.sign(judge.credential, pointer("cert"))
    fault, line = refusal(judge, judge.seal(message))
    assert fault == INSECURE
    assert cause in line
    assert judge.issue().fault is None


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (pointer("a" * 1025), "1024 bytes in a reference"),
        (identifier(X509 + "X509SubjectKeyIdentifier", bytes(257)), "256 bytes in a key identi"),
        (issuer_serial("CN=a", 10**256), "256 digits in a serial number"),
        (issuer_serial("CN=a," * 2500, 1), "12288 bytes in an issuer's name"),
    ],
    ids=["id", "ski", "serial", "issuer"],
)
def test_the_name_of_a_key_is_bounded(trust, name, cause):
    message = trust.message()
    message.sign(trust.credential, name)
    fault, line = refusal(trust, message)
    assert fault == INSECURE
    assert cause in line
    assert trust.send(trust.sign(trust.message(), "issuer-serial")).fault is None


def test_a_full_security_header_is_refused_and_does_not_use_up_its_signature(trust):
    message = trust.secure(trust.message())
    while len(message.security) <= 256:
        last = message.add("<a/>")
    fault, line = refusal(trust, message)
    assert fault == INSECURE
    assert "more than 256 elements" in line
    message.security.remove(last)
    assert trust.send(message).fault is None


def test_references_to_encrypted_data_are_counted(safe):
    def listing(count):
        message = safe.secure(safe.message())
        message.add(reference_list(["body-data"] * (count - 1)))
        return message

    assert safe.send(listing(32)).fault is None
    fault, line = refusal(safe, listing(33))
    assert fault == INSECURE
    assert "32 references to encrypted data" in line


def test_an_id_may_still_be_padded(safe):
    message = safe.secure(safe.message())
    message["body-data"].set("Id", " " * 100_000 + "body-data")
    assert safe.send(message).fault is None


def test_an_encrypted_key_is_bounded(safe):
    message = safe.secure(safe.message())
    value = one(message["key"], "*/xenc:CipherValue")
    right, value.text = value.text, xenc.b64(bytes(2049))
    fault, line = refusal(safe, message)
    assert fault == INSECURE
    assert "2048 bytes in an encrypted key" in line
    value.text = right
    assert safe.send(message).fault is None


def test_signed_info_is_bounded(trust):
    def with_prefix(size):
        return trust.sign(trust.message(), prefixes="p" * size)

    assert trust.send(with_prefix(10_000)).fault is None
    fault, line = refusal(trust, with_prefix(11_000))
    assert fault == INSECURE
    assert "32768 bytes in a SignedInfo" in line


def test_a_large_key_element_cannot_be_read_over_and_over(trust):
    holder = trust.signed_in()

    def deriving(padding):
        message, key = holder.message(), holder.credential.key
        name = holder.credential.reference
        message.add(holder.credential.xml)
        for _ in range(3):
            key, name = message.derive(key, name)
        message.security[-1].text = " " * padding
        for number in range(4):
            message.sign(key, name, holder.parts, signature_id=f"s{number}", prefixes=f"p{number}")
        return message

    assert holder.send(deriving(1000)).fault is None
    fault, line = refusal(holder, deriving(500_000))
    assert fault == INSECURE
    assert "refers to its own parts too often" in line


def test_a_batch_may_name_one_token_in_each_request(trust):
    token = trust.issue(RECORDS, BEARER).issued
    target = reference(f'<wsse:Reference URI="#{token.id}"/>')
    content = f"<wst:ValidateTarget>{target}</wst:ValidateTarget>"
    collection = "wst:RequestSecurityTokenCollection"
    requests = trust.request("BatchValidate", content) * 16
    message = trust.envelope("BatchValidate", f"<{collection}>{requests}</{collection}>")
    message.add(token.xml)
    assert trust.call(message).body.count("/status/valid") == 16


@pytest.fixture(scope="module")
def visited(authority, tmp_path_factory):
    """A domain with a peer, and with a service for browsers."""
    domain = Domain(Site(tmp_path_factory.mktemp("visited"), authority), authority).furnished()
    add_peer(domain, PEER, [authority.kept(PEER)])
    service = ServiceProvider(domain, "https://keyless.test").register()
    try:
        yield domain.start(), service
    finally:
        domain.site.kill()


@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [(1025, 256, "1024 bytes in the name"), (1024, 257, "256 fields")],
)
def test_a_peers_card_is_bounded(visited, authority, name, fields, cause):
    domain, _ = visited
    judge = Requestor(domain, TRUST, domain.judge.credential)
    token = judge.issue(ISSUER).issued

    def presenting(name, fields):
        def attribute(name, value):
            value = f"<saml2:AttributeValue>{value}</saml2:AttributeValue>"
            return f'<saml2:Attribute Name="{name}">{value}</saml2:Attribute>'

        card = attribute("n" * name, f'<c xmlns="{DE_MAIL}">{"<f/>" * fields}</c>')
        claims = attribute("role", "Richter") + attribute("court", "AG") + card
        statement = f"<saml2:AttributeStatement>{claims}</saml2:AttributeStatement>"
        end = "</saml2:Assertion>"
        xml = swap(token.saml2.edited({"saml2:Issuer": PEER}), end, statement + end)
        guest = judge.using(Issued(sign(xml, authority.kept(PEER)), token.key))
        return guest.secure(guest.message())

    assert judge.send(presenting(1024, 256)).fault is None
    fault, line = refusal(judge, presenting(name, fields))
    assert fault == UNKNOWN
    assert cause in line


def test_a_redirect_may_not_inflate_to_thousands_of_elements(visited, authority):
    domain, service = visited

    def asking(elements):
        extensions = f"<samlp:Extensions>{'<a/>' * elements}</samlp:Extensions>"
        return Browser(authority).go(service.redirect(service.authn_request(extensions)))

    assert asking(2000).status == 200
    line = domain.site.refusal_during(lambda: asking(2048).refused(400))
    assert "more than 2048 tags and attributes" in line


def test_modifications_are_counted_and_too_many_change_nothing(office):
    admin, person = office.caller("admin"), office.person(surname=["Alt"])

    def replacing(count):
        return admin.modify(person.id, *[modification("replace", at(SN, "Neu"))] * count)

    line = office.domain.site.refusal_during(lambda: replacing(129))
    assert "malformedRequest: a request may have 128 modifications" in line
    assert admin.lookup(person.id).claims["SN"] == ["Alt"]
    assert replacing(128).claims["SN"] == ["Neu"]
