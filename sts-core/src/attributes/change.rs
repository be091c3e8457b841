//! `add`, `modify` and `delete`.

use std::collections::BTreeSet;

use uuid::Uuid;

use super::Entry;
use super::call::{Call, Failure, forbidden, malformed};
use super::profile::{REGISTRATION, is_below, normalise};
use crate::saml::{Claims, Level};
use crate::settings::is_name;
use crate::xml::Element;
use crate::xml::ns::SPML;

/// Of one identity's claims together, since they go into tokens and into every page of a search.
const MAX_CLAIM_BYTES: usize = 32 << 10;
const MAX_ELEMENTS: usize = 2048;
/// Each goes through all claims of the identity.
const MAX_MODIFICATIONS: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Add,
    Replace,
    Delete,
}

/// One `modification`, which the caller may make.
struct Change {
    mode: Mode,
    /// What is emptied first: one claim, or all that the caller may write below a path.
    clears: Option<Selection>,
    claims: Claims,
}

enum Selection {
    Claim(String),
    Below(String),
}

pub(super) fn add(call: &Call<'_>) -> Result<String, Failure> {
    let id = match call.pso_id()? {
        Some(id) => id,
        None => call.subject.get_or_init(|| Uuid::new_v4().to_string()),
    };
    call.rights.check_manages_identity(id).map_err(forbidden)?;
    if !is_name(id) {
        return Err(Failure::Spml("invalidIdentifier", "the id is empty".into()));
    }
    check_size(call.request)?;
    let (with_data, claims) =
        (call.wants_data()?, read_data(call, id, "", call.request.required(SPML, "data")?)?);
    let entry = apply(
        call,
        Entry::new(id, Level::Normal, Claims::new()),
        &[Change { mode: Mode::Replace, clears: None, claims }],
    )?;
    call.swap(None, Some(&entry))?;
    Ok(call.psos(SPML, [&entry], with_data))
}

/// All modifications take effect, or none.
pub(super) fn modify(call: &Call<'_>) -> Result<String, Failure> {
    let (id, with_data) = (call.id()?, call.wants_data()?);
    call.rights.check_speaks_for_itself(id).map_err(forbidden)?;
    if !call.rights.may_write_something(id) {
        return Err(forbidden("the caller may change no claim of this identity"));
    }
    check_size(call.request)?;
    let changes: Vec<_> = call
        .request
        .all(SPML, "modification")
        .map(|it| read_change(call, id, it))
        .collect::<Result<_, _>>()?;
    if changes.is_empty() {
        return Err(call.request.missing("modification").into());
    }
    let entry = call.edit(id, |old| apply(call, old, &changes).map(Some))?;
    Ok(call.psos(SPML, &entry, with_data))
}

pub(super) fn delete(call: &Call<'_>) -> Result<String, Failure> {
    let id = call.id()?;
    call.rights.check_manages_identity(id).map_err(forbidden)?;
    call.edit(id, |_| Ok(None)).map(|_| String::new())
}

fn check_size(request: Element<'_>) -> Result<(), Failure> {
    if request.descendants().nth(MAX_ELEMENTS).is_some() {
        return Err(malformed(format_args!("a request may have {MAX_ELEMENTS} elements")));
    }
    if request.all(SPML, "modification").nth(MAX_MODIFICATIONS).is_some() {
        return Err(malformed(format_args!("a request may have {MAX_MODIFICATIONS} modifications")));
    }
    Ok(())
}

