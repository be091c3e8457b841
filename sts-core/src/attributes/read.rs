//! `listTargets`, `lookup`, and `search` with its iterator.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::call::{Call, Failure, TARGET, forbidden, malformed};
use super::query::{self, Condition, Term};
use crate::xml::Writer;
use crate::xml::ns::{FIMAK, PP, SPML, SPML_SEARCH};

const XSD_PROFILE: &str = "urn:oasis:names:tc:SPML:2:0:XSD";
const PAGE: usize = 100;
const ITERATOR_LIFETIME: TimeDelta = TimeDelta::minutes(10);

/// A search under way. It is sealed into its iterator, so any node can go on with it and none keeps it.
#[derive(Serialize, Deserialize)]
struct Search {
    conditions: Vec<Condition>,
    cursor: Option<String>,
    /// What is left of `maxSelect`.
    remaining: usize,
    with_data: bool,
}

pub(super) fn list_targets(call: &Call<'_>) -> Result<String, Failure> {
    if let Some(other) = call.request.attribute("profile").filter(|profile| *profile != XSD_PROFILE) {
        return Err(Failure::Spml(
            "unsupportedProfile",
            format!("the profile is {XSD_PROFILE}, not {other}"),
        ));
    }
    Ok(Writer::render(|w| {
        w.tag(SPML, "target").attr("profile", XSD_PROFILE).attr("targetID", TARGET).children(|w| {
            w.tag(SPML, "schema")
                .attr("ref", PP.uri)
                .children(|w| w.tag(SPML, "supportedSchemaEntity").attr("entityName", "PP").empty());
            w.tag(SPML, "capabilities").children(|w| {
                for capability in [SPML_SEARCH, FIMAK] {
                    w.tag(SPML, "capability").attr("namespaceURI", capability.uri).empty();
                }
            });
        });
    }))
}

pub(super) fn lookup(call: &Call<'_>) -> Result<String, Failure> {
    let id = call.id()?;
    check_may_browse(call)?;
    Ok(call.psos(SPML, [&call.entry(id)?], call.wants_data()?))
}

pub(super) fn search(call: &Call<'_>) -> Result<String, Failure> {
    let query = call.request.optional(SPML_SEARCH, "query")?;
    if query.is_some_and(|query| {
        query.attribute("scope") == Some("pso") || query.all(SPML_SEARCH, "basePsoID").next().is_some()
    }) {
        return Err(Failure::Spml(
            "invalidContainment",
            "identities are not contained in anything: use lookup for one".into(),
        ));
    }
    let terms = query.map(|query| query::read(query, &call.service.paths)).transpose();
    let terms = terms.map_err(|why| Failure::Spml("unsupportedSelectionType", why))?.unwrap_or_default();
    let most = call.request.attribute("maxSelect").map(|text| text.parse().ok().filter(|most| *most > 0));
    let remaining =
        most.unwrap_or(Some(usize::MAX)).ok_or_else(|| malformed("maxSelect must be a number above 0"))?;
    page(
        call,
        Search {
            conditions: terms.into_iter().map(|term| term.0).collect(),
            cursor: None,
            remaining,
            with_data: call.wants_data()?,
        },
    )
}

pub(super) fn iterate(call: &Call<'_>) -> Result<String, Failure> {
    page(call, open(call)?)
}

/// Nothing is held, so there is nothing to release.
pub(super) fn close_iterator(call: &Call<'_>) -> Result<String, Failure> {
    open(call).map(|_| String::new())
}

fn open(call: &Call<'_>) -> Result<Search, Failure> {
    let id = call.request.required(SPML_SEARCH, "iterator")?.required_attribute("ID")?;
    let search = call.sealed.open(&purpose(call), id.strip_prefix('_').unwrap_or_default(), call.now)?;
    search.ok_or_else(|| {
        Failure::Spml(
            "noSuchIdentifier",
            "the iterator has expired, or is not the caller's: search again".into(),
        )
    })
}

fn purpose<'a>(call: &'a Call<'_>) -> Vec<&'a str> {
    [vec!["search"], call.rights.caller.identifier()].concat()
}

/// Rights are checked for every page, since the caller's roles may have changed.
fn page(call: &Call<'_>, search: Search) -> Result<String, Failure> {
    check_may_browse(call)?;
    if let Some(hidden) = search.conditions.iter().find(|condition| !call.rights.may_read(&condition.claim)) {
        return Err(forbidden(format_args!(
            "the caller may not read the claim {}, and so not search on it",
            hidden.claim
        )));
    }
    let (terms, limit): (Vec<_>, _) =
        (search.conditions.iter().cloned().map(Term).collect(), PAGE.min(search.remaining));
    let found = call.service.registry.search(&terms, search.cursor.as_deref(), limit)?;
    let mut content = call.psos(SPML_SEARCH, found.entries.iter().take(limit), search.with_data);
    let next = Search {
        cursor: found.cursor,
        remaining: search.remaining.saturating_sub(found.entries.len()),
        ..search
    };
    if next.cursor.is_some() && next.remaining > 0 {
        let id = format!("_{}", call.sealed.seal(&purpose(call), &next, call.now + ITERATOR_LIFETIME)?);
        content.push_str(&Writer::render(|w| w.tag(SPML_SEARCH, "iterator").attr("ID", &id).empty()));
    }
    Ok(content)
}

fn check_may_browse(call: &Call<'_>) -> Result<(), Failure> {
    call.rights.may_browse().then_some(()).ok_or_else(|| forbidden("the caller may read no claims"))
}
