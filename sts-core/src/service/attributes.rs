//! `/sts/attributes`: a S.A.F.E. service like any other that also checks whether its callers' tokens still hold.

use super::exchange::Exchange;
use crate::attributes::{self, AttributeService};
use crate::audit::Outcome;
use crate::domain::Provider;
use crate::sealed_state::SealedState;
use crate::soap::Fault;
use crate::token::OwnToken;
use crate::verify::{ServiceProvider, Verifier};
use crate::xml::Document;

pub(super) fn answer(
    exchange: &mut Exchange<'_>,
    settings: &AttributeService,
    provider: &Provider,
    sealed: &SealedState,
) -> Result<String, Fault> {
    let (text, clock) = (exchange.text()?, exchange.clock);
    let document = Document::parse(&text)?;
    let (envelope, addressing) = exchange.open(document.root())?;
    exchange.check_headers(&envelope, &addressing)?;
    let url = exchange.url();
    let verifier = Verifier::new(provider.own_certificates(clock.now).into_iter().cloned())
        .issuer(&provider.issuer)
        .audience(&url)
        .clock_skew(clock.skew.to_std().unwrap_or_default());
    let guard = ServiceProvider::with_checked_keys(
        url,
        verifier,
        provider.decrypters.clone(),
        provider.signer.clone(),
    );
    let message = guard.refuse_replays(provider.store.clone()).receive_envelope(&envelope, clock.now)?;

    // A signature cannot tell of a Cancel, or of a role that has been taken away since.
    let token = message.assertion();
    let caller = OwnToken::new(token.verified(), token.signer())
        .authenticate(provider, clock)
        .map_err(Fault::into_unauthenticated)?;
    exchange.audit.caller = Some(caller.to_string());
    let request = Document::parse(message.body())?;
    let answer = attributes::perform(
        settings,
        provider,
        sealed,
        &caller,
        request.root(),
        [message.action(), exchange.request.http_action()],
        clock.now,
    )?;
    let audit = &mut exchange.audit;
    audit.outcome = if answer.failure.is_some() { Outcome::Refused } else { Outcome::Granted };
    (audit.other_operation, audit.subject, audit.cause) =
        (Some(answer.operation), answer.subject, answer.failure);
    message.reply(&answer.action, &answer.body, clock.now).map_err(Fault::unavailable)
}
