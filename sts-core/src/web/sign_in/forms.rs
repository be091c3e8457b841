//! What the user sends from our own forms: a password, a code, the choice of a certificate, or consent.

use chrono::TimeDelta;

use super::steps::offer;
use super::steps::run;
use super::ways::certificate_holder;
use super::{consent, steps};
use crate::domain::{Method, PasswordAttempt, PasswordVerdict, Principal};
use crate::profile::authn_context::{CERTIFICATE, CODE, CODE_CLASS, PASSWORD};
use crate::saml::Level;
use crate::soap::{Fault, FaultCode};
use crate::web::http::{Context, Refusal, Reply, Result, Status, bad};
use crate::web::pages;
use crate::web::pages::Notice;
use crate::web::session::{Authenticated, Flow, Progress, expired};
use crate::wss::UsernameToken;

/// How long the user has for the code after the password.
const CODE_TIMEOUT: TimeDelta = TimeDelta::minutes(5);

pub(in crate::web) fn submit(context: &mut Context<'_>) -> Result<Reply> {
    let ((flow, progress), fields) = (Flow::from_form(context)?, context.fields()?);
    run(context, &flow, |context| match (fields.get("action")?, &progress) {
        (Some("cancel"), Progress::AwaitsConsent { .. }) => {
            Err(Refusal::denied(Status::RequestDenied, "the user has not agreed"))
        }
        (Some("cancel"), _) => {
            Err(Refusal::denied(Status::AuthnFailed, "the user has cancelled the sign-in"))
        }
        (Some(CERTIFICATE), Progress::Choosing) => by_certificate(context, &flow),
        // A form that is sent by the Enter key may name no button.
        (Some(PASSWORD) | None, Progress::Choosing) => by_password(context, &flow),
        (Some(CODE) | None, Progress::AwaitsCode { .. }) => by_code(context, &flow, &progress),
        (Some("accept"), Progress::AwaitsConsent { login, methods }) => {
            consent::after_consent(context, &flow, login, methods)
        }
        _ => Err(bad("the form has no such action")),
    })
}

fn by_certificate(context: &mut Context<'_>, flow: &Flow) -> Result<Reply> {
    match certificate_holder(context)? {
        Ok(principal) => accept(context, flow, principal, &[CERTIFICATE]),
        Err(fault) => {
            context.audit.record_fault(fault);
            offer(context, flow, Some(Notice::CertificateRefused), None)
        }
    }
}

fn by_password(context: &mut Context<'_>, flow: &Flow) -> Result<Reply> {
    let (provider, fields, now) = (context.provider()?, context.fields()?, context.clock.now);
    let name = fields.required("username")?.trim();
    let token = UsernameToken::new(name, fields.required("password")?.to_owned().into());
    let principal =
        match token.and_then(|token| provider.by_password(&token, context.request.remote_address, now)) {
            Ok(principal) => principal,
            Err(fault) if fault.code == FaultCode::Server => return Err(fault.into()),
            Err(fault) => {
                context.audit.record_fault(fault);
                return offer(context, flow, Some(Notice::WrongPassword), Some(name));
            }
        };
    match principal.local() {
        Some(local) if provider.directory.has_code(&local.id)? => {
            context.audit.caller = Some(local.id.clone());
            let progress = Progress::AwaitsCode {
                id: local.id.clone(),
                generation: local.generation.clone(),
                session_generation: local.session_generation.clone(),
                until: now + CODE_TIMEOUT,
            };
            pages::code(context, flow, &progress, None)
        }
        _ => accept(context, flow, principal, &[PASSWORD]),
    }
}

fn by_code(context: &mut Context<'_>, flow: &Flow, progress: &Progress) -> Result<Reply> {
    let (fields, now) = (context.fields()?, context.clock.now);
    let Progress::AwaitsCode { id, generation, session_generation, until } = progress else {
        return Err(expired());
    };
    if *until <= now {
        return offer(context, flow, Some(Notice::TooSlow), Some(id));
    }
    let attempt = PasswordAttempt::new(id, fields.required("code")?, context.request.remote_address, now);
    let cause = match context.provider()?.directory.check_code(&attempt)? {
        PasswordVerdict::Accepted(identity)
            if (&identity.id, &identity.generation, &identity.session_generation)
                == (id, generation, session_generation) =>
        {
            return accept(
                context,
                flow,
                Principal::of(identity, Method::Possession, Level::High, CODE_CLASS, now)?,
                &[PASSWORD, CODE],
            );
        }
        PasswordVerdict::Accepted(_) => "the identity has changed since its password was checked".into(),
        PasswordVerdict::Rejected(cause) => cause,
    };
    context.audit.record_fault(Fault::unauthenticated(format_args!("user {id:?}: {cause}")));
    pages::code(context, flow, progress, Some(Notice::WrongCode))
}

fn accept(context: &mut Context<'_>, flow: &Flow, principal: Principal, methods: &[&str]) -> Result<Reply> {
    let methods = methods.iter().map(|&method| method.into()).collect();
    steps::accept(context, flow, Authenticated { principal, methods, one_of: Vec::new(), upstream: None })
}
