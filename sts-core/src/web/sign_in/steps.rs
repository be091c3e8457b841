//! The steps of a flow up to a signed-in user.

use super::consent;
use super::named_subject::is_wanted;
use super::ways::{Ways, is_strong_enough};
use crate::domain::Principal;
use crate::profile::authn_context::PASSWORD;
use crate::trust::Operation;
use crate::web::http::{Context, Refusal, Reply, Result, SESSION_COOKIE, Status};
use crate::web::pages::{Choice, Notice};
use crate::web::saml::broker::Returned;
use crate::web::session::{
    Authenticated, Flow, Login, Participant, Progress, Session, Source, User, upstream_index, user_name_hint,
};
use crate::web::{pages, saml, sign_out};

/// `verdict` says whether the service's request can be met at all.
pub(in crate::web) fn begin(context: &mut Context<'_>, flow: &Flow, verdict: Result<()>) -> Result<Reply> {
    run(context, flow, |context| {
        verdict?;
        // A post from another site comes without our cookies, and the GET that follows with them.
        if context.request.is_post() {
            Ok(Reply::redirect(flow.link(context)?))
        } else {
            advance(context, flow)
        }
    })
}

pub(in crate::web) fn resume(context: &mut Context<'_>) -> Result<Reply> {
    let flow = Flow::from_link(context)?;
    run(context, &flow, |context| advance(context, &flow))
}

pub(in crate::web) fn after_upstream(context: &mut Context<'_>) -> Result<Reply> {
    let Returned { flow, outcome } = saml::broker::take_returned(context)?;
    run(context, &flow, |context| {
        let authenticated = outcome.authenticated(context, &flow)?;
        accept(context, &flow, authenticated)
    })
}

/// Takes a step, and answers the service if the step denies its request. WS-Federation has no such answer.
pub(super) fn run<'a>(
    context: &mut Context<'a>,
    flow: &Flow,
    step: impl FnOnce(&mut Context<'a>) -> Result<Reply>,
) -> Result<Reply> {
    context.suggest(flow.requirements.language);
    context.audit.audience = Some(flow.service.clone());
    flow.relying_party(context)?;
    let result = step(context);
    if matches!(result, Err(Refusal::Denied(_))) {
        context.audit.operation = Some(Operation::Issue);
    }
    match (result, &flow.source) {
        (Err(Refusal::Denied(denial)), Source::Saml(request)) => {
            saml::response::deny(context, flow, request, &denial)
        }
        (result, _) => result,
    }
}

fn advance(context: &mut Context<'_>, flow: &Flow) -> Result<Reply> {
    let mut notice = None;
    if let Some(user) = signed_in_before(context, flow)? {
        if is_strong_enough(flow, flow.relying_party(context)?, user.principal.levels, &user.methods) {
            return consent::conclude(context, flow, &user);
        }
        notice = Some(Notice::TooWeak);
    }
    if flow.requirements.is_passive {
        return Err(Refusal::denied(Status::NoPassive, "the user would have to sign in"));
    }
    offer(context, flow, notice, None)
}

/// The session's user, if they are the one wanted, from the right provider, and fresh enough.
fn signed_in_before(context: &Context<'_>, flow: &Flow) -> Result<Option<User>> {
    let Some(session) = Session::of_browser(context)?.filter(|_| !flow.requirements.is_transient) else {
        return Ok(None);
    };
    let Some(login) = session.login.clone() else { return Ok(None) };
    let Some(principal) = login.principal(context)? else { return Ok(None) };
    let user = User { methods: login.methods.clone(), principal, login, session: Some(session) };
    let is_fresh =
        flow.requirements.fresh_since.is_none_or(|since| user.principal.authentication.instant > Some(since));
    let fits =
        is_fresh && is_from_home(context, flow, &user.principal)? && is_wanted(context, flow, &user, true)?;
    Ok(fits.then_some(user))
}

fn is_from_home(context: &Context<'_>, flow: &Flow, principal: &Principal) -> Result<bool> {
    let provider = context.provider()?;
    let upstream = principal
        .provenance
        .origin
        .foreign()
        .map(|visitor| visitor.issuer())
        .filter(|it| provider.upstream(it).is_some());
    Ok(flow.requirements.home.as_ref().is_none_or(|home| home == upstream.unwrap_or(&provider.issuer)))
}

