//! What must be encrypted, and that decryption tells a sender nothing.

use super::*;
use crate::crypto::{KeyError, PrivateKey, SignatureAlgorithm};
use crate::dsig::tests::first;
use crate::pki::KeyPair;
use crate::wss::key_ring::KeyRing;

fn signed() -> Message {
    Message::new().signed_by(&EC, &ALL)
}

fn sender(message: &Message) -> Result<String, Fault> {
    message.sender(RequiredProtection::MESSAGE)
}

fn list(ids: &[&str]) -> String {
    Writer::render(|w| xenc::write_data_references(w, ids))
}

/// Its data has the ID `data`, and does not name its key.
fn without_key_info() -> Message {
    let data = encrypted_data(Cipher::Gcm, "<Order>one book</Order>", &CONTENT_KEY, "")
        .replace("ds:KeyInfo", "ds:Other");
    signed().with_content_key().replace("Order", &edit(&data, " Type=", " Id='data' Type="))
}

#[test]
fn the_body_must_be_encrypted_and_as_a_whole() {
    assert_eq!(sender(&signed().encrypt_body()), name_of(&EC));
    for message in [signed(), signed().with_content_key().encrypt("signature-1")] {
        assert_fault(sender(&message), InvalidSecurity, "the Body must be encrypted");
    }
    let message = signed().encrypt_body().edit("</soap:Body>", "<Clear/></soap:Body>");
    assert_fault(sender(&message), InvalidSecurity, "the Body only as a whole");
}

#[test]
fn a_signature_over_the_ciphertext_does_not_count() {
    assert_concealed(sender(&Message::new().encrypt_body().signed_by(&EC, &ALL)), "the digest of the Body");
}

#[test]
fn data_finds_its_key_by_list_by_digest_or_within_itself() {
    let listed = without_key_info().edit("</xenc:EncryptedKey>", &(list(&["data"]) + "</xenc:EncryptedKey>"));
    let key = encrypted_key("key", &CONTENT_KEY, &SERVICE);
    let value = xenc::EncryptedKey::read(Document::parse(&key).unwrap().root()).unwrap().value;
    let by_digest = |value: &[u8]| {
        let name = key_identifier("EncryptedKeySHA1", &to_base64(&openssl::sha::sha1(value)));
        signed().add(&key).encrypt_under("Order", &CONTENT_KEY, &name)
    };
    for message in [listed, by_digest(&value), signed().encrypt_under("Order", &CONTENT_KEY, &key)] {
        assert_eq!(sender(&message), name_of(&EC));
    }
    assert_fault(
        sender(&without_key_info()),
        SecurityTokenUnavailable,
        "names no key, and no EncryptedKey lists it",
    );
    assert_fault(
        sender(&by_digest(b"other")),
        SecurityTokenUnavailable,
        "no EncryptedKey of this message has",
    );
}

#[test]
fn what_is_refused_without_a_key_gets_a_precise_fault() {
    let message = signed().encrypt_body();
    for (message, code, cause) in [
        (message.edit("rsa-oaep-mgf1p", "rsa-1_5"), UnsupportedAlgorithm, "rsa-1_5 is not accepted"),
        (
            message.add(&edit(&encrypted_key("unused", &CONTENT_KEY, &SERVICE), "rsa-oaep-mgf1p", "rsa-1_5")),
            UnsupportedAlgorithm,
            "rsa-1_5",
        ),
        (message.edit("aes256-gcm", "tripledes-cbc"), UnsupportedAlgorithm, "tripledes-cbc is not accepted"),
        (message.add(&list(&["To"])), InvalidSecurity, "\"To\" is listed as encrypted"),
        (
            message.replace("key", &encrypted_key("key", &CONTENT_KEY, &RSA)),
            SecurityTokenUnavailable,
            "a key is encrypted for the certificate of CN=rsa",
        ),
        (
            message.edit(&pointer("key"), &x509_data(&RSA)),
            InvalidSecurity,
            "a public key stands where a symmetric one",
        ),
    ] {
        assert_eq!(sender(&message).map_err(|fault| fault.reason() == fault.cause), Err(true), "{cause}");
        assert_fault(sender(&message), code, cause);
    }
}

