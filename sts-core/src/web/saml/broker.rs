//! Sends a browser to an upstream provider, and takes it back into its flow.
//!
//! The response is a post from another site, so it comes without our cookies. What it says is stored under a
//! new name that only the posting browser learns, and counts once that browser shows the cookie that began
//! the flow. Neither the one who starts a sign-in nor the one who finishes it gets a session alone.

use std::net::IpAddr;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::binding::{Incoming, Outgoing, RESPONSE};
use super::partner::Partner;
use super::upstream_response;
use super::upstream_response::{Answer, Expected};
use crate::crypto::{random, secrets_equal};
use crate::domain::{Peer, Upstream};
use crate::metadata::{POST, REDIRECT};
use crate::profile::UpstreamRequest;
use crate::profile::authn_context::UpstreamContext;
use crate::sealed_state::random_name;
use crate::soap::{Fault, FaultCode};
use crate::web::http::paths::UPSTREAM_ACS;
use crate::web::http::{BROWSER_COOKIE, Context, Problem, Refusal, Reply, Result, Status, bad, query};
use crate::web::pages;
use crate::web::session::{Authenticated, Flow, Source, expired};
use crate::xml::ns::SAMLP;

const ASKED: &str = "asked upstream";
const ANSWERED: &str = "answered upstream";
const PLACES_PER_ADDRESS: u16 = 4096;
const RETURN_TIME: TimeDelta = TimeDelta::minutes(2);

/// A request of ours that a provider has yet to answer.
#[derive(Serialize, Deserialize)]
struct PendingRequest {
    /// The second half of the `RelayState`; the first finds this record.
    secret: String,
    flow: Flow,
    browser: String,
    peer: String,
    request_id: String,
    #[serde(rename = "ask")]
    requested: UpstreamContext,
}

#[derive(Serialize, Deserialize)]
enum Outcome {
    SignedIn(Box<Answer>),
    /// With the provider's innermost status code.
    Failed(String),
    /// Our mapping has denied, for this reason.
    #[serde(rename = "Unwelcome")]
    NotAdmitted(String),
}

/// A browser that has come back from a provider.
pub(in crate::web) struct Returned {
    pub flow: Flow,
    pub outcome: UpstreamOutcome,
}

pub(in crate::web) struct UpstreamOutcome {
    peer: String,
    outcome: Outcome,
}

impl PendingRequest {
    /// Gives the `RelayState`. Any stranger can cause this, so each address has only so many places.
    fn store(&self, context: &Context<'_>) -> Result<String> {
        let network = match context.request.remote_address.map(|address| address.to_canonical()) {
            Some(IpAddr::V6(address)) => (address.to_bits() >> 64) as u64,
            Some(IpAddr::V4(address)) => address.to_bits().into(),
            None => 0,
        };
        for bytes in random::<16>()?.as_chunks::<2>().0 {
            let place = format!("{network:x} {}", u16::from_ne_bytes(*bytes) % PLACES_PER_ADDRESS);
            let name = context.site.sealed.hide(&[ASKED, &place])?;
            let slot = context.site.sealed.slot::<Self>(ASKED, &name, context.clock.now)?;
            if slot.value.is_none() && slot.write(self, self.flow.until)? {
                return Ok(format!("{name}.{}", self.secret));
            }
        }
        Err(Fault::unavailable("too many sign-ins at upstream providers are open from this address").into())
    }

    fn take(context: &Context<'_>, state: &str) -> Result<Option<Self>> {
        let (name, secret) = state.split_once('.').unwrap_or_default();
        let slot = context.site.sealed.slot::<Self>(ASKED, name, context.clock.now)?;
        let is_meant = slot
            .value
            .as_ref()
            .is_some_and(|pending| secrets_equal(pending.secret.as_bytes(), secret.as_bytes()));
        Ok(if is_meant && slot.clear()? { slot.value } else { None })
    }
}

