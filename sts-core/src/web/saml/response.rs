//! Our answer to an `AuthnRequest`.

use chrono::TimeDelta;

use super::binding::Outgoing;
use super::logout_request::session_index;
use super::status::{SUCCESS, write_status};
use crate::crypto::sha256;
use crate::metadata::POST;
use crate::profile::Statement;
use crate::token::{Delivery, Grant, WebSso};
use crate::web::http::{Context, Denial, Problem, Refusal, Reply, Result, Status};
use crate::web::pages;
use crate::web::session::{Flow, Participant, SamlParticipant, SamlRequest, User, note_for_hints};
use crate::xml::Writer;
use crate::xml::ns::SAMLP;

/// How long a browser has to bring a response to its service.
const DELIVERY_TIME: TimeDelta = TimeDelta::minutes(5);

pub(in crate::web) fn deliver(
    context: &mut Context<'_>,
    flow: &Flow,
    request: &SamlRequest,
    user: &User,
    grant: Grant<'_>,
) -> Result<Reply> {
    use_up(context, &flow.service, request)?;
    let session_index = join(context, &flow.service, user, grant.statement())?;
    note_for_hints(context, flow.relying_party(context)?, &user.principal, &grant.statement().name)?;
    let issued = grant.mint(&Delivery::WebSso(WebSso {
        request_id: &request.id,
        recipient: &flow.reply_url,
        until: user.login.ends_at.min(context.clock.now + DELIVERY_TIME),
        session_index,
        session_end: user.login.ends_at,
    }))?;
    let reply = send(context, flow, request, |w| {
        write_status(w, &[SUCCESS], |_| {});
        w.raw(&issued.text);
    })?;
    context.audit.record_token(issued);
    Ok(reply)
}

fn use_up(context: &Context<'_>, service: &str, request: &SamlRequest) -> Result<()> {
    let key = sha256(["AuthnRequest", service, &request.id].join("\0").as_bytes());
    let is_new = context.site.sealed.store().accept_once(&key, request.forget_at)?;
    is_new
        .then_some(())
        .ok_or_else(|| Refusal::new(Problem::Expired, "the request is a replay: it has got its token"))
}

/// Gives the `SessionIndex`, if there is a session.
fn join(context: &Context<'_>, service: &str, user: &User, statement: &Statement) -> Result<Option<String>> {
    let Some(session) = &user.session else { return Ok(None) };
    let known = session.parties(service, false).find_map(|party| party.index.clone());
    let index = known.map_or_else(|| session_index(context, service, session), Ok)?;
    let party = SamlParticipant {
        id: service.into(),
        is_upstream: false,
        name: statement.name.clone(),
        name_service: None,
        index: Some(index.clone()),
        agreed: statement.claims.keys().cloned().collect(),
    };
    user.join(context, &Participant::Saml(party)).map(|()| Some(index))
}

pub(in crate::web) fn deny(
    context: &mut Context<'_>,
    flow: &Flow,
    request: &SamlRequest,
    denial: &Denial,
) -> Result<Reply> {
    let blame = match denial.status {
        Status::AuthnFailed | Status::NoAuthnContext | Status::NoPassive | Status::UnknownPrincipal => {
            "Responder"
        }
        _ => "Requester",
    };
    let (name, profile) = (format!("{:?}", denial.status), flow.relying_party(context)?.rules());
    let reply = send(context, flow, request, |w| {
        write_status(w, &[blame, &name], |w| {
            w.tag(SAMLP, "StatusMessage").text(&denial.message);
            if request.wants_status_detail {
                profile.write_status_detail(w, denial.code.unwrap_or(&name), &denial.message);
            }
        });
    })?;
    if context.audit.cause.is_none() {
        context.audit.record_fault(denial.fault());
    }
    Ok(reply)
}

fn send(
    context: &Context<'_>,
    flow: &Flow,
    request: &SamlRequest,
    content: impl FnOnce(&mut Writer),
) -> Result<Reply> {
    let signer = flow.relying_party(context)?.rules().signer(&context.provider()?.signer);
    let response =
        Outgoing::new(context, "Response", &flow.reply_url, &[("InResponseTo", &request.id)], content)?;
    Ok(pages::send(context, response.through_browser(POST, request.relay_state.as_deref(), &signer)?))
}
