//! Cancel (WS-Trust 1.3 §6, GS-A_5496): ends a token's whole family.

use super::{Context, Outcome, OwnToken, Rst};
use crate::soap::Fault;

/// An expired token will do, since a renewal of it may still be in force.
pub(super) fn cancel<'a>(request: &Rst<'a>, context: &Context<'a>) -> Result<Outcome, Fault> {
    let token = OwnToken::recognise(request.target(context.security)?, context)?;
    context.authority.check_owner(&token)?;
    let last_valid = token.id.family_end.max(token.assertion.not_on_or_after.unwrap_or_default());
    // The node that removes old records may be ahead of the one that validates.
    context.store.cancel(&token.family(), last_valid + context.clock.skew)?;
    Ok(Outcome::Cancelled { id: token.assertion.into_inner().id })
}