fn read_change(call: &Call<'_>, id: &str, modification: Element<'_>) -> Result<Change, Failure> {
    let mode = match modification.attribute("modificationMode") {
        Some("add") => Mode::Add,
        Some("replace") => Mode::Replace,
        Some("delete") => Mode::Delete,
        _ => return Err(malformed("modificationMode must be add, replace or delete")),
    };
    let (paths, component) = (&call.service.paths, modification.optional(SPML, "component")?);
    let path = component.map(|component| component.required_attribute("path")).transpose()?.map(normalise);
    let selection = match path.as_deref().map(|path| (path, paths.claim(path))) {
        None => None,
        Some((_, Some(claim))) => Some(Selection::Claim(check_writable(call, id, &claim).map(|()| claim)?)),
        Some((path, None)) if paths.is_container(path) => Some(Selection::Below(path.into())),
        Some((path, None)) => {
            return Err(Failure::Spml("unsupportedSelectionType", format!("no claim is kept at {path}")));
        }
    };
    let Some(data) = modification.optional(SPML, "data")? else {
        let is_whole = mode == Mode::Delete && selection.is_some();
        return is_whole
            .then_some(Change { mode, clears: selection, claims: Claims::new() })
            .ok_or_else(|| modification.missing("data").into());
    };
    // The data is a whole profile, the selected element, or what is to go into that.
    let steps = path.as_deref().map_or("", |path| path.split('[').next().unwrap_or(path));
    let (above, selected) = steps.rsplit_once('/').unwrap_or_default();
    let parent = match data.children().next().map(Element::name) {
        Some("PP") => "",
        name if name == Some(selected) => above,
        _ => steps,
    };
    let claims = read_data(call, id, parent, data)?;
    if let Some(outside) =
        claims.keys().find(|claim| selection.as_ref().is_some_and(|it| !it.includes(call, claim)))
    {
        return Err(malformed(format_args!("the claim {outside} is not within the component")));
    }
    Ok(Change { mode, clears: selection.filter(|_| mode == Mode::Replace), claims })
}

fn read_data(call: &Call<'_>, id: &str, parent: &str, data: Element<'_>) -> Result<Claims, Failure> {
    if data.children().next().is_none() {
        return Err(data.missing("element").into());
    }
    let mut claims = Claims::new();
    call.service.paths.read(parent, data, &mut claims).map_err(malformed)?;
    claims.keys().try_for_each(|claim| check_writable(call, id, claim)).map(|()| claims)
}

fn check_writable(call: &Call<'_>, id: &str, claim: &str) -> Result<(), Failure> {
    call.rights.may_write(id, claim).then_some(()).ok_or_else(|| {
        forbidden(format_args!("the caller may not change the claim {claim} of this identity"))
    })
}

fn apply(call: &Call<'_>, mut entry: Entry, changes: &[Change]) -> Result<Entry, Failure> {
    for Change { mode, clears, claims } in changes {
        let is_cleared = |claim: &str| {
            clears.as_ref().is_some_and(|it| it.includes(call, claim))
                && call.rights.may_write(&entry.id, claim)
        };
        entry.claims.retain(|claim, _| !is_cleared(claim));
        let clears_level = matches!(clears, Some(Selection::Claim(claim)) if claim == REGISTRATION);
        if clears_level || claims.contains_key(REGISTRATION) {
            entry.registration = match (mode, claims.get(REGISTRATION).map(Vec::as_slice)) {
                (Mode::Replace, Some([name])) => name.parse().map_err(malformed)?,
                _ => return Err(malformed("the registration level can only be replaced, by one value")),
            };
        }
        for (claim, given) in claims.iter().filter(|(claim, _)| *claim != REGISTRATION) {
            let values = entry.claims.entry(claim.clone()).or_default();
            let mut named: BTreeSet<_> = given.iter().collect();
            match mode {
                Mode::Add => {
                    for value in &*values {
                        named.remove(value);
                    }
                    values.extend(given.iter().filter(|value| named.contains(value)).cloned());
                }
                Mode::Replace => values.clone_from(given),
                // An empty element stands for all of its values.
                Mode::Delete => values.retain(|value| !named.is_empty() && !named.contains(value)),
            }
        }
    }
    entry.claims.retain(|_, values| !values.is_empty());
    let size: usize = entry
        .claims
        .iter()
        .flat_map(|(claim, values)| values.iter().map(|value| claim.len() + value.len()))
        .sum();
    (size <= MAX_CLAIM_BYTES)
        .then_some(entry)
        .ok_or_else(|| malformed(format_args!("an identity's claims may have {MAX_CLAIM_BYTES} bytes")))
}

impl Selection {
    fn includes(&self, call: &Call<'_>, claim: &str) -> bool {
        match self {
            Self::Claim(selected) => selected == claim,
            Self::Below(container) => is_below(&call.service.paths.path(claim), container),
        }
    }
}
