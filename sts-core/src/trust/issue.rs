//! Issue (WS-Trust 1.3 §4): a token that starts a new family. Nothing is stored.

use super::{Context, Grant, Rst, Terms, TokenId};
use crate::profile::FAMILY_LIFETIME;
use crate::soap::Fault;

pub(super) fn issue<'a>(request: &Rst<'_>, context: &Context<'a>) -> Result<Grant<'a>, Fault> {
    let terms = Terms::settle(TokenId::first(context.clock.now + FAMILY_LIFETIME)?, request, context)?;
    context.authority.grant(request, terms)
}
