//! WS-Trust: requests, responses, and one file for each operation.
//!
//! An operation only orchestrates. What a caller may have is the decision of an [`Authority`].

mod cancel;
mod connector;
mod issue;
mod lifetime;
mod own_token;
mod renew;
pub(crate) mod request;
mod response;
mod token_id;
mod validate;
mod vocabulary;

use chrono::{DateTime, Utc};
pub(crate) use connector::ConnectorAuthority;
use own_token::OwnToken;
pub(crate) use request::Rst;
pub(crate) use response::{Outcome, write_response};
use token_id::TokenId;
pub use vocabulary::{KeyType, Operation};
pub(crate) use vocabulary::{STATUS_TOKEN, VALID};

use crate::pki::{Certificate, Signer};
use crate::profile::Lifetimes;
use crate::saml::Draft;
use crate::soap::Fault;
use crate::store::Store;
use crate::wss::{Clock, Security};

/// An issuer's rules, bound to a caller who has been authenticated.
pub(crate) trait Authority {
    fn issuer(&self) -> &str;

    /// The certificates whose signatures mark a token as ours.
    fn own_certificates(&self) -> Vec<&Certificate>;

    fn lifetimes(&self) -> Lifetimes;

    /// Decides on a new token.
    fn grant(&self, request: &Rst<'_>, terms: Terms) -> Result<Grant<'_>, Fault>;

    /// Checks that the caller may renew or cancel this token.
    fn check_owner(&self, token: &OwnToken) -> Result<(), Fault>;

    /// Decides on the successor of a token that is in force.
    fn regrant(&self, token: &OwnToken, request: &Rst<'_>, terms: Terms) -> Result<Grant<'_>, Fault>;
}

/// The identity and lifetime of a token to come.
pub(crate) struct Terms {
    id: TokenId,
    issued_at: DateTime<Utc>,
    expires_at: DateTime<Utc>,
}

/// A token that its authority has agreed to.
pub(crate) struct Grant<'a> {
    draft: Draft<'a>,
    signer: &'a Signer,
    token_type: &'static str,
    key_type: KeyType,
}

/// What an operation works with besides its request.
pub(crate) struct Context<'a> {
    pub authority: &'a dyn Authority,
    pub store: &'a dyn Store,
    pub security: Security<'a>,
    pub clock: Clock,
}

pub(crate) fn perform<'a>(request: &Rst<'a>, context: &Context<'a>) -> Result<Outcome, Fault> {
    match request.operation {
        Operation::Issue => issue::issue(request, context),
        Operation::Validate => validate::validate(request, context),
        Operation::Renew => renew::renew(request, context),
        Operation::Cancel => cancel::cancel(request, context),
    }
}
