"""What an Issue request can ask for: audience, token type, lifetime and proof key."""

import base64

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from support import names
from support.dom import every, from_now, stamp, swap, text
from support.messages import AUDIENCE, Request, applies_to, lifetime, period, reference, use_key
from support.signatures import is_signed_by

CURVE_OIDS = {
    "secp256r1": "urn:oid:1.2.840.10045.3.1.7",
    "secp384r1": "urn:oid:1.3.132.0.34",
    "brainpoolP256r1": "urn:oid:1.3.36.3.3.2.8.1.1.7",
}


def key_fields(credential):
    """The two values by which ds:KeyValue gives the credential's public key."""
    key = credential.key.public_key()
    if hasattr(key, "curve"):
        point = key.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
        return [CURVE_OIDS[key.curve.name], base64.b64encode(point).decode()]
    modulus = key.public_numbers().n.to_bytes(key.key_size // 8)
    return [base64.b64encode(modulus).decode(), "AQAB"]


def proof_fields(token):
    path = "ds11:NamedCurve/@URI | ds11:PublicKey/text() | ds:Modulus/text() | ds:Exponent/text()"
    return every(token.proof_key, path)


def key_value(first, second):
    if first.startswith("urn:oid:"):
        key = (
            f'<ECKeyValue xmlns="{names.DS11}"><NamedCurve URI="{first}"/>'
            f"<PublicKey>{second}</PublicKey></ECKeyValue>"
        )
    else:
        key = (
            f"<ds:RSAKeyValue><ds:Modulus>{first}</ds:Modulus>"
            f"<ds:Exponent>{second}</ds:Exponent></ds:RSAKeyValue>"
        )
    return use_key(f"<ds:KeyValue>{key}</ds:KeyValue>")


def x509_data(encoded):
    return use_key(f"<ds:X509Data><ds:X509Certificate>{encoded}</ds:X509Certificate></ds:X509Data>")


def binary_token(encoded):
    return (
        f'<wsse:BinarySecurityToken wsu:Id="proof" ValueType="{names.WSS}x509-token-profile-1.0'
        f'#X509v3">{encoded}</wsse:BinarySecurityToken>'
    )


@pytest.mark.parametrize(
    "namespace",
    [
        "http://schemas.xmlsoap.org/ws/2002/12/policy",
        "http://schemas.xmlsoap.org/ws/2004/09/policy",
        "http://www.w3.org/2006/07/ws-policy",
        "http://www.w3.org/ns/ws-policy",
    ],
)
def test_applies_to_is_echoed_in_the_callers_namespace(client, namespace):
    reply = client.send(Request("Issue", applies_to(AUDIENCE, namespace)))
    assert reply.token.audience == AUDIENCE
    assert text(reply.response.find(f"{{{namespace}}}AppliesTo"), ".//wsa:Address") == AUDIENCE


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("", "wst:InvalidRequest"),
        (applies_to(""), "wst:InvalidScope"),
        (applies_to(namespace="urn:no-policy"), "wst:InvalidRequest"),
        (applies_to() + applies_to("urn:b"), "wst:InvalidRequest"),
    ],
    ids=["absent", "empty", "foreign namespace", "twice"],
)
def test_a_token_needs_exactly_one_audience(client, content, fault):
    assert client.send(Request("Issue", content)).fault == fault


def test_markup_in_an_audience_stays_text(client, card):
    token = client.issue(audience="https://dienst.test/?a=1&amp;b=&lt;/saml2:Audience>'ü").token
    assert token.audience == "https://dienst.test/?a=1&b=</saml2:Audience>'ü"
    assert is_signed_by(token, card)


def test_an_audience_list_admits_exactly_its_entries(site, reception):
    site.set("tbauth", audiences=[AUDIENCE, "https://dienst.test/a"]).start()
    assert reception.issue().token.audience == AUDIENCE
    assert reception.issue(audience="https://dienst.test/a").fault is None
    for near_miss in [AUDIENCE + "0", AUDIENCE[:-1], AUDIENCE.lower(), "https://dienst.test/a/b"]:
        assert reception.issue(audience=near_miss).fault == "wst:InvalidScope"


@pytest.mark.parametrize("token_type", [names.SAML2, names.SAML2_TOKEN])
def test_both_spellings_of_the_token_type_get_the_profiles(client, token_type):
    reply = client.issue(f"<wst:TokenType>{token_type}</wst:TokenType>")
    assert text(reply.response, "wst:TokenType") == names.SAML2_TOKEN


