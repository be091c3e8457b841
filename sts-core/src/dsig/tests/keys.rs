//! Keys in a `KeyInfo`, and signatures over bytes.

use super::*;
use crate::crypto::{PublicKey, PublicKeyError};
use crate::dsig::{key_info, verify_octets};
use crate::testing::parties::{EC, RSA, RSA_1024, STRANGER};

fn key_in(content: &str) -> Result<Option<PublicKey>, SignatureError> {
    key_info::public_key(Document::parse(&document(content)).unwrap().root())
}

#[test]
fn a_key_is_read_from_its_value_or_from_the_first_certificate() {
    for party in [&*RSA, &EC, &Party::card("1-20-A")] {
        for content in [key_value(party), x509_data(party) + &x509_data(&STRANGER)] {
            assert_eq!(key_in(&content), Ok(Some(party.certificate.public_key().clone())));
        }
    }
    assert_eq!(key_in("<ds:KeyName>rsa</ds:KeyName>"), Ok(None));
}

#[test]
fn an_unsound_or_ambiguous_key_value_is_refused() {
    let (rsa, ec) = (key_value(&RSA), key_value(&EC));
    for (content, expected) in [
        (edit(&rsa, ">AQAB<", ">AQ==<"), PublicKeyError::Malformed.into()),
        (
            with_value(&rsa, "Modulus", |modulus| *modulus = vec![0xFF; 1025]),
            PublicKeyError::Malformed.into(),
        ),
        (with_value(&ec, "PublicKey", |point| point[64] ^= 1), PublicKeyError::Malformed.into()),
        (edit(&ec, "10045.3.1.7", "10045.3.1.1"), PublicKeyError::Unsupported.into()),
        (rsa.replace("RSAKeyValue", "DSAKeyValue"), missing("KeyValue", "RSAKeyValue or ECKeyValue")),
        (rsa.clone() + &ec, repeated("root", "KeyValue")),
    ] {
        assert_eq!(key_in(&content), Err(expected), "{content}");
    }
}

#[test]
fn signed_bytes_need_a_strong_trusted_key_and_a_current_algorithm() {
    let (rsa, ecdsa, md5) = (Key::Of(&RSA).method(), Key::Of(&EC).method(), format!("{MORE}sha256-md5"));
    let (hmac, wrong) =
        (Key::Hmac(RSA.certificate.der()), SignatureError::WrongKey(", or the query was changed".into()));
    for (key, method, signed, expected) in [
        (Key::Of(&RSA), &*rsa, "a=1", Ok(&RSA.certificate)),
        (Key::Of(&EC), &ecdsa, "a=1", Ok(&EC.certificate)),
        (Key::Of(&RSA), &rsa, "a=2", Err(wrong.clone())),
        (Key::Of(&STRANGER), &ecdsa, "a=1", Err(wrong.clone())),
        (hmac, &hmac.method(), "a=1", Err(wrong)),
        (Key::Of(&RSA), RSA_SHA1, "a=1", Err(SignatureError::Sha1(RSA_SHA1))),
        (Key::Of(&RSA), &md5, "a=1", Err(refused("signature algorithm", &md5))),
        (Key::Of(&RSA_1024), &rsa, "a=1", Err(PublicKeyError::Weak(1024).into())),
    ] {
        let trusted = [&RSA.certificate, &EC.certificate, &RSA_1024.certificate];
        assert_eq!(verify_octets(b"a=1", method, &key.sign(method, signed.as_bytes()), trusted), expected);
    }
}
