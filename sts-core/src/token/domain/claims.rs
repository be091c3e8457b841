//! Which of a subject's claims a token states.

use std::collections::BTreeSet;

use crate::domain::{MAIL_CLAIMS, Principal, RelyingParty};
use crate::profile::{ACTOR, Case, RequestedClaim, Rules};
use crate::saml::{Claims, NameId};
use crate::settings::is_name;
use crate::soap::{Fault, FaultCode};
use crate::token::policy::Denial;
use crate::token::request::TokenRequest;
use crate::xml::is_xml_text;

/// Those of the `held` claims that the service may be told, and who acts for the subject.
pub(super) fn released(service: &RelyingParty, subject: &Principal, held: &Claims) -> Result<Claims, Fault> {
    let profile = service.rules();
    let may_be_told = |claim: &str| {
        service.is_released(claim)
            || service.is_released(profile.attribute_of(claim))
            || profile.is_always_released(claim)
    };
    let released =
        held.iter().filter(|(name, values)| may_be_told(name) && *name != ACTOR && !values.is_empty());
    let mut claims: Claims = released.map(|(name, values)| (name.clone(), values.clone())).collect();
    let actors: Vec<_> = subject.provenance.actors().map(String::from).collect();
    claims.extend((!actors.is_empty()).then(|| (ACTOR.into(), actors)));
    if let Some((name, _)) =
        claims.iter().find(|(name, values)| !is_name(name) || !values.iter().all(|value| is_xml_text(value)))
    {
        return Err(Fault::new(
            FaultCode::RequestFailed,
            format!("the claim {name:?} holds a character that XML cannot carry"),
        ));
    }
    Ok(claims)
}

/// Keeps the claims that the request asks for, or that the renewed token had. Gives the optional attributes.
pub(super) fn select(
    profile: &dyn Rules,
    case: &Case<'_>,
    request: &TokenRequest<'_>,
    name: &NameId,
    claims: &mut Claims,
) -> Result<Vec<String>, Denial> {
    if let Some(token) = request.renews {
        claims.retain(|claim, _| claim == ACTOR || token.assertion.claims.contains_key(claim));
        return Ok(Vec::new());
    }
    // A transient identification tells nothing unasked, unless its profile adds something.
    let nothing = case.is_transient.then_some(&[][..]);
    let requested = request.claims.get().map(|claims| claims.map(Vec::as_slice).or(nothing));
    let Some(requested) = profile.requested_claims(case, requested, claims)? else { return Ok(Vec::new()) };
    let is_in_name = |(claim, values): &(&String, &Vec<String>)| {
        name.format.as_deref() == Some(NameId::EMAIL)
            && MAIL_CLAIMS.contains(&claim.as_str())
            && values.contains(&name.value)
    };
    let in_name =
        claims.iter().find(is_in_name).filter(|_| request.sign_in.is_some()).map(|(claim, _)| claim.clone());
    let mut optional = narrow(profile, claims, &requested).map_err(Denial::MissingClaims)?;
    // The name tells it in any case, so a browser user's consent must cover it.
    if let Some(claim) = in_name {
        optional.retain(|other| *other != claim);
        claims.entry(claim).or_insert_with(|| vec![name.value.clone()]);
    }
    Ok(optional)
}

/// Who acts for the subject is never left out. Gives the attributes that are optional, or else the required
/// ones that are missing.
fn narrow(
    profile: &dyn Rules,
    claims: &mut Claims,
    requested: &[RequestedClaim],
) -> Result<Vec<String>, Vec<String>> {
    let named = |required: bool| -> BTreeSet<&str> {
        requested.iter().filter(|it| it.required == required).map(|it| &*it.name).collect()
    };
    let (required, optional) = (named(true), named(false));
    let held: BTreeSet<_> = claims.keys().map(|claim| profile.attribute_of(claim)).collect();
    let missing: Vec<_> = required.difference(&held).map(|&name| name.into()).collect();
    if !missing.is_empty() {
        return Err(missing);
    }
    let voluntary = optional.intersection(&held).filter(|&&name| name != ACTOR && !required.contains(name));
    let voluntary = voluntary.map(|&name| name.into()).collect();
    claims.retain(|claim, _| {
        claim == ACTOR
            || [&required, &optional].iter().any(|names| names.contains(profile.attribute_of(claim)))
    });
    Ok(voluntary)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::Profile;

    const CITY: &str = "PlaceOfResidence.City";

    fn select(service: &RelyingParty, requested: &[(&str, bool)]) -> Result<[Vec<String>; 2], Vec<String>> {
        let mut claims: Claims = [CITY, "role", ACTOR].map(|name| (name.into(), vec!["x".into()])).into();
        let requested: Vec<_> = requested
            .iter()
            .map(|&(name, required)| RequestedClaim { name: name.into(), required })
            .collect();
        let optional = narrow(service.rules(), &mut claims, &requested)?;
        Ok([claims.into_keys().collect(), optional])
    }

    #[test]
    fn a_dot_in_a_name_means_something_only_under_osi() {
        let (plain, osi) = (RelyingParty::new("urn:a"), RelyingParty::new("urn:a").profile(Profile::Osi));
        assert_eq!(select(&plain, &[(CITY, true)]).unwrap()[0], [CITY, ACTOR]);
        assert_eq!(select(&plain, &[("PlaceOfResidence", true)]).unwrap_err(), ["PlaceOfResidence"]);
        assert_eq!(select(&osi, &[("PlaceOfResidence", true)]).unwrap()[0], [CITY, ACTOR]);
    }

    #[test]
    fn optional_is_what_is_held_and_nowhere_required_and_never_the_actor() {
        let requested = [("role", false), (CITY, false), (CITY, true), ("absent", false), (ACTOR, false)];
        let [kept, optional] = select(&RelyingParty::new("urn:a"), &requested).unwrap();
        assert_eq!(kept, [CITY, ACTOR, "role"]);
        assert_eq!(optional, ["role"]);
    }
}
