//! Messages that a token's proof key has signed.

use super::*;
use crate::dsig::tests::token_reference as str_transform;
use crate::xml::c14n::Canonicalizer;

fn holder() -> Result<String, Fault> {
    Ok("token".into())
}

fn sender(token: &str, key: Key<'_>, key_info: &str) -> Result<String, Fault> {
    Message::new().add(token).sign(key, key_info, &ALL).sender(SIGNED)
}

/// An embedded token that the tests' recipient accepts as it is. `serial` makes its text differ.
fn unverified(id: &str, serial: usize) -> String {
    token_reference(&format!(
        "<wsse:Embedded><saml2:Assertion Trusted='{id}' Serial='{serial}'/></wsse:Embedded>"
    ))
}

#[test]
fn only_the_proof_key_signs_for_a_token() {
    for (token, key, other) in [
        (symmetric_token(&PROOF_KEY), Key::Hmac(&PROOF_KEY), Key::Hmac(&CONTENT_KEY)),
        (token(&key_value(&STRANGER)), Key::Of(&STRANGER), Key::Of(&EC)),
        (token(&x509_data(&STRANGER)), Key::Of(&STRANGER), Key::Hmac(STRANGER.certificate.der())),
    ] {
        for key_info in
            [pointer("token"), key_identifier("SAMLID", "token"), key_identifier("SAMLAssertionID", "token")]
        {
            assert_eq!(sender(&token, key, &key_info), holder());
            assert_fault(sender(&token, other, &key_info), FailedCheck, "the signature value does not match");
        }
        assert_fault(Message::new().add(&token).sender(SIGNED), InvalidSecurity, NO_CREDENTIAL);
    }
}

#[test]
fn a_key_or_certificate_stands_for_the_token_only_if_it_is_the_proof_key() {
    let (token, other) = (token(&key_value(&STRANGER)), Party::ec("other"));
    for name in [key_value, x509_data] {
        assert_eq!(sender(&token, Key::Of(&STRANGER), &name(&STRANGER)), holder());
    }
    assert_fault(sender(&token, Key::Of(&other), &key_value(&other)), InvalidSecurity, NO_CREDENTIAL);
    assert_fault(
        sender(&token, Key::Of(&other), &x509_data(&other)),
        FailedAuthentication,
        "the certificate is unknown",
    );
}

#[test]
fn a_signature_without_key_info_is_the_only_tokens() {
    let unnamed = Message::new().sign(Key::Hmac(&PROOF_KEY), "", &ALL).replace("KeyInfo", "");
    let token = symmetric_token(&PROOF_KEY);
    assert_eq!(unnamed.add(&token).sender(SIGNED), holder());
    for count in [0, 2] {
        assert_fault(
            unnamed.add(&token.repeat(count)).sender(SIGNED),
            SecurityTokenUnavailable,
            "KeyInfo is missing",
        );
    }
}

#[test]
fn a_proof_key_is_a_holder_of_key_tokens_and_has_128_bits() {
    assert_eq!(signed_with_token(&[2; 16]).sender(SIGNED), holder());
    assert_fault(signed_with_token(&[2; 15]).sender(SIGNED), FailedAuthentication, "shorter than 128 bits");
    let key = encrypted_key("proof", &PROOF_KEY, &SERVICE);
    for (token, cause) in [
        (token_confirmed_by("bearer", &key), "only a holder-of-key token is a credential"),
        (token("<ds:KeyName>a</ds:KeyName>"), "neither a public key nor encrypted"),
        (token(&wrapped_key(&PROOF_KEY)), "not encrypted for a certificate"),
        (token(&with_value(&key, "CipherValue", |value| value[9] ^= 1)), "does not decrypt"),
    ] {
        assert_fault(sender(&token, Key::Hmac(&PROOF_KEY), &pointer("token")), FailedAuthentication, cause);
    }
}

#[test]
fn two_tokens_with_one_id_are_two_credentials() {
    let half = Message::new().sign(Key::Hmac(&PROOF_KEY), &unverified("a", 1), &HEADERS);
    let sender =
        |second| half.sign(Key::Hmac(&PROOF_KEY), &unverified("a", second), &ALL[2..]).sender(SIGNED);
    assert_eq!(sender(1), Ok("a".into()));
    assert_fault(sender(2), InvalidSecurity, "more than one credential");
}

#[test]
fn a_token_may_be_encrypted_along_with_what_its_key_encrypts() {
    let message = signed_with_token(&PROOF_KEY).encrypt_under("Order", &PROOF_KEY, &pointer("token"));
    assert_eq!(message.sender(RequiredProtection::MESSAGE), holder());
    let key = encrypted_key("key", &CONTENT_KEY, &SERVICE);
    let wrapped = |token: &str| {
        let data = encrypted_data(Cipher::Gcm, token, &CONTENT_KEY, "");
        message.replace("token", &format!("<saml2:EncryptedAssertion>{data}{key}</saml2:EncryptedAssertion>"))
    };
    for message in [wrapped(&message.part("token")), message.add(&key).encrypt("token")] {
        assert_eq!(message.sender(RequiredProtection::MESSAGE), holder());
    }
    let forged = edit(&message.part("token"), "urn:issuer", "urn:other");
    assert_concealed(wrapped(&forged).sender(RequiredProtection::MESSAGE), "the digest of the Assertion");
    assert_fault(
        message
            .replace("signature-1", "")
            .replace("token", "")
            .signed_by(&EC, &ALL)
            .sender(RequiredProtection::MESSAGE),
        SecurityTokenUnavailable,
        "no token with the ID",
    );
}

#[test]
fn the_str_transform_covers_a_token_of_the_header() {
    let message = Message::new().add(&token(&key_value(&STRANGER))).add(&edit(
        &pointer("token"),
        ">",
        " wsu:Id='str'>",
    ));
    let document = Document::parse(&message.0).unwrap();
    let canonical =
        Canonicalizer::exclusive().render_token(document.root().find_id("token").unwrap()).unwrap();
    let signed = message.sign_references(
        Key::Of(&EC),
        &x509_data(&EC),
        &(references(&ALL) + &str_transform("str", &canonical)),
    );
    assert_eq!(signed.sender(SIGNED), name_of(&EC));
    assert_fault(
        signed.edit("urn:issuer", "urn:other").sender(SIGNED),
        FailedCheck,
        "the digest of a referenced token",
    );
}

#[test]
fn a_credential_is_checked_once_whether_it_is_accepted_or_refused() {
    let message = signed_with_token(&PROOF_KEY).encrypt_under("Order", &PROOF_KEY, &pointer("token"));
    let hidden = message.encrypt_under("signature-1", &PROOF_KEY, &pointer("token"));
    assert_eq!(hidden.sender(RequiredProtection::MESSAGE), holder());
    for message in [message, hidden.edit("urn:issuer", "urn:other"), hidden] {
        assert_eq!(message.credentials_checked(RequiredProtection::MESSAGE), 1);
    }
}

#[test]
fn a_message_has_at_most_four_credentials_checked() {
    let with = |count| {
        let parts = (1..count).map(|n| {
            encrypted_data(Cipher::Gcm, "<Extra>not signed</Extra>", &PROOF_KEY, &unverified("a", n))
        });
        signed_with_token(&PROOF_KEY).add(&parts.collect::<String>())
    };
    assert_concealed(with(4).sender(SIGNED), "a decrypted part is not one signed element");
    assert_concealed(with(5).sender(SIGNED), "more than 4 credentials");
    assert_eq!(with(8).credentials_checked(SIGNED), 4);
}
