"""Validate, Renew and Cancel, and what the store remembers.

The tests hold the card's key, so they age a token by signing it again rather than by waiting.
"""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from support.dom import every, from_now, stamp, text, write
from support.messages import AUDIENCE, applies_to, key_identifier, lifetime, reference
from support.names import WST
from support.signatures import is_signed_by, sign


def dated(token, card, *, start, end):
    """The token as if issued with these times, in minutes from now."""
    times = {
        "@IssueInstant": start,
        "saml2:Conditions/@NotBefore": start,
        "saml2:Conditions/@NotOnOrAfter": end,
        "saml2:AuthnStatement/@AuthnInstant": start,
    }
    return sign(token.edited({path: stamp(minutes=at) for path, at in times.items()}), card)


@pytest.mark.parametrize("operation", ["Validate", "Renew", "Cancel"])
def test_operations_on_a_token_answer_with_a_bare_response(client, token, operation):
    reply = getattr(client, operation.lower())(token)
    assert every(reply.root, "s11:Body/*") == [reply.response]
    assert text(reply.root, "s11:Header/wsa:Action") == f"{WST}/RSTR/{operation}Final"


def test_validate_answers_with_a_status_token(client, token):
    reply = client.validate(token, f"<wst:TokenType>{WST}/RSTR/Status</wst:TokenType>")
    assert reply.valid
    assert text(reply.response, "wst:TokenType") == f"{WST}/RSTR/Status"


def test_validate_checks_the_audience_when_one_is_named(client, token):
    assert client.validate(token, applies_to(AUDIENCE)).valid
    reply = client.validate(token, applies_to("urn:other"))
    assert not reply.valid
    assert "audience" in reply.reason.lower() or "urn:other" in reply.reason


def test_a_token_expires_without_skew_and_can_then_only_be_cancelled(client, card, token):
    assert client.validate(dated(token, card, start=-30, end=1)).valid
    expired = dated(token, card, start=-30, end=0)
    reply = client.validate(expired)
    assert not reply.valid
    assert "expired" in reply.reason
    assert client.renew(expired).fault == "wst:UnableToRenew"
    assert client.cancel(expired).cancelled


def test_a_token_from_the_future_is_invalid(client, card, token):
    assert not client.validate(dated(token, card, start=10, end=40)).valid


def test_a_token_of_another_issuer_name_is_invalid_though_the_card_signed_it(client, card, token):
    assert client.validate(sign(token, card)).valid
    local = sign(token.edited({"saml2:Issuer": "Local IdP"}), card)
    assert not client.validate(local).valid
    assert client.renew(local).fault == "wst:UnableToRenew"


def test_renew_keeps_subject_audience_claims_and_key(shared, client, card, token):
    renewed = shared.clients["colleague"].renew(token, lifetime(0, 90)).token
    assert renewed.id != token.id
    assert renewed.minutes == 90
    assert (renewed.subject, renewed.audience) == (token.subject, token.audience)
    assert renewed.claims == token.claims
    assert write(renewed.proof_key) == write(token.proof_key)
    assert is_signed_by(renewed, card)
    assert client.validate(token).valid


def test_renew_cannot_move_a_token_to_another_audience(client, token):
    assert client.renew(token, applies_to(AUDIENCE)).token.audience == AUDIENCE
    assert client.renew(token, applies_to("urn:other")).fault == "wst:InvalidScope"


def test_renewal_ends_24_hours_after_the_first_issue(client, card, token):
    # The middle part of an ID is the family's end, in hexadecimal seconds since 1970.
    family, end, nonce = token.id.split("-")
    assert int(end, 16) == int(token.not_before.timestamp()) + 24 * 3600

    def ending_in(minutes):
        end = int(from_now(minutes=minutes).timestamp())
        return sign(token.edited({"@ID": f"{family}-{end:x}-{nonce}"}), card)

    renewed = client.renew(ending_in(10)).token
    assert renewed.minutes == 10
    assert client.renew(renewed).token.not_on_or_after == renewed.not_on_or_after
    assert client.renew(ending_in(0)).fault == "wst:UnableToRenew"


