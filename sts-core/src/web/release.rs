//! What a service is told about its user: their name, their level and their claims.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::TimeDelta;

use super::assurance::{CERTIFICATE, CODE, PASSWORD};
use super::flow::Flow;
use super::refusal::Status;
use super::sign_in::{User, level_for};
use super::{Refusal, Result, Visit};
use crate::crypto::Secret;
use crate::domain::{Principal, RelyingParty};
use crate::profile::{Profile, bundid, osi};
use crate::saml::{Claims, Level, NameId};

const MAIL_CLAIMS: [&str; 4] = ["email", "mail", "EmailAddress", bundid::MAIL];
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
    let mut claims =
        service.admit(&subject).map_err(|fault| Refusal::denying(Status::RequestDenied, fault))?;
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
            let user_name =
                principal.local.as_ref().filter(|_| !flow.terms.is_transient).map(|local| &*local.id);
            osi::complete(&mut claims, user_name, principal.levels.registration);
            if flow.terms.is_transient {
                claims.insert(
                    "Pseudonym".into(),
                    vec![text(&pseudonym(visit, principal, &["service", &service.id])?)],
                );
            }
        }
        Some(Profile::BundId) => {
            let foreign =
                methods.iter().map(String::as_str).find(|it| ![PASSWORD, CODE, CERTIFICATE].contains(it));
            let facts = bundid::Technical {
                level: level_for(service, principal.levels),
                proved_by: if methods.iter().any(|it| it == PASSWORD) {
                    Some(bundid::PASSWORD)
                } else {
                    foreign
                },
                has_second_factor: principal.levels.authentication > Level::Normal,
                pseudonym: &pseudonym(visit, principal, &["bPK2", &sector])?.0,
                // For each host, or it would link what the bPK2 keeps apart.
                mailbox: uuid(&pseudonym(visit, principal, &["mailbox", &sector])?),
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
            claims.retain(|name, _| service.is_released(name) && bundid::friendly_name(name).is_some());
        }
        return Ok(Vec::new());
    };
    let has = |name: &str| claims.keys().any(|claim| osi::attribute_of(claim) == name);
    let missing = wishes.iter().filter(|wish| wish.required && !has(&wish.name));
    let missing: Vec<_> =
        missing.map(|wish| format!("Attribute {} is required but not available.", wish.name)).collect();
    if !missing.is_empty() {
        return Err(Refusal::coded(
            Status::RequestDenied,
            Some("IDP_REQUIRED_ATTRIBUTES_MISSING"),
            missing.join(" "),
        ));
    }
    let asked = || wishes.iter().map(|wish| (&*wish.name, wish.required)).chain(by_default.iter().copied());
    let is_optional = |name: &&str| has(name) && !asked().any(|other| other == (*name, true));
    let optional = asked().map(|(name, _)| name).filter(is_optional).map(String::from).collect();
    claims.retain(|claim, _| asked().any(|(name, _)| name == osi::attribute_of(claim)));
    Ok(optional)
}

fn name(
    visit: &Visit<'_>,
    flow: &Flow,
    user: &User,
    format: Option<&str>,
    released: &Claims,
) -> Result<NameId> {
    let (service, principal) = (flow.relying_party(visit)?, &user.principal);
    let format = match (service.profile, format) {
        (_, Some(format)) => format,
        (Some(Profile::Osi), None) => NameId::PERSISTENT,
        (Some(Profile::BundId), None) => NameId::TRANSIENT,
        (None, None) => return Ok(principal.name.clone()),
    };
    let value = match (format, service.profile) {
        (NameId::PERSISTENT, Some(Profile::Osi)) => uuid(&pseudonym(visit, principal, &["OSI"])?),
        (NameId::PERSISTENT, _) => text(&pseudonym(visit, principal, &["service", &service.id])?),
        (NameId::TRANSIENT, _) => {
            format!("_{}", uuid(&pseudonym(visit, principal, &[&user.login.family, &service.id])?))
        }
        _ => {
            let address = MAIL_CLAIMS
                .iter()
                .find_map(|claim| released.get(*claim)?.first())
                .filter(|address| crate::domain::is_name(address));
            let none = || {
                Refusal::denied(Status::InvalidNameIDPolicy, "no e-mail address is released to the service")
            };
            return Ok(NameId {
                value: address.ok_or_else(none)?.clone(),
                format: Some(format.into()),
                qualifier: principal.name.qualifier.clone(),
            });
        }
    };
    Ok(NameId { value, format: Some(format.into()), qualifier: Some(visit.provider()?.issuer.clone()) })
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
    let may_compare_name = service.profile.is_none() || may_compare("Username");
    let is_user_name =
        may_compare_name && principal.local.as_ref().is_some_and(|local| local.id == wanted.value);
    Ok(match wanted.format.as_deref() {
        format @ Some(NameId::PERSISTENT | NameId::TRANSIENT) => {
            name(visit, flow, user, format, &Claims::new())?.value == wanted.value
        }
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
        .local
        .as_ref()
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

/// Services keep these, so the texts that they are made from are fixed.
fn pseudonym(visit: &Visit<'_>, principal: &Principal, sector: &[&str]) -> Result<Secret> {
    Ok(visit.provider()?.secrets.pseudonym(&[sector, &principal.identifier()].concat())?)
}

fn text(pseudonym: &Secret) -> String {
    URL_SAFE_NO_PAD.encode(pseudonym.bytes())
}

fn uuid(pseudonym: &Secret) -> String {
    uuid::Builder::from_random_bytes(pseudonym.bytes().first_chunk().copied().unwrap_or_default())
        .into_uuid()
        .to_string()
}
