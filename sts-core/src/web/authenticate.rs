//! What the user sends from our own forms: a password, a code, the word to use a certificate, or consent.

use chrono::TimeDelta;

use super::assurance::{CERTIFICATE, CODE, CODE_CLASS, PASSWORD};
use super::flow::{Flow, Progress, expired};
use super::refusal::Status;
use super::sign_in::{self, Proof};
use super::texts::Notice;
use super::{Problem, Refusal, Reply, Result, Visit, issue, pages};
use crate::domain::{Method, PasswordAttempt, PasswordVerdict, Principal};
use crate::saml::Level;
use crate::soap::{Fault, FaultCode};
use crate::wss::UsernameToken;

/// How long a right password waits for its code.
const CODE_PATIENCE: TimeDelta = TimeDelta::minutes(5);

pub(super) fn submit(visit: &mut Visit<'_>) -> Result<Reply> {
    let ((flow, progress), fields) = (Flow::from_form(visit)?, visit.fields()?);
    flow.run(visit, |visit| match (fields.get("action")?, &progress) {
        (Some("cancel"), Progress::AwaitsConsent { .. }) => {
            Err(Refusal::denied(Status::RequestDenied, "the user has not agreed"))
        }
        (Some("cancel"), _) => {
            Err(Refusal::denied(Status::AuthnFailed, "the user has cancelled the sign-in"))
        }
        (Some(CERTIFICATE), Progress::Choosing) => by_certificate(visit, &flow),
        // A form that is sent by the Enter key may name no button.
        (Some(PASSWORD) | None, Progress::Choosing) => by_password(visit, &flow),
        (Some(CODE) | None, Progress::AwaitsCode { .. }) => by_code(visit, &flow, &progress),
        (Some("accept"), Progress::AwaitsConsent { login, methods }) => {
            issue::after_consent(visit, &flow, login, methods)
        }
        _ => Err(Refusal::new(Problem::BadRequest, "the form has no such action")),
    })
}

fn by_certificate(visit: &mut Visit<'_>, flow: &Flow) -> Result<Reply> {
    match sign_in::certificate_holder(visit)? {
        Ok(principal) => accept(visit, flow, principal, &[CERTIFICATE]),
        Err(fault) => {
            visit.audit.record_fault(fault);
            sign_in::offer(visit, flow, Some(Notice::CertificateRefused), None)
        }
    }
}

fn by_password(visit: &mut Visit<'_>, flow: &Flow) -> Result<Reply> {
    let (provider, fields, now) = (visit.provider()?, visit.fields()?, visit.clock.now);
    let name = fields.required("username")?.trim();
    let token = UsernameToken::new(name, fields.required("password")?.to_owned().into());
    let principal =
        match token.and_then(|token| provider.by_password(&token, visit.request.remote_address, now)) {
            Ok(principal) => principal,
            Err(fault) if fault.code == FaultCode::Server => return Err(fault.into()),
            Err(fault) => {
                visit.audit.record_fault(fault);
                return sign_in::offer(visit, flow, Some(Notice::WrongPassword), Some(name));
            }
        };
    match principal.local() {
        Some(local) if provider.directory.has_code(&local.id)? => {
            visit.audit.caller = Some(local.id.clone());
            let progress = Progress::AwaitsCode {
                id: local.id.clone(),
                generation: local.generation.clone(),
                session_generation: local.session_generation.clone(),
                until: now + CODE_PATIENCE,
            };
            pages::code(visit, flow, &progress, None)
        }
        _ => accept(visit, flow, principal, &[PASSWORD]),
    }
}

fn by_code(visit: &mut Visit<'_>, flow: &Flow, progress: &Progress) -> Result<Reply> {
    let (fields, now) = (visit.fields()?, visit.clock.now);
    let Progress::AwaitsCode { id, generation, session_generation, until } = progress else {
        return Err(expired());
    };
    if *until <= now {
        return sign_in::offer(visit, flow, Some(Notice::TooSlow), Some(id));
    }
    let attempt = PasswordAttempt::new(id, fields.required("code")?, visit.request.remote_address, now);
    let cause = match visit.provider()?.directory.check_code(&attempt)? {
        PasswordVerdict::Accepted(identity)
            if (&identity.id, &identity.generation, &identity.session_generation)
                == (id, generation, session_generation) =>
        {
            return accept(
                visit,
                flow,
                Principal::of(identity, (Method::Possession, Level::High, CODE_CLASS), now)?,
                &[PASSWORD, CODE],
            );
        }
        PasswordVerdict::Accepted(_) => "the identity has changed since its password was checked".into(),
        PasswordVerdict::Rejected(cause) => cause,
    };
    visit.audit.record_fault(Fault::unauthenticated(format_args!("user {id:?}: {cause}")));
    pages::code(visit, flow, progress, Some(Notice::WrongCode))
}

fn accept(visit: &mut Visit<'_>, flow: &Flow, principal: Principal, methods: &[&str]) -> Result<Reply> {
    let methods = methods.iter().map(|&method| method.into()).collect();
    sign_in::accept(visit, flow, Proof { principal, methods, one_of: Vec::new(), upstream: None })
}
