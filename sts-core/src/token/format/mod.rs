//! The formats of tokens. A format writes what has been decided, and decides nothing.

mod draft;
mod encryption;
mod saml1;
mod saml2;
mod signing;

pub(crate) use draft::{Delivery, Draft, WebSso};
pub(crate) use encryption::Encryption;
pub(super) use encryption::open as open_encrypted;

use crate::pki::Signer;
use crate::profile::TokenKind;
use crate::saml::SamlVersion;
use crate::soap::{Fault, FaultCode};

/// The first is for a request that names none.
pub(crate) const FORMATS: [&dyn Format; 2] = [&saml2::Saml2, &saml1::Saml1];

pub(crate) trait Format {
    /// The URIs by which it is asked for. A reply has the first, unless the request has another.
    fn token_types(&self) -> Vec<&'static str>;

    fn saml_version(&self) -> Option<SamlVersion> {
        None
    }

    /// The signed token.
    fn write(
        &self,
        draft: &Draft<'_>,
        signer: &Signer,
        encryption: Option<&Encryption<'_>>,
    ) -> Result<String, Fault>;
}

pub(super) fn named(token_type: Option<&str>) -> Result<&'static dyn Format, Fault> {
    let found =
        FORMATS.into_iter().find(|format| token_type.is_none_or(|uri| format.token_types().contains(&uri)));
    found.ok_or_else(|| {
        let cause = format!("the TokenType {} is not offered", token_type.unwrap_or_default());
        Fault::new(FaultCode::InvalidRequest, cause)
    })
}

pub(super) fn of_kind(kind: TokenKind) -> Result<&'static dyn Format, Fault> {
    named(kind.saml_version.map(SamlVersion::token_type))
}
