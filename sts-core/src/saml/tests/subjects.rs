//! Whom an assertion is about, and how they are confirmed.

use super::*;
use crate::dsig::tests::{key_value, missing, repeated, x509_data};
use crate::testing::parties::EC;

fn key_info(content: &str) -> String {
    format!("<ds:KeyInfo>{content}</ds:KeyInfo>")
}

/// A SAML 1.1 statement.
fn statement(name: Option<&str>, method: &str, key_info: &str) -> String {
    let name =
        name.map(|name| format!("<saml1:NameIdentifier>{name}</saml1:NameIdentifier>")).unwrap_or_default();
    format!(
        "<saml1:AttributeStatement><saml1:Subject>{name}<saml1:SubjectConfirmation>\
         <saml1:ConfirmationMethod>urn:oasis:names:tc:SAML:1.0:cm:{method}</saml1:ConfirmationMethod>\
         {key_info}</saml1:SubjectConfirmation></saml1:Subject></saml1:AttributeStatement>"
    )
}

#[test]
fn holder_of_key_outranks_bearer_and_is_alone_in_having_a_key() {
    let key = key_info(&key_value(&EC));
    for (methods, expected) in [
        (&[][..], Confirmation::Other),
        (&["sender-vouches"], Confirmation::Other),
        (&["sender-vouches", "bearer"], Confirmation::Bearer),
        (&["bearer", "holder-of-key"], Confirmation::HolderOfKey),
        (&["holder-of-key", "bearer"], Confirmation::HolderOfKey),
    ] {
        let new: String = methods.iter().map(|method| confirmation(method, "", &key)).collect();
        let old: String = methods.iter().map(|method| statement(Some("alice"), method, &key)).collect();
        for assertion in [saml2(&subject(&new)), saml1(&old)].map(|text| read(&text).unwrap()) {
            let key = (expected == Confirmation::HolderOfKey).then(|| EC.certificate.public_key().clone());
            assert_eq!((assertion.confirmation, assertion.proof_key), (expected, key), "{methods:?}");
        }
    }
}

#[test]
fn a_proof_key_that_we_cannot_use_does_not_make_a_bearer_token() {
    for (content, description) in [
        (x509_data(&EC), "P-256"),
        ("<xenc:EncryptedKey/>".into(), "symmetric"),
        (edit(&key_value(&EC), "10045.3.1.7", "10045.3.1.1"), "named by reference"),
    ] {
        let assertion =
            read(&saml2(&subject(&confirmation("holder-of-key", "", &key_info(&content))))).unwrap();
        assert_eq!(assertion.confirmation, Confirmation::HolderOfKey);
        assert_eq!(assertion.proof_key_description().as_deref(), Some(description));
    }
}

#[test]
fn a_comment_does_not_cut_a_name_short() {
    let name = "alice<!-- -->.evil";
    for text in [saml2(&edit(&subject(""), "alice", name)), saml1(&statement(Some(name), "bearer", ""))] {
        assert_eq!(read(&text).unwrap().subject(), Some("alice.evil"));
    }
    assert_eq!(read(&edit(&saml2(""), "urn:issuer", name)).unwrap().issuer(), "alice.evil");
}

#[test]
fn an_assertion_has_one_issuer_one_subject_and_one_name() {
    for (content, parent, child) in [
        ("<saml2:Issuer/>".into(), "Assertion", "Issuer"),
        (subject("").repeat(2), "Assertion", "Subject"),
        (subject("<saml2:NameID/>"), "Subject", "NameID"),
    ] {
        assert_eq!(read(&saml2(&content)).err(), Some(repeated(parent, child)));
    }
    assert_eq!(
        read(&saml2("").replace("saml2:Issuer", "Issuer")).err(),
        Some(missing("Assertion", "Issuer"))
    );
}

#[test]
fn all_saml_1_statements_must_be_about_one_subject() {
    let about =
        |names: [Option<&str>; 2]| read(&saml1(&names.map(|name| statement(name, "bearer", "")).concat()));
    assert_eq!(about([Some("alice"); 2]).unwrap().subject(), Some("alice"));
    for names in [[Some("alice"), Some("admin")], [Some("alice"), None], [None, Some("alice")]] {
        assert_eq!(about(names).err(), Some(repeated("Assertion", "subject")), "{names:?}");
    }
    assert_eq!(
        read(&saml1("<saml1:AttributeStatement/>")).err(),
        Some(missing("AttributeStatement", "Subject"))
    );
}
