//! Decides on tokens and mints them, for every front door.
//!
//! A front door authenticates its caller, binds an [`IssuancePolicy`] to them, and turns its message into a
//! [`TokenRequest`]. Only [`decide`] makes a [`Grant`], and only a grant is signed.

mod connector;
mod decision;
mod domain;
mod format;
mod grant;
mod local_idp;
mod own_token;
mod policy;
mod proof_key;
mod request;
mod token_id;
mod validity;

pub(crate) use connector::ConnectorPolicy;
pub(crate) use decision::decide;
pub(crate) use domain::{DomainPolicy, persistent_name, transient_name};
pub(crate) use format::{Delivery, WebSso};
#[cfg(fuzzing)]
pub(crate) use format::{Draft, FORMATS, Format};
pub(crate) use grant::{Grant, Issued};
pub(crate) use local_idp::LocalIdpPolicy;
pub(crate) use own_token::{Issuer, OwnToken};
pub(crate) use policy::{Denial, IssuancePolicy};
#[cfg(fuzzing)]
pub(crate) use proof_key::ProofKey;
pub(crate) use proof_key::ProofToken;
pub(crate) use request::{Delegation, Parameter, SignIn, TokenRequest, UserCredential};

#[cfg(test)]
mod tests;