pub(in crate::web) fn send(
    context: &mut Context<'_>,
    flow: &Flow,
    peer: &Peer,
    upstream: &Upstream,
    requested: &UpstreamContext,
) -> Result<Reply> {
    let partner = Partner::find(context, &peer.issuer, true)?;
    let place = [POST, REDIRECT]
        .into_iter()
        .find_map(|binding| partner.role.sso.sign_on.iter().find(|it| it.binding == binding));
    let place = place.ok_or_else(|| bad("the provider has no address for signing in"))?;
    let (consumer, name) = (context.url(UPSTREAM_ACS), flow.name(flow.relying_party(context)?));
    let is_forced = flow.requirements.fresh_since.is_some();
    let attributes = [
        ("AssertionConsumerServiceURL", &*consumer),
        ("ProtocolBinding", POST),
        ("ForceAuthn", &is_forced.to_string()),
    ];
    let request = Outgoing::new(context, "AuthnRequest", &place.url, &attributes, |w| {
        upstream.rules().write_request(
            w,
            &UpstreamRequest {
                context: requested,
                claims: &upstream.claims,
                is_transient: flow.requirements.is_transient,
                display_name: name,
                language: context.language.tag(),
                online_service_id: upstream.online_service_id.as_deref(),
            },
        );
        if let Some(count) = flow.requirements.proxy_count {
            w.tag(SAMLP, "Scoping").attr("ProxyCount", &count.saturating_sub(1).to_string()).empty();
        }
    })?;
    let pending = PendingRequest {
        secret: random_name()?,
        flow: flow.clone(),
        browser: context.browser()?,
        peer: peer.issuer.clone(),
        request_id: request.id.clone(),
        requested: requested.clone(),
    };
    let state = pending.store(context)?;
    Ok(pages::send(context, request.through_browser(&place.binding, Some(&state), &partner.signer)?))
}

pub(in crate::web) fn receive(context: &mut Context<'_>) -> Result<Reply> {
    let (incoming, now) = (Incoming::read(context, RESPONSE)?, context.clock.now);
    // Used up whatever follows, which also leaves a forger one try for each request.
    let pending = PendingRequest::take(context, incoming.relay_state.as_deref().unwrap_or_default())?;
    let pending = pending
        .ok_or_else(|| Refusal::new(Problem::Expired, "the response answers no open request of ours"))?;
    context.audit.audience = Some(pending.flow.service.clone());
    let expected = Expected {
        peer: &pending.peer,
        request_id: &pending.request_id,
        requested: &pending.requested,
        fresh_since: pending.flow.requirements.fresh_since,
    };
    let outcome = match upstream_response::read(context, &incoming.xml, &expected)? {
        Err(code) => Outcome::Failed(code),
        Ok(checked) => match checked.admit(context) {
            Ok(answer) => Outcome::SignedIn(Box::new(answer)),
            Err(fault) if fault.code == FaultCode::Server => return Err(fault.into()),
            Err(fault) => Outcome::NotAdmitted(fault.cause),
        },
    };
    let name = random_name()?;
    context.site.sealed.put(ANSWERED, &name, &(&pending, &outcome), now + RETURN_TIME)?;
    Ok(Reply::redirect(format!("{}?{}", context.url(UPSTREAM_ACS), query(&[("answer", &name)]))))
}

pub(in crate::web) fn take_returned(context: &mut Context<'_>) -> Result<Returned> {
    let (fields, browser) = (context.fields()?, context.request.cookie(BROWSER_COOKIE).unwrap_or_default());
    let stored: Option<(PendingRequest, Outcome)> =
        context.site.sealed.take(ANSWERED, fields.required("answer")?, context.clock.now)?;
    let (pending, outcome) = stored
        .filter(|(pending, _)| secrets_equal(pending.browser.as_bytes(), browser.as_bytes()))
        .ok_or_else(expired)?;
    Ok(Returned { flow: pending.flow, outcome: UpstreamOutcome { peer: pending.peer, outcome } })
}

impl UpstreamOutcome {
    pub fn authenticated(self, context: &mut Context<'_>, flow: &Flow) -> Result<Authenticated> {
        match self.outcome {
            Outcome::SignedIn(answer) => {
                let Answer { principal, methods, one_of, participant } = *answer;
                let mut principal = principal.principal().ok_or_else(expired)?;
                context
                    .provider()?
                    .refresh(&mut principal)
                    .map_err(|fault| Refusal::denying(Status::RequestDenied, fault))?;
                Ok(Authenticated { principal, methods, one_of, upstream: Some(participant) })
            }
            Outcome::Failed(code) => {
                let status = [Status::NoAuthnContext, Status::RequestDenied]
                    .into_iter()
                    .find(|it| format!("{it:?}") == code);
                Err(Refusal::denied(
                    status.unwrap_or(Status::AuthnFailed),
                    format_args!("{} answered {code}", self.peer),
                ))
            }
            Outcome::NotAdmitted(cause) => {
                let fault =
                    Fault::unauthenticated(cause).with_public_reason("this user is not admitted here");
                match flow.source {
                    Source::Saml(_) => {
                        context.audit.record_fault(fault.clone());
                        Err(Refusal::denying(Status::RequestDenied, fault))
                    }
                    _ => Err(fault.into()),
                }
            }
        }
    }
}
