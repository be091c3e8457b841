"""`sts verify` on tokens that xmlsec1 signed: what it accepts, and the check that it blames."""

import pytest

from support import names
from support.commands import sts
from support.dom import stamp, swap, text
from support.messages import AUDIENCE
from support.relying_party import failed_check, verify
from support.signatures import Recipe, sign

CONFIRMATION = "saml2:Subject/saml2:SubjectConfirmation"


def in_response(token):
    return (
        f'<RequestSecurityTokenResponse xmlns="{names.WST}" xmlns:far="urn:far" xml:lang="de">'
        f"<RequestedSecurityToken>{token}</RequestedSecurityToken></RequestSecurityTokenResponse>"
    )


def test_the_report_gives_issuer_subject_and_claims(client, card):
    reply = client.issue()
    for document in [reply.token, in_response(reply.token), reply.body]:
        report = verify(document, card)
        assert (report["issuer"], report["subject"]) == ("IDP TI-Plattform", reply.token.subject)
        assert report["claims"] == {
            names.CLAIMS + name: values for name, values in reply.token.claims.items()
        }


@pytest.mark.parametrize(
    ("name", "method", "digest"),
    [
        ("pem-rsa", "rsa-sha256", names.SHA256),
        ("pem-rsa", "rsa-sha384", names.SHA384),
        ("pem-rsa", "rsa-sha512", names.SHA512),
        ("pem-p256", "ecdsa-sha256", names.SHA512),
        ("pem-p384", "ecdsa-sha384", names.SHA384),
        ("pem-brainpool", "ecdsa-sha512", names.SHA256),
    ],
)
def test_each_signature_and_digest_algorithm_verifies(shared, token, name, method, digest):
    signer = shared.cards[name]
    signed = sign(token, signer, Recipe(method=names.MORE + method, digest=digest))
    assert failed_check(signed, signer) is None
    assert failed_check(swap(signed, "Vorname", "Anders"), signer) == "digest"


@pytest.mark.parametrize(
    "recipe",
    [
        Recipe(prefixes=None),
        Recipe(prefixes="far xsd #default"),
        Recipe(signed_info_prefixes="far saml2 #default"),
        Recipe(c14n=names.EXCLUSIVE + "WithComments"),
        Recipe(c14n=names.INCLUSIVE),
        Recipe(c14n=names.INCLUSIVE + "#WithComments"),
    ],
    ids=["exclusive", "list", "list on SignedInfo", "comments", "inclusive", "inclusive comments"],
)
def test_each_canonical_form_is_computed_in_context(card, token, recipe):
    awkward = '<!--c--><x xmlns="" b="&#9;&#10;" a=\'"\'>&#13;<![CDATA[<&]]><?p i?><y/></x>'
    advice = f"</saml2:Conditions><saml2:Advice>{awkward}</saml2:Advice>"
    document = in_response(swap(token, "</saml2:Conditions>", advice))
    signed = sign(document, card, recipe, "//saml2:Assertion")
    assert failed_check(signed, card) is None

    sees_ancestors = not recipe.c14n.startswith(names.EXCLUSIVE) or "far" in repr(recipe)
    assert bool(failed_check(swap(signed, "urn:far", "urn:near"), card)) == sees_ancestors


def test_an_empty_uri_counts_only_where_the_assertion_is_the_root(card, token):
    assert failed_check(sign(token, card, Recipe(uri="")), card) is None
    assert failed_check(sign(in_response(token), card, Recipe(uri=""), "//saml2:Assertion"), card)


@pytest.mark.parametrize(
    "recipe", [Recipe(method=names.DS + "rsa-sha1"), Recipe(digest=names.SHA1)]
)
def test_sha1_needs_permission(shared, token, recipe):
    signer = shared.cards["pem-rsa"]
    signed = sign(token, signer, recipe)
    assert failed_check(signed, signer) == "algorithm"
    assert failed_check(signed, signer, "--allow-sha1") is None
    assert not shared.clients["pem-rsa"].validate(signed).valid


def test_a_failure_names_its_check(shared, card, token):
    assert failed_check(token, card) is None
    assert failed_check("not XML", card) == "format"
    assert failed_check(swap(token, "Vorname", "Anders"), card) == "digest"
    assert failed_check(token, shared.cards["pem-brainpool"]) == "key"
    assert failed_check(token, card, "--issuer", "IDP TI-Plattform") is None
    assert failed_check(token, card, "--issuer", "Local IdP") == "issuer"
    report = verify(token, card, audience="urn:other")
    assert report["check"] == "audience"
    assert AUDIENCE in report["reason"]


@pytest.mark.parametrize(("minutes", "check"), [(-3, "time"), (-1, None), (31, None), (33, "time")])
def test_times_are_checked_with_two_minutes_of_skew(card, token, minutes, check):
    assert failed_check(token, card, "--at", stamp(minutes=minutes)) == check


