//! Signatures that a token carries over itself.

use super::*;
use crate::crypto::{PublicKeyError, SignatureAlgorithm};
use crate::dsig::{Form, Strictness, sign_enveloped, verify_enveloped};
use crate::testing::parties::{EC, RSA, RSA_768, RSA_1024, STRANGER};
use crate::xml::c14n::INCLUSIVE;

fn unsigned(method: &str, references: &str) -> String {
    let signature = template(method, references, "");
    document(&format!("<Assertion ID='a'><Name Id='name'>alice</Name>{signature}</Assertion>"))
}

fn signed_over(references: &str) -> String {
    sign(&unsigned(&Key::Of(&EC).method(), references), Key::Of(&EC))
}

fn genuine() -> String {
    signed_over(&enveloped_reference("a"))
}

/// Verifies the first assertion, and gives the name in it.
fn verify_as(text: &str, trusted: &Party, strictness: Strictness) -> Result<String, SignatureError> {
    let document = Document::parse(text).unwrap();
    let (verified, _) = verify_enveloped(first(&document, "Assertion"), [&trusted.certificate], strictness)?;
    Ok(verified.required(ns::NONE, "Name")?.text().into())
}

fn verify(text: &str) -> Result<String, SignatureError> {
    verify_as(text, &EC, Strictness::Current)
}

fn alice() -> Result<String, SignatureError> {
    Ok("alice".into())
}

fn not_enveloped() -> Result<String, SignatureError> {
    Err(SignatureError::NotEnveloped("Assertion".into()))
}

fn wrong_key() -> Result<String, SignatureError> {
    Err(SignatureError::WrongKey(String::new()))
}

#[test]
fn every_algorithm_verifies_its_own_value_and_no_other() {
    let card = Party::card("1-20-A");
    for bits in [256, 384, 512] {
        for (party, method) in [
            (&*RSA, format!("{MORE}rsa-sha{bits}")),
            (&RSA, format!("http://www.w3.org/2007/05/xmldsig-more#sha{bits}-rsa-MGF1")),
            (&EC, format!("{MORE}ecdsa-sha{bits}")),
            (&card, format!("{MORE}ecdsa-sha{bits}")),
        ] {
            let text = sign(&unsigned(&method, &enveloped_reference("a")), Key::Of(party));
            let verify =
                |change| verify_as(&with_value(&text, "SignatureValue", change), party, Strictness::Current);
            let changes: [fn(&mut Vec<u8>); 4] =
                [|_| {}, |value| value[9] ^= 1, |value| value.fill(0), |value| value.clear()];
            assert_eq!(changes.map(verify), [alice(), wrong_key(), wrong_key(), wrong_key()], "{method}");
        }
    }
}

#[test]
fn an_ecdsa_value_has_only_one_width() {
    let padded = with_value(&genuine(), "SignatureValue", |value| {
        value.insert(32, 0);
        value.insert(0, 0);
    });
    assert_eq!(verify(&padded), wrong_key());
}

#[test]
fn each_digest_and_canonicalisation_covers_the_content() {
    for digest in [Digest::Sha256, Digest::Sha384, Digest::Sha512] {
        for transforms in [&[ENVELOPED][..], &[ENVELOPED, INCLUSIVE], &[ENVELOPED, EXCLUSIVE]] {
            let text = signed_over(&edit(&reference("#a", transforms), Digest::Sha256.uri(), digest.uri()));
            assert_eq!(verify(&text), alice());
            assert_eq!(verify(&edit(&text, "alice", "admin")), Err(changed("the Assertion")));
        }
    }
}

