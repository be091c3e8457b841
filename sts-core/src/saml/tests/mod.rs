//! Assertions as text, so that these tests do not depend on our writer.

mod conditions;
mod content;
mod subjects;

use super::*;
use crate::dsig::tests::{document, edit, first};
use crate::xml::{Document, XmlError};

fn saml2(content: &str) -> String {
    format!(
        "<saml2:Assertion ID='a' Version='2.0'><saml2:Issuer>urn:issuer</saml2:Issuer>{content}</saml2:Assertion>"
    )
}

fn saml1(content: &str) -> String {
    format!(
        "<saml1:Assertion AssertionID='a' Issuer='urn:issuer' MajorVersion='1'>{content}</saml1:Assertion>"
    )
}

fn read(assertion: &str) -> Result<Assertion, XmlError> {
    Assertion::read(first(&Document::parse(&document(assertion)).unwrap(), "Assertion"))
}

/// A SAML 2.0 `Subject` named alice.
fn subject(confirmations: &str) -> String {
    format!("<saml2:Subject><saml2:NameID>alice</saml2:NameID>{confirmations}</saml2:Subject>")
}

fn confirmation(method: &str, attributes: &str, content: &str) -> String {
    format!(
        "<saml2:SubjectConfirmation Method='urn:oasis:names:tc:SAML:2.0:cm:{method}'>\
         <saml2:SubjectConfirmationData {attributes}>{content}</saml2:SubjectConfirmationData>\
         </saml2:SubjectConfirmation>"
    )
}
