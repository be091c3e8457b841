"""Signing with each kind of card, judged by xmlsec1 and signxml."""

import base64
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from lxml import etree

from support.commands import sts
from support.dom import one, swap, text
from support.messages import AUDIENCE
from support.names import ECDSA_SHA256, RSA_PSS_SHA256, RSA_SHA256
from support.relying_party import failed_check
from support.signatures import is_signed_by
from support.softhsm import MODULE, PIN, SoftHsm

ALGORITHMS = {
    "hsm-brainpool": ECDSA_SHA256,
    "hsm-rsa": RSA_PSS_SHA256,
    "pem-rsa": RSA_PSS_SHA256,
    "pem-rsa-pkcs1": RSA_SHA256,
    "pem-brainpool": ECDSA_SHA256,
    "pem-p256": ECDSA_SHA256,
    "pem-p384": ECDSA_SHA256,
    "pkcs12": ECDSA_SHA256,
}


def signature_value(token):
    return base64.b64decode(text(token.root, "ds:Signature/ds:SignatureValue"), validate=True)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_other_software_accepts_each_cards_signature(shared, name):
    reply, card = shared.clients[name].issue(), shared.cards[name]
    assert text(reply.token.root, ".//ds:SignatureMethod/@Algorithm") == ALGORITHMS[name]
    assert is_signed_by(reply.token, card)
    assert is_signed_by(reply.body, card)
    assert not is_signed_by(swap(reply.token, AUDIENCE, "urn:other"), card)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_card_serves_a_tokens_whole_life(shared, name):
    client = shared.clients[name]
    renewed = client.renew(client.issue().token).token
    assert failed_check(renewed, shared.cards[name], "--profile", "tbauth") is None
    assert client.validate(renewed).valid
    assert client.cancel(renewed).cancelled
    assert not client.validate(renewed).valid


@pytest.mark.parametrize("name", ["hsm-rsa", "pem-rsa"])
def test_pss_uses_a_salt_of_32_bytes(shared, name):
    token = shared.clients[name].issue().token
    signed = etree.tostring(one(token.root, ".//ds:SignedInfo"), method="c14n", exclusive=True)
    pss = padding.PSS(padding.MGF1(hashes.SHA256()), salt_length=32)
    key = shared.cards[name].key.public_key()
    assert key.verify(signature_value(token), signed, pss, hashes.SHA256()) is None


@pytest.mark.parametrize("name", ["hsm-brainpool", "pem-brainpool"])
def test_ecdsa_values_keep_their_leading_zero_bytes(shared, name):
    # One brainpool signature in 85 has such an r or s, so 3,000 tries all but never miss.
    client = shared.clients[name]
    for _ in range(3000):
        token = client.issue().token
        value = signature_value(token)
        assert len(value) == 64
        if 0 in (value[0], value[32]):
            break
    else:
        pytest.fail("no r or s began with a zero byte")
    assert is_signed_by(token, shared.cards[name])
    assert client.validate(token).valid


def test_clients_at_the_same_time_each_get_their_own_cards_token(shared):
    def issue_and_validate(name):
        token = shared.clients[name].issue().token
        return token.claims["nameidentifier"], shared.clients[name].validate(token).valid

    names = list(ALGORITHMS) * 6
    with ThreadPoolExecutor(12) as pool:
        results = list(pool.map(issue_and_validate, names))
    assert results == [([shared.cards[name].telematik_id], True) for name in names]


def test_a_uri_from_keys_list_works_in_the_configuration(new_site, file_card):
    site = new_site()
    hsm = SoftHsm(site.directory / "hsm")
    hsm.insert("Praxis Süd; 1", file_card)
    listing = sts("keys", "list", "--module", MODULE, env=hsm.env).succeeded().stdout
    (uri,) = [word for word in listing.split() if word.startswith("pkcs11:")]

    site.env = hsm.env
    client = site.register("reception", card="practice")
    site.set("keys.practice", key=f"{uri}&pin-source=file:hsm/pin.txt").start()
    assert is_signed_by(client.issue().token, file_card)


def test_the_pin_can_come_from_the_environment_and_the_server_stops_cleanly(new_site, file_card):
    site = new_site()
    hsm = SoftHsm(site.directory / "hsm")
    hsm.insert("smcb", file_card)
    site.env = hsm.env | {"CARD_PIN": PIN}
    client = site.register("reception", card="practice")
    site.set("keys.practice", key=hsm.uri("smcb", "env:CARD_PIN")).start()
    assert is_signed_by(client.issue().token, file_card)
    assert site.terminate() == 0
    assert PIN not in site.log
