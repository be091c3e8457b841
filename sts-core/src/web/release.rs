//! What a service is told about its user: their name, their level and their claims.

use chrono::TimeDelta;

use super::assurance::{CERTIFICATE, CODE, PASSWORD};
use super::flow::Flow;
use super::names::{self, name, pseudonym, text, uuid};
use super::refusal::Status;
use super::sign_in::{User, level_for};
use super::{Refusal, Result, Visit};
use crate::domain::{MAIL_CLAIMS, Principal, RelyingParty};
use crate::profile::{Profile, Wish, bundid, osi};
use crate::saml::{Claims, Level, NameId};

const HINT: &str = "user name";
const HINT_LIFETIME: TimeDelta = TimeDelta::days(400);

pub(super) struct Statement {
    pub name: NameId,
    pub class: Option<String>,
    pub audiences: Vec<String>,
    pub claims: Claims,
    /// The attributes that the user may hold back.
    pub optional: Vec<String>,
}

pub(super) fn decide(visit: &Visit<'_>, flow: &Flow, user: &User) -> Result<Statement> {
    let service = flow.relying_party(visit)?;
    let (level, mut audiences) = (level_for(service, user.principal.levels), vec![service.id.clone()]);
    let subject = Principal { claims: completed(visit, flow, service, user)?, ..user.principal.clone() };
    let mut claims = visit
        .provider()?
        .admit(service, &subject, visit.clock.now)
        .map_err(|fault| Refusal::denying(Status::RequestDenied, fault))?;
    let format =
        if flow.terms.is_transient { Some(NameId::TRANSIENT) } else { flow.terms.name_format.as_deref() };
    let name = name(visit, flow, user, format, &claims)?;
    let is_in_name = |(claim, values): &(&String, &Vec<String>)| {
        name.format.as_deref() == Some(NameId::EMAIL)
            && MAIL_CLAIMS.contains(&claim.as_str())
            && values.contains(&name.value)
    };
    let in_name = claims.iter().find(is_in_name).map(|(claim, _)| claim.clone());
    let mut optional = select(flow, service, &mut claims)?;
    // The name tells it in any case, so consent must cover it.
    if let Some(claim) = in_name {
        optional.retain(|other| *other != claim);
        claims.entry(claim).or_insert_with(|| vec![name.value.clone()]);
    }
    let class = match service.profile {
        Some(Profile::Osi) => {
            let addressed =
                service.browser.online_services.iter().find(|it| Some(it.index) == flow.terms.online_service);
            if !service.tell_roles(addressed, &subject.claims, &mut claims) {
                return Err(Refusal::denied(
                    Status::RequestDenied,
                    "the user has no role for this online service",
                ));
            }
            audiences.extend(addressed.map(|it| it.audience.clone()));
            Some(osi::class(level).into())
        }
        Some(Profile::BundId) => Some(bundid::class(level).into()),
        None => flow
            .terms
            .assurance
            .class(level, &user.login.methods)
            .or_else(|| subject.authentication.class.clone()),
    };
    Ok(Statement { name, class, audiences, claims, optional })
}

/// The user's claims, with those that the profile computes.
fn completed(visit: &Visit<'_>, flow: &Flow, service: &RelyingParty, user: &User) -> Result<Claims> {
    let (principal, methods) = (&user.principal, &user.login.methods);
    let mut claims = principal.claims.clone();
    let sector = bundid::sector(&service.id);
    match service.profile {
        Some(Profile::Osi) => {
            let user_name = principal.local().filter(|_| !flow.terms.is_transient).map(|local| &*local.id);
            osi::complete(&mut claims, user_name, principal.levels.registration);
            if flow.terms.is_transient {
                claims.remove("Pseudonym");
                let own = pseudonym(visit, principal, &["service", &service.id])?;
                claims.extend(own.map(|own| ("Pseudonym".into(), vec![text(&own)])));
            }
        }
        Some(Profile::BundId) => {
            let foreign =
                methods.iter().map(String::as_str).find(|it| ![PASSWORD, CODE, CERTIFICATE].contains(it));
            let bpk2 = pseudonym(visit, principal, &["bPK2", &sector])?;
            let facts = bundid::Technical {
                level: level_for(service, principal.levels),
                proved_by: if methods.iter().any(|it| it == PASSWORD) {
                    Some(bundid::PASSWORD)
                } else {
                    foreign
                },
                has_second_factor: principal.levels.authentication > Level::Normal,
                pseudonym: bpk2.as_ref().map(|it| it.bytes()),
                // For each host, or it would link what the bPK2 keeps apart.
                mailbox: pseudonym(visit, principal, &["mailbox", &sector])?.as_ref().map(uuid),
                issuer: &visit.provider()?.issuer,
                service: &service.id,
                now: visit.clock.now,
            };
            bundid::complete(&mut claims, &facts);
        }
        None => {}
    }
    Ok(claims)
}

