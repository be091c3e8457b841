//! Keys that are derived with P_SHA1.

use super::*;
use crate::wss::derived::Derivation;
use crate::xml::ns::{WSC, WSC_2005};
use crate::xml::value::from_base64;

const SOURCE: &[u8] = b"0123456789abcdef";
/// The base64 of `nonce`.
const NONCE: &str = "bm9uY2U=";
const BOUNDS: &str = "a derived key has 16 to 64 bytes";

// From `openssl kdf -keylen 64 -kdfopt digest:SHA1 -kdfopt secret:SOURCE -kdfopt seed:LABELnonce TLS1-PRF`.
const DEFAULT_LABEL_ANSWER: &str =
    "rpXwXxMXBIDWNQ7JJiav/XVZ4H6mBGsZRrObbCusK7xUh0opX5gSch5ScGtj3HMMM+xTX9cCkSJOGsQmkRSOxQ==";
const OWN_LABEL_ANSWER: &str =
    "xbHpTFWX5lYG+LDb4hzKBmiSnhFnkqQeB6VpbG/KXCdMQMt1pgl+w4pyM2G9dzJC7mJ2KVfsHehBgcG/Qi2mCg==";

fn derived_token(id: &str, source: &str, parameters: &[(&str, &str)]) -> String {
    let parameters: String =
        parameters.iter().map(|(name, value)| format!("<wsc:{name}>{value}</wsc:{name}>")).collect();
    format!(
        "<wsc:DerivedKeyToken wsu:Id='{id}'>{source}{parameters}<wsc:Nonce>{NONCE}</wsc:Nonce></wsc:DerivedKeyToken>"
    )
}

fn derive_by(text: &str, source: &[u8]) -> Result<Vec<u8>, Fault> {
    let document = Document::parse(text).unwrap();
    let derivation = Derivation::of_token(document.root().only_child()?)?.unwrap();
    Ok(derivation.apply(&secret(source)).bytes().into())
}

fn derive(parameters: &[(&str, &str)]) -> Result<Vec<u8>, Fault> {
    derive_by(&document(&derived_token("derived", "", parameters)), SOURCE)
}

fn with_token() -> Message {
    Message::new().add(&symmetric_token(SOURCE))
}

#[test]
fn derivation_gives_the_known_answers_in_both_namespaces() {
    let (default, labelled) =
        (from_base64(DEFAULT_LABEL_ANSWER).unwrap(), from_base64(OWN_LABEL_ANSWER).unwrap());
    for (parameters, expected) in [
        (&[][..], &default[..32]),
        (&[("Length", "64")], &default),
        (&[("Offset", "19"), ("Length", "24")], &default[19..43]),
        (&[("Generation", "2"), ("Length", "16")], &default[32..48]),
        (&[("Label", "label")], &labelled[..32]),
    ] {
        for ns in [WSC, WSC_2005] {
            let text = edit(&document(&derived_token("derived", "", parameters)), WSC.uri, ns.uri);
            assert_eq!(derive_by(&text, SOURCE).as_deref(), Ok(expected), "{parameters:?}");
        }
    }
}

#[test]
fn a_derived_key_is_neither_short_nor_costly() {
    let (longest, too_long) = ("a".repeat(1024 - "nonce".len()), "a".repeat(1025 - "nonce".len()));
    for (name, admitted, refused) in [
        ("Length", "16", "15"),
        ("Length", "64", "65"),
        ("Offset", "1024", "1025"),
        ("Generation", "32", "33"),
        ("Generation", "0", &(usize::MAX / 32 + 1).to_string()),
        ("Label", &longest, &too_long),
    ] {
        assert_eq!(derive(&[(name, admitted)]).err(), None);
        assert_fault(derive(&[(name, refused)]), InvalidSecurity, BOUNDS);
    }
    assert_fault(derive(&[("Offset", "-1")]), InvalidSecurity, "Offset is not a whole number");
}

