"""Signature wrapping and other forgeries, against the service and against `sts verify`."""

from copy import deepcopy

import pytest
from lxml import etree

from support import names
from support.dom import one, parse, stamp, swap, write
from support.messages import AUDIENCE, key_identifier
from support.relying_party import failed_check, verify
from support.signatures import Recipe, is_signed_by, sign

NAME_ID = "saml2:Subject/saml2:NameID"
FORGED = "CN=Forged"


def child(parent, namespace, name):
    return etree.SubElement(parent, f"{{{namespace}}}{name}")


def detach_signature(element):
    signature = one(element, "ds:Signature")
    element.remove(signature)
    return signature


def hiding_place(element, name):
    """A part of the element's signature, which that signature does not cover."""
    signature = one(element, "ds:Signature")
    return one(signature, "ds:KeyInfo") if name == "KeyInfo" else child(signature, names.DS, name)


def response(*assertions):
    return (
        f'<samlp:Response xmlns:samlp="{names.SAMLP}" ID="_response" Version="2.0"'
        f' IssueInstant="{stamp()}"><saml2:Issuer xmlns:saml2="{names.SAML2}">IDP TI-Plattform'
        "</saml2:Issuer><samlp:Status><samlp:StatusCode"
        ' Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status>'
        f"{''.join(assertions)}</samlp:Response>"
    )


def wrapped(shape, token, forged_id):
    """A forged assertion arranged around the genuine one. XSW numbers are SAML Raider's."""
    genuine = parse(token)
    forged = parse(token.edited({NAME_ID: FORGED, "@ID": forged_id}))
    # Moved as text, since lxml would drop the namespace declarations that it finds redundant.
    slot = "GENUINE"
    match shape:
        case "xsw3 before the original":
            detach_signature(forged)
            return write(forged) + token
        case "after the original":
            detach_signature(forged)
            return token + write(forged)
        case "xsw4 around the original":
            detach_signature(forged)
            forged[-1].tail = slot
        case "xsw5 signature moved to the forgery":
            detach_signature(genuine)
            return write(forged) + write(genuine)
        case "xsw6 original in the signature":
            detach_signature(genuine)
            one(forged, "ds:Signature")[-1].tail = slot
        case "xsw7 original in an extension":
            detach_signature(forged)
            child(forged, names.SAMLP, "Extensions").text = slot
        case "xsw8 original in an object":
            detach_signature(genuine)
            child(one(forged, "ds:Signature"), names.DS, "Object").text = slot
        case "original in advice":
            detach_signature(genuine)
            child(forged, names.SAML2, "Advice").text = slot
    return swap(write(forged), slot, write(genuine))


@pytest.fixture
def assert_refused(client, card, token):
    """Checks that nobody takes a forgery, and that trying it left the genuine token alone."""

    def check(forgery):
        validated = client.validate(forgery)
        assert validated.fault or not validated.valid
        assert client.renew(forgery).fault
        assert client.cancel(forgery).fault
        assert failed_check(forgery, card)
        assert failed_check(response(forgery), card, "--signature-only", audience=None)
        assert client.validate(token).valid

    return check


def test_the_unforged_inputs_of_these_tests_are_accepted(client, card, token):
    for genuine in [write(parse(token)), sign(token, card)]:
        assert client.validate(genuine).valid
        assert client.renew(genuine).token.subject == token.subject
        assert failed_check(genuine, card) is None
        assert failed_check(response(genuine), card, "--signature-only", audience=None) is None


@pytest.mark.parametrize("same_id", [True, False], ids=["same ID", "new ID"])
@pytest.mark.parametrize(
    "shape",
    [
        "xsw3 before the original",
        "after the original",
        "xsw4 around the original",
        "xsw5 signature moved to the forgery",
        "xsw6 original in the signature",
        "xsw7 original in an extension",
        "xsw8 original in an object",
        "original in advice",
    ],
)
def test_a_wrapped_assertion_is_refused(assert_refused, token, shape, same_id):
    assert_refused(wrapped(shape, token, token.id if same_id else "_forged"))


