//! What the embedder has set up for browsers.

use chrono::TimeDelta;

use crate::domain::Provider;
use crate::profile::tbauth::Connector;
use crate::sealed_state::SealedState;

/// Carries a sign-out to services without the browser, by SAML's SOAP binding.
pub trait BackChannel: Send + Sync {
    /// Posts each SOAP 1.1 message to its address, and gives each reply's body or why there is none, in
    /// order. A user is waiting, so all must end within a few seconds. It must verify TLS and follow no redirect.
    fn post_all(&self, messages: &[(&str, String)]) -> Vec<std::result::Result<Vec<u8>, String>>;
}

/// The parts of a service that browsers need.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub public_url: &'a str,
    pub domain: Option<&'a Provider>,
    pub tbauth: Option<&'a Connector>,
    pub sealed: &'a SealedState,
    pub back_channel: Option<&'a dyn BackChannel>,
    pub clock_skew: TimeDelta,
}