#[test]
fn every_failure_from_decryption_to_the_signature_looks_alike() {
    for cipher in [Cipher::Gcm, Cipher::Cbc] {
        let holding = |plain: &str| {
            signed()
                .with_content_key()
                .replace("Order", &encrypted_data(cipher, plain, &CONTENT_KEY, &pointer("key")))
        };
        let good = holding("<Order>one book</Order>");
        assert_eq!(sender(&good), name_of(&EC));
        let with_data = |change: fn(&mut Vec<u8>)| {
            good.replace(
                "EncryptedData",
                &source(&with_value(&document(&good.part("Body")), "CipherValue", change), "EncryptedData"),
            )
        };
        for (message, cause) in [
            (good.damage("key", "CipherValue"), "an EncryptedKey does not decrypt"),
            (good.replace("key", &encrypted_key("key", &[1; 5], &SERVICE)), "the data does not decrypt"),
            (with_data(|value| value[31] ^= 0x80), "the data does not decrypt"),
            (with_data(|value| value.truncate(43)), "the data does not decrypt"),
            (holding(""), "too short"),
            (holding("<Order>one book, left open"), "not well-formed"),
            (holding("<undeclared:Order>one book</undeclared:Order>"), "not well-formed"),
            (holding("<Order wsu:Id='Timestamp'/>"), "occurs more than once"),
            (holding("<Order>two books</Order>"), "the digest of the Body"),
            (good.damage("signature-1", "SignatureValue"), "the signature value does not match"),
            (
                good.replace("signature-1", "<ds:Signature>without content</ds:Signature>")
                    .encrypt("Signature"),
                "Signature has no SignedInfo",
            ),
            (
                good.edit(&x509_data(&EC), &x509_data(&STRANGER)).encrypt("signature-1"),
                "the certificate is unknown",
            ),
        ] {
            assert_concealed(sender(&message), cause);
        }
    }
}

#[test]
fn a_signing_key_that_does_not_decrypt_looks_like_a_wrong_one() {
    let message = Message::new().with_content_key().sign(Key::Hmac(&CONTENT_KEY), &pointer("key"), &ALL);
    let message = message.signed_by(&EC, &["signature-1"]);
    assert_concealed(message.damage("key", "CipherValue").sender(SIGNED), "an EncryptedKey does not decrypt");
    let other = message.replace("key", &encrypted_key("key", &[9; 32], &SERVICE));
    assert_concealed(other.sender(SIGNED), "the signature value does not match");
}

#[test]
fn the_substitute_for_a_key_that_does_not_decrypt_cannot_be_predicted() {
    let (message, recipient) =
        (Message::new().with_content_key().damage("key", "CipherValue"), TestRecipient::default());
    let document = Document::parse(&message.0).unwrap();
    let (security, key) = (Security(first(&document, "Security")), first(&document, "EncryptedKey"));
    let substitute = || KeyRing::new(&recipient).open(key, security).unwrap();
    assert_ne!(substitute().bytes(), substitute().bytes());

    let under_zeros = encrypted_data(Cipher::Gcm, "<saml2:Assertion/>", &[0; 32], &message.part("key"));
    assert_fault(in_place(&under_zeros, &*DECRYPTERS), InvalidSecurity, "the data does not decrypt");
}

#[test]
fn the_parsers_complaint_does_not_bring_plaintext_into_the_log() {
    let plain =
        encrypted_data(Cipher::Gcm, "<secret:Order>one book</secret:Order>", &CONTENT_KEY, &pointer("key"));
    let fault = sender(&signed().with_content_key().replace("Order", &plain)).unwrap_err();
    assert_eq!(fault.cause, "the decrypted data is not well-formed XML");
}

