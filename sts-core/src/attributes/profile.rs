//! An identity in the shape of Liberty's Personal Profile (ID-SIS-PP; S.A.F.E. §5.1).
//!
//! Elements are read by their local names, since S.A.F.E.'s directories differ in their namespaces.

use std::collections::BTreeSet;

use crate::profile::ROLE;
use crate::saml::Claims;
use crate::xml::ns::{FIM, PP};
use crate::xml::{Element, Writer};

/// The registration level, which is shown and changed like a claim.
pub(super) const REGISTRATION: &str = "registration";
/// Holds each claim that has no path and whose name can be an element's.
const NAMED: &str = "/Extension/EJusticeAttributes";
/// Holds any claim, by its `Name`.
const OTHER: &str = "/Extension/Claims/Claim";

/// In the order of the profile's schema.
const USUAL: [(&str, &str); 14] = [
    ("/CommonName/CN", "commonName"),
    ("/CommonName/AnalyzedName/PersonalTitle", "personalTitle"),
    ("/CommonName/AnalyzedName/FN", "givenname"),
    ("/CommonName/AnalyzedName/SN", "surname"),
    ("/EmploymentIdentity/JobTitle", "jobTitle"),
    ("/EmploymentIdentity/O", "organization"),
    ("/AddressCard/Address/PostalAddress", "street"),
    ("/AddressCard/Address/PostalCode", "zip"),
    ("/AddressCard/Address/L", "locality"),
    ("/AddressCard/Address/St", "state"),
    ("/AddressCard/Address/C", "country"),
    ("/MsgContact/MsgAccount", "email"),
    ("/Extension/Registration", REGISTRATION),
    ("/Extension/EJusticeAttributes/Roles/RoleValue", ROLE),
];

