"""Replacing a signing key, a decryption key or a card while their tokens are about."""

import pytest

from support.dom import every
from support.domain import RECORDS
from support.requestor import SAFE, TRUST, Requestor
from support.signatures import is_signed_by
from support.softhsm import SoftHsm

METADATA = "/FederationMetadata/2007-06/FederationMetadata.xml"


@pytest.fixture
def idp(own_domain):
    return own_domain.service(RECORDS).enrol(own_domain.judge)


def published(idp, use):
    """The certificates for one use, on which the metadata and the WSDL must agree."""

    def listed(path, holder):
        root = idp.client().http("GET", path).root
        found = every(root, f"{holder}//ds:X509Certificate")
        return list(dict.fromkeys(certificate.text for certificate in found))

    name = {"signing": "TokenSigningKeyInfo", "encryption": "TokenKeyTransferKeyInfo"}[use]
    in_metadata = listed(METADATA, f"//*[@use='{use}']")
    assert listed("/sts/mex", f"//*[local-name()='{name}']") == in_metadata
    return in_metadata


def test_a_replaced_signing_key_counts_until_it_is_disowned(idp, authority):
    judge = Requestor(idp.start(), TRUST, idp.judge.credential)
    old, new = idp.signing_key, authority.kept("next signing")
    token, holder = judge.issue().issued, judge.signed_in()
    assert published(idp, "signing") == [old.base64]

    idp.site.use_key("keys.idp", new).reloaded()
    idp.site.reloaded()
    assert published(idp, "signing") == [new.base64, old.base64]
    assert judge.validate(token).valid
    assert holder.issue().fault is None
    renewed = judge.renew(token).issued

    idp.site.set("keys.idp", previous_certificates=[]).reloaded()
    assert published(idp, "signing") == [new.base64]
    assert not judge.validate(token).valid
    assert holder.issue().fault
    assert judge.validate(renewed).valid


@pytest.mark.parametrize("source", ["file", "softhsm"])
def test_a_replaced_decryption_key_reads_until_it_is_disowned(idp, authority, source):
    old, new = idp.decryption_key, authority.kept("next decryption")
    if source == "softhsm":
        hsm = SoftHsm(idp.site.directory / "hsm")
        hsm.insert("old", old)
        idp.site.set("keys.idp-enc", key=hsm.uri("old")).env = hsm.env
    judge = Requestor(idp.start(), SAFE, idp.judge.credential)
    holder = judge.signed_in()

    idp.site.use_key("keys.idp-enc", new).reloaded()
    idp.site.reloaded()
    assert published(idp, "encryption") == [new.base64, old.base64]
    assert judge.issue().fault is None
    idp.decryption_key = new
    assert holder.issue().fault is None

    idp.site.set("domain", previous_decryption_keys=[]).reloaded()
    assert published(idp, "encryption") == [new.base64]
    assert judge.issue().fault is None
    assert holder.issue().fault
    idp.decryption_key = old
    assert judge.issue().fault
    assert idp.site.terminate() == 0


def test_only_configured_previous_keys_outlast_a_restart(idp, authority):
    site, old_signing, old_decryption = idp.site, idp.signing_key, idp.decryption_key
    judge = Requestor(idp.start(), TRUST, idp.judge.credential)
    holder = judge.signed_in()
    site.kill()
    site.use_key("keys.idp", authority.kept("next signing"))
    site.use_key("keys.idp-enc", authority.kept("next decryption")).start()
    assert holder.issue().fault
    site.kill()

    site.set("keys.idp", previous_certificates=[str(old_signing.certificate_file)])
    site.use_key("keys.old", old_decryption).set("domain", previous_decryption_keys=["old"]).start()
    assert holder.issue().fault is None
    assert published(idp, "signing")[1:] == [old_signing.base64]
    assert published(idp, "encryption")[1:] == [old_decryption.base64]
    assert "nothing uses" not in site.log


def test_a_replaced_cards_tokens_live_on_until_it_is_disowned(site, reception, authority):
    site.start()
    token, doomed, new = reception.issue().token, reception.issue().token, authority.card()
    site.use_key("keys.practice", new).reloaded()
    site.reloaded()
    assert reception.validate(token).valid
    assert is_signed_by(reception.renew(token).token, new)
    assert reception.cancel(doomed).cancelled
    assert not reception.validate(doomed).valid
    site.set("keys.practice", previous_certificates=[]).reloaded()
    assert reception.validate(token).fault or not reception.validate(token).valid


def test_a_configured_previous_card_outlasts_a_restart(site, reception, file_card, authority):
    site.start()
    token = reception.issue().token
    site.kill()
    site.use_key("keys.practice", authority.card())
    site.set("keys.practice", previous_certificates=[str(file_card.certificate_file)]).start()
    assert reception.validate(token).valid


def test_a_removed_cards_tokens_end_at_once(site, reception, authority):
    without = site.toml().encode()
    site.use_key("keys.other", authority.card(telematik_id="1-2-OTHER"))
    other = site.register("other", card="other")
    site.start()
    token = other.issue().token
    assert reception.validate(token).valid
    site.reloaded(without)
    assert reception.validate(token).fault or not reception.validate(token).valid


@pytest.mark.parametrize(
    ("table", "setting", "cause"),
    [
        ("keys.idp", "previous_certificates", "No such file"),
        ("domain", "previous_decryption_keys", 'there is no key "absent"'),
    ],
)
def test_a_missing_previous_key_is_named_with_its_line(own_domain, table, setting, cause):
    site = own_domain.site.set(table, **{setting: ["absent"]})
    line = site.toml().splitlines().index(f'{setting} = ["absent"]') + 1
    output = site.command("check").output
    assert f"line {line}: " in output
    assert cause in output
