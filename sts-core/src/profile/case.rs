//! What a profile is told while a token is decided on, and what the token then says.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};

use super::request::StatedClaim;
use super::service::ServiceSettings;
use crate::crypto::Secret;
use crate::saml::{Authentication, Claims, Levels, NameId};
use crate::soap::Fault;

pub(crate) const ROLE: &str = "role";
/// Names who acts for the subject. No identity can have it as a claim of its own.
pub(crate) const ACTOR: &str = "actor";

/// Gives the subject's pseudonym for a sector, unless nothing about them lasts. Services keep pseudonyms, so
/// the texts that name a sector are fixed.
pub(crate) type Pseudonyms<'a> = &'a dyn Fn(&[&str]) -> Result<Option<Secret>, Fault>;
/// For each claim, its values, each with a time.
pub type ClaimTimes = BTreeMap<String, BTreeMap<String, DateTime<Utc>>>;

/// One subject's request for one service's token.
pub(crate) struct Case<'a> {
    pub issuer: &'a str,
    pub service: &'a str,
    pub settings: &'a ServiceSettings,
    /// All that the subject has, released or not.
    pub claims: &'a Claims,
    pub levels: Levels,
    /// The id of the identity, if the subject is one of this domain.
    pub user_name: Option<&'a str>,
    /// Whether no delegate or actor stands between the subject and the request.
    pub is_direct: bool,
    /// By which a browser has signed in.
    pub methods: &'a [String],
    pub is_transient: bool,
    pub online_service: Option<u16>,
    pub stated_claims: Result<&'a [StatedClaim], Fault>,
    pub pseudonyms: Pseudonyms<'a>,
    /// Asks the directory about the identity with this id.
    pub claim_times: &'a dyn Fn(&str) -> Result<ClaimTimes, Fault>,
    pub now: DateTime<Utc>,
}

/// What a token says, in any format.
pub(crate) struct Statement {
    pub issuer: String,
    pub audiences: Vec<String>,
    pub name: NameId,
    pub authentication: Authentication,
    pub levels: Option<Levels>,
    pub claims: Claims,
}

pub(super) fn as_text(pseudonym: &Secret) -> String {
    URL_SAFE_NO_PAD.encode(pseudonym.bytes())
}

pub(crate) fn as_uuid(pseudonym: &Secret) -> String {
    let bytes = pseudonym.bytes().first_chunk().copied().unwrap_or_default();
    uuid::Builder::from_random_bytes(bytes).into_uuid().to_string()
}
