"""Files as Windows editors and other tools save them."""

import pytest
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    NoEncryption,
    PrivateFormat,
)

from support.relying_party import failed_check
from support.signatures import is_signed_by
from support.softhsm import PIN, SoftHsm

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16"]


def windows(text, encoding):
    return text.replace("\n", "\r\n").encode(encoding)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_site_saved_on_windows_works(site, reception, authority, file_card, encoding):
    def resave(text, name):
        (site.directory / name).write_bytes(windows(text, encoding))
        return name

    for table, credential in [("server", authority.server()), ("keys.practice", file_card)]:
        key = resave(credential.key_file.read_text(), f"{table} Schlüssel.pem")
        certificate = resave(credential.certificate_file.read_text(), f"{table}.crt")
        site.set(table, key=key, certificate=certificate)
    hsm = SoftHsm(site.directory / "hsm")
    token_card = authority.card(telematik_id="1-2-TOKEN")
    hsm.insert("smcb", token_card)
    site.env = hsm.env
    site.set("keys.token", key=hsm.uri("smcb", "file:" + resave(PIN + "\n", "pin.txt")))
    holder = authority.client("lab")
    pinned = resave(holder.certificate_file.read_text(), "lab.crt")
    site.append("tbauth.clients", name="Röntgen", certificate=pinned, card="token")

    site.start(windows("# Praxis Süd\n" + site.toml(), encoding))
    assert is_signed_by(reception.issue().token, file_card)
    assert is_signed_by(site.client(holder).issue().token, token_card)


def test_a_configuration_in_a_code_page_is_refused_with_the_remedy(site, reception):
    result = site.command("check", configuration=windows("# Süd\n" + site.toml(), "cp1252"))
    assert result.status == 1
    assert "UTF-8" in result.output


@pytest.mark.parametrize(
    ("encoding", "layout", "password"),
    [
        (Encoding.DER, PrivateFormat.PKCS8, None),
        (Encoding.PEM, PrivateFormat.TraditionalOpenSSL, None),
        (Encoding.PEM, PrivateFormat.PKCS8, "geheim ü"),
    ],
    ids=["der", "traditional", "encrypted"],
)
def test_keys_load_in_each_usual_form(site, reception, file_card, encoding, layout, password):
    encryption = BestAvailableEncryption(password.encode()) if password else NoEncryption()
    (site.directory / "key").write_bytes(file_card.key.private_bytes(encoding, layout, encryption))
    (site.directory / "card.cer").write_bytes(file_card.der)
    site.set("keys.practice", key="key", certificate="card.cer")
    if password:
        (site.directory / "password.txt").write_bytes(windows(password + "\n", "utf-8-sig"))
        site.set("keys.practice", password_file="password.txt")
    site.start()
    assert is_signed_by(reception.issue().token, file_card)


def test_a_chain_with_text_between_its_certificates_loads(site, reception, authority, file_card):
    for table, credential in [("server", authority.server()), ("keys.practice", file_card)]:
        parts = [credential.certificate_file, authority.root.certificate_file]
        chain = "".join(f"Bag Attributes\n    name: x\n{part.read_text()}\n" for part in parts)
        (site.directory / f"{table}.pem").write_text(chain)
        site.set(table, key=credential.key_file, certificate=f"{table}.pem")
    site.start()
    assert file_card.base64 in reception.issue().token


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_token_saved_on_windows_verifies(card, token, encoding):
    assert failed_check(windows(f"{token}\n", encoding), card) is None
