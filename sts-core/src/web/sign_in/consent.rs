//! Has the token decided on, asks for consent where that is due, and hands it to the flow's front door.

use crate::profile::{KeyType, Protocol};
use crate::token;
use crate::token::{DomainPolicy, Grant, TokenRequest};
use crate::trust::Operation;
use crate::web::http::{Context, Refusal, Reply, Result, Status};
use crate::web::session::{Flow, Login, Progress, Session, Source, User, expired};
use crate::web::{pages, saml, ws_federation};

pub(super) fn conclude(context: &mut Context<'_>, flow: &Flow, user: &User) -> Result<Reply> {
    let (grant, service) = (decide(context, flow, user)?, flow.relying_party(context)?);
    let by_profile =
        service.rules().asks_consent(flow.requirements.is_transient, !grant.optional().is_empty());
    let statement = grant.statement();
    let mut before = user.session.iter().flat_map(|session| session.parties(&service.id, false));
    let has_agreed = before.any(|party| {
        (statement.name.is_transient() || party.name == statement.name)
            && statement.claims.keys().all(|name| party.agreed.contains(name))
    });
    if !service.browser.consent.unwrap_or(by_profile) || has_agreed {
        return deliver(context, flow, user, grant);
    }
    if flow.requirements.is_passive {
        return Err(Refusal::denied(Status::NoPassive, "the user would have to be asked for consent"));
    }
    let progress = Progress::AwaitsConsent { login: user.login.clone(), methods: user.methods.clone() };
    pages::consent(context, flow, &progress, &grant)
}

pub(super) fn after_consent(
    context: &mut Context<'_>,
    flow: &Flow,
    login: &Login,
    methods: &[String],
) -> Result<Reply> {
    let is_still_on =
        |session: &Session| session.login.as_ref().is_some_and(|now| now.family == login.family);
    let session = match flow.requirements.is_transient {
        true => None,
        false => Some(Session::of_browser(context)?.filter(is_still_on).ok_or_else(expired)?),
    };
    let principal = login.principal(context)?.ok_or_else(expired)?;
    let (user, fields) =
        (User { principal, login: login.clone(), methods: methods.to_vec(), session }, context.fields()?);
    let mut grant = decide(context, flow, &user)?;
    grant.hold_back(|attribute| fields.includes("release", attribute));
    deliver(context, flow, &user, grant)
}

fn decide<'a: 'u, 'u>(context: &mut Context<'a>, flow: &Flow, user: &'u User) -> Result<Grant<'u>> {
    context.audit.caller = Some(user.principal.to_string());
    let (required, clock) = (&flow.requirements, context.clock);
    let (protocol, version) = match flow.source {
        Source::WsFederation { .. } => {
            (Protocol::WsFederation, flow.relying_party(context)?.browser.passive_version)
        }
        Source::Saml(_) => (Protocol::WebSso, None),
    };
    let request = TokenRequest {
        token_type: version.map(|version| version.ns().uri.into()).into(),
        key_type: Some(KeyType::Bearer).into(),
        claims: required.claims.clone().into(),
        sign_in: Some(token::SignIn {
            family: &user.login.family,
            methods: &user.login.methods,
            context: &required.authn_context,
            name_format: required.name_format.as_deref(),
            is_transient: required.is_transient,
            online_service: required.online_service,
        }),
        ..TokenRequest::new(protocol, Some(&flow.service), clock)
    };
    let (provider, caller) = (context.provider()?, &user.principal);
    let policy = DomainPolicy { provider, caller, signing_key: None, address: None, clock };
    Ok(token::decide(&policy, &request)?)
}

fn deliver(context: &mut Context<'_>, flow: &Flow, user: &User, grant: Grant<'_>) -> Result<Reply> {
    context.audit.operation = Some(Operation::Issue);

    match &flow.source {
        Source::WsFederation { context: echo } => {
            ws_federation::deliver(context, flow, echo.as_deref(), user, grant)
        }
        Source::Saml(request) => saml::response::deliver(context, flow, request, user, grant),
    }
}
