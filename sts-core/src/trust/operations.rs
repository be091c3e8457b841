//! Issue, Validate, Renew and Cancel. They only orchestrate: what a caller may have is decided in `token`.

use chrono::{DateTime, Utc};

use super::request::Rst;
use super::{Batch, Context, Operation, Outcome};
use crate::soap::{Fault, FaultCode};
use crate::token::{self, Delivery, Grant, IssuancePolicy, OwnToken, TokenRequest};

/// What an operation has agreed to. Nothing has been signed or stored yet.
enum Decision<'a> {
    Mint(Box<Grant<'a>>),
    Cancel { token: Box<OwnToken>, keep_until: DateTime<Utc> },
    Tell(Outcome),
}

/// Decides on every request before carrying out any, so that a batch is refused as a whole.
pub(crate) fn perform<'m>(
    batch: &Batch<'m>,
    policy: &dyn IssuancePolicy<'_>,
    context: &Context<'m>,
) -> Result<Vec<Outcome>, Fault> {
    let decide = |request: &Rst<'m>| match batch.operation {
        Operation::Issue => grant(policy, &request.token_request(context)),
        Operation::Validate => validate(request, policy, context).map(Decision::Tell),
        Operation::Renew => renew(request, policy, context),
        Operation::Cancel => cancel(request, policy, context),
    };
    let decisions = batch.requests.iter().map(decide).collect::<Result<Vec<_>, _>>()?;
    let delivery = Delivery::WsTrust(&[context.soap.ns(), batch.version.ns()]);
    let carry_out = |decision| match decision {
        Decision::Mint(grant) => grant.mint(&delivery).map(Box::new).map(Outcome::Issued),
        Decision::Cancel { token, keep_until } => {
            policy.store().cancel(&token.family, keep_until)?;
            Ok(Outcome::Cancelled { id: token.assertion.into_inner().id })
        }
        Decision::Tell(outcome) => Ok(outcome),
    };
    decisions.into_iter().map(carry_out).collect()
}

fn grant<'a>(policy: &dyn IssuancePolicy<'a>, request: &TokenRequest<'_>) -> Result<Decision<'a>, Fault> {
    Ok(Decision::Mint(Box::new(token::decide(policy, request).map_err(super::token_request::fault)?)))
}

/// WS-Trust 1.3 §7. A bad token is no fault; a store that is down is.
fn validate<'m>(
    request: &Rst<'m>,
    policy: &dyn IssuancePolicy<'_>,
    context: &Context<'m>,
) -> Result<Outcome, Fault> {
    let mut id = None;
    let target = request.target(context.security)?;
    let verdict = policy.recognise(target).and_then(|token| {
        id = Some(token.assertion.id.clone());
        token.check_in_force(context.clock, policy.store())?;
        policy.check_standing(&token)?;
        let audience =
            request.applies_to.as_ref().map(|applies_to| token.assertion.check_audience(&applies_to.address));
        audience.transpose().map_err(Fault::invalid_token)
    });
    // Running out of the message's budget says nothing about the token.
    target.charge_bytes(0)?;
    match verdict {
        Ok(_) => Ok(Outcome::Valid { id: id.unwrap_or_default() }),
        Err(why) if why.code == FaultCode::InvalidSecurityToken => Ok(Outcome::Invalid { id, why }),
        Err(fault) => Err(fault),
    }
}

/// WS-Trust 1.3 §5.
fn renew<'a, 'm>(
    request: &Rst<'m>,
    policy: &dyn IssuancePolicy<'a>,
    context: &Context<'m>,
) -> Result<Decision<'a>, Fault> {
    let renewal = policy.recognise(request.target(context.security)?).and_then(|token| {
        grant(policy, &TokenRequest { renews: Some(&token), ..request.token_request(context) })
    });
    renewal.map_err(|mut fault| {
        if fault.code == FaultCode::InvalidSecurityToken {
            fault.code = FaultCode::UnableToRenew;
        }
        fault
    })
}

/// Ends a token's whole family (WS-Trust 1.3 §6, GS-A_5496). An expired token will do, since a renewal of it may
/// still be in force.
fn cancel<'a, 'm>(
    request: &Rst<'m>,
    policy: &dyn IssuancePolicy<'a>,
    context: &Context<'m>,
) -> Result<Decision<'a>, Fault> {
    let token = policy.recognise(request.target(context.security)?)?;
    policy.check_may_cancel(&token)?;
    let last_valid = token.id.family_end.max(token.assertion.not_on_or_after.unwrap_or_default());
    // The node that removes old records may be ahead of the one that validates.
    Ok(Decision::Cancel { token: Box::new(token), keep_until: last_valid + context.clock.skew })
}
