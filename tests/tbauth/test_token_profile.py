"""An issued token and its response, row by row against TAB_TBAuth_01 to 05."""

import base64
import re

import pytest
from cryptography import x509

from support import names
from support.dom import every, from_now, one, text, time
from support.messages import AUDIENCE
from support.relying_party import failed_check

SIGNED_INFO = "ds:Signature/ds:SignedInfo"
REFERENCE = f"{SIGNED_INFO}/ds:Reference"
CONFIRMATION = "saml2:Subject/saml2:SubjectConfirmation"


def test_prefixes_are_those_of_table_1(client):
    reply = client.issue()
    table = {
        names.PREFIXES[prefix]: prefix for prefix in ["ds", "ec", "saml2", "wst", "wsu", "xsi"]
    }
    declared = {(uri, prefix) for node in reply.root.iter() for prefix, uri in node.nsmap.items()}
    assert {pair for pair in declared if pair[0] in table} == set(table.items())


def test_a_full_certificate_yields_the_nine_claims_of_table_2(token):
    assert all(name.startswith(names.CLAIMS) for name in every(token.root, ".//@Name"))
    assert token.claims == {
        "name": ["Testpraxis Süd, Röntgen & <Labor> TEST-ONLY"],
        "givenname": ["Vorname"],
        "surname": ["Nachname"],
        "streetaddress": ["Große Teststraße 1"],
        "postalcode": ["01234"],
        "locality": ["Musterstädt"],
        "stateorprovince": ["Thüringen"],
        "country": ["DE"],
        "nameidentifier": ["1-2-HSM-EC"],
    }


def test_optional_claims_that_the_certificate_lacks_are_left_out(shared):
    assert shared.clients["pem-p256"].issue().token.claims == {
        "name": ["Testapotheke"],
        "country": ["DE"],
        "nameidentifier": ["3-2-PEM-P256"],
    }


def test_the_telematik_id_is_found_after_an_admission_authority(shared):
    token = shared.clients["pem-brainpool"].issue().token
    assert token.claims["nameidentifier"] == ["1-2-PEM-EC"]


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("/saml2:Assertion/@Version", "2.0"),
        ("@xsi:type", "saml2:AssertionType"),
        ("saml2:Issuer", "IDP TI-Plattform"),
        (f"{SIGNED_INFO}/ds:CanonicalizationMethod/@Algorithm", names.EXCLUSIVE),
        (f"{SIGNED_INFO}/ds:SignatureMethod/@Algorithm", names.ECDSA_SHA256),
        (f"{REFERENCE}/ds:Transforms/ds:Transform[1]/@Algorithm", names.ENVELOPED),
        (f"{REFERENCE}/ds:Transforms/ds:Transform[position() > 1]/@Algorithm", names.EXCLUSIVE),
        (f"{REFERENCE}/ds:Transforms/ds:Transform[2]/ec:InclusiveNamespaces/@PrefixList", "xsd"),
        (f"{REFERENCE}/ds:DigestMethod/@Algorithm", names.SHA256),
        (
            "saml2:Subject/saml2:NameID/@Format",
            "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName",
        ),
        ("saml2:Subject/saml2:NameID/@NameQualifier", "1-2-HSM-EC"),
        (f"{CONFIRMATION}/@Method", "urn:oasis:names:tc:SAML:2.0:cm:holder-of-key"),
        (
            f"{CONFIRMATION}/saml2:SubjectConfirmationData/@xsi:type",
            "saml2:KeyInfoConfirmationDataType",
        ),
        ("saml2:Conditions/saml2:AudienceRestriction/saml2:Audience", AUDIENCE),
        (
            "saml2:AuthnStatement/saml2:AuthnContext/saml2:AuthnContextClassRef",
            "urn:oasis:names:tc:SAML:2.0:ac:classes:Smartcard",
        ),
    ],
)
def test_the_assertion_has_the_fixed_values_of_table_3(token, path, value):
    assert text(token.root, path) == value


def test_the_signature_refers_to_the_assertion_and_carries_the_card(token, card):
    assert text(token.root, f"{REFERENCE}/@URI") == f"#{token.id}"
    assert len(base64.b64decode(text(token.root, f"{REFERENCE}/ds:DigestValue"))) == 32
    assert text(token.root, "ds:Signature/ds:KeyInfo/ds:X509Data/ds:X509Certificate") == card.base64


def test_the_assertions_children_are_in_schema_order(token):
    assert [child.tag.partition("}")[2] for child in token.root] == [
        "Issuer",
        "Signature",
        "Subject",
        "Conditions",
        "AuthnStatement",
        "AttributeStatement",
    ]


def test_an_assertion_is_valid_from_its_issue_and_gives_times_in_utc(client):
    before = from_now()
    token = client.issue().token
    assert before <= token.not_before <= from_now(seconds=1)
    for path in ["@IssueInstant", "saml2:AuthnStatement/@AuthnInstant"]:
        assert time(token.root, path) == token.not_before
    times = every(token.root, "@IssueInstant | */@AuthnInstant | saml2:Conditions/@*")
    assert [value[-1] for value in times] == ["Z"] * 4


def test_every_token_has_a_new_id_that_is_an_xml_name(client):
    ids = {client.issue().token.id for _ in range(10)}
    assert len(ids) == 10
    assert all(token_id[0] == "_" or token_id[0].isalpha() for token_id in ids)


def test_the_name_id_parses_as_the_cards_subject(token, card):
    # RFC 4514 writes a value of a type without a short name as DER, which cryptography cannot read.
    def plain(der):
        return "=" + bytes.fromhex(der[1]).decode()

    readable = re.sub("=#0[cC]..([0-9a-fA-F]+)", plain, token.subject)
    assert x509.Name.from_rfc4514_string(readable) == card.certificate.subject


def test_the_response_has_the_rows_of_table_4(client):
    reply = client.issue()
    assert text(reply.response, "wst:TokenType") == names.SAML2_TOKEN
    assert time(reply.response, "wst:Lifetime/wsu:Created") == reply.token.not_before
    assert time(reply.response, "wst:Lifetime/wsu:Expires") == reply.token.not_on_or_after


def test_issue_answers_with_the_collection_of_table_5(client):
    reply = client.issue()
    collection = one(reply.root, "s11:Body/wst:RequestSecurityTokenResponseCollection")
    assert list(collection) == [reply.response]
    assert text(reply.root, "s11:Header/wsa:Action") == f"{names.WST}/RSTRC/IssueFinal"


@pytest.mark.parametrize("kind", ["Attached", "Unattached"])
def test_the_response_refers_to_its_token_as_the_saml_token_profile_says(client, kind):
    reply = client.issue()
    reference = one(reply.response, f"wst:Requested{kind}Reference/wsse:SecurityTokenReference")
    assert text(reference, "@wsse11:TokenType") == names.SAML2_TOKEN
    assert text(reference, "wsse:KeyIdentifier/@ValueType") == names.TOKEN_PROFILE + "SAMLID"
    assert text(reference, "wsse:KeyIdentifier") == reply.token.id


def test_our_tokens_pass_our_own_profile_check(token, card):
    assert failed_check(token, card, "--profile", "tbauth") is None
