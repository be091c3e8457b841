//! Signatures that stand beside what they sign.

use super::*;
use crate::crypto::{PublicKeyError, Secret};
use crate::dsig::{Dereferenced, Signature, Strictness, VerifyingKey};
use crate::testing::parties::{EC, RSA, RSA_1024, STRANGER};

const SECRET: Key<'_> = Key::Hmac(&[7; 32]);
const PARTS: &str = "<a Id='a'>1</a><b Id='b'>2</b><Assertion ID='token'>3</Assertion><str Id='str'/>";
const CANONICAL_TOKEN: &str = r#"<Assertion xmlns="" ID="token">3</Assertion>"#;

fn signed_as(method: &str, key: Key<'_>, references: &str) -> String {
    sign(&document(&format!("{PARTS}{}", template(method, references, ""))), key)
}

fn signed(references: &str) -> String {
    signed_as(&SECRET.method(), SECRET, references)
}

fn with_signature<T>(text: &str, then: impl FnOnce(Signature<'_>) -> T) -> T {
    then(Signature::read(first(&Document::parse(text).unwrap(), "Signature"), Strictness::Current).unwrap())
}

type Dereference = fn(Element<'_>) -> Option<Dereferenced<'_>>;

/// The names of the signed elements.
fn verify_with(text: &str, key: Key<'_>, dereference: Dereference) -> Result<String, SignatureError> {
    let key = match key {
        Key::Of(party) => VerifyingKey::Public(party.certificate.public_key().clone()),
        Key::Hmac(secret) => VerifyingKey::Secret(Secret::new(secret.into())),
    };
    with_signature(text, |signature| {
        Ok(signature.verify(&key, dereference)?.iter().map(|it| it.name()).collect::<Vec<_>>().join(" "))
    })
}

fn verify(text: &str, key: Key<'_>) -> Result<String, SignatureError> {
    verify_with(text, key, |reference| reference.root().find_id("token").ok().map(Dereferenced::InMessage))
}

#[test]
fn every_reference_is_checked_with_every_kind_of_key() {
    for key in [SECRET, Key::Of(&RSA), Key::Of(&EC)] {
        let text = signed_as(&key.method(), key, &references(&["a", "b"]));
        assert_eq!(verify(&text, key), Ok("a b".into()));
        assert_eq!(verify(&edit(&text, ">1<", ">0<"), key), Err(changed("the a")));
        assert_eq!(verify(&edit(&text, ">2<", ">0<"), key), Err(changed("the b")));
        assert_eq!(verify(&edit(&text, "URI='#b'", "URI='#a'"), key), Err(SignatureError::Value));
        for other in [Key::Hmac(&[8; 32]), Key::Of(&STRANGER)] {
            assert_eq!(verify(&text, other), Err(SignatureError::Value));
        }
    }
}

#[test]
fn an_hmac_counts_only_at_its_full_length() {
    for bytes in [32, 48, 64] {
        let text = signed_as(&format!("{MORE}hmac-sha{}", bytes * 8), SECRET, &references(&["a"]));
        for length in [0, 1, bytes / 2, bytes - 1, bytes, bytes + 1] {
            let expected = if length == bytes { Ok("a".into()) } else { Err(SignatureError::Value) };
            assert_eq!(
                verify(&with_value(&text, "SignatureValue", |value| value.resize(length, 0)), SECRET),
                expected
            );
        }
    }
}

#[test]
fn public_and_secret_keys_do_not_stand_in_for_each_other() {
    let (public, der) = (Key::Of(&RSA), RSA.key.public_key_to_der().unwrap());
    for (method, signer, verifier) in [
        (SECRET.method(), Key::Hmac(&der), public),
        (SECRET.method(), Key::Hmac(RSA.certificate.der()), public),
        (SECRET.method(), public, public),
        (public.method(), SECRET, SECRET),
    ] {
        assert_eq!(
            verify(&signed_as(&method, signer, &references(&["a"])), verifier),
            Err(SignatureError::Value)
        );
    }
}

#[test]
fn a_weak_key_is_refused_though_its_value_is_right() {
    let key = Key::Of(&RSA_1024);
    assert_eq!(
        verify(&signed_as(&key.method(), key, &references(&["a"])), key),
        Err(PublicKeyError::Weak(1024).into())
    );
}

#[test]
fn an_id_names_one_element_or_two_copies_of_an_assertion() {
    let text = signed(&references(&["a", "token"]));
    let (part, token) = (source(&text, "a"), source(&text, "token"));
    for (from, to, expected) in [
        (&token, token.repeat(2), Ok("a Assertion".into())),
        (&token, token.repeat(3), Err(ambiguous("token"))),
        (&token, token.clone() + &edit(&token, "3", "4"), Err(ambiguous("token"))),
        (&part, part.repeat(2), Err(ambiguous("a"))),
        (&part, String::new(), Err(XmlError::UnknownId("a".into()).into())),
    ] {
        assert_eq!(verify(&edit(&text, from, &to), SECRET), expected, "{to}");
    }
}

#[test]
fn a_reference_may_not_contain_its_signature() {
    for (uri, id) in [("", ""), ("#around", "around")] {
        let signature = template(&SECRET.method(), &reference(uri, &[ENVELOPED]), "");
        let text = sign(&document(&format!("<around Id='around'>{signature}</around>")), SECRET);
        assert_eq!(
            verify(&text, SECRET),
            Err(SignatureError::Reference(id.into(), "contains the signature itself"))
        );
    }
}

#[test]
fn references_may_cover_the_document_only_three_times() {
    let verify_times = |times| {
        let signature = template(&SECRET.method(), &references(&["a"]).repeat(times), "");
        verify(&sign(&document(&format!("<a Id='a'>{}</a>{signature}", "x".repeat(20_000))), SECRET), SECRET)
    };
    assert_eq!(verify_times(3), Ok("a a a".into()));
    assert_eq!(verify_times(4), Err(SignatureError::Reference("a".into(), "repeats too much of the others")));
}

#[test]
fn the_str_transform_signs_the_token_and_not_the_reference() {
    let text = signed(&token_reference("str", CANONICAL_TOKEN));
    assert_eq!(verify(&text, SECRET), Ok("Assertion".into()));
    assert_eq!(verify(&edit(&text, ">3<", ">4<"), SECRET), Err(changed("a referenced token")));
    let others: [(Dereference, _); 3] = [
        (|_| Some(Dereferenced::Absent(vec!["<other/>".into(), CANONICAL_TOKEN.into()])), Ok(String::new())),
        (|_| Some(Dereferenced::Absent(vec!["<other/>".into()])), Err(changed("a referenced token"))),
        (|_| None, Err(SignatureError::Reference("str".into(), "leads to no token"))),
    ];
    for (dereference, expected) in others {
        assert_eq!(verify_with(&text, SECRET, dereference), expected);
    }
}

#[test]
fn a_claim_leaves_out_tokens_and_absent_elements_but_not_ambiguous_ones() {
    let text = signed(&(references(&["a", "b"]) + &token_reference("str", CANONICAL_TOKEN)));
    let claimed = |text: &str| {
        with_signature(text, |it| it.claimed().map(|all| all.iter().map(|it| it.name()).collect::<String>()))
    };
    assert_eq!(claimed(&text), Ok("ab".into()));
    assert_eq!(claimed(&edit(&text, " Id='a'", "")), Ok("b".into()));
    assert_eq!(claimed(&edit(&text, " Id='a'", " Id='b'")), Err(ambiguous("b")));
}

#[test]
fn a_fingerprint_survives_what_anybody_can_change() {
    use openssl::bn::{BigNum, BigNumContext};

    let key = Key::Of(&EC);
    let text = signed_as(&key.method(), key, &references(&["a"]));
    let fingerprint = |text: &str| with_signature(text, |signature| signature.fingerprint().unwrap());
    let negated = with_value(&text, "SignatureValue", |value| {
        let mut order = BigNum::new().unwrap();
        EC.key.ec_key().unwrap().group().order(&mut order, &mut BigNumContext::new().unwrap()).unwrap();
        let s = BigNum::from_slice(&value.split_off(32)).unwrap();
        value.extend((&order - &s).to_vec_padded(32).unwrap());
    });
    let respelt = ["<ds:SignedInfo>", "<ds:SignatureValue>", "<ds:KeyInfo>"]
        .map(|tag| edit(&text, tag, &format!("{tag}<!-- -->")));
    for copy in respelt.into_iter().chain([negated]) {
        assert_eq!((verify(&copy, key), fingerprint(&copy)), (Ok("a".into()), fingerprint(&text)));
    }
    assert_ne!(
        fingerprint(&signed_as(&key.method(), Key::Of(&STRANGER), &references(&["a"]))),
        fingerprint(&text)
    );
    assert_ne!(fingerprint(&edit(&text, "URI='#a'", "URI='#b'")), fingerprint(&text));
}
