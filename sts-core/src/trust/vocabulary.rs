//! WS-Trust's names for operations, key types and results.

use std::fmt;

use crate::xml::ns::WST;

pub(crate) const STATUS_TOKEN: &str = "http://docs.oasis-open.org/ws-sx/ws-trust/200512/RSTR/Status";
pub(crate) const VALID: &str = "http://docs.oasis-open.org/ws-sx/ws-trust/200512/status/valid";
pub(super) const INVALID: &str = "http://docs.oasis-open.org/ws-sx/ws-trust/200512/status/invalid";

/// What a request asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Operation {
    /// A new token.
    Issue,
    /// A verdict on a token.
    Validate,
    /// A token's successor.
    Renew,
    /// The end of a token and all its renewals.
    Cancel,
}

/// What kind of key a token's holder must prove.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyType {
    /// None: whoever has the token can use it.
    Bearer,
    /// The private half of a public key in the token.
    PublicKey,
}

fn local_name(uri: &str) -> Option<&str> {
    uri.strip_prefix(WST.uri)?.strip_prefix('/')
}

impl Operation {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Issue => "Issue",
            Self::Validate => "Validate",
            Self::Renew => "Renew",
            Self::Cancel => "Cancel",
        }
    }

    pub(crate) fn from_request_type(uri: &str) -> Option<Self> {
        [Self::Issue, Self::Validate, Self::Renew, Self::Cancel]
            .into_iter()
            .find(|o| Some(o.name()) == local_name(uri))
    }

    pub(crate) fn request_type(self) -> String {
        format!("{}/{self}", WST.uri)
    }

    pub(crate) fn request_action(self) -> String {
        format!("{}/RST/{self}", WST.uri)
    }

    pub(crate) fn reply_action(self) -> String {
        format!("{}/{}/{self}Final", WST.uri, if self == Self::Issue { "RSTRC" } else { "RSTR" })
    }

    /// The element that holds the token which the operation is about.
    pub(crate) fn target(self) -> Option<&'static str> {
        match self {
            Self::Issue => None,
            Self::Validate => Some("ValidateTarget"),
            Self::Renew => Some("RenewTarget"),
            Self::Cancel => Some("CancelTarget"),
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl KeyType {
    fn name(self) -> &'static str {
        match self {
            Self::Bearer => "Bearer",
            Self::PublicKey => "PublicKey",
        }
    }

    pub(crate) fn from_uri(uri: &str) -> Option<Self> {
        [Self::Bearer, Self::PublicKey].into_iter().find(|key_type| Some(key_type.name()) == local_name(uri))
    }

    pub(crate) fn uri(self) -> String {
        format!("{}/{}", WST.uri, self.name())
    }
}