def test_the_signers_certificate_must_be_valid_at_the_time_of_the_check(authority, token):
    expired = authority.card(days=(-10, -1))
    signed = sign(token, expired)
    assert failed_check(signed, expired) == "certificate"
    assert failed_check(signed, expired, "--signature-only", audience=None) is None


def test_signature_only_still_checks_the_signature(card, token):
    old = sign(token.edited({"saml2:Conditions/@NotOnOrAfter": stamp(days=-1)}), card)
    assert failed_check(old, card, "--signature-only", audience=None) is None
    altered = swap(old, "Vorname", "Anders")
    assert failed_check(altered, card, "--signature-only", audience=None) == "digest"


def test_every_audience_restriction_must_name_the_relying_party(card, token):
    end = "</saml2:AudienceRestriction>"
    other = "<saml2:Audience>urn:other</saml2:Audience>"
    either = swap(token, end, other + end)
    both = swap(token, end, f"{end}<saml2:AudienceRestriction>{other}{end}")
    assert failed_check(sign(either, card), card) is None
    assert failed_check(sign(both, card), card) == "audience"


def test_a_condition_that_is_not_understood_makes_a_token_invalid(card, token):
    condition = '<saml2:Condition xmlns:x="urn:x" xsi:type="x:OnlyOnMondays"/></saml2:Conditions>'
    assert failed_check(sign(swap(token, "</saml2:Conditions>", condition), card), card)


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        ("@xsi:type", None, "xsi:type"),
        ("saml2:Subject/saml2:NameID/@Format", "urn:other", "Format"),
        ("saml2:Subject/saml2:NameID/@NameQualifier", "1-2-OTHER", "NameQualifier"),
        (f"{CONFIRMATION}/@Method", "urn:oasis:names:tc:SAML:2.0:cm:sender-vouches", "Method"),
        (f"{CONFIRMATION}/saml2:SubjectConfirmationData/@xsi:type", None, "xsi:type"),
        (f"{CONFIRMATION}//ds:KeyValue", None, "KeyValue"),
        ("saml2:Conditions/@NotBefore", None, "NotBefore"),
        ("saml2:AuthnStatement", None, "Authn"),
        (".//saml2:AuthnContextClassRef", "urn:other", "AuthnContextClassRef"),
        ("saml2:AttributeStatement", None, "Attribute"),
    ],
)
def test_the_profile_check_names_the_broken_row_of_table_3(card, token, path, value, named):
    signed = sign(token.edited({path: value}), card)
    report = verify(signed, card, "--profile", "tbauth")
    assert report["check"] == "profile"
    assert named in report["reason"]


@pytest.mark.parametrize("recipe", [Recipe(c14n=names.INCLUSIVE), Recipe(prefixes=None)])
def test_the_profile_check_demands_the_signature_form_of_table_3(card, token, recipe):
    signed = sign(token, card, recipe)
    assert failed_check(signed, card) is None
    assert failed_check(signed, card, "--profile", "tbauth") == "profile"


@pytest.mark.parametrize("authentication", ["SmartcardPKI", "X509"])
def test_the_profile_check_accepts_tokens_of_the_later_specification(card, token, authentication):
    later = swap(token, "classes:Smartcard", f"classes:{authentication}")
    later = swap(later, f' NameQualifier="{card.telematik_id}"', "")
    assert failed_check(sign(later, card), card, "--profile", "tbauth") is None


def test_the_profile_check_covers_the_response_of_tables_4_and_5(client, card):
    reply = client.issue().body
    end = "</wst:RequestSecurityTokenResponseCollection>"
    assert failed_check(reply, card, "--profile", "tbauth") is None
    for broken, table in [
        (swap(reply, f">{names.SAML2_TOKEN}<", f">{names.SAML2}<"), "TAB_TBAuth_04"),
        (reply.replace("wst:Lifetime", "wst:Other"), "TAB_TBAuth_04"),
        (swap(reply, end, "<wst:RequestSecurityTokenResponse/>" + end), "TAB_TBAuth_05"),
    ]:
        assert table in verify(broken, card, "--profile", "tbauth")["reason"]


def test_inspect_shows_the_claims_that_a_certificate_yields(card, token):
    claims = sts("inspect", card.certificate_file, "--json").succeeded().json["claims"]
    assert claims == {names.CLAIMS + name: values for name, values in token.claims.items()}


def test_a_tokens_text_cannot_drive_the_terminal(card, token, tmp_path):
    file = tmp_path / "token.xml"
    file.write_text(sign(token.edited({".//saml2:NameID": "CN=a\u009b2J\u202e\rb"}), card))
    for command in [["inspect"], ["verify", "--certificate", card.certificate_file]]:
        output = sts(*command, file).succeeded().output
        assert text(token.root, "saml2:Issuer") in output
        assert not set(output) & set("\u009b\u202e\r")