def test_an_audience_taken_off_the_list_is_not_renewed(site, reception):
    site.start()
    token = reception.issue().token
    site.kill()
    site.set("tbauth", audiences=["urn:other"]).start()
    assert reception.renew(token).fault == "wst:InvalidScope"


@pytest.mark.parametrize("cancelled", range(4))
def test_cancel_ends_the_whole_family_and_no_other(client, token, cancelled):
    child = client.renew(token).token
    family = [token, child, client.renew(child).token, client.renew(token).token]
    stranger = client.issue().token
    assert client.cancel(family[cancelled]).cancelled
    for member in family:
        reply = client.validate(member)
        assert not reply.valid
        assert "cancelled" in reply.reason
        assert client.renew(member).fault == "wst:UnableToRenew"
    assert client.validate(stranger).valid


def test_cancel_can_be_repeated(client, token):
    assert client.cancel(token).cancelled
    assert client.cancel(token).cancelled


def test_only_clients_of_the_same_card_renew_or_cancel(shared, client, token):
    other_card = shared.clients["hsm-rsa"]
    assert other_card.renew(token).fault == "wst:FailedAuthentication"
    assert other_card.cancel(token).fault == "wst:FailedAuthentication"
    assert other_card.validate(token).valid
    assert shared.clients["colleague"].cancel(token).cancelled


def test_one_card_cannot_cancel_anothers_token_by_signing_its_id(shared, client, token):
    neighbour = shared.clients["pem-brainpool"]
    lookalike = neighbour.issue().token.edited({"@ID": token.id})
    assert neighbour.cancel(sign(lookalike, shared.cards["pem-brainpool"])).cancelled
    assert client.validate(token).valid


@pytest.mark.parametrize("form", ["key identifier", "reference", "both places"])
def test_the_target_can_be_in_the_security_header(client, token, form):
    target = {
        "key identifier": key_identifier(token.id),
        "reference": reference(f'<wsse:Reference URI="#{token.id}"/>'),
        "both places": token,
    }[form]
    assert client.validate(target, security=token).valid
    assert client.renew(target, security=token).token.subject == token.subject
    assert client.cancel(target, security=token).cancelled
    assert not client.validate(token).valid


def test_knowing_a_tokens_id_is_not_enough(client, token):
    for operation in [client.renew, client.cancel]:
        assert operation(key_identifier(token.id)).fault
        assert operation("").fault == "wst:InvalidRequest"
    assert client.validate(token).valid


def test_an_acknowledged_cancel_survives_a_kill(site, reception):
    site.start()
    first, kept = reception.issue().token, reception.issue().token
    renewed = reception.renew(first).token
    assert reception.cancel(first).cancelled
    site.kill()
    site.start()
    assert not reception.validate(first).valid
    assert not reception.validate(renewed).valid
    assert reception.renew(renewed).fault == "wst:UnableToRenew"
    assert reception.validate(reception.renew(kept).token).valid


def test_cancelling_an_expired_ancestor_holds_after_a_restart(site, reception, file_card):
    site.start()
    token = reception.issue().token
    renewed = reception.renew(token).token
    assert reception.cancel(dated(token, file_card, start=-90, end=-60)).cancelled
    site.kill()
    site.start()
    assert not reception.validate(renewed).valid


def test_concurrent_cancels_all_survive_a_kill(site, reception):
    site.start()
    tokens = [reception.issue().token for _ in range(16)]
    with ThreadPoolExecutor(8) as pool:
        assert all(reply.cancelled for reply in pool.map(reception.cancel, tokens))
    site.kill()
    site.start()
    assert not any(reception.validate(token).valid for token in tokens)


def test_only_cancel_writes_to_the_store(site, reception):
    def contents():
        with closing(sqlite3.connect(site.directory / "elsewhere.db")) as store:
            return list(store.iterdump())

    site.set("store", url="sqlite:elsewhere.db").start()
    empty = contents()
    token = reception.renew(reception.issue().token).token
    assert reception.validate(token).valid
    assert contents() == empty
    assert reception.cancel(token).cancelled
    assert contents() != empty


def test_a_server_without_the_card_rejects_its_tokens(site, reception, token):
    site.start()
    assert not reception.validate(token).valid
    assert reception.renew(token).fault == "wst:UnableToRenew"
