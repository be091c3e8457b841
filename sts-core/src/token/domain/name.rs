//! What a service calls its user: their own name, or a pseudonym.

use crate::crypto::Secret;
use crate::domain::{MAIL_CLAIMS, Principal, Provider, RelyingParty};
use crate::profile::as_uuid;
use crate::saml::{Claims, NameId};
use crate::settings::is_name;
use crate::soap::Fault;
use crate::token::policy::{Denial, Parties};
use crate::token::request::SignIn;

/// The name in the requested format, or else in the profile's.
pub(super) fn choose(
    parties: &Parties<'_>,
    sign_in: Option<SignIn<'_>>,
    released: &Claims,
) -> Result<NameId, Denial> {
    let (Parties { provider, service, subject }, features) = (parties, parties.service.rules().features());
    let refuse = |why: &str| Denial::NoName(why.into());
    let requested =
        sign_in.and_then(|it| if it.is_transient { Some(NameId::TRANSIENT) } else { it.name_format });
    let can_persist =
        || features.name_formats.contains(&NameId::PERSISTENT) && subject.lasting_identifier().is_some();
    let format = match requested {
        Some(format) => format,
        None if features.tells_own_name => return Ok(subject.name.clone()),
        None if can_persist() => NameId::PERSISTENT,
        None => NameId::TRANSIENT,
    };
    let value = match format {
        NameId::PERSISTENT => persistent_name(provider, service, subject)?.ok_or_else(|| {
            refuse("the user's provider gives only a transient name, and the mapping no lasting subject")
        })?,
        NameId::TRANSIENT => {
            let sign_in = sign_in.ok_or_else(|| refuse("a transient name needs a browser's sign-in"))?;
            transient_name(provider, service, subject, sign_in.family)?
        }
        _ => {
            let address =
                MAIL_CLAIMS.iter().find_map(|claim| released.get(*claim)?.first()).filter(|it| is_name(it));
            let address = address.ok_or_else(|| refuse("no e-mail address is released to the service"))?;
            return provider.name_by_address(subject, &service.id, address)?.map_err(Denial::NoName);
        }
    };
    Ok(NameId { value, format: Some(format.into()), qualifier: Some(provider.issuer.clone()) })
}

/// `None` if it would not last.
pub(crate) fn persistent_name(
    provider: &Provider,
    service: &RelyingParty,
    subject: &Principal,
) -> Result<Option<String>, Fault> {
    service.rules().persistent_name(&service.id, &|sector| pseudonym(provider, subject, sector))
}

/// The name for the sign-in with this family.
pub(crate) fn transient_name(
    provider: &Provider,
    service: &RelyingParty,
    subject: &Principal,
    family: &str,
) -> Result<String, Fault> {
    let texts = [vec![family, &service.id], subject.identifier()].concat();
    Ok(format!("_{}", as_uuid(&provider.secrets.pseudonym(&texts)?)))
}

pub(super) fn pseudonym(
    provider: &Provider,
    subject: &Principal,
    sector: &[&str],
) -> Result<Option<Secret>, Fault> {
    subject.lasting_identifier().map(|who| provider.secrets.pseudonym(&[sector, &who].concat())).transpose()
}
