//! Which of the claims that a service may be told a request gets. Every front door asks here.

use std::collections::BTreeSet;

use super::{ACTOR, RelyingParty};
use crate::profile::{Profile, Wish, osi};
use crate::saml::Claims;

impl RelyingParty {
    /// The name by which a request asks for this claim, and by which a user holds it back.
    pub(crate) fn attribute_of<'c>(&self, claim: &'c str) -> &'c str {
        if self.profile == Some(Profile::Osi) { osi::attribute_of(claim) } else { claim }
    }

    /// Keeps the requested claims, and who acts for the subject. Gives the attributes among them that are
    /// optional, or else the required ones that are missing.
    pub(crate) fn select(&self, claims: &mut Claims, requested: &[Wish]) -> Result<Vec<String>, Vec<String>> {
        let named = |required: bool| -> BTreeSet<&str> {
            requested.iter().filter(|wish| wish.required == required).map(|wish| &*wish.name).collect()
        };
        let (required, optional) = (named(true), named(false));
        let held: BTreeSet<_> = claims.keys().map(|claim| self.attribute_of(claim)).collect();
        let missing: Vec<_> = required.difference(&held).map(|&name| name.into()).collect();
        if !missing.is_empty() {
            return Err(missing);
        }
        let voluntary =
            optional.intersection(&held).filter(|&&name| name != ACTOR && !required.contains(name));
        let voluntary = voluntary.map(|&name| name.into()).collect();
        Self::narrow(claims, |claim| {
            [&required, &optional].iter().any(|names| names.contains(self.attribute_of(claim)))
        });
        Ok(voluntary)
    }

    /// Keeps the claims that are `wanted`. Who acts for the subject is never left out.
    pub(crate) fn narrow(claims: &mut Claims, wanted: impl Fn(&str) -> bool) {
        claims.retain(|name, _| name == ACTOR || wanted(name));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CITY: &str = "PlaceOfResidence.City";

    fn select(service: &RelyingParty, requested: &[(&str, bool)]) -> Result<[Vec<String>; 2], Vec<String>> {
        let mut claims: Claims = [CITY, "role", ACTOR].map(|name| (name.into(), vec!["x".into()])).into();
        let wishes: Vec<_> =
            requested.iter().map(|&(name, required)| Wish { name: name.into(), required }).collect();
        let optional = service.select(&mut claims, &wishes)?;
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
