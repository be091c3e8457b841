//! Finds assertions in a document.

use super::SamlVersion;
use crate::xml::ns::{DS, SAML2};
use crate::xml::{Element, XmlError};

pub(crate) fn is_assertion(element: Element<'_>) -> bool {
    SamlVersion::ALL.into_iter().any(|version| element.is(version.ns(), "Assertion"))
}

/// The issuer that an assertion or a protocol message names; empty if it names none.
pub(crate) fn claimed_issuer(element: Element<'_>) -> std::borrow::Cow<'_, str> {
    let named = element.all(SAML2, "Issuer").next().map(Element::trimmed);
    named.or(element.attribute("Issuer").map(Into::into)).unwrap_or_default()
}

/// The assertions that are not signed content of another one. One that hides in a signature counts.
pub(crate) fn outermost(root: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    root.descendants().filter(|&element| {
        let mut around = element.ancestors().skip(1);
        is_assertion(element)
            && !around.find(|&a| is_assertion(a) || a.is(DS, "Signature")).is_some_and(is_assertion)
    })
}

/// The document's one assertion. With a second, a reader might take another than the one we checked.
pub(crate) fn sole_assertion(root: Element<'_>) -> Result<Element<'_>, XmlError> {
    let mut found = outermost(root);
    let Some(first) = found.next() else {
        let encrypted = root.descendants().any(|element| element.is(SAML2, "EncryptedAssertion"));
        return Err(root.missing(if encrypted {
            "assertion that is not encrypted"
        } else {
            "SAML assertion"
        }));
    };
    if !found.next().map_or(Ok(true), |second| first.is_copy_of(second))? || found.next().is_some() {
        return Err(XmlError::Repeated { parent: root.name().into(), child: "assertion".into() });
    }
    Ok(first)
}
