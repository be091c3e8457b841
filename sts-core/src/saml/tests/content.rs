//! Finding the assertion of a document, and reading its claims and levels.

use super::*;
use crate::dsig::tests::{missing, repeated};
use crate::xml::ns::{DE_MAIL, FIMAC};

fn attributes(name: &str, values: &[&str]) -> String {
    let values: String =
        values.iter().map(|it| format!("<saml2:AttributeValue>{it}</saml2:AttributeValue>")).collect();
    format!(
        "<saml2:AttributeStatement><saml2:Attribute Name='{name}'>{values}</saml2:Attribute></saml2:AttributeStatement>"
    )
}

/// Each claim as `name=value,value`.
fn claims(assertion: &str) -> Vec<String> {
    read(assertion)
        .unwrap()
        .claims
        .iter()
        .map(|(name, values)| format!("{name}={}", values.join(",")))
        .collect()
}

fn security_level(authentication: &str, registration: &str) -> String {
    format!(
        "<SecurityLevel xmlns='{}'><Authentication>{authentication}</Authentication>\
         <Registration>{registration}</Registration></SecurityLevel>",
        FIMAC.uri
    )
}

fn authentication(declaration: &str) -> String {
    format!(
        "<saml2:AuthnStatement><saml2:AuthnContext><saml2:AuthnContextDecl>{declaration}\
         </saml2:AuthnContextDecl></saml2:AuthnContext></saml2:AuthnStatement>"
    )
}

#[test]
fn only_saml_2_and_1_in_their_own_namespaces_are_read() {
    for (text, version) in [(saml2(""), SamlVersion::V2_0), (saml1(""), SamlVersion::V1_1)] {
        let assertion = read(&text).unwrap();
        assert_eq!((assertion.version(), assertion.id(), assertion.issuer()), (version, "a", "urn:issuer"));
        assert_eq!(
            claimed_issuer(first(&Document::parse(&document(&text)).unwrap(), "Assertion")),
            "urn:issuer"
        );
    }
    for text in [
        edit(&saml2(""), "'2.0'", "'2.1'"),
        edit(&saml1(""), "'1'", "'2'"),
        saml2("").replace("saml2:Assertion", "saml1:Assertion"),
        saml1("").replace("saml1:", ""),
    ] {
        assert_eq!(read(&text).unwrap_err().to_string(), "Assertion is not a SAML 2.0 or 1.1 assertion");
    }
}

#[test]
fn a_document_holds_one_assertion_or_two_copies_of_it() {
    let (one, other) = (saml2(""), edit(&saml2(""), "ID='a'", "ID='b'"));
    let second = || Err(repeated("root", "assertion"));
    for (content, expected) in [
        (format!("<a>{one}</a>"), Ok("a")),
        (format!("{one}<a>{one}</a>"), Ok("a")),
        (saml2(&format!("<saml2:Advice>{other}</saml2:Advice>")), Ok("a")),
        (one.repeat(3), second()),
        (one.clone() + &other, second()),
        (one.clone() + &saml1(""), second()),
        (saml2(&format!("<ds:Signature><ds:KeyInfo>{other}</ds:KeyInfo></ds:Signature>")), second()),
        ("<Assertion/>".into(), Err(missing("root", "SAML assertion"))),
        ("<saml2:EncryptedAssertion/>".into(), Err(missing("root", "assertion that is not encrypted"))),
    ] {
        let text = document(&content);
        let document = Document::parse(&text).unwrap();
        assert_eq!(
            sole_assertion(document.root()).map(|found| found.attribute("ID").unwrap()),
            expected,
            "{content}"
        );
    }
}

#[test]
fn nothing_is_read_from_the_signature_or_from_another_assertion() {
    let content = subject(&confirmation("bearer", "", ""))
        + "<saml2:Conditions NotOnOrAfter='2030-01-01T00:00:00Z'/>"
        + &authentication(&security_level("", ""))
        + &attributes("role", &["admin"]);
    let shown = |text: &str| format!("{:?}", read(text).unwrap());
    assert_ne!(shown(&saml2(&content)), shown(&saml2("")));
    for hidden in [
        format!("<ds:Signature>{content}</ds:Signature>"),
        format!("<saml2:Advice>{}</saml2:Advice>", saml2(&content)),
        content.replace("saml2:", "wsa:"),
    ] {
        assert_eq!(shown(&saml2(&hidden)), shown(&saml2("")));
    }
}

#[test]
fn a_claim_keeps_all_its_values_whole() {
    let content = attributes("role", &["admin<!-- -->istrivia", " b "]) + &attributes("role", &["c"]);
    assert_eq!(claims(&saml2(&content)), ["role=administrivia, b ,c"]);
}

#[test]
fn a_saml_1_claim_is_named_with_its_http_namespace() {
    for (namespace, expected) in
        [("http://claims.example", "http://claims.example/role=a"), ("urn:claims", "role=a")]
    {
        let statement = format!(
            "<saml1:AttributeStatement><saml1:Subject/>\
             <saml1:Attribute AttributeName='role' AttributeNamespace='{namespace}'>\
             <saml1:AttributeValue>a</saml1:AttributeValue></saml1:Attribute></saml1:AttributeStatement>"
        );
        assert_eq!(claims(&saml1(&statement)), [expected]);
    }
}

#[test]
fn a_de_mail_card_gives_claims_for_each_field_with_or_without_its_wrapper() {
    let card = format!("<Age xmlns='{}'><over validationTime='then'>18</over></Age>", DE_MAIL.uri);
    for value in [format!("<Identcard xmlns='{}'>{card}</Identcard>", DE_MAIL.uri), card] {
        assert_eq!(
            claims(&saml2(&attributes("Card", &[&value]))),
            ["Card=Age", "Card.over=18", "Card.over.validationTime=then"]
        );
    }
}

#[test]
fn a_level_that_is_unknown_counts_as_normal_and_two_declarations_are_refused() {
    let levels =
        |declaration: &str| read(&saml2(&authentication(declaration))).map(|assertion| assertion.levels);
    let stated = |authentication, registration| Ok(Some(Levels { authentication, registration }));
    let [high, very_high, unknown] = ["high", "veryhigh", "highest"].map(|name| format!("{LEVEL_URN}{name}"));
    assert_eq!(levels(&security_level(&high, &very_high)), stated(Level::High, Level::VeryHigh));
    assert_eq!(levels(&security_level(&unknown, "veryhigh")), stated(Level::Normal, Level::Normal));
    assert_eq!(levels(""), Ok(None));
    assert_eq!(
        levels(&security_level(&high, &high).repeat(2)),
        Err(repeated("AuthnContext", "SecurityLevel"))
    );
}

#[test]
fn each_level_must_be_reached_by_itself() {
    use Level::{High, Normal, VeryHigh};
    let levels = |authentication, registration| Levels { authentication, registration };
    for (reached, expected) in [
        (levels(High, High), None),
        (levels(VeryHigh, High), None),
        (levels(Normal, VeryHigh), Some("the authentication level is normal, and high is required")),
        (levels(VeryHigh, Normal), Some("the registration level is normal, and high is required")),
    ] {
        assert_eq!(reached.check(levels(High, High)).err().as_deref(), expected);
    }
    assert_eq!(levels(High, Normal).min(levels(Normal, VeryHigh)), levels(Normal, Normal));
}
