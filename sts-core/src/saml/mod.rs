//! SAML assertions: reading them and checking their conditions.

mod assertion;
mod conditions;
mod level;
mod locate;
mod read;

use std::collections::BTreeMap;
use std::fmt;

pub use assertion::{Assertion, Confirmation};
pub(crate) use assertion::{Authentication, NameId};
pub(crate) use conditions::{ConditionError, Leeway};
pub use level::Level;
pub(crate) use level::{Levels, URN as LEVEL_URN};
pub(crate) use locate::{claimed_issuer, is_assertion, outermost, sole_assertion};

use crate::xml::Writer;
use crate::xml::ns::{self, Ns, SAML2, XSD, XSI};

/// What a token says about its subject: each claim's name with its values.
pub type Claims = BTreeMap<String, Vec<String>>;

pub(crate) const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
pub(crate) const HOLDER_OF_KEY: &str = "urn:oasis:names:tc:SAML:2.0:cm:holder-of-key";
pub(crate) const BEARER_1: &str = "urn:oasis:names:tc:SAML:1.0:cm:bearer";
pub(crate) const HOLDER_OF_KEY_1: &str = "urn:oasis:names:tc:SAML:1.0:cm:holder-of-key";
pub(crate) const UNSPECIFIED_CLASS: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified";
pub(crate) const URI_NAME_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:uri";
/// The prefixes that only `xsi:type` uses in a browser's assertion, which every signature around it must list.
pub(crate) const TYPE_PREFIXES: &str = "osp xsd";

/// A claim's first value without the space around it, unless that is empty.
pub(crate) fn first_value<'c>(claims: &'c Claims, name: &str) -> Option<&'c str> {
    claims.get(name)?.first().map(|value| value.trim()).filter(|value| !value.is_empty())
}

pub(crate) fn write_string_value(w: &mut Writer, value: &str) {
    w.tag(SAML2, "AttributeValue").attr_in(XSI, "type", "xsd:string").declaring(XSD).text(value);
}

/// A version of SAML.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SamlVersion {
    /// SAML 1.1.
    V1_1,
    /// SAML 2.0.
    V2_0,
}

impl SamlVersion {
    pub(crate) const ALL: [Self; 2] = [Self::V2_0, Self::V1_1];

    pub(crate) fn ns(self) -> Ns {
        match self {
            Self::V1_1 => ns::SAML1,
            Self::V2_0 => ns::SAML2,
        }
    }

    /// The token type in the SAML Token Profile's spelling; the other spelling is the namespace.
    pub(crate) const fn token_type(self) -> &'static str {
        match self {
            Self::V1_1 => "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV1.1",
            Self::V2_0 => "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0",
        }
    }

    /// The `ValueType` of a `KeyIdentifier` that holds an assertion's ID.
    pub(crate) fn id_type(self) -> &'static str {
        match self {
            Self::V1_1 => "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.0#SAMLAssertionID",
            Self::V2_0 => "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLID",
        }
    }
}

impl fmt::Display for SamlVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::V1_1 => "1.1",
            Self::V2_0 => "2.0",
        })
    }
}

#[cfg(test)]
mod tests;