#[test]
fn a_fault_after_verification_is_not_concealed() {
    let fault = Fault::new(InvalidRequest, "no such book");
    assert_eq!(
        signed().encrypt_body().receive(RequiredProtection::MESSAGE, |_| Err::<(), _>(fault.clone())),
        Err(fault)
    );
}

#[test]
fn each_decrypted_part_must_be_one_signed_element() {
    let (extra, other) = ("<Extra wsu:Id='Extra'/>", "<Other wsu:Id='Other'/>");
    let message =
        Message::new().add(extra).add(other).signed_by(&EC, &["Timestamp", "To", "Extra"]).with_content_key();
    let holding = |plain: &str| {
        message.replace("Extra", &encrypted_data(Cipher::Gcm, plain, &CONTENT_KEY, &pointer("key")))
    };
    assert_eq!(holding(&format!("\n {extra}\n")).sender(RequiredProtection::TRANSPORT), name_of(&EC));
    for message in [
        message.encrypt("Other"),
        message.encrypt("Order"),
        holding(&format!("{extra}<More/>")),
        holding(&format!("text{extra}")),
        message.add(&token(&key_value(&STRANGER))).encrypt("token"),
    ] {
        assert_concealed(
            message.sender(RequiredProtection::TRANSPORT),
            "a decrypted part is not one signed element",
        );
    }
}

#[test]
fn a_wrapped_key_needs_its_wrapping_key_at_the_stated_size() {
    let with = |key: &str| sender(&signed_with_token(&PROOF_KEY).add(key).encrypt("Order"));
    let good = wrapped_key(&PROOF_KEY);
    assert_eq!(with(&good), Ok("token".into()));
    for key in [wrapped_key(&[9; 32]), edit(&good, "kw-aes256", "kw-aes128")] {
        assert_concealed(with(&key), "an EncryptedKey does not decrypt");
    }
    assert_fault(
        with(&good.replace("ds:KeyInfo", "ds:Other")),
        SecurityTokenUnavailable,
        "does not name its wrapping key",
    );
}

#[test]
fn a_message_has_at_most_three_keys_wherever_they_stand() {
    let key = |n: usize| encrypted_key(&format!("key-{n}"), &CONTENT_KEY, &SERVICE);
    let in_header = |count| signed().add(&(0..count).map(key).collect::<String>()).sender(SIGNED);
    assert_eq!(in_header(3), name_of(&EC));
    assert_fault(in_header(4), InvalidSecurity, "more than 3 EncryptedKey elements");
    let in_data = |count| {
        with_encrypted_extras(count, |id| encrypted_key(&format!("{id}-key"), &CONTENT_KEY, &SERVICE))
    };
    assert_eq!(in_data(3), name_of(&EC));
    assert_fault(in_data(4), InvalidSecurity, "more than 3 encrypted keys");
}

#[test]
fn a_message_has_at_most_eight_encrypted_parts_and_32_references_to_them() {
    assert_eq!(with_encrypted_extras(8, |_| pointer("key")), name_of(&EC));
    assert_fault(
        with_encrypted_extras(9, |_| pointer("key")),
        InvalidSecurity,
        "at most 8 parts may be encrypted",
    );
    let listed = |times| {
        sender(&signed().encrypt_body().edit(" Type=", " Id='data' Type=").add(&list(&vec!["data"; times])))
    };
    assert_eq!(listed(32), name_of(&EC));
    assert_fault(listed(33), InvalidSecurity, "more than 32 references to encrypted data");
}

