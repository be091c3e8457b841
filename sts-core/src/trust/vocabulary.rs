//! WS-Trust's names for operations, key types and results, in both of its versions.

use std::fmt;

use crate::profile::KeyType;
use crate::xml::ns::{Ns, WST, WST_2005};

/// February 2005 has no bearer key type of its own; clients use Information Card's.
const NO_PROOF_KEY: &str = "http://schemas.xmlsoap.org/ws/2005/05/identity/NoProofKey";

/// A version of WS-Trust.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrustVersion {
    /// The OASIS standard.
    #[default]
    V1_3,
    /// Its predecessor, which AD FS clients still speak.
    February2005,
}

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

impl TrustVersion {
    pub(crate) const ALL: [Self; 2] = [Self::V1_3, Self::February2005];

    pub(crate) fn ns(self) -> Ns {
        match self {
            Self::V1_3 => WST,
            Self::February2005 => WST_2005,
        }
    }

    /// One of this version's URIs, such as `status/valid`.
    pub(crate) fn uri(self, name: &str) -> String {
        format!("{}/{name}", self.ns().uri)
    }

    pub(crate) fn local_name(self, uri: &str) -> Option<&str> {
        uri.strip_prefix(self.ns().uri)?.strip_prefix('/')
    }

    pub(crate) fn of_uri(uri: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|version| version.local_name(uri).is_some())
    }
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

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        [Self::Issue, Self::Validate, Self::Renew, Self::Cancel]
            .into_iter()
            .find(|operation| operation.name() == name)
    }

    pub(crate) fn request_type(self, version: TrustVersion, batch: bool) -> String {
        version.uri(&format!("{}{self}", if batch { "Batch" } else { "" }))
    }

    pub(crate) fn request_action(self, version: TrustVersion, batch: bool) -> String {
        version.uri(&format!("RST/{}{self}", if batch { "Batch" } else { "" }))
    }

    pub(crate) fn reply_action(self, version: TrustVersion) -> String {
        version.uri(&match (version, self) {
            (TrustVersion::February2005, _) => format!("RSTR/{self}"),
            (_, Self::Issue) => "RSTRC/IssueFinal".into(),
            _ => format!("RSTR/{self}Final"),
        })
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
    /// Clients mix the versions' URIs, and no harm comes of it.
    pub(crate) fn from_uri(uri: &str) -> Option<Self> {
        let all = [Self::Bearer, Self::PublicKey, Self::SymmetricKey];
        let name = TrustVersion::of_uri(uri).and_then(|version| version.local_name(uri));
        all.into_iter()
            .find(|key_type| Some(key_type.name()) == name)
            .or((uri == NO_PROOF_KEY).then_some(Self::Bearer))
    }

    pub(crate) fn uri(self, version: TrustVersion) -> String {
        match (self, version) {
            (Self::Bearer, TrustVersion::February2005) => NO_PROOF_KEY.into(),
            _ => version.uri(self.name()),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Bearer => "Bearer",
            Self::PublicKey => "PublicKey",
            Self::SymmetricKey => "SymmetricKey",
        }
    }
}
