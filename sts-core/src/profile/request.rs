//! The parts of a request that profiles have rules about.

use serde::{Deserialize, Serialize};

use super::authn_context::UpstreamContext;
use crate::saml::SamlVersion;

/// The front door at which a token is asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    WsTrust,
    WsFederation,
    WebSso,
}

/// What kind of key a token's holder must prove.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyType {
    /// None: whoever has the token can use it.
    Bearer,
    /// The private half of a public key in the token.
    PublicKey,
    /// A secret that the token carries, encrypted for the service.
    SymmetricKey,
}

#[derive(Clone, Copy)]
pub(crate) struct TokenKind {
    /// `None` for another format than SAML.
    pub saml_version: Option<SamlVersion>,
    /// `None` leaves the choice to us.
    pub key_type: Option<KeyType>,
    pub is_delegated: bool,
}

/// A claim that a request asks for, and whether it fails without it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RequestedClaim {
    pub name: String,
    pub required: bool,
}

/// A claim that a request names, with the value that the caller gives for it, if any.
pub(crate) struct StatedClaim {
    pub name: String,
    pub value: Option<String>,
}

/// What a profile's extension adds to an `AuthnRequest`.
#[derive(Default)]
pub(crate) struct Extension {
    pub claims: Vec<RequestedClaim>,
    /// The only methods of signing in that may be used. `None` allows all.
    pub methods: Option<Vec<String>>,
    /// Identifies the user once, and leaves no session.
    pub is_transient: bool,
    pub online_service: Option<u16>,
    /// Whether `AttributeConsumingServiceIndex` means something other than the metadata's attributes.
    pub overrides_index: bool,
    pub display_name: Option<String>,
    /// Plain text.
    pub purpose: Option<String>,
    pub language: Option<String>,
    pub back_url: Option<String>,
    pub wants_status_detail: bool,
    /// Why the request must be denied. The denial still heeds `language` and `wants_status_detail`.
    pub error: Option<ExtensionError>,
}

pub(crate) enum ExtensionError {
    /// One of the profile's own error codes.
    Code(&'static str),
    Unsupported(String),
}

/// What our own `AuthnRequest` to an upstream provider is made from.
pub(crate) struct UpstreamRequest<'a> {
    pub context: &'a UpstreamContext,
    pub claims: &'a [RequestedClaim],
    pub is_transient: bool,
    /// Of the service that the user is signing in for.
    pub display_name: &'a str,
    pub language: &'a str,
    pub online_service_id: Option<&'a str>,
}
