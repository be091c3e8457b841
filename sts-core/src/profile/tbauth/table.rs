//! The rows of TAB_TBAuth_03 to 05, as a relying party checks them (GS-A_5505).
//!
//! Where gemSpec_TBAuth 1.2.0 is more lenient than the early version, either form passes.

use super::card::{ISSUER, NAME_FORMAT, claims};
use crate::dsig::{ENVELOPED, Verified, key_info};
use crate::pki::Certificate;
use crate::profile::authn_context::{SMARTCARD_CLASS, X509_CLASS};
use crate::saml::{Assertion, Confirmation, HOLDER_OF_KEY, SamlVersion};
use crate::xml::Element;
use crate::xml::c14n::EXCLUSIVE;
use crate::xml::ns::{DS, EC, Ns, SAML2, WST, WSU};

const CLASSES: [&str; 3] =
    [SMARTCARD_CLASS, "urn:oasis:names:tc:SAML:2.0:ac:classes:SmartcardPKI", X509_CLASS];

/// The first row that a token does not satisfy.
#[derive(Debug, thiserror::Error)]
#[error("TAB_TBAuth_0{table}: {row}")]
pub(super) struct Violation {
    table: u8,
    row: String,
}

fn require(table: u8, holds: bool, row: &str) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(Violation { table, row: row.into() }) }
}