@pytest.mark.parametrize("forged_id", ["_response", "_forged"])
@pytest.mark.parametrize("shape", ["xsw1 in the signature", "xsw2 before the signature"])
def test_a_wrapped_response_is_refused(card, token, shape, forged_id):
    signed = sign(response(token.edited({"ds:Signature": None})), card)
    assert verify(signed, card)["subject"] == token.subject

    genuine = parse(signed)
    detach_signature(genuine)
    forged = parse(signed.edited({f"saml2:Assertion/{NAME_ID}": FORGED, "@ID": forged_id}))
    signature = one(forged, "ds:Signature")
    (signature[-1] if shape.startswith("xsw1") else signature.getprevious()).tail = "GENUINE"
    assert failed_check(swap(write(forged), "GENUINE", write(genuine)), card)


@pytest.mark.parametrize("place", ["Object", "KeyInfo"])
def test_an_assertion_hidden_in_a_responses_signature_is_not_covered_by_it(card, token, place):
    signed = parse(sign(response(), card))
    forged = token.edited({NAME_ID: FORGED, "ds:Signature": None})
    hiding_place(signed, place).text = "FORGED"
    document = swap(write(signed), "FORGED", forged)
    assert is_signed_by(document, card)
    assert failed_check(document, card)


@pytest.mark.parametrize("place", ["Object", "KeyInfo"])
def test_a_subject_hidden_in_the_signature_is_not_read(client, card, token, place):
    root = parse(token)
    subject = deepcopy(one(root, "saml2:Subject"))
    one(subject, "saml2:NameID").text = FORGED
    hiding_place(root, place).append(subject)
    assert is_signed_by(write(root), card)
    assert verify(write(root), card).get("subject") != FORGED
    assert FORGED not in client.renew(write(root)).body


def test_a_genuine_token_in_the_header_does_not_vouch_for_the_target(client, token):
    forged = token.edited({NAME_ID: FORGED})
    for target, header in [
        (forged, token),
        (key_identifier(token.id), forged + token),
        (key_identifier(token.id), token + forged),
    ]:
        validated = client.validate(target, security=header)
        assert validated.fault or not validated.valid
        assert client.renew(target, security=header).fault
        assert client.cancel(target, security=header).fault
    assert client.validate(token).valid


@pytest.mark.parametrize(
    "changes",
    [
        {NAME_ID: FORGED},
        {".//saml2:Audience": "urn:other"},
        {"saml2:Conditions/@NotOnOrAfter": "2099-01-01T00:00:00Z"},
        {".//ds11:PublicKey": "AAAA"},
        {"@ID": "_other"},
        {"ds:Signature": None},
        {".//ds:SignatureValue": ""},
        {".//ds:SignatureValue": "A" * 86 + "=="},
        {".//ds:DigestValue": ""},
        {".//ds:Reference": None},
        {".//ds:SignatureMethod/@Algorithm": names.RSA_SHA256},
        {".//ds:SignatureMethod/@Algorithm": "none"},
    ],
    ids=lambda changes: "".join(f"{path}={value!s:.8}" for path, value in changes.items()),
)
def test_an_altered_token_is_refused(assert_refused, token, changes):
    assert_refused(token.edited(changes))


def test_a_comment_does_not_cut_a_value_short(client, card):
    token = client.issue(audience=AUDIENCE + ".other").token
    split = swap(token, AUDIENCE, AUDIENCE + "<!---->")
    split = swap(split, ">1-2-HSM-EC<", ">1-2<!---->-HSM-EC<")
    assert is_signed_by(split, card)
    assert failed_check(split, card, audience=AUDIENCE) == "audience"
    claims = verify(split, card, audience=AUDIENCE + ".other")["claims"]
    assert claims[names.CLAIMS + "nameidentifier"] == ["1-2-HSM-EC"]
    assert client.renew(split).token.audience == AUDIENCE + ".other"


def test_a_processing_instruction_is_part_of_what_is_signed(assert_refused, token):
    assert_refused(swap(token, AUDIENCE, AUDIENCE + "<?hidden ?>"))