/// Keeps what the request asks for, and says which of that is optional.
fn select(flow: &Flow, service: &RelyingParty, claims: &mut Claims) -> Result<Vec<String>> {
    let by_default: &[_] = if flow.terms.is_transient { &osi::FROM_THE_CARD } else { &[] };
    let Some(wishes) = flow.terms.wishes.as_deref().or(flow.terms.is_transient.then_some(&[])) else {
        if service.profile == Some(Profile::BundId) {
            RelyingParty::narrow(claims, |name| {
                service.is_released(name) && bundid::friendly_name(name).is_some()
            });
        }
        return Ok(Vec::new());
    };
    let by_default = by_default.iter().map(|&(name, required)| Wish { name: name.into(), required });
    // What is told unasked is not missed where the user lacks it.
    let is_held = |wish: &Wish| claims.keys().any(|claim| service.attribute_of(claim) == wish.name);
    let requested: Vec<_> = wishes.iter().cloned().chain(by_default.filter(is_held)).collect();
    service.select(claims, &requested).map_err(|missing| {
        let missing: Vec<_> =
            missing.iter().map(|name| format!("Attribute {name} is required but not available.")).collect();
        Refusal::coded(Status::RequestDenied, Some("IDP_REQUIRED_ATTRIBUTES_MISSING"), missing.join(" "))
    })
}

/// Whether this is the user whom the request names, if it names one.
///
/// With `is_silent`, only what the service would be told anyway counts, or it could try out guesses.
pub(super) fn is_wanted(visit: &Visit<'_>, flow: &Flow, user: &User, is_silent: bool) -> Result<bool> {
    let (Some(wanted), principal) = (&flow.terms.subject, &user.principal) else { return Ok(true) };
    let service = flow.relying_party(visit)?;
    let may_compare = |claim: &str| {
        !is_silent
            || service.is_released(claim)
                && service.browser.consent != Some(true)
                && service.profile != Some(Profile::BundId)
    };
    let mut before = user.session.iter().flat_map(|session| session.parties(&service.id, false));
    let is_told_name =
        service.browser.consent != Some(true) || before.any(|party| party.name == principal.name);
    let may_compare_name = service.profile.is_none() && is_told_name || may_compare("Username");
    let is_user_name = may_compare_name && principal.local().is_some_and(|local| local.id == wanted.value);
    Ok(match wanted.format.as_deref() {
        Some(NameId::PERSISTENT) => {
            names::persistent(visit, flow, principal)?.as_ref() == Some(&wanted.value)
        }
        Some(NameId::TRANSIENT) => names::transient(visit, flow, user)? == wanted.value,
        Some(NameId::EMAIL) => {
            let addresses = MAIL_CLAIMS
                .iter()
                .filter(|claim| may_compare(claim))
                .filter_map(|claim| principal.claims.get(*claim));
            is_user_name || addresses.flatten().any(|it| it.eq_ignore_ascii_case(&wanted.value))
        }
        _ => {
            is_user_name
                || may_compare_name
                    && principal.name.value == wanted.value
                    && principal.name.qualifier == wanted.qualifier
        }
    })
}

/// What the sign-in form starts with.
pub(super) fn user_name_hint(visit: &Visit<'_>, flow: &Flow) -> Result<Option<String>> {
    let Some(wanted) = &flow.terms.subject else { return Ok(None) };
    Ok(match wanted.format.as_deref() {
        // A service that may not learn the user name must not read it off our form.
        Some(NameId::PERSISTENT) if gets_hints(flow.relying_party(visit)?) => {
            visit.site.vault.slot(HINT, &wanted.value, visit.clock.now)?.value
        }
        Some(NameId::PERSISTENT | NameId::TRANSIENT) => None,
        _ => Some(wanted.value.clone()),
    })
}

/// A pseudonym cannot be turned back, so the user name behind it is noted.
pub(super) fn note_for_hints(
    visit: &Visit<'_>,
    service: &RelyingParty,
    principal: &Principal,
    name: &NameId,
) -> Result<()> {
    if let Some(local) = principal
        .local()
        .filter(|_| gets_hints(service) && name.format.as_deref() == Some(NameId::PERSISTENT))
    {
        let slot = visit.site.vault.slot::<String>(HINT, &name.value, visit.clock.now)?;
        if slot.value.is_none() {
            slot.write(&local.id, visit.clock.now + HINT_LIFETIME)?;
        }
    }
    Ok(())
}

fn gets_hints(service: &RelyingParty) -> bool {
    service.profile == Some(Profile::Osi) && service.is_released("Username")
}
