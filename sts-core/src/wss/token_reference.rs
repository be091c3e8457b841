//! `wsse:SecurityTokenReference`, and the tokens that it can name.

use super::Security;
use super::key_name::{BASE64, THUMBPRINT};
use crate::pki::Certificate;
use crate::saml::{SamlVersion, is_assertion};
use crate::soap::{Fault, FaultCode};
use crate::xml::ns::{WSSE, WSSE11};
use crate::xml::{Element, Writer};

/// The token that `element` is, or that it refers to in the Security header.
pub(crate) fn follow<'a>(element: Element<'a>, security: Security<'a>) -> Result<Element<'a>, Fault> {
    if !element.is(WSSE, "SecurityTokenReference") {
        return Ok(element);
    }
    element.charge()?;
    let reference = element.only_child()?;
    let id = if reference.is(WSSE, "Embedded") {
        return Ok(reference.only_child()?);
    } else if reference.is(WSSE, "Reference") {
        let uri = reference.required_attribute("URI")?;
        uri.strip_prefix('#').unwrap_or(uri).into()
    } else {
        reference.trimmed()
    };
    let found = security.0.find_id(&id).map_err(|error| {
        Fault::new(FaultCode::SecurityTokenUnavailable, format!("in the Security header, {error}"))
    })?;
    // An assertion is charged to the document's budget when it is verified.
    if !is_assertion(found) {
        found.charge()?;
    }
    if found.parent() == Some(security.0) {
        Ok(found)
    } else {
        Err(Fault::new(
            FaultCode::SecurityTokenUnavailable,
            format!("{id} is not a token of the Security header"),
        ))
    }
}

/// Names an assertion by its ID (SAML Token Profile 1.1 §3.4).
pub(crate) fn write_for_assertion(w: &mut Writer, version: SamlVersion, id: &str) {
    w.tag(WSSE, "SecurityTokenReference").attr_in(WSSE11, "TokenType", version.token_type()).children(|w| {
        w.tag(WSSE, "KeyIdentifier").attr("ValueType", version.id_type()).text(id);
    });
}

/// Names a certificate by its thumbprint (WS-Security 1.1 §7.3).
pub(crate) fn write_for_certificate(w: &mut Writer, certificate: &Certificate) {
    w.tag(WSSE, "SecurityTokenReference").children(|w| {
        let identifier = w.tag(WSSE, "KeyIdentifier").attr("EncodingType", BASE64);
        identifier.attr("ValueType", THUMBPRINT).base64(certificate.thumbprint());
    });
}

/// Points at a token of the same header.
pub(super) fn write_pointer(w: &mut Writer, id: &str, value_type: &str) {
    w.tag(WSSE, "SecurityTokenReference").children(|w| {
        w.tag(WSSE, "Reference").attr("URI", &format!("#{id}")).attr("ValueType", value_type).empty();
    });
}
