//! Cancel (WS-Trust 1.3 §6, GS-A_5496): ends a token's whole family.

use chrono::{DateTime, Utc};

use super::{Context, Outcome, OwnToken, Rst};
use crate::soap::Fault;
use crate::store::Store;

pub(super) struct Cancellation {
    token: OwnToken,
    keep_until: DateTime<Utc>,
}

/// An expired token will do, since a renewal of it may still be in force.
pub(super) fn cancel<'a>(request: &Rst<'a>, context: &Context<'a>) -> Result<Box<Cancellation>, Fault> {
    let token = context.authority.recognise(request.target(context.security)?)?;
    context.authority.check_may_cancel(&token)?;
    let last_valid = token.id.family_end.max(token.assertion.not_on_or_after.unwrap_or_default());
    // The node that removes old records may be ahead of the one that validates.
    Ok(Box::new(Cancellation { token, keep_until: last_valid + context.clock.skew }))
}

impl Cancellation {
    pub fn record(self, store: &dyn Store) -> Result<Outcome, Fault> {
        store.cancel(&self.token.family, self.keep_until)?;
        Ok(Outcome::Cancelled { id: self.token.assertion.into_inner().id })
    }
}
