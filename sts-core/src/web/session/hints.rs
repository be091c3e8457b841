//! The user name that the sign-in form starts with, where a service's request names its user.

use chrono::TimeDelta;

use super::Flow;
use crate::domain::{Principal, RelyingParty};
use crate::saml::NameId;
use crate::web::http::{Context, Result};

pub(in crate::web) const USER_NAME_CLAIM: &str = "Username";
const HINT: &str = "user name";
const HINT_LIFETIME: TimeDelta = TimeDelta::days(400);

/// What the sign-in form starts with.
pub(in crate::web) fn user_name_hint(context: &Context<'_>, flow: &Flow) -> Result<Option<String>> {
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
pub(in crate::web) fn note_for_hints(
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
