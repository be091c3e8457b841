//! What a caller asks for, whatever the protocol.

use std::borrow::Cow;

use chrono::{DateTime, Utc};

use super::OwnToken;
use crate::crypto::{PublicKey, Secret};
use crate::profile::authn_context::RequestedContext;
use crate::profile::{KeyType, Protocol, RequestedClaim, Rules, STANDARD, StatedClaim};
use crate::soap::Fault;
use crate::wss::{Clock, UsernameToken};
use crate::xml::Element;

pub(crate) struct TokenRequest<'a> {
    pub protocol: Protocol,
    /// The profile of the endpoint that it came to.
    pub endpoint: &'static dyn Rules,
    pub clock: Clock,
    /// The token that the new one succeeds, with the same subject, audience, format and key.
    pub renews: Option<&'a OwnToken>,
    pub audience: Option<&'a str>,
    /// The URI that names a format.
    pub token_type: Parameter<Cow<'a, str>>,
    pub ends_at: Parameter<DateTime<Utc>>,
    pub allows_renewal: Parameter<bool>,
    pub key_type: Parameter<KeyType>,
    pub use_key: Parameter<PublicKey>,
    /// The public keys that have signed this very request.
    pub proved_keys: &'a [PublicKey],
    pub key_bits: Parameter<usize>,
    /// The caller's share of a symmetric key.
    pub entropy: Parameter<Secret>,
    /// The claims that the token is to have.
    pub claims: Parameter<Vec<RequestedClaim>>,
    /// The same list, for a profile that lets the caller give values.
    pub stated_claims: Parameter<Vec<StatedClaim>>,
    pub delegation: Parameter<Delegation<'a>>,
    pub sign_in: Option<SignIn<'a>>,
}

/// A part of a request that may be left out. One that cannot be read is refused only where it counts, since
/// clients send parameters that mean nothing for the token they get.
pub(crate) struct Parameter<T>(pub Result<Option<T>, Fault>);

/// The user in whose name the caller asks.
pub(crate) struct Delegation<'a> {
    /// Not yet checked: only a delegate may have that done.
    pub credential: Result<UserCredential<'a>, Fault>,
    /// `ActAs` rather than `OnBehalfOf`.
    pub names_actor: bool,
}

pub(crate) enum UserCredential<'a> {
    Token(Element<'a>),
    Password(UsernameToken),
}

/// The browser's sign-in that a request rests on, and what the service has asked of it.
#[derive(Clone, Copy)]
pub(crate) struct SignIn<'a> {
    pub family: &'a str,
    pub methods: &'a [String],
    pub context: &'a RequestedContext,
    pub name_format: Option<&'a str>,
    pub is_transient: bool,
    pub online_service: Option<u16>,
}

impl<'a> TokenRequest<'a> {
    /// Leaves every choice to the issuer.
    pub fn new(protocol: Protocol, audience: Option<&'a str>, clock: Clock) -> Self {
        Self {
            protocol,
            endpoint: STANDARD,
            clock,
            renews: None,
            audience,
            token_type: None.into(),
            ends_at: None.into(),
            allows_renewal: None.into(),
            key_type: None.into(),
            use_key: None.into(),
            proved_keys: &[],
            key_bits: None.into(),
            entropy: None.into(),
            claims: None.into(),
            stated_claims: None.into(),
            delegation: None.into(),
            sign_in: None,
        }
    }
}

impl<T> Parameter<T> {
    pub fn get(&self) -> Result<Option<&T>, Fault> {
        self.0.as_ref().map(Option::as_ref).map_err(Fault::clone)
    }
}

impl<T> From<Option<T>> for Parameter<T> {
    fn from(value: Option<T>) -> Self {
        Self(Ok(value))
    }
}
