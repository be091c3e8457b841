//! What a service calls its user: their name, and the pseudonyms that services keep.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::flow::Flow;
use super::refusal::Status;
use super::sign_in::User;
use super::{Refusal, Result, Visit};
use crate::crypto::Secret;
use crate::domain::{MAIL_CLAIMS, Principal, is_name};
use crate::profile::Profile;
use crate::saml::{Claims, NameId};

/// The name in the requested format, or else in the profile's.
pub(super) fn name(
    visit: &Visit<'_>,
    flow: &Flow,
    user: &User,
    format: Option<&str>,
    released: &Claims,
) -> Result<NameId> {
    let (provider, service, principal) = (visit.provider()?, flow.relying_party(visit)?, &user.principal);
    let refuse = |why: &str| Refusal::denied(Status::InvalidNameIDPolicy, why);
    let format = match (service.profile, format) {
        (_, Some(format)) => format,
        (Some(Profile::Osi), None) if principal.lasting_identifier().is_some() => NameId::PERSISTENT,
        (Some(Profile::Osi | Profile::BundId), None) => NameId::TRANSIENT,
        (None, None) => return Ok(principal.name.clone()),
    };
    let value = match format {
        NameId::PERSISTENT => persistent(visit, flow, principal)?.ok_or_else(|| {
            refuse("the user's provider gives only a transient name, and the mapping no lasting subject")
        })?,
        NameId::TRANSIENT => transient(visit, flow, user)?,
        _ => {
            let address =
                MAIL_CLAIMS.iter().find_map(|claim| released.get(*claim)?.first()).filter(|it| is_name(it));
            let address = address.ok_or_else(|| refuse("no e-mail address is released to the service"))?;
            return provider.name_by_address(principal, &service.id, address)?.map_err(|why| refuse(&why));
        }
    };
    Ok(NameId { value, format: Some(format.into()), qualifier: Some(provider.issuer.clone()) })
}

pub(super) fn persistent(visit: &Visit<'_>, flow: &Flow, principal: &Principal) -> Result<Option<String>> {
    let service = flow.relying_party(visit)?;
    Ok(match service.profile {
        Some(Profile::Osi) => pseudonym(visit, principal, &["OSI"])?.as_ref().map(uuid),
        _ => pseudonym(visit, principal, &["service", &service.id])?.as_ref().map(text),
    })
}

pub(super) fn transient(visit: &Visit<'_>, flow: &Flow, user: &User) -> Result<String> {
    let texts = [vec![&*user.login.family, &flow.service], user.principal.identifier()].concat();
    Ok(format!("_{}", uuid(&visit.provider()?.secrets.pseudonym(&texts)?)))
}

/// Services keep these, so the texts that they are made from are fixed. `None` if it would not last.
pub(super) fn pseudonym(visit: &Visit<'_>, principal: &Principal, sector: &[&str]) -> Result<Option<Secret>> {
    let secrets = &visit.provider()?.secrets;
    Ok(principal.lasting_identifier().map(|who| secrets.pseudonym(&[sector, &who].concat())).transpose()?)
}

pub(super) fn text(pseudonym: &Secret) -> String {
    URL_SAFE_NO_PAD.encode(pseudonym.bytes())
}

pub(super) fn uuid(pseudonym: &Secret) -> String {
    uuid::Builder::from_random_bytes(pseudonym.bytes().first_chunk().copied().unwrap_or_default())
        .into_uuid()
        .to_string()
}
