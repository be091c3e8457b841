//! Renew (WS-Trust 1.3 §5): a new ID and lifetime for the same subject, audience and key.

use super::{Context, Grant, Rst, Terms};
use crate::soap::{Fault, FaultCode};

pub(super) fn renew<'a>(request: &Rst<'a>, context: &Context<'a>) -> Result<Grant<'a>, Fault> {
    let token = context.authority.recognise(request.target(context.security)?).map_err(unable)?;
    context.authority.check_owner(&token).map_err(unable)?;
    token.check_in_force(context.clock, context.store).map_err(unable)?;
    if let Some(applies_to) = &request.applies_to {
        let other_service = |error| Fault::new(FaultCode::InvalidScope, error);
        token.assertion.check_audience(&applies_to.address).map_err(other_service)?;
    }
    if token.id.is_final {
        let cause = "the token was asked for with Renewing Allow=\"false\": ask for a new one";
        return Err(Fault::new(FaultCode::UnableToRenew, cause));
    }
    if token.id.family_end <= context.clock.now {
        return Err(Fault::new(
            FaultCode::UnableToRenew,
            "the time for renewals is over: ask for a new token",
        ));
    }
    let terms = Terms::settle(token.id.next()?, request, context)?;
    context.authority.regrant(&token, request, terms).map_err(unable)
}

fn unable(mut fault: Fault) -> Fault {
    if fault.code == FaultCode::InvalidSecurityToken {
        fault.code = FaultCode::UnableToRenew;
    }
    fault
}
