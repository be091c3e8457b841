//! Takes a flow from the service's request to a user who meets it.

use super::assurance::{Ask, CERTIFICATE, CODE, PASSWORD};
use super::flow::{Flow, Progress};
use super::pages::{self, Choice};
use super::refusal::Status;
use super::session::{Login, Participant, Session};
use super::texts::Notice;
use super::visit::SESSION_COOKIE;
use super::{Refusal, Reply, Result, Visit, issue, release, saml, sign_out, upstream_sessions};
use crate::domain::{Peer, Principal, RelyingParty, Upstream};
use crate::profile::Profile;
use crate::saml::{Level, Levels};
use crate::soap::{Fault, FaultCode};
use crate::wss::Presented;

/// A user whose sign-in meets a flow's terms.
pub(super) struct User {
    pub principal: Principal,
    pub login: Login,
    /// Those that the sign-in counts as for this flow.
    pub methods: Vec<String>,
    /// `None` in a transient identification.
    pub session: Option<Session>,
}

/// Somebody who has just proved who they are.
pub(super) struct Proof {
    pub principal: Principal,
    pub methods: Vec<String>,
    /// An upstream provider was asked for one of these, and has not said which it used.
    pub one_of: Vec<String>,
    pub upstream: Option<Participant>,
}

/// The ways in that could meet a flow's terms.
struct Ways<'a> {
    password: bool,
    certificate: Option<Principal>,
    upstreams: Vec<(&'a Peer, &'a Upstream, Ask)>,
}

/// A post from another site comes without our cookies, and the GET that follows with them.
pub(super) fn begin(visit: &mut Visit<'_>, flow: &Flow) -> Result<Reply> {
    if visit.request.is_post() { Ok(Reply::redirect(flow.link(visit)?)) } else { advance(visit, flow) }
}

pub(super) fn resume(visit: &mut Visit<'_>) -> Result<Reply> {
    let flow = Flow::from_link(visit)?;
    flow.run(visit, |visit| advance(visit, &flow))
}

fn advance(visit: &mut Visit<'_>, flow: &Flow) -> Result<Reply> {
    let mut notice = None;
    if let Some(user) = signed_in_before(visit, flow)? {
        if is_strong_enough(flow, flow.relying_party(visit)?, user.principal.levels, &user.methods) {
            return issue::conclude(visit, flow, &user);
        }
        notice = Some(Notice::TooWeak);
    }
    if flow.terms.is_passive {
        return Err(Refusal::denied(Status::NoPassive, "the user would have to sign in"));
    }
    offer(visit, flow, notice, None)
}

/// The session's user, if they are the one wanted, from the right provider, and fresh enough.
fn signed_in_before(visit: &Visit<'_>, flow: &Flow) -> Result<Option<User>> {
    let Some(session) = Session::of_browser(visit)?.filter(|_| !flow.terms.is_transient) else {
        return Ok(None);
    };
    let Some(login) = session.login.clone() else { return Ok(None) };
    let Some(principal) = login.principal(visit)? else { return Ok(None) };
    let user = User { methods: login.methods.clone(), principal, login, session: Some(session) };
    let is_fresh =
        flow.terms.fresh_since.is_none_or(|since| user.principal.authentication.instant > Some(since));
    let fits = is_fresh
        && is_from_home(visit, flow, &user.principal)?
        && release::is_wanted(visit, flow, &user, true)?;
    Ok(fits.then_some(user))
}

fn is_from_home(visit: &Visit<'_>, flow: &Flow, principal: &Principal) -> Result<bool> {
    let provider = visit.provider()?;
    let upstream = principal
        .provenance
        .origin
        .foreign()
        .map(|visitor| visitor.issuer())
        .filter(|it| provider.upstream(it).is_some());
    Ok(flow.terms.home.as_ref().is_none_or(|home| home == upstream.unwrap_or(&provider.issuer)))
}

fn is_strong_enough(flow: &Flow, service: &RelyingParty, levels: Levels, methods: &[String]) -> bool {
    levels.authentication >= service.minimum.authentication
        && flow.terms.assurance.is_met(level_for(service, levels), methods)
}

/// The BundID's level covers the registration too (§6.2.3).
pub(super) fn level_for(service: &RelyingParty, levels: Levels) -> Level {
    match service.profile {
        Some(Profile::BundId) => levels.authentication.min(levels.registration),
        _ => levels.authentication,
    }
}

/// The sign-in page, or the way to the provider that the service or the user has chosen.
pub(super) fn offer(
    visit: &mut Visit<'_>,
    flow: &Flow,
    notice: Option<Notice>,
    typed: Option<&str>,
) -> Result<Reply> {
    let (ways, fields) = (Ways::find(visit, flow)?, visit.fields()?);
    let via = fields.get("via")?.filter(|_| !visit.request.is_post());
    let chosen = flow.terms.home.as_deref().or(via);
    if let Some((peer, upstream, ask)) =
        ways.upstreams.iter().find(|(peer, ..)| Some(&*peer.issuer) == chosen)
    {
        return saml::broker::send(visit, flow, (peer, upstream), ask);
    }
    if !ways.password && ways.certificate.is_none() && ways.upstreams.is_empty() {
        return Err(too_weak());
    }
    let prefers_password = via == Some(PASSWORD) || typed.is_some();
    let choice = Choice {
        user_name: typed.map(String::from).or(release::user_name_hint(visit, flow)?).unwrap_or_default(),
        has_password: ways.password,
        certificate: ways
            .certificate
            .filter(|_| !(prefers_password && ways.password))
            .map(|it| it.to_string()),
        upstreams: ways
            .upstreams
            .iter()
            .map(|(peer, it, _)| (&*peer.issuer, it.display_name.as_deref().unwrap_or(&peer.issuer)))
            .collect(),
        field: flow.field(visit, &Progress::Choosing)?,
        link: flow.link(visit)?,
    };
    pages::sign_in(visit, flow, &choice, notice)
}

