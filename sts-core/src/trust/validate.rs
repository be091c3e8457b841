//! Validate (WS-Trust 1.3 §7): a verdict on a token. A bad token is no fault; a store that is down is.

use super::own_token::invalid;
use super::{Context, Outcome, Rst};
use crate::soap::{Fault, FaultCode};

pub(super) fn validate<'a>(request: &Rst<'a>, context: &Context<'a>) -> Result<Outcome, Fault> {
    let mut id = None;
    let target = request.target(context.security)?;
    let verdict = context.authority.recognise(target).and_then(|token| {
        id = Some(token.assertion.id.clone());
        token.check_in_force(context.clock, context.store)?;
        context.authority.check_standing(&token)?;
        let audience =
            request.applies_to.as_ref().map(|applies_to| token.assertion.check_audience(&applies_to.address));
        audience.transpose().map_err(invalid)
    });
    // Running out of the message's budget says nothing about the token.
    target.charge_bytes(0)?;
    match verdict {
        Ok(_) => Ok(Outcome::Valid { id: id.unwrap_or_default() }),
        Err(why) if why.code == FaultCode::InvalidSecurityToken => Ok(Outcome::Invalid { id, why }),
        Err(fault) => Err(fault),
    }
}
