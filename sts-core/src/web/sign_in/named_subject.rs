//! Compares the user with the subject that a service's request names.

use crate::domain::MAIL_CLAIMS;
use crate::saml::NameId;
use crate::token::{persistent_name, transient_name};
use crate::web::http::{Context, Result};
use crate::web::session::{Flow, USER_NAME_CLAIM, User};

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