/// The sign-in page, or the way to the provider that the service or the user has chosen.
pub(super) fn offer(
    context: &mut Context<'_>,
    flow: &Flow,
    notice: Option<Notice>,
    typed: Option<&str>,
) -> Result<Reply> {
    let (ways, fields) = (Ways::find(context, flow)?, context.fields()?);
    let via = fields.get("via")?.filter(|_| !context.request.is_post());
    let chosen = flow.requirements.home.as_deref().or(via);
    if let Some(way) = ways.upstreams.iter().find(|way| Some(&*way.peer.issuer) == chosen) {
        return saml::broker::send(context, flow, way.peer, way.upstream, &way.requested);
    }
    if !ways.password && ways.certificate.is_none() && ways.upstreams.is_empty() {
        return Err(too_weak());
    }
    let prefers_password = via == Some(PASSWORD) || typed.is_some();
    let choice = Choice {
        user_name: typed.map(String::from).or(user_name_hint(context, flow)?).unwrap_or_default(),
        has_password: ways.password,
        certificate: ways
            .certificate
            .filter(|_| !(prefers_password && ways.password))
            .map(|it| it.to_string()),
        upstreams: ways
            .upstreams
            .iter()
            .map(|way| (&*way.peer.issuer, way.upstream.display_name.as_deref().unwrap_or(&way.peer.issuer)))
            .collect(),
        field: flow.field(context, &Progress::Choosing)?,
        link: flow.link(context)?,
    };
    pages::sign_in(context, flow, &choice, notice)
}

/// Starts the session, and goes on if the sign-in is what the service wants.
pub(super) fn accept(context: &mut Context<'_>, flow: &Flow, authenticated: Authenticated) -> Result<Reply> {
    let Authenticated { mut principal, methods, one_of, upstream } = authenticated;
    context.audit.caller = Some(principal.to_string());
    let login = Login::new(context, &mut principal, methods.clone())?;
    let session = match flow.requirements.is_transient {
        true => None,
        false => Some(remember(context, &principal, &login, upstream.as_ref())?),
    };
    let user = User { principal, login, methods: [methods, one_of].concat(), session };
    if !is_wanted(context, flow, &user, false)? || !is_from_home(context, flow, &user.principal)? {
        return Err(Refusal::denied(
            Status::UnknownPrincipal,
            "somebody else has signed in than the request names",
        ));
    }
    if is_strong_enough(flow, flow.relying_party(context)?, user.principal.levels, &user.methods) {
        return consent::conclude(context, flow, &user);
    }
    let ways = Ways::find(context, flow)?;
    let has_other_way = upstream.is_none() && (ways.certificate.is_some() || !ways.upstreams.is_empty());
    if has_other_way { offer(context, flow, Some(Notice::TooWeak), None) } else { Err(too_weak()) }
}

fn remember(
    context: &mut Context<'_>,
    principal: &Principal,
    login: &Login,
    upstream: Option<&Participant>,
) -> Result<Session> {
    let mut current = Session::of_browser(context)?;
    let is_others = |session: &mut Session| {
        session
            .login
            .as_ref()
            .and_then(Login::as_signed_in)
            .is_some_and(|before| !before.is_same_subject(principal))
    };
    let untold = current.take_if(is_others).map(|others| sign_out::displace(context, &others)).transpose()?;
    let session = Session::begin(context, current.as_ref(), |session| {
        untold.iter().for_each(|untold| session.inherit(untold));
        session.login = Some(login.clone());
        session.add_family(&login.family, login.ends_at);
        upstream.iter().for_each(|participant| session.join(participant));
    })?;
    if let Some(Participant::Saml(provider)) = upstream {
        // Nobody gets a session that the provider's logout could not find.
        let displaced = upstream_index::note(context, provider, &session, login.ends_at)
            .inspect_err(|_| context.set_cookie(SESSION_COOKIE, String::new()))?;
        for oldest in displaced {
            sign_out::displace(context, &oldest)?;
        }
    }
    Ok(session)
}

fn too_weak() -> Refusal {
    Refusal::denied(
        Status::NoAuthnContext,
        "no way of signing in reaches the level or method that is required",
    )
}