/// Which claim stands at which path.
pub(super) struct Paths(Vec<(&'static str, String)>);

/// One value, with the elements that lead to it.
struct Leaf<'a> {
    steps: Vec<&'a str>,
    name: Option<&'a str>,
    value: &'a str,
}

impl Default for Paths {
    fn default() -> Self {
        Self(USUAL.map(|(path, claim)| (path, claim.into())).into())
    }
}

/// Without prefixes, and without the root element.
pub(super) fn normalise(path: &str) -> String {
    let (steps, predicate) =
        path.split_at_checked(path.find('[').unwrap_or(path.len())).unwrap_or((path, ""));
    let names = steps
        .split('/')
        .map(|step| step.rsplit(':').next().unwrap_or(step).trim())
        .filter(|name| !name.is_empty());
    names.skip_while(|name| *name == "PP").flat_map(|name| ["/", name]).chain([predicate]).collect()
}

fn is_element_name(claim: &str) -> bool {
    claim != "Roles"
        && claim.starts_with(|c: char| c.is_ascii_alphabetic())
        && claim.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// The one spelling under which rights are checked and the claim is kept.
pub(super) fn canonical(claim: &str) -> String {
    if is_role(claim) { ROLE } else { claim.trim() }.into()
}

impl Paths {
    pub fn assign(&mut self, path: &str, claim: String) -> Result<(), String> {
        let path = normalise(path);
        let is_free = !is_role(&claim) && self.0.iter().all(|(at, known)| *known != claim || *at == path);
        let mut places = self.0.iter_mut().filter(|(at, _)| !at.starts_with("/Extension"));
        match places.find(|(at, _)| *at == path) {
            Some(_) if !is_free => Err(format!("the claim {claim:?} has another path already")),
            Some(place) => {
                place.1 = claim;
                Ok(())
            }
            None => {
                let known: Vec<_> =
                    USUAL.iter().map(|row| row.0).filter(|at| !at.starts_with("/Extension")).collect();
                Err(format!("no claim can be put at {path}; use one of {}", known.join(", ")))
            }
        }
    }

    /// The claim at a normalised path.
    pub fn claim(&self, path: &str) -> Option<String> {
        let listed = self.0.iter().find(|(at, _)| *at == path).map(|(_, claim)| claim.as_str());
        let named = || path.strip_prefix(NAMED)?.strip_prefix('/').filter(|name| is_element_name(name));
        let other = || {
            let quoted = path.strip_prefix(OTHER)?.strip_prefix("[@Name=")?.strip_suffix(']')?;
            super::query::unquoted(quoted)
        };
        listed.or_else(named).or_else(other).map(canonical)
    }

    /// The claim that a filter names: by its path, or else by its own name.
    pub fn claim_named(&self, name: &str) -> Option<String> {
        if name.starts_with('/') { self.claim(&normalise(name)) } else { Some(canonical(name)) }
    }

    pub fn path(&self, claim: &str) -> String {
        match self.0.iter().find(|(_, known)| known == claim) {
            Some((path, _)) => (*path).into(),
            None if is_element_name(claim) => format!("{NAMED}/{claim}"),
            None => OTHER.into(),
        }
    }

    /// Whether some claim could stand below this path.
    pub fn is_container(&self, path: &str) -> bool {
        self.0.iter().map(|row| row.0).chain([OTHER]).any(|known| is_below(known, path))
    }

    /// The claims in the children of `holder`, which stands at `parent`. An element that holds no claim is an error.
    pub fn read(&self, parent: &str, holder: Element<'_>, claims: &mut Claims) -> Result<(), String> {
        self.collect(parent, holder, claims)?;
        for values in claims.values_mut() {
            let mut seen = BTreeSet::new();
            values.retain(|value| !value.is_empty() && seen.insert(value.clone()));
        }
        Ok(())
    }

    fn collect(&self, parent: &str, holder: Element<'_>, claims: &mut Claims) -> Result<(), String> {
        for element in holder.children() {
            let path = normalise(&format!("{parent}/{}", element.name()));
            let claim =
                if path == OTHER { element.attribute("Name").map(canonical) } else { self.claim(&path) };
            match claim.filter(|_| element.children().next().is_none()) {
                Some(claim) => claims.entry(claim).or_default().push(element.trimmed().into_owned()),
                None if self.is_container(&path) && element.children().next().is_some() => {
                    self.collect(&path, element, claims)?;
                }
                None if self.is_container(&path) && element.trimmed().is_empty() => {}
                None => return Err(format!("no claim is kept at {path}")),
            }
        }
        Ok(())
    }

    pub fn write(&self, w: &mut Writer, claims: &Claims) {
        let mut placed: Vec<_> =
            claims.iter().map(|(claim, values)| (self.path(claim), claim, values)).collect();
        placed.sort_by_key(|(path, ..)| {
            (self.0.iter().position(|row| row.0 == path).unwrap_or(self.0.len()), path == OTHER)
        });
        let leaves = placed.iter().flat_map(|(path, claim, values)| {
            values.iter().map(move |value| Leaf {
                steps: path.split('/').skip(1).collect(),
                name: (path == OTHER).then_some(claim),
                value,
            })
        });
        let leaves: Vec<_> = leaves.collect();
        w.tag(PP, "PP").children(|w| write_level(w, &leaves, 0));
    }
}

pub(super) fn is_below(path: &str, container: &str) -> bool {
    path.strip_prefix(container).is_some_and(|rest| rest.starts_with('/'))
}

fn write_level(w: &mut Writer, leaves: &[Leaf<'_>], depth: usize) {
    let is_last = |leaf: &Leaf<'_>| leaf.steps.len() == depth + 1;
    for group in leaves.chunk_by(|a, b| a.steps.get(depth) == b.steps.get(depth) && !is_last(a)) {
        let Some((first, name)) = group.first().and_then(|first| Some((first, first.steps.get(depth)?)))
        else {
            continue;
        };
        let tag = w.tag(if depth > 0 && first.steps.first() == Some(&"Extension") { FIM } else { PP }, name);
        if is_last(first) {
            tag.optional_attr("Name", first.name).text(first.value);
        } else {
            tag.children(|w| write_level(w, group, depth + 1));
        }
    }
}

/// Directories read these as one claim.
pub(super) fn is_role(claim: &str) -> bool {
    ["role", "roles"].contains(&claim.trim().to_lowercase().as_str())
}
