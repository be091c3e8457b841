//! Settles how long a token lasts.

use chrono::{DateTime, Utc};

use super::request::TokenRequest;
use super::token_id::TokenId;
use crate::settings::Lifetimes;
use crate::soap::Fault;

/// The identity and the lifetime of a token, which is valid from its issue.
pub(super) struct Validity {
    pub id: TokenId,
    pub issued_at: DateTime<Utc>,
    pub expires_at: DateTime<Utc>,
}

impl Validity {
    /// From now until the requested end, shortened to the maximum and to the family's end.
    pub fn settle(mut id: TokenId, request: &TokenRequest<'_>, lifetimes: Lifetimes) -> Result<Self, Fault> {
        let now = request.clock.now;
        id.is_final = request.allows_renewal.get()? == Some(&false);
        let end = request.ends_at.get()?.copied().unwrap_or(now + lifetimes.default);
        Ok(Self { id, issued_at: now, expires_at: end.min(now + lifetimes.max).min(id.family_end) })
    }

    pub fn end_by(&mut self, end: Option<DateTime<Utc>>) {
        self.expires_at = end.map_or(self.expires_at, |end| end.min(self.expires_at));
    }
}