fn at<'a>(start: Element<'a>, path: &[(Ns, &'static str)]) -> Option<Element<'a>> {
    path.iter().try_fold(start, |element, &(ns, name)| element.all(ns, name).next())
}

pub(super) fn check(
    element: Verified<Element<'_>>,
    assertion: &Assertion,
    signer: &Certificate,
) -> Result<(), Violation> {
    require(3, assertion.version == SamlVersion::V2_0, "Assertion/@Version must be 2.0")?;
    require(3, assertion.issued_at.is_some(), "Assertion/@IssueInstant is required")?;
    require(3, element.has_type(SAML2, "AssertionType"), "Assertion/@xsi:type must be saml2:AssertionType")?;
    check_signature(*element, signer)?;
    check_subject(*element, assertion)?;
    require(3, assertion.not_before.is_some(), "Conditions/@NotBefore is required")?;
    require(3, assertion.not_on_or_after.is_some(), "Conditions/@NotOnOrAfter is required")?;
    require(3, !assertion.audiences().is_empty(), "Conditions/AudienceRestriction/Audience is required")?;
    require(
        3,
        assertion.authentication_class().is_some(),
        "AuthnStatement/AuthnContext/AuthnContextClassRef is required",
    )?;
    require(3, !assertion.claims.is_empty(), "AttributeStatement is required")?;
    let qualifier_fits =
        assertion.name_qualifier().is_none_or(|qualifier| Some(qualifier) == signer.telematik_id());
    require(3, qualifier_fits, "NameID/@NameQualifier must be the certificate's registrationNumber")?;
    if assertion.issuer == ISSUER {
        check_against_card(assertion, signer)?;
    }
    check_response(*element)
}

/// Every card signs under the same issuer name, so each may say no more than its certificate does. It may say
/// less.
pub(super) fn check_names_signer(assertion: &Assertion, signer: &Certificate) -> Result<(), Violation> {
    let qualifier_fits = assertion.name_qualifier().is_none_or(|it| Some(it) == signer.telematik_id());
    require(3, qualifier_fits, "NameID/@NameQualifier must be the certificate's registrationNumber")?;
    let is_own = assertion
        .subject()
        .is_some_and(|name| name == signer.subject() || signer.subject_name().matches(name));
    require(3, is_own, "NameID must be the signing certificate's subject")?;
    let certified = claims(signer);
    require(
        2,
        assertion.claims.iter().all(|(name, values)| certified.get(name) == Some(values)),
        "the claims must be exactly those of the signing certificate",
    )
}

fn check_signature(element: Element<'_>, signer: &Certificate) -> Result<(), Violation> {
    let Some(signature) = at(element, &[(DS, "Signature")]) else {
        return require(3, false, "Assertion/ds:Signature is required");
    };
    let algorithm =
        |element: Option<Element<'_>>, uri| element.is_some_and(|e| e.attribute("Algorithm") == Some(uri));
    let method = at(signature, &[(DS, "SignedInfo"), (DS, "CanonicalizationMethod")]);
    require(3, algorithm(method, EXCLUSIVE), "CanonicalizationMethod/@Algorithm must be exclusive C14N")?;
    let transforms = at(signature, &[(DS, "SignedInfo"), (DS, "Reference"), (DS, "Transforms")]);
    let transform = |index| transforms.and_then(|transforms| transforms.children().nth(index));
    let expected = algorithm(transform(0), ENVELOPED) && algorithm(transform(1), EXCLUSIVE);
    require(3, expected, "Transform/@Algorithm must be the enveloped signature, then exclusive C14N")?;
    let list = transform(1)
        .and_then(|transform| at(transform, &[(EC, "InclusiveNamespaces")])?.attribute("PrefixList"));
    require(3, list.is_some(), "Transform/ec:InclusiveNamespaces/@PrefixList is required")?;
    let carried =
        at(signature, &[(DS, "KeyInfo")]).and_then(|info| key_info::certificate(info).ok().flatten());
    require(
        3,
        carried.as_ref() == Some(signer),
        "KeyInfo/X509Data/X509Certificate must be the signer's certificate",
    )
}

fn check_subject(element: Element<'_>, assertion: &Assertion) -> Result<(), Violation> {
    require(3, assertion.subject().is_some_and(|name| !name.is_empty()), "Subject/NameID is required")?;
    require(3, assertion.subject_format() == Some(NAME_FORMAT), "NameID/@Format must be X509SubjectName")?;
    let known = assertion.confirmation != Confirmation::Other;
    require(3, known, "SubjectConfirmation/@Method must be holder-of-key or bearer")?;
    let confirmations =
        element.all(SAML2, "Subject").flat_map(|subject| subject.all(SAML2, "SubjectConfirmation"));
    for confirmation in
        confirmations.filter(|confirmation| confirmation.attribute("Method") == Some(HOLDER_OF_KEY))
    {
        let data = at(confirmation, &[(SAML2, "SubjectConfirmationData")]);
        let typed = data.is_some_and(|data| data.has_type(SAML2, "KeyInfoConfirmationDataType"));
        require(3, typed, "SubjectConfirmationData/@xsi:type must be saml2:KeyInfoConfirmationDataType")?;
        let key = data.and_then(|data| at(data, &[(DS, "KeyInfo"), (DS, "KeyValue")]));
        require(3, key.is_some(), "SubjectConfirmationData/ds:KeyInfo/ds:KeyValue is required")?;
    }
    Ok(())
}

/// What holds only for the connector's own issuer: a local IdP chooses its claims and its methods.
fn check_against_card(assertion: &Assertion, signer: &Certificate) -> Result<(), Violation> {
    let by_card = assertion.authentication_class().is_some_and(|class| CLASSES.contains(&class));
    require(3, by_card, "AuthnContextClassRef must be Smartcard, SmartcardPKI or X509")?;
    require(2, signer.telematik_id().is_some(), "the signing certificate must have a Telematik-ID")?;
    claims(signer).iter().try_for_each(|(name, values)| {
        let row = format!("AttributeStatement must hold the claim {name} as the certificate has it");
        require(3, assertion.claims.get(name) == Some(values), &row)
    })
}

/// The response around the assertion, if it came in one.
fn check_response(assertion: Element<'_>) -> Result<(), Violation> {
    let Some(response) = assertion.ancestors().find(|a| a.is(WST, "RequestSecurityTokenResponse")) else {
        return Ok(());
    };
    let token_type = at(response, &[(WST, "TokenType")]).map(Element::trimmed);
    let expected = SamlVersion::V2_0.token_type();
    require(4, token_type.as_deref() == Some(expected), &format!("TokenType must be {expected}"))?;
    let holder = at(response, &[(WST, "RequestedSecurityToken")]);
    require(4, assertion.parent() == holder, "the assertion must stand in RequestedSecurityToken")?;
    for name in ["Created", "Expires"] {
        let time = at(response, &[(WST, "Lifetime"), (WSU, name)]);
        require(4, time.is_some_and(|time| time.time().is_ok()), &format!("Lifetime/{name} is required"))?;
    }
    let collection =
        response.parent().filter(|parent| parent.is(WST, "RequestSecurityTokenResponseCollection"));
    require(
        5,
        collection.is_none_or(|c| c.children().count() == 1),
        "the collection must hold a single response",
    )
}