/// Starts the session, and goes on if the proof is what the service wants.
pub(super) fn accept(visit: &mut Visit<'_>, flow: &Flow, proof: Proof) -> Result<Reply> {
    let Proof { mut principal, methods, one_of, upstream } = proof;
    visit.audit.caller = Some(principal.to_string());
    let login = Login::new(visit, &mut principal, methods.clone())?;
    let session = match flow.terms.is_transient {
        true => None,
        false => Some(remember(visit, &principal, &login, upstream.as_ref())?),
    };
    let user = User { principal, login, methods: [methods, one_of].concat(), session };
    if !release::is_wanted(visit, flow, &user, false)? || !is_from_home(visit, flow, &user.principal)? {
        return Err(Refusal::denied(
            Status::UnknownPrincipal,
            "somebody else has signed in than the request names",
        ));
    }
    if is_strong_enough(flow, flow.relying_party(visit)?, user.principal.levels, &user.methods) {
        return issue::conclude(visit, flow, &user);
    }
    let ways = Ways::find(visit, flow)?;
    let has_other_way = upstream.is_none() && (ways.certificate.is_some() || !ways.upstreams.is_empty());
    if has_other_way { offer(visit, flow, Some(Notice::TooWeak), None) } else { Err(too_weak()) }
}

fn remember(
    visit: &mut Visit<'_>,
    principal: &Principal,
    login: &Login,
    upstream: Option<&Participant>,
) -> Result<Session> {
    let mut current = Session::of_browser(visit)?;
    let is_others = |session: &mut Session| {
        session
            .login
            .as_ref()
            .and_then(Login::remembered)
            .is_some_and(|before| !before.is_same_subject(principal))
    };
    let untold = current.take_if(is_others).map(|others| sign_out::displace(visit, &others)).transpose()?;
    let session = Session::begin(visit, current.as_ref(), |session| {
        untold.iter().for_each(|untold| session.inherit(untold));
        session.login = Some(login.clone());
        session.add_family(&login.family, login.ends_at);
        upstream.iter().for_each(|participant| session.join(participant));
    })?;
    if let Some(Participant::Saml(provider)) = upstream {
        // Nobody gets a session that the provider's logout could not find.
        let crowded_out = upstream_sessions::note(visit, provider, &session, login.ends_at)
            .inspect_err(|_| visit.set_cookie(SESSION_COOKIE, String::new()))?;
        for oldest in crowded_out {
            sign_out::displace(visit, &oldest)?;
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

/// The owner of the certificate whose key the browser has proved in the TLS handshake.
pub(super) fn certificate_holder(visit: &Visit<'_>) -> Result<std::result::Result<Principal, Fault>> {
    let Some(der) = visit.request.tls_client_certificate else {
        return Ok(Err(Fault::unauthenticated("the browser has presented no certificate")));
    };
    Ok(match visit.provider()?.by_certificate(&Presented::Whole(der.to_vec()), visit.clock.now) {
        Ok((principal, certificate)) if certificate.key_is_strong() => Ok(principal),
        Ok(_) => Err(Fault::unauthenticated("the certificate's key is too weak")),
        Err(fault) if fault.code == FaultCode::Server => return Err(fault.into()),
        Err(fault) => Err(fault),
    })
}

impl<'a> Ways<'a> {
    fn find(visit: &Visit<'a>, flow: &Flow) -> Result<Self> {
        let (provider, service) = (visit.provider()?, flow.relying_party(visit)?);
        let may_use = |issuer: &str| flow.terms.home.as_ref().is_none_or(|home| home == issuer);
        let would_do = |levels, methods: &[&str]| {
            may_use(&provider.issuer)
                && is_strong_enough(
                    flow,
                    service,
                    levels,
                    &methods.iter().map(|&it| it.into()).collect::<Vec<_>>(),
                )
        };
        let at_best = |authentication| Levels { authentication, registration: Level::VeryHigh };
        let upstreams =
            provider.upstreams().filter(|(peer, _)| may_use(&peer.issuer)).filter_map(|(peer, upstream)| {
                let ask = flow.terms.assurance.ask(
                    service.minimum.authentication,
                    &upstream.methods,
                    peer.caps.authentication,
                )?;
                Some((peer, upstream, ask))
            });
        Ok(Self {
            password: would_do(at_best(Level::Normal), &[PASSWORD])
                || would_do(at_best(Level::High), &[PASSWORD, CODE]),
            certificate: certificate_holder(visit)?
                .ok()
                .filter(|holder| would_do(holder.levels, &[CERTIFICATE])),
            upstreams: upstreams.collect(),
        })
    }
}
