//! A connector's passive client: a browser that the transport authenticates on each request.

use super::response::{Recipient, hand_over};
use crate::profile::KeyType;
use crate::profile::tbauth::Connector;
use crate::token::{ConnectorPolicy, Delivery, TokenRequest};
use crate::trust::{Operation, TrustVersion};
use crate::web::http::{Context, Problem, Refusal, Reply, Result};
use crate::web::session::{Participant, Session};
use crate::{profile, token};

/// The session only remembers what a sign-out must cancel (GS-A_5496).
pub(super) fn sign_in(context: &mut Context<'_>, connector: &Connector, to: &Recipient<'_>) -> Result<Reply> {
    let (settings, request, clock) = (&connector.settings, context.request, context.clock);
    context.audit.operation = Some(Operation::Issue);
    let client = settings.identify(request.tls_client_certificate, request.authorization, context.clock.now);
    let problem = if settings.offers_basic() { Problem::NeedsClientPassword } else { Problem::Denied };
    let client = client.map_err(|fault| Refusal::Page(problem, fault))?;
    context.audit.caller = Some(client.name.clone());
    let store = context.site.sealed.store();
    let policy = ConnectorPolicy { connector, store, client, tls_certificate: None, now: clock.now };
    let request = TokenRequest {
        key_type: Some(KeyType::Bearer).into(),
        ..TokenRequest::new(profile::Protocol::WsFederation, Some(to.realm), clock)
    };
    let grant = token::decide(&policy, &request).map_err(|denial| match denial {
        // An audience that is not allowed gets the page for an unknown service.
        token::Denial::Fault(fault) => Refusal::from(fault),
        other => other.into(),
    })?;
    let issued = grant.mint(&Delivery::WsTrust(&[]))?;
    let note = |session: &mut Session| {
        session.add_family(&issued.family, issued.expires_at);
        session.join(&Participant::WsFederation { reply_url: to.reply_url.into() });
    };
    match Session::of_browser(context)? {
        Some(session) => session.update(context, note)?,
        None => Session::begin(context, None, note)?,
    };
    Ok(hand_over(context, to, TrustVersion::V1_3, issued))
}
