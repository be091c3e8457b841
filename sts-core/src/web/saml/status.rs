//! The `Status` of a response.

use crate::xml::ns::SAMLP;
use crate::xml::{Element, Writer, XmlError};

const STATUS: &str = "urn:oasis:names:tc:SAML:2.0:status:";
pub(super) const SUCCESS: &str = "Success";

/// `codes` are local names, from the top level down.
pub(super) fn write_status(w: &mut Writer, codes: &[&str], rest: impl FnOnce(&mut Writer)) {
    fn write_codes(w: &mut Writer, codes: &[&str]) {
        if let Some((code, inner)) = codes.split_first() {
            w.tag(SAMLP, "StatusCode")
                .attr("Value", &[STATUS, code].concat())
                .children(|w| write_codes(w, inner));
        }
    }

    w.tag(SAMLP, "Status").children(|w| {
        write_codes(w, codes);
        rest(w);
    });
}

/// The codes of a response from the top level down, SAML's own by their local names.
pub(super) fn read_status<'a>(response: Element<'a>) -> std::result::Result<Vec<&'a str>, XmlError> {
    let top = response.required(SAMLP, "Status")?.required(SAMLP, "StatusCode")?;
    let codes = std::iter::successors(Some(top), |code| code.all(SAMLP, "StatusCode").next());
    codes
        .map(|code| {
            code.required_attribute("Value").map(|uri| uri.strip_prefix(STATUS).unwrap_or("an unknown code"))
        })
        .collect()
}
