//! The subject that a service's request names: whether it is the user, and what the form may show of it.

use chrono::TimeDelta;

use crate::domain::{MAIL_CLAIMS, Principal, RelyingParty};
use crate::saml::NameId;
use crate::token::{persistent_name, transient_name};
use crate::web::http::{Context, Result};
use crate::web::session::{Flow, User};

const USER_NAME_CLAIM: &str = "Username";
const HINT: &str = "user name";
const HINT_LIFETIME: TimeDelta = TimeDelta::days(400);

/// Whether this is the user whom the request names, if it names one.
///
/// With `is_silent`, only what the service would be told anyway counts, or it could try out guesses.
pub(super) fn is_wanted(context: &Context<'_>, flow: &Flow, user: &User, is_silent: bool) -> Result<bool> {
    let (Some(wanted), principal) = (&flow.requirements.subject, &user.principal) else { return Ok(true) };
    let (provider, service) = (context.provider()?, flow.relying_party(context)?);
    let features = service.rules().features();
    let may_compare = |claim: &str| {
        !is_silent
            || service.is_released(claim) && service.browser.consent != Some(true) && features.compares_claims
    };
    let mut before = user.session.iter().flat_map(|session| session.parties(&service.id, false));
    let is_told_name =
        service.browser.consent != Some(true) || before.any(|party| party.name == principal.name);
    let may_compare_name = features.tells_own_name && is_told_name || may_compare(USER_NAME_CLAIM);
    let is_user_name = may_compare_name && principal.local().is_some_and(|local| local.id == wanted.value);
    Ok(match wanted.format.as_deref() {
        Some(NameId::PERSISTENT) => {
            persistent_name(provider, service, principal)?.as_ref() == Some(&wanted.value)
        }
        Some(NameId::TRANSIENT) => {
            transient_name(provider, service, principal, &user.login.family)? == wanted.value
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
pub(super) fn user_name_hint(context: &Context<'_>, flow: &Flow) -> Result<Option<String>> {
    let Some(wanted) = &flow.requirements.subject else { return Ok(None) };
    Ok(match wanted.format.as_deref() {
        // A service that may not learn the user name must not read it off our form.
        Some(NameId::PERSISTENT) if gets_hints(flow.relying_party(context)?) => {
            context.site.sealed.slot(HINT, &wanted.value, context.clock.now)?.value
        }
        Some(NameId::PERSISTENT | NameId::TRANSIENT) => None,
        _ => Some(wanted.value.clone()),
    })
}

/// A pseudonym cannot be turned back, so the user name behind it is noted.
pub(super) fn note_for_hints(
    context: &Context<'_>,
    service: &RelyingParty,
    principal: &Principal,
    name: &NameId,
) -> Result<()> {
    if let Some(local) = principal
        .local()
        .filter(|_| gets_hints(service) && name.format.as_deref() == Some(NameId::PERSISTENT))
    {
        let slot = context.site.sealed.slot::<String>(HINT, &name.value, context.clock.now)?;
        if slot.value.is_none() {
            slot.write(&local.id, context.clock.now + HINT_LIFETIME)?;
        }
    }
    Ok(())
}

fn gets_hints(service: &RelyingParty) -> bool {
    service.rules().features().hints_user_name && service.is_released(USER_NAME_CLAIM)
}