#[test]
fn what_our_signer_writes_verifies_in_both_forms() {
    let signer = RSA.key_pair().into_signer(SignatureAlgorithm::RsaPssSha256).unwrap();
    let start = format!(r#"<Assertion xmlns:xsd="{}" ID="a">"#, ns::XSD.uri);
    for form in [Form::Exclusive(Some("xsd")), Form::Inclusive] {
        let mut text = format!("{start}<Name>alice</Name></Assertion>");
        sign_enveloped(&mut text, start.len(), "a", form, &signer).unwrap();
        let verify = |text: &str| verify_as(text, &RSA, Strictness::Current);
        assert_eq!(verify(&text), alice());
        assert_eq!(verify(&edit(&text, ns::XSD.uri, "urn:other")), Err(changed("the Assertion")));
    }
}

#[test]
fn markup_and_white_space_are_signed_too() {
    for (from, to) in
        [("<Name", " <Name"), ("<Name", "<Name a='1'"), ("alice", "ali<?p?>ce"), ("<Name", "<a/><Name")]
    {
        assert_eq!(verify(&edit(&genuine(), from, to)), Err(changed("the Assertion")), "{to}");
    }
}

#[test]
fn a_comment_is_not_signed_and_does_not_cut_a_value_short() {
    for method in [EXCLUSIVE, &format!("{EXCLUSIVE}WithComments")] {
        let text = signed_over(&reference("#a", &[ENVELOPED, method]));
        assert_eq!(verify(&edit(&text, "alice", "al<!-- -->ice")), alice());
    }
}

#[test]
fn a_digest_in_a_comment_does_not_count() {
    let forged = edit(&genuine(), "alice", "admin");
    let digest = next_digest(&edit(&forged, &source(&forged, "DigestValue"), "<ds:DigestValue/>"));
    let text = edit(&forged, "<ds:DigestValue>", &format!("<ds:DigestValue><!--{}-->", to_base64(&digest)));
    assert_eq!(verify(&text), Err(changed("the Assertion")));
}

#[test]
fn a_digest_is_signed_and_compared_in_full() {
    assert_eq!(verify(&with_value(&genuine(), "DigestValue", |digest| digest[0] ^= 1)), wrong_key());
    let text = unsigned(&Key::Of(&EC).method(), &enveloped_reference("a"));
    let short = fill(&text, "DigestValue", &next_digest(&text)[..16]);
    assert_eq!(verify(&sign(&short, Key::Of(&EC))), Err(changed("the Assertion")));
}

#[test]
fn a_wrapped_assertion_does_not_vouch_for_its_forgery() {
    let text = genuine();
    let (token, signature) = (source(&text, "a"), source(&text, "Signature"));
    let stripped = edit(&token, &signature, "");
    let hiding = |place: &str| {
        edit(&signature, "</ds:Signature>", &format!("<ds:{place}>{stripped}</ds:{place}></ds:Signature>"))
    };
    for (inside, after) in [
        (signature.clone(), &*stripped),
        (signature.clone() + &stripped, ""),
        (signature.clone() + &token, ""),
        (hiding("Object"), ""),
        (hiding("Other"), ""),
    ] {
        let forged =
            |id| document(&format!("<Assertion ID='{id}'><Name>admin</Name>{inside}</Assertion>{after}"));
        assert_eq!(verify(&forged("b")), not_enveloped(), "{inside}");
        assert_eq!(verify(&forged("a")), Err(ambiguous("a")), "{inside}");
    }
    let around = document(&format!("<Assertion ID='b'><Name>admin</Name>{token}</Assertion>"));
    assert_eq!(verify(&around), Err(SignatureError::Unsigned("Assertion".into())));
}

#[test]
fn an_id_may_recur_only_on_one_exact_copy() {
    let text = genuine();
    let token = source(&text, "a");
    let beside = |other: &str| verify(&edit(&text, "</root>", &format!("{other}</root>")));
    assert_eq!(beside(&token), alice());
    assert_eq!(beside("<b wsa:Id='a'/>"), alice());
    let others = ["ID", "Id", "AssertionID", "wsu:Id", "xml:id"].map(|name| format!("<b {name}=' a '/>"));
    for other in others.into_iter().chain([token.repeat(2), edit(&token, "alice", "admin")]) {
        assert_eq!(beside(&other), Err(ambiguous("a")), "{other}");
    }
}

#[test]
fn an_id_in_another_namespace_is_not_the_assertions() {
    assert_eq!(verify(&edit(&genuine(), "ID='a'", "ID='b' wsa:ID='a'")), not_enveloped());
}

#[test]
fn the_one_reference_must_be_enveloped_and_name_the_element() {
    let enveloped = format!("<ds:Transforms><ds:Transform Algorithm='{ENVELOPED}'/>");
    for references in [
        enveloped_reference("name"),
        enveloped_reference("a") + &enveloped_reference("name"),
        references(&["a"]),
        reference("", &[ENVELOPED]),
        edit(&token_reference("a", ""), "<ds:Transforms>", &enveloped),
    ] {
        assert_eq!(verify(&signed_over(&references)), not_enveloped(), "{references}");
    }
}

#[test]
fn an_empty_reference_covers_the_root_and_what_stands_around_it() {
    let signature = template(&Key::Of(&EC).method(), &reference("", &[ENVELOPED]), "");
    let text = sign(&declared("Assertion", &format!("<Name>alice</Name>{signature}")), Key::Of(&EC));
    assert_eq!(verify(&text), alice());
    assert_eq!(verify(&format!("<?p?>{text}")), Err(changed("the Assertion")));
}

#[test]
fn an_object_and_a_second_signature_are_refused() {
    let text = genuine();
    assert_eq!(verify(&edit(&text, "</ds:Signature>", "<ds:Object/></ds:Signature>")), not_enveloped());
    let signature = source(&text, "Signature");
    assert_eq!(
        verify(&edit(&text, &signature, &signature.repeat(2))),
        Err(repeated("Assertion", "Signature"))
    );
}

#[test]
fn only_children_outside_the_signature_are_verified() {
    let text = edit(&genuine(), "<ds:KeyInfo>", "<ds:KeyInfo><Hidden/>");
    let document = Document::parse(&text).unwrap();
    let (verified, _) =
        verify_enveloped(first(&document, "Assertion"), [&EC.certificate], Strictness::Current).unwrap();
    let is_verified = |name| verified.child(first(&document, name)).is_some();
    assert_eq!(["Name", "Signature", "Hidden", "root"].map(is_verified), [true, false, false, false]);
}

#[test]
fn the_certificate_that_signed_is_found_among_the_trusted() {
    let text = genuine();
    let document = Document::parse(&text).unwrap();
    let signer = |trusted: &[&Party]| {
        let trusted = trusted.iter().map(|party| &party.certificate);
        verify_enveloped(first(&document, "Assertion"), trusted, Strictness::Current)
            .map(|(_, signer)| signer.subject().to_owned())
    };
    assert_eq!(signer(&[&RSA, &STRANGER, &EC]), Ok(EC.certificate.subject().into()));
    assert_eq!(signer(&[&RSA, &STRANGER]), wrong_key());
    assert_eq!(signer(&[]), wrong_key());
}

#[test]
fn a_certificate_in_key_info_only_explains_the_refusal() {
    let text = sign(&unsigned(&Key::Of(&STRANGER).method(), &enveloped_reference("a")), Key::Of(&STRANGER));
    let cause = |named| {
        verify(&edit(&text, "<ds:KeyInfo>", &format!("<ds:KeyInfo>{}", x509_data(named))))
            .unwrap_err()
            .to_string()
    };
    assert!(cause(&STRANGER).contains(&format!("trusted key, but by {}", STRANGER.certificate.subject())));
    assert!(cause(&EC).contains("trusted key, nor by the certificate that it names"));
}

#[test]
fn a_key_does_not_sign_under_another_kinds_algorithm() {
    let signed = |method: &str, key| sign(&unsigned(method, &enveloped_reference("a")), key);
    let hmac = Key::Hmac(EC.certificate.der());
    assert_eq!(verify(&signed(&hmac.method(), hmac)), Err(refused("signature algorithm", &hmac.method())));
    for (party, other) in [(&*EC, &*RSA), (&RSA, &EC)] {
        let text = signed(&Key::Of(other).method(), Key::Of(party));
        assert_eq!(verify_as(&text, party, Strictness::Current), wrong_key());
    }
}

#[test]
fn sha1_and_1024_bit_keys_verify_only_for_legacy_signers() {
    let (sha256, weak) = (Key::Of(&RSA).method(), |bits| Err(PublicKeyError::Weak(bits).into()));
    for (party, method, expected) in [
        (&*RSA, RSA_SHA1, [Err(SignatureError::Sha1(RSA_SHA1)), alice()]),
        (&RSA_1024, &sha256, [weak(1024), alice()]),
        (&RSA_768, &sha256, [weak(768), weak(768)]),
    ] {
        let text = sign(&unsigned(method, &enveloped_reference("a")), Key::Of(party));
        assert_eq!([Strictness::Current, Strictness::Legacy].map(|it| verify_as(&text, party, it)), expected);
    }
}
