//! The formats of tokens. A format only writes what has been decided.

mod draft;
mod encryption;
mod saml1;
mod saml2;
mod signing;

pub(crate) use draft::{Delivery, Draft, WebSso};
pub(super) use encryption::{Encryption, open as open_encrypted};

use crate::saml::SamlVersion;
use crate::soap::{Fault, FaultCode};

/// The first is for a request that names none.
pub(crate) const FORMATS: [&dyn Format; 2] = [&saml2::Saml2, &saml1::Saml1];

pub(crate) trait Format {
    /// The URIs by which it is asked for. A reply has the first, unless the request has another.
    fn token_types(&self) -> &'static [&'static str];

    fn saml_version(&self) -> Option<SamlVersion> {
        None
    }

    /// The token, signed and, if the draft says so, encrypted.
    fn write(&self, draft: &Draft<'_>) -> Result<String, Fault>;
}

pub(super) fn named(token_type: Option<&str>) -> Result<&'static dyn Format, Fault> {
    let is_meant = |format: &&dyn Format| token_type.is_none_or(|uri| format.token_types().contains(&uri));
    FORMATS.into_iter().find(is_meant).ok_or_else(|| {
        let cause = format!("the TokenType {} is not offered", token_type.unwrap_or_default());
        Fault::new(FaultCode::InvalidRequest, cause)
    })
}