/// The sender of a message with `count` signed and encrypted elements in its Security header.
fn with_encrypted_extras(count: usize, key_info: impl Fn(&str) -> String) -> Result<String, Fault> {
    let ids: Vec<_> = (0..count).map(|n| format!("extra-{n}")).collect();
    let message =
        ids.iter().fold(Message::new(), |message, id| message.add(&format!("<Extra wsu:Id='{id}'/>")));
    let parts: Vec<_> = ids.iter().map(String::as_str).chain(HEADERS).collect();
    let message = message.signed_by(&EC, &parts).with_content_key();
    ids.iter()
        .fold(message, |message, id| message.encrypt_under(id, &CONTENT_KEY, &key_info(id)))
        .sender(RequiredProtection::TRANSPORT)
}

/// Decrypts what an `EncryptedAssertion` with this content holds, and gives the text in its place.
fn in_place(content: &str, decrypters: &[Decrypter]) -> Result<String, Fault> {
    let text = declared("saml2:EncryptedAssertion", content);
    let plain = decrypt_in_place(Document::parse(&text).unwrap().root(), decrypters)?;
    Ok(Document::parse(&plain).unwrap().root().required(crate::xml::ns::SAML2, "Assertion")?.text().into())
}

fn encrypted_assertion(key_info: &str) -> String {
    encrypted_data(Cipher::Gcm, "<saml2:Assertion>alice</saml2:Assertion>", &CONTENT_KEY, key_info)
}

#[test]
fn an_element_is_decrypted_in_place_only_if_nothing_stands_beside_it() {
    let key = encrypted_key("key", &CONTENT_KEY, &SERVICE);
    for content in [encrypted_assertion(&key), encrypted_assertion("") + &key] {
        assert_eq!(in_place(&content, &*DECRYPTERS), Ok("alice".into()));
    }
    for (content, cause) in [
        (encrypted_assertion(&key) + "<saml2:Assertion/>", "may hold only EncryptedData and EncryptedKey"),
        (encrypted_assertion(&wrapped_key(&PROOF_KEY)), "the key is not encrypted for a certificate"),
        (
            encrypted_assertion(&with_value(&key, "CipherValue", |value| value[9] ^= 1)),
            "the data does not decrypt with its key",
        ),
        (
            encrypted_assertion(&encrypted_key("key", &[9; 32], &SERVICE)),
            "the data does not decrypt with its key",
        ),
    ] {
        assert_fault(in_place(&content, &*DECRYPTERS), InvalidSecurity, cause);
    }
}

#[test]
fn a_key_that_names_no_certificate_is_tried_with_each_of_ours() {
    let content =
        encrypted_assertion(&edit(&encrypted_key("key", &CONTENT_KEY, &SERVICE), &x509_data(&SERVICE), ""));
    let both = [RSA.key_pair().into_decrypter().unwrap(), DECRYPTERS[0].clone()];
    assert_eq!(in_place(&content, &both), Ok("alice".into()));
    assert_fault(in_place(&content, &[]), SecurityTokenUnavailable, "nothing can be decrypted here");
}

#[test]
fn a_failure_of_our_own_key_is_not_blamed_on_the_ciphertext() {
    struct Failing(KeyError);
    impl PrivateKey for Failing {
        fn sign(&self, algorithm: SignatureAlgorithm, digest: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
            SERVICE.software_key().sign(algorithm, digest)
        }
        fn decrypt(&self, _: Oaep, _: &[u8]) -> Result<zeroize::Zeroizing<Vec<u8>>, KeyError> {
            Err(self.0.clone())
        }
    }
    let content = encrypted_assertion(&encrypted_key("key", &CONTENT_KEY, &SERVICE));
    for (error, code) in [
        (KeyError::Unavailable("broken".into()), Server),
        (KeyError::Unsupported("broken".into()), UnsupportedAlgorithm),
    ] {
        let pair = KeyPair::new(std::sync::Arc::new(Failing(error)), SERVICE.certificate.clone());
        let decrypter = pair.into_signer(SignatureAlgorithm::RsaSha256).unwrap().decrypter();
        assert_fault(in_place(&content, decrypter.as_slice()), code, "broken");
    }
}
