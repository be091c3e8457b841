//! Reads the assertion that a local IdP submits. It is written anew before it is signed, so whatever the
//! new one could not say is refused: dropping it might widen what the token means.

use super::card::NAME_FORMAT;
use crate::saml::{Assertion, Confirmation, URI_NAME_FORMAT};
use crate::soap::Fault;
use crate::xml::Element;
use crate::xml::ns::{DS, SAML2, XSD, XSI};

const UNSPECIFIED_NAME_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified";
const REPEATABLE: [&str; 4] = ["Audience", "AttributeStatement", "Attribute", "AttributeValue"];

/// An assertion that has every row of TAB_TBAuth_03 that only its author can supply, and no more than we
/// can write.
pub(crate) fn read(element: Element<'_>, telematik_id: &str) -> Result<Assertion, Fault> {
    check_shape(element)?;
    let missing = |row: &str| Fault::invalid_token(format_args!("TAB_TBAuth_03: {row}"));
    let require = |holds: bool, row| if holds { Ok(()) } else { Err(missing(row)) };
    require(element.attribute("Version") == Some("2.0"), "Assertion/@Version must be 2.0")?;
    require(element.attribute("ID").is_some(), "Assertion/@ID is required")?;
    require(element.all(SAML2, "Issuer").next().is_some(), "Assertion/Issuer is required")?;
    let assertion = Assertion::read(element).map_err(Fault::invalid_token)?;
    let is_given = |text: Option<&str>| text.is_some_and(|text| !text.is_empty());
    let authenticated_at = assertion.authentication.as_ref().and_then(|statement| statement.instant);
    let audiences = assertion.audiences();
    [
        (assertion.issued_at.is_some(), "Assertion/@IssueInstant is required"),
        (is_given(assertion.subject()), "Subject/NameID is required"),
        (assertion.subject_format() == Some(NAME_FORMAT), "NameID/@Format must be X509SubjectName"),
        (
            assertion.name_qualifier().is_none_or(|qualifier| qualifier == telematik_id),
            "NameID/@NameQualifier must be the card's registrationNumber",
        ),
        (
            assertion.confirmation != Confirmation::Other,
            "SubjectConfirmation/@Method must be holder-of-key or bearer",
        ),
        (
            assertion.confirmation != Confirmation::HolderOfKey || assertion.proof_key.is_some(),
            "SubjectConfirmationData/ds:KeyInfo/ds:KeyValue is required, with a usable public key",
        ),
        (assertion.not_before.is_some(), "Conditions/@NotBefore is required"),
        (assertion.not_on_or_after.is_some(), "Conditions/@NotOnOrAfter is required"),
        (
            !audiences.is_empty() && !audiences.contains(&""),
            "Conditions/AudienceRestriction/Audience is required",
        ),
        (assertion.authentication.is_some(), "AuthnStatement is required"),
        (authenticated_at.is_some(), "AuthnStatement/@AuthnInstant is required"),
        (
            is_given(assertion.authentication_class()),
            "AuthnStatement/AuthnContext/AuthnContextClassRef is required",
        ),
        (!assertion.claims.is_empty(), "AttributeStatement is required"),
    ]
    .into_iter()
    .try_for_each(|(holds, row)| require(holds, row))?;
    Ok(assertion)
}

/// The attributes and the SAML children that an element may have.
fn shape(name: &str) -> (&'static [&'static str], &'static [&'static str]) {
    match name {
        "Assertion" => (
            &["ID", "IssueInstant", "Version"],
            &["Issuer", "Subject", "Conditions", "AuthnStatement", "AttributeStatement"],
        ),
        "Subject" => (&[], &["NameID", "SubjectConfirmation"]),
        "NameID" => (&["Format", "NameQualifier"], &[]),
        "SubjectConfirmation" => (&["Method"], &["SubjectConfirmationData"]),
        "SubjectConfirmationData" => (&["NotBefore", "NotOnOrAfter"], &[]),
        "Conditions" => (&["NotBefore", "NotOnOrAfter"], &["AudienceRestriction"]),
        "AudienceRestriction" => (&[], &["Audience"]),
        "AuthnStatement" => (&["AuthnInstant"], &["AuthnContext"]),
        "AuthnContext" => (&[], &["AuthnContextClassRef"]),
        "AttributeStatement" => (&[], &["Attribute"]),
        "Attribute" => (&["Name", "NameFormat"], &["AttributeValue"]),
        _ => (&[], &[]),
    }
}

fn check_shape(element: Element<'_>) -> Result<(), Fault> {
    let name = element.name();
    let lost = |part: std::fmt::Arguments<'_>| {
        Err(Fault::invalid_token(format_args!("{name}/{part} cannot be carried into the signed assertion")))
    };
    let (attributes, children) = shape(name);
    for (namespace, attribute) in element.attribute_names() {
        let is_kept = match (namespace, attribute) {
            (None, "NameFormat") => name == "Attribute" && keeps_name_format(element),
            (None, _) => attributes.contains(&attribute),
            (Some(uri), "type") => uri == XSI.uri && keeps_type(element),
            _ => false,
        };
        if !is_kept {
            return lost(format_args!("@{attribute}"));
        }
    }
    let mut seen = Vec::new();
    for child in element.children() {
        let child_name = child.name();
        if !REPEATABLE.contains(&child_name) {
            if seen.contains(&child_name) {
                return lost(format_args!("{child_name}, given more than once,"));
            }
            seen.push(child_name);
        }
        if child.namespace() == SAML2.uri && children.contains(&child_name) {
            check_shape(child)?;
        } else if !is_signature_or_key(element, child) {
            return lost(format_args!("{child_name}"));
        }
    }
    Ok(())
}

/// The card's signature replaces the author's, and a holder's one key is written as a `KeyValue`.
fn is_signature_or_key(parent: Element<'_>, child: Element<'_>) -> bool {
    let method = parent.parent().and_then(|confirmation| confirmation.attribute("Method"));
    match parent.name() {
        "Assertion" => child.is(DS, "Signature"),
        "SubjectConfirmationData" => {
            method == Some(crate::saml::HOLDER_OF_KEY)
                && child.is(DS, "KeyInfo")
                && child.only_child().is_ok()
        }
        _ => false,
    }
}

fn keeps_type(element: Element<'_>) -> bool {
    match element.name() {
        "AttributeValue" => element.has_type(XSD, "string"),
        "SubjectConfirmationData" => element.has_type(SAML2, "KeyInfoConfirmationDataType"),
        "Assertion" => element.has_type(SAML2, "AssertionType"),
        _ => false,
    }
}

fn keeps_name_format(attribute: Element<'_>) -> bool {
    let is_uri = attribute.attribute("Name").is_some_and(|name| name.contains(':'));
    attribute
        .attribute("NameFormat")
        .is_some_and(|format| format == UNSPECIFIED_NAME_FORMAT || is_uri && format == URI_NAME_FORMAT)
}