@pytest.mark.parametrize("token_type", [names.TOKEN_PROFILE + "SAMLV1.1", "urn:unknown"])
def test_only_saml_2_is_issued(client, token_type):
    reply = client.issue(f"<wst:TokenType>{token_type}</wst:TokenType>")
    assert reply.fault == "wst:InvalidRequest"


def test_only_a_public_proof_key_is_issued(client):
    def ask(key_type):
        return client.issue(f"<wst:KeyType>{names.WST}/{key_type}</wst:KeyType>").fault

    assert ask("PublicKey") is None
    assert ask("Bearer") == ask("SymmetricKey") == "wst:InvalidRequest"


def test_unknown_elements_are_ignored(client):
    call_context = '<gem:mandantId xmlns:gem="urn:connector">m1</gem:mandantId><wst:Renewing/>'
    assert client.issue(call_context).token.audience == AUDIENCE


def test_the_context_is_echoed(client):
    start = "<wst:RequestSecurityToken"
    reply = client.post(swap(client.xml(), start, f'{start} Context="a&quot;&lt;&#10;b"'))
    assert reply.response.get("Context") == 'a"<\nb'


def test_the_lifetime_is_30_minutes_by_default_and_3_hours_at_most(client):
    assert client.issue().token.minutes == 30
    assert client.issue(lifetime(0, 10)).token.minutes == 10
    assert client.issue(lifetime(0, 179)).token.minutes == 179
    assert client.issue(lifetime(0, 60 * 24 * 365)).token.minutes == 180


def test_a_lifetime_may_give_only_its_end(client):
    end = stamp(minutes=45)
    token = client.issue(period("wst:Lifetime", None, end)).token
    assert token.not_on_or_after.strftime("%Y-%m-%dT%H:%M:%SZ") == end


def test_a_token_is_never_backdated(client):
    before = from_now()
    assert client.issue(lifetime(-60, 10)).token.not_before >= before


@pytest.mark.parametrize(("created", "expires"), [(10, 10), (20, 10), (-20, -10)])
def test_an_empty_or_past_lifetime_is_refused(client, created, expires):
    assert client.issue(lifetime(created, expires)).fault == "wst:InvalidTimeRange"


def test_lifetimes_can_be_configured(site, reception):
    site.set("tbauth", default_lifetime="5m", max_lifetime="1h").start()
    token = reception.issue().token
    assert token.minutes == 5
    assert reception.issue(lifetime(0, 120)).token.minutes == 60
    assert reception.renew(token, lifetime(0, 120)).token.minutes == 60


@pytest.mark.parametrize("name", ["hsm-brainpool", "colleague"], ids=["ec", "rsa"])
def test_the_proof_key_defaults_to_the_tls_certificates(shared, name):
    client = shared.clients[name]
    assert proof_fields(client.issue().token) == key_fields(client.credential)


@pytest.mark.parametrize("name", ["pem-rsa", "pem-p256", "pem-p384", "pem-brainpool"])
def test_use_key_gives_the_proof_key_as_a_value_or_a_certificate(shared, client, name):
    holder = shared.cards[name]
    fields = key_fields(holder)
    assert proof_fields(client.issue(key_value(*fields)).token) == fields
    assert proof_fields(client.issue(x509_data(holder.base64)).token) == fields


def test_use_key_can_hold_or_refer_to_a_binary_security_token(shared, client):
    holder = shared.cards["pem-rsa"]
    direct = client.issue(f"<wst:UseKey>{binary_token(holder.base64)}</wst:UseKey>")
    pointer = reference('<wsse:Reference URI="#proof"/>')
    referred = client.issue(
        f"<wst:UseKey>{pointer}</wst:UseKey>", security=binary_token(holder.base64)
    )
    assert proof_fields(direct.token) == proof_fields(referred.token) == key_fields(holder)


def test_an_unusable_use_key_never_falls_back_to_the_tls_key(client, authority):
    off_the_curve = base64.b64encode(b"\x04" + b"\x01" * 64).decode()
    weak = authority.client("weak", "rsa1024")
    for content in [
        "<wst:UseKey/>",
        use_key("<ds:KeyName>mine</ds:KeyName>"),
        x509_data("bm8gY2VydGlmaWNhdGU="),
        x509_data("not base64!"),
        x509_data(weak.base64),
        key_value(*key_fields(weak)),
        key_value(CURVE_OIDS["secp256r1"], off_the_curve),
        key_value(CURVE_OIDS["secp256r1"], "AA=="),
        key_value("urn:oid:1.2.3", off_the_curve),
    ]:
        assert client.issue(content).fault == "wst:InvalidRequest", content
