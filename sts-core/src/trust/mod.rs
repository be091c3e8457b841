//! WS-Trust: requests, responses, and one file for each operation.
//!
//! An operation only orchestrates. What a caller may have is the decision of an [`Authority`].

mod cancel;
mod connector;
mod credentials;
mod encrypted_token;
mod grant;
mod identity_card;
mod identity_provider;
mod issue;
mod lifetime;
mod local_idp;
mod order;
mod own_token;
mod proof;
mod renew;
pub(crate) mod request;
mod response;
mod token_id;
mod validate;
mod vocabulary;
mod wishes;

use chrono::{DateTime, Utc};
pub(crate) use connector::{ConnectorAuthority, card_grant};
pub(crate) use credentials::Credentials;
pub(crate) use encrypted_token::Encryption;
pub(crate) use grant::{Grant, Issued};
pub(crate) use identity_provider::DomainAuthority;
pub(crate) use order::Order;
use own_token::{Issuer, OwnToken};
pub(crate) use request::Rst;
pub(crate) use response::Outcome;
pub(crate) use token_id::TokenId;
pub use vocabulary::{KeyType, Operation, TrustVersion};

use crate::profile::Lifetimes;
use crate::soap::Fault;
use crate::store::Store;
use crate::wss::{Clock, Security};
use crate::xml::Element;

/// An issuer's rules, bound to a caller who has been authenticated.
pub(crate) trait Authority {
    fn issuer(&self) -> Issuer<'_>;

    fn lifetimes(&self) -> Lifetimes;

    /// Decides on a new token.
    fn grant(&self, request: &Rst<'_>, terms: Terms) -> Result<Grant<'_>, Fault>;

    /// Checks that what a token was issued on still holds.
    fn check_standing(&self, _token: &OwnToken) -> Result<(), Fault> {
        Ok(())
    }

    /// The token that a Validate, Renew or Cancel is about.
    fn recognise(&self, target: Element<'_>) -> Result<OwnToken, Fault> {
        OwnToken::recognise(target, &self.issuer())
    }

    /// Checks that the caller may renew this token.
    fn check_owner(&self, token: &OwnToken) -> Result<(), Fault>;

    fn check_may_cancel(&self, token: &OwnToken) -> Result<(), Fault> {
        self.check_owner(token)
    }

    /// Decides on the successor of a token that is in force.
    fn regrant(&self, token: &OwnToken, request: &Rst<'_>, terms: Terms) -> Result<Grant<'_>, Fault>;
}

/// The identity and lifetime of a token to come.
pub(crate) struct Terms {
    pub id: TokenId,
    pub issued_at: DateTime<Utc>,
    pub expires_at: DateTime<Utc>,
}

/// What an operation works with besides its request.
pub(crate) struct Context<'a> {
    pub authority: &'a dyn Authority,
    pub store: &'a dyn Store,
    pub security: Security<'a>,
    pub clock: Clock,
}

/// What an operation has agreed to. Nothing has been signed or stored yet.
enum Decision<'a> {
    Mint(Box<Grant<'a>>),
    Cancel(Box<cancel::Cancellation>),
    Tell(Outcome),
}

/// Decides on every request before carrying out any, so that a batch is refused as a whole.
pub(crate) fn perform<'a>(order: &Order<'a>, context: &Context<'a>) -> Result<Vec<Outcome>, Fault> {
    let decide = |request| match order.operation {
        Operation::Issue => issue::issue(request, context).map(Box::new).map(Decision::Mint),
        Operation::Validate => validate::validate(request, context).map(Decision::Tell),
        Operation::Renew => renew::renew(request, context).map(Box::new).map(Decision::Mint),
        Operation::Cancel => cancel::cancel(request, context).map(Decision::Cancel),
    };
    let decisions = order.requests.iter().map(decide).collect::<Result<Vec<_>, _>>()?;
    let carry_out = |decision| match decision {
        Decision::Mint(grant) => grant.mint().map(Box::new).map(Outcome::Issued),
        Decision::Cancel(cancellation) => cancellation.record(context.store),
        Decision::Tell(outcome) => Ok(outcome),
    };
    decisions.into_iter().map(carry_out).collect()
}
