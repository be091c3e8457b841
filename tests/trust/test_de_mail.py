"""De-Mail identity cards: their fields, their assertion, their times, and who gets none."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest
from lxml import etree

from support import xenc
from support.answers import Issued
from support.de_mail import (
    CARDS,
    CLAIMS,
    DE_MAIL,
    FIELDS,
    MAIL,
    PRIMARY,
    PROVIDER,
    PSEUDONYM,
    SHOP,
    Card,
    Holder,
    order,
    recipient,
)
from support.dom import every, from_now, one, swap, text
from support.domain import ISSUER, RECORDS, Domain
from support.messages import applies_to
from support.names import ENVELOPED, INCLUSIVE, SAML1, SOAP11, SOAP12, WST, WST2005
from support.requestor import (
    BEARER,
    PUBLIC_KEY,
    SAFE,
    SYMMETRIC_KEY,
    TRUST,
    Password,
    Requestor,
    claims,
    token_type,
)
from support.signatures import is_signed_by
from support.site import Site
from support.waiting import next_second

KIOSK, POST, SEALED, BANK = (f"{name}@handel.test" for name in ["kiosk", "post", "sealed", "bank"])
FAILED, INVALID, REFUSED = "wst:RequestFailed", "wst:InvalidRequest", "wst:FailedAuthentication"
COMPUTED = {"age", "over16", "over18"}
# Each stored field, in each card that has it.
STORED = [(card, name) for card in CARDS for name in CARDS[card] if name not in COMPUTED]


@pytest.fixture(scope="module")
def provider(authority, tmp_path_factory):
    domain = Domain(Site(tmp_path_factory.mktemp("de-mail"), authority), authority)
    recipient(domain)
    recipient(domain, KIOSK, claims=["over18", MAIL])
    recipient(domain, POST, claims=[name for name in FIELDS if name != "personalTitle"])
    recipient(domain, SEALED, encrypt_assertions="gcm")
    recipient(domain, BANK, min_authentication="veryhigh")
    domain.service(RECORDS)
    domain.site.append("domain.delegates", identity="portal", services=[RECORDS], accepts=[ISSUER])
    people = [replace(person, claims=CLAIMS) for person in [domain.judge, domain.portal]]
    try:
        yield domain.enrol(*people).start()
    finally:
        domain.site.kill()


@pytest.fixture
def holder(provider, authority):
    return Holder(provider, authority)


def assert_refused(answer, fault, naming=""):
    assert answer.fault == fault
    assert naming in answer.reason


def names(element):
    return [etree.QName(child).localname for child in element]


@pytest.mark.parametrize("kind", CARDS)
def test_each_card_has_its_fields_and_no_others(provider, holder, kind):
    token = holder.ask(kind).issued
    age = str(datetime.fromisoformat(token.root.get("IssueInstant")).year - 1980)
    known = CLAIMS | {"age": [age], "over16": ["true"], "over18": ["true"], MAIL: [PRIMARY]}
    card = Card.of(token)
    assert (card.kind, card.values) == (kind, {name: known[name] for name in CARDS[kind]})
    assert is_signed_by(token.xml, provider.signing_key)


def test_a_cards_assertion_has_only_the_prescribed_elements(holder):
    root = holder.ask("AgeOver18").issued.root
    assert names(root) == [
        "Issuer",
        "Signature",
        "Subject",
        "Conditions",
        "AuthnStatement",
        "AttributeStatement",
    ]
    issuer, _, subject, conditions, authentication, attributes = root
    assert names(subject.iter()) == ["Subject", "NameID"]
    assert names(conditions.iter()) == ["Conditions", "AudienceRestriction", "Audience"]
    assert names(authentication.iter()) == [
        "AuthnStatement",
        "AuthnContext",
        "AuthnContextClassRef",
    ]
    assert [issuer.text, subject[0].text, conditions[0][0].text] == [PROVIDER, PRIMARY, SHOP]
    email = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
    assert dict(issuer.attrib) == dict(subject[0].attrib) == {"Format": email}
    assert every(root, "ds:Signature//ds:Transform/@Algorithm") == [ENVELOPED, INCLUSIVE]
    assert text(root, "ds:Signature//ds:Reference/@URI") == "#" + root.get("ID")
    assert root.get("Version") == "2.0"
    assert authentication.get("AuthnInstant") <= root.get("IssueInstant")
    assert text(authentication, "*/*").endswith(":X509")
    value = one(attributes, "saml2:Attribute[@Name='Card']/saml2:AttributeValue")
    prefix, name = text(value, "@xsi:type").split(":")
    assert (value.nsmap[prefix], name) == (DE_MAIL, "Identcard")
    assert holder.ask("AgeOver18").issued.id != root.get("ID")


@pytest.mark.parametrize("soap", [SOAP11, SOAP12])
@pytest.mark.parametrize("version", [WST, WST2005])
def test_a_card_verifies_in_the_reply_and_cut_out(provider, holder, soap, version):
    requestor = replace(holder.requestor, trust=version)
    answer = requestor.call(
        requestor.message("Issue", applies_to(SHOP) + order("Address"), soap=soap)
    )
    for document in [answer.body, answer.issued.xml]:
        assert is_signed_by(document, provider.signing_key)
        assert not is_signed_by(swap(document, "Teststadt", "Testdorf"), provider.signing_key)


def test_each_card_of_a_batch_verifies_in_the_reply_and_cut_out(provider, holder):
    requestor, name = holder.requestor, "wst:RequestSecurityTokenCollection"
    parts = "".join(requestor.request("BatchIssue", applies_to(SHOP) + order(k)) for k in CARDS)
    answer = requestor.call(requestor.envelope("BatchIssue", f"<{name}>{parts}</{name}>"))
    assert [Card.of(token).kind for token in answer.tokens] == list(CARDS)
    reply = answer.body
    for token in answer.tokens:
        assert is_signed_by(token.xml, provider.signing_key)
        # xmlsec1 judges the first signature that it finds.
        assert is_signed_by(reply, provider.signing_key)
        reply = swap(reply, token.xml, "")


def test_an_encrypted_card_verifies_once_decrypted(provider, holder):
    answer = holder.ask("Address", service=SEALED)
    assert PRIMARY not in answer.body
    sealed = answer.issued
    key = xenc.unwrap(one(sealed.root, "//xenc:EncryptedKey"), provider.service_key)
    card = xenc.decrypt(one(sealed.root, "xenc:EncryptedData"), key)
    assert Card.of(Issued(card)).values[MAIL] == [PRIMARY]
    assert is_signed_by(card, provider.signing_key)
    assert is_signed_by(swap(answer.body, sealed.xml, card), provider.signing_key)


def test_a_fields_time_is_that_of_its_values_first_import(provider, authority):
    before = from_now()
    holder = Holder(provider, authority)
    first = holder.card("NaturalPerson").times
    (imported,) = set(first.values())
    assert before <= imported <= from_now()
    next_second()
    second = holder.having({"street": ["Testweg 2"]}).card("NaturalPerson").times
    assert second["street"] > imported
    assert second | {"street": imported} == first


def test_an_operators_time_holds_until_the_value_changes(holder):
    holder.having(
        {"validationTime": ["2020-03-04"], "street.validationTime": ["2021-05-06T09:08:09+02:00"]}
    )
    holder.having({"dateOfBirth.validationTime": ["07.08.2019"]})
    stated = dict.fromkeys(CARDS["NaturalPerson"], datetime(2020, 3, 4, tzinfo=UTC))
    stated |= dict.fromkeys(["dateOfBirth", "age"], datetime(2019, 8, 7, tzinfo=UTC))
    stated["street"] = datetime(2021, 5, 6, 7, 8, 9, tzinfo=UTC)
    assert holder.card("NaturalPerson").times == stated

    next_second()
    moved = from_now()
    times = holder.having({"street": ["Testweg 2"]}).card("NaturalPerson").times
    assert times["street"] >= moved
    assert times | {"street": stated["street"]} == stated
    # A new statement on all fields counts, though a stale one on this field remains.
    times = holder.having({"validationTime": ["2022-01-02"]}).card("Address").times
    assert times["street"] == datetime(2022, 1, 2, tzinfo=UTC)


@pytest.mark.parametrize("stated", ["2999-01-01", "gestern", "01.02.20"])
def test_a_stated_time_must_be_a_date_in_the_past(holder, stated):
    holder.having({"street.validationTime": [stated]})
    assert_refused(holder.ask("Address"), FAILED, "street.validationTime")
    assert holder.card("Age")


@pytest.mark.parametrize("years", [15, 16, 17, 18])
def test_a_partial_date_of_birth_never_overstates_the_age(holder, years):
    today = from_now()
    year = today.year - years
    certain = years if (today.month, today.day) == (12, 31) else years - 1
    for birth, age in [(f"01.01.{year}", years), (f"<<.<<.{year}", certain)]:
        values = holder.having({"dateOfBirth": [birth]}).card("NaturalPerson").values
        assert (values["dateOfBirth"], values["age"]) == ([birth], [str(age)])
        for limit in [16, 18]:
            assert holder.card(f"AgeOver{limit}").values[f"over{limit}"] == [
                str(age >= limit).lower()
            ]


def test_a_date_of_birth_is_written_the_german_way(holder):
    card = holder.having({"dateOfBirth": ["1980-02-29"]}).card("NaturalPerson")
    assert card.values["dateOfBirth"] == ["29.02.1980"]


@pytest.mark.parametrize(
    "birth", [[], ["29.02.1981"], ["01.01.2999"], ["01.01.<<<<"], ["01.01.1980", "01.01.1981"]]
)
def test_no_age_is_stated_without_one_usable_date_of_birth(holder, birth):
    holder.having({"dateOfBirth": birth, "age": ["40"], "over18": ["true"]})
    for kind in ["Age", "AgeOver16", "AgeOver18", "NaturalPerson"]:
        assert_refused(holder.ask(kind), FAILED, "dateOfBirth")
    assert holder.card("Address")


@pytest.mark.parametrize("kind", ["NaturalPerson", "Address"])
def test_a_pseudonym_address_hides_the_name(holder, kind):
    token = holder.ask(kind, PSEUDONYM.upper()).issued
    values = Card.of(token).values
    assert (token.subject, values[MAIL]) == (PSEUDONYM, [PSEUDONYM])
    assert [values[name] for name in ["pseudonym", "surname", "givenname"]] == [
        ["Füchsin"],
        [""],
        [""],
    ]
    assert not [
        told for told in ["Dr.", "Muster", "Änne", PRIMARY, holder.person.id] if told in token.xml
    ]
    assert_refused(holder.having({"pseudonym": []}).ask(kind, PSEUDONYM), FAILED, "pseudonym")
    assert holder.card(kind, PRIMARY).values["givenname"] == ["Änne"]


def test_a_card_names_only_a_plain_address_of_its_holder(holder):
    assert_refused(holder.ask("DeMailAddress", "other@dmda.test"), FAILED, MAIL)
    assert holder.card("DeMailAddress", PRIMARY)
    for address in [
        "muster",
        "a@dmda.test\nBcc: b@dmda.test",
        "a(b)@dmda.test",
        "=?utf-8?q?a?=@dmda.test",
    ]:
        assert_refused(holder.having({MAIL: [address]}).ask("DeMailAddress"), FAILED, MAIL)


@pytest.mark.parametrize(("kind", "name"), STORED)
def test_a_missing_field_is_named_unless_it_is_optional(holder, kind, name):
    expected = holder.card(kind).values
    holder.having({name: []})
    if CARDS[kind][name][1] == "?":
        del expected[name]
        assert holder.card(kind).values == expected
    else:
        assert_refused(holder.ask(kind), FAILED, name)


@pytest.mark.parametrize(("kind", "name"), [pair for pair in STORED if pair[1] != "dateOfBirth"])
def test_a_field_may_have_its_most_characters_and_not_one_more(holder, kind, name):
    letter = {MAIL: "a", "country": "D"}.get(name, "ü")
    longest = ("@dmda.test" if name == MAIL else "").rjust(CARDS[kind][name][0], letter)
    assert holder.having({name: [longest]}).card(kind).values[name] == [longest]
    assert_refused(holder.having({name: [letter + longest]}).ask(kind), FAILED, name)


def test_given_names_are_joined_and_other_single_fields_take_one_value(holder):
    assert holder.having({"givenname": ["Änne", "Berta"]}).card("Address").values["givenname"] == [
        "Änne Berta"
    ]
    assert_refused(
        holder.having({"street": ["Testweg 1", "Testweg 2"]}).ask("Address"), FAILED, "street"
    )


@pytest.mark.parametrize("country", ["D", "de", "49"])
def test_a_country_is_two_capitals(holder, country):
    assert holder.card("Address")
    assert_refused(holder.having({"country": [country]}).ask("Address"), FAILED, "country")


def test_a_service_must_be_allowed_every_field_of_the_card(holder):
    assert holder.card("AgeOver18", service=KIOSK).values == {"over18": ["true"], MAIL: [PRIMARY]}
    for kind, name in [("Age", "age"), ("AgeOver16", "over16"), ("LegalPerson", "commonName")]:
        assert_refused(holder.ask(kind, service=KIOSK), FAILED, f"field {name} ")
    assert_refused(holder.ask("Address", service=POST), FAILED, "personalTitle")
    assert holder.having({"personalTitle": []}).card("Address", service=POST)


def test_a_card_needs_the_level_high(provider):
    judge = provider.judge
    high = Requestor(provider, TRUST, judge.credential)
    for weak in [
        high.using(judge.certificates["normal"]),
        high.using(Password(judge.id, judge.password)),
    ]:
        assert weak.issue().issued
        for requestor in [weak, weak.signed_in()]:
            assert_refused(requestor.issue(SHOP, order("Age")), REFUSED)
    assert Card.of(high.signed_in().issue(SHOP, order("Age")).issued)
    assert_refused(high.issue(BANK, order("Age")), REFUSED)
    assert Card.of(high.using(judge.certificates["veryhigh"]).issue(BANK, order("Age")).issued)


@pytest.mark.parametrize(
    "wish",
    [
        "",
        order("Passport"),
        claims("over18"),
        claims(f"{DE_MAIL}#Age", f"{DE_MAIL}#Address"),
        claims(f"{DE_MAIL}#Age", dialect="urn:test:other"),
    ],
)
def test_a_request_names_exactly_one_known_card(holder, wish):
    assert_refused(holder.requestor.issue(SHOP, wish), INVALID, "AgeOver18")
    assert holder.card("Age")


def test_an_unreadable_request_for_a_card_is_told_its_mistake(holder):
    good = order("Age", PRIMARY)
    for request, cause in [
        (good + good, "more than one Claims"),
        (good.replace("ClaimType Uri=", "ClaimType Name="), "no Uri attribute"),
        (good.replace(f"<i:Value>{PRIMARY}</i:Value>", ""), "has no Value"),
    ]:
        assert_refused(holder.requestor.issue(SHOP, request), INVALID, cause)
    assert Card.of(holder.requestor.issue(SHOP, good).issued)


def test_a_card_is_saml_2_without_a_key(holder):
    for wish in [PUBLIC_KEY, SYMMETRIC_KEY, token_type(SAML1)]:
        assert_refused(holder.requestor.issue(SHOP, wish + order("Age")), INVALID, "De-Mail card")
    assert Card.of(holder.requestor.issue(SHOP, BEARER + order("Age")).issued)


def test_an_ordinary_service_gets_no_card(holder):
    assert_refused(holder.ask("Age", service=RECORDS), FAILED)
    assert holder.requestor.issue(RECORDS).issued


@pytest.mark.parametrize("name", ["wst:OnBehalfOf", "d:ActAs"])
def test_a_delegate_gets_no_card_of_another(provider, holder, name):
    portal = holder.requestor.using(provider.portal.credential)
    token = holder.requestor.issue(ISSUER, BEARER).issued
    wish = (
        f'<{name} xmlns:d="http://docs.oasis-open.org/ws-sx/ws-trust/200802">{token.xml}</{name}>'
    )
    assert portal.issue(RECORDS, wish).issued.subject == holder.person.id
    assert_refused(portal.issue(SHOP, wish + order("Age")), INVALID, "its holder")
    assert Card.of(portal.issue(SHOP, order("Age")).issued)


def test_safe_issues_no_card(provider):
    safe = Requestor(provider, SAFE, provider.judge.credential)
    assert safe.issue().issued
    assert_refused(safe.issue(SHOP, order("Age")), INVALID, "/sts/trust")


def test_a_card_is_not_renewed_and_is_no_credential(holder):
    requestor, card = holder.requestor, holder.ask("Age").issued
    assert_refused(requestor.renew(card), "wst:UnableToRenew")
    assert not requestor.validate(card).valid
    assert requestor.using(card).issue().fault is not None
    assert requestor.renew(requestor.issue().issued).issued


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"id": SHOP, "profile": "de-mail"}, "needs `issuer`"),
        ({"id": SHOP}, "is not one URI"),
        ({"id": RECORDS, "issuer": PROVIDER}, "takes an `issuer`"),
        ({"id": RECORDS, "profile": "de-mail", "issuer": PROVIDER}, "is no De-Mail address"),
        ({"id": SHOP, "profile": "de-mail", "issuer": ISSUER}, "is no De-Mail address"),
        (
            {"id": SHOP, "profile": "de-mail", "issuer": PROVIDER, "reply_urls": [RECORDS]},
            "no browser",
        ),
    ],
)
def test_a_wrong_de_mail_service_is_refused_with_its_line(own_domain, settings, problem):
    recipient(own_domain, KIOSK)
    assert "De-Mail cards" in own_domain.site.command("check").succeeded().stdout
    result = own_domain.site.append("services", **settings).command("check")
    assert result.status == 1
    assert problem in result.stderr
    assert "sts.toml, line" in result.stderr