def test_a_digest_in_a_comment_does_not_count(assert_refused, card, token):
    forged = token.edited({NAME_ID: FORGED})
    its_digest = one(sign(forged, card).root, ".//ds:DigestValue").text
    assert_refused(swap(forged, "<ds:DigestValue>", f"<ds:DigestValue><!--{its_digest}-->"))


@pytest.mark.parametrize("position", [0, 1])
def test_a_second_signed_info_is_refused(assert_refused, card, token, position):
    forged = parse(token.edited({NAME_ID: FORGED}))
    matching = one(sign(write(forged), card).root, ".//ds:SignedInfo")
    one(forged, "ds:Signature").insert(position, matching)
    assert_refused(write(forged))


def test_an_id_in_another_namespace_is_not_the_assertions(assert_refused, token):
    forged = wrapped("xsw8 original in an object", token, "_forged")
    assert_refused(swap(forged, ' ID="', f' xmlns:x="urn:x" x:ID="{token.id}" ID="'))


def test_a_signature_over_part_of_the_token_is_refused(assert_refused, card, token):
    inner = token.edited({"@ID": "_inner", "ds:Signature": None})
    advice = f"</saml2:Conditions><saml2:Advice>{inner}</saml2:Advice>"
    forged = sign(swap(token, "</saml2:Conditions>", advice), card, Recipe(uri="#_inner"))
    assert is_signed_by(forged, card)
    assert_refused(forged)


@pytest.mark.parametrize(
    "transform",
    [
        '<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><ds:XPath>'
        "not(ancestor-or-self::*[local-name()='NameID'])</ds:XPath></ds:Transform>",
        '<ds:Transform Algorithm="http://www.w3.org/2002/06/xmldsig-filter2"><XPath'
        ' xmlns="http://www.w3.org/2002/06/xmldsig-filter2" Filter="subtract">'
        "//*[local-name()='NameID']</XPath></ds:Transform>",
        '<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xslt-19991116"><x:stylesheet'
        ' xmlns:x="http://www.w3.org/1999/XSL/Transform" version="1.0">'
        '<x:template match="/"><constant/></x:template></x:stylesheet></ds:Transform>',
    ],
    ids=["xpath", "xpath filter 2", "xslt"],
)
def test_a_transform_that_hides_content_is_refused(assert_refused, card, token, transform):
    forged = sign(token, card, Recipe(extra_transform=transform)).edited({NAME_ID: FORGED})
    assert is_signed_by(forged, card)
    assert_refused(forged)


def test_a_reference_outside_the_document_is_refused(assert_refused, card, token, tmp_path):
    outside = tmp_path / "genuine.xml"
    outside.write_text(token.edited({"ds:Signature": None}))
    # A signature cannot be enveloped in another document, so xmlsec1 signs without that transform.
    forged = sign(token, card, Recipe(uri=outside.as_uri(), enveloped=False))
    assert is_signed_by(forged, card)
    assert_refused(forged)


@pytest.mark.parametrize("length", ["", "<ds:HMACOutputLength>80</ds:HMACOutputLength>"])
def test_the_public_certificate_is_no_hmac_key(assert_refused, card, token, length):
    recipe = Recipe(
        method=names.MORE + "hmac-sha256", method_content=length, hmac_key=card.certificate_file
    )
    forged = sign(token, card, recipe)
    assert failed_check(forged, card) == "algorithm"
    assert_refused(forged)


def test_a_certificate_in_key_info_proves_nothing(assert_refused, authority, card, token):
    twin = authority.card("brainpool", card.telematik_id)
    forged = sign(token, twin)
    assert failed_check(forged, twin) is None
    assert failed_check(forged, card) == "key"
    assert_refused(forged)
    assert_refused(forged.edited({".//ds:X509Certificate": card.base64}))
    assert_refused(forged.edited({"ds:Signature/ds:KeyInfo": None}))


def test_a_signature_with_a_flood_of_references_is_refused(assert_refused, card, token):
    assert_refused(sign(token, card, Recipe(references=200)))