#[test]
fn derivations_are_charged_to_the_documents_budget() {
    let text = document(&derived_token("derived", "", &[("Offset", "1024")]));
    let document = Document::parse(&text).unwrap();
    let read = |_| Derivation::of_token(document.root().only_child().unwrap()).map(drop);
    assert_eq!((0..10).try_for_each(read), Ok(()));
    assert_fault((0..20).try_for_each(read), InvalidSecurity, "bytes of work");
}

#[test]
fn a_derivation_is_p_sha1_with_a_nonce() {
    let text = document(&derived_token("derived", "", &[]));
    let with = |name| {
        derive_by(&edit(&text, " wsu:Id", &format!(" Algorithm='{}/dk/{name}' wsu:Id", WSC.uri)), SOURCE)
    };
    assert_eq!(with("p_sha1"), derive(&[]));
    assert_fault(with("p_md5"), UnsupportedAlgorithm, "p_md5 is not accepted");
    assert_fault(derive_by(&text.replace("wsc:Nonce", "wsc:Other"), SOURCE), InvalidSecurity, "has no Nonce");
}

#[test]
fn a_key_derived_from_a_proof_key_signs_for_the_token() {
    let key = derive(&[]).unwrap();
    let message = with_token().add(&derived_token("derived", &pointer("token"), &[]));
    let implied = edit(&pointer("token"), ">", &format!(" wsc:Nonce='{NONCE}'>"));
    for key_info in [pointer("derived"), implied] {
        assert_eq!(message.sign(Key::Hmac(&key), &key_info, &ALL).sender(SIGNED), Ok("token".into()));
        assert_fault(
            message.sign(Key::Hmac(SOURCE), &key_info, &ALL).sender(SIGNED),
            FailedCheck,
            "the signature value",
        );
    }
}

#[test]
fn an_implied_key_has_the_same_bounds() {
    for (attributes, cause) in [
        ("wsc:Nonce='' wsc:Length='1'", BOUNDS),
        ("wsc:Nonce='' wsc:Length='many'", BOUNDS),
        ("wsc:Nonce='*'", "the Nonce is not base64"),
    ] {
        let key_info = edit(&pointer("token"), ">", &format!(" {attributes}>"));
        assert_fault(
            with_token().sign(Key::Hmac(SOURCE), &key_info, &ALL).sender(SIGNED),
            InvalidSecurity,
            cause,
        );
    }
}

#[test]
fn deriving_does_not_give_a_key_a_holder() {
    let key = derive(&[]).unwrap();
    for (source, cause) in [
        (encrypted_key("key", SOURCE, &SERVICE), NO_CREDENTIAL),
        (x509_data(&EC), "a public key stands where"),
    ] {
        let message = with_token().add(&derived_token("derived", &source, &[]));
        assert_fault(
            message.sign(Key::Hmac(&key), &pointer("derived"), &ALL).sender(SIGNED),
            InvalidSecurity,
            cause,
        );
    }
}

#[test]
fn a_chain_of_keys_has_at_most_four_links_and_no_circle() {
    let chain = |derivations| {
        let (mut message, mut id, mut key) = (with_token(), "token".to_owned(), SOURCE.to_vec());
        for _ in 0..derivations {
            let token = derived_token(&format!("{id}-derived"), &pointer(&id), &[]);
            (message, key) = (message.add(&token), derive_by(&document(&token), &key).unwrap());
            id += "-derived";
        }
        message.sign(Key::Hmac(&key), &pointer(&id), &ALL)
    };
    assert_eq!(chain(3).sender(SIGNED), Ok("token".into()));
    let circles = [
        chain(1).edit(&pointer("token"), &pointer("token-derived")),
        Message::new().add(&edit(&wrapped_key(&PROOF_KEY), "#token", "#key")).sign(
            Key::Hmac(SOURCE),
            &pointer("key"),
            &ALL,
        ),
    ];
    for message in circles.into_iter().chain([chain(4)]) {
        assert_fault(message.sender(SIGNED), InvalidSecurity, "the keys refer to each other too often");
    }
}
