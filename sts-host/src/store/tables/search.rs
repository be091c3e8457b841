//! Finds enabled identities by their claims, with a bounded amount of work for each page.
//!
//! One term leads: its part of the index is walked in order, and the others are checked on what that gives.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};
use sts_core::Claims;
use sts_core::attributes::{Entry, Term};
use sts_core::store::StoreError;

use crate::store::sql::{Result, Row, Sql, Value, values};
use crate::store::{Found, search_key};

/// Index entries that are read, and identities that are checked, by one statement.
const BATCH: usize = 125;
/// Index entries that a page examines, divided by the number of terms.
const PAGE_BUDGET: usize = 1500;
/// Index entries that are counted to choose the leading term, divided likewise.
const PROBE_BUDGET: usize = 4000;
/// A prefix with too many entries to count is taken to fit one identity in so many.
const COMMON_PREFIX_SHARE: i64 = 20;

/// The parameters for a batch of identities.
static MARKS: LazyLock<String> =
    LazyLock::new(|| (1..=BATCH).map(|number| format!("?{number}")).collect::<Vec<_>>().join(", "));

/// An entry of the index: a search key, or in a listing the folded id, and the identity's number.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct IndexEntry(String, i64);

/// The leading term's position, which must stay the same over a search, and the last place dealt with.
#[derive(Serialize, Deserialize)]
struct Cursor(usize, IndexEntry);

pub fn page(sql: &dyn Sql, terms: &[Term], cursor: Option<&str>, limit: usize) -> Result<Found> {
    let Cursor(leader, mut after) = match cursor {
        Some(text) => serde_json::from_str(text).map_err(StoreError::new)?,
        None => start(sql, terms)?,
    };
    let (leading, mut entries) = (terms.get(leader), Vec::new());
    for _ in 0..(PAGE_BUDGET / BATCH / terms.len().max(1)).max(1) {
        let mut places = places_after(sql, leading, &after)?;
        let end = places.get(BATCH - 1).cloned();
        places.dedup();
        places.retain(|IndexEntry(key, _)| leading.is_none_or(|term| search_key::may_match(key, term)));
        for (_, term) in terms.iter().enumerate().filter(|(position, _)| *position != leader) {
            let matching = matching(sql, &places, term)?;
            places.retain(|IndexEntry(_, number)| matching.contains(number));
        }
        for places in places.chunks(limit.saturating_add(1)) {
            let loaded = load(sql, places)?;
            for place @ IndexEntry(key, number) in places {
                let is_due = |entry: &&Entry| leading.is_none_or(|term| is_first_match(key, entry, term));
                if let Some(entry) = loaded.get(number).filter(is_due) {
                    if entries.len() == limit {
                        return unfinished(entries, &Cursor(leader, after));
                    }
                    entries.push(entry.clone());
                }
                after = place.clone();
            }
        }
        let Some(end) = end else { return Ok(Found { entries, cursor: None }) };
        after = end;
    }
    unfinished(entries, &Cursor(leader, after))
}

fn unfinished(entries: Vec<Entry>, cursor: &Cursor) -> Result<Found> {
    Ok(Found { entries, cursor: Some(serde_json::to_string(cursor).map_err(StoreError::new)?) })
}

/// The term with the fewest entries leads.
fn start(sql: &dyn Sql, terms: &[Term]) -> Result<Cursor> {
    let mut sizes = Vec::new();
    if terms.len() > 1 {
        let identities = super::identities::last_number(sql, "identities")?;
        let most = PROBE_BUDGET.div_ceil(terms.len()) as i64;
        sizes = terms.iter().map(|term| estimate(sql, term, most, identities)).collect::<Result<_>>()?;
    }
    let leader = sizes.iter().enumerate().min_by_key(|(_, size)| **size).map_or(0, |(position, _)| position);
    let first = terms.get(leader).map(|term| search_key::range(term).start).unwrap_or_default();
    Ok(Cursor(leader, IndexEntry(first, i64::MIN)))
}

/// How many entries a term has: counted up to `most`, and guessed beyond.
fn estimate(sql: &dyn Sql, term: &Term, most: i64, identities: i64) -> Result<i64> {
    let query = "SELECT count(*), COALESCE(max(identity), 0) FROM (
                     SELECT identity FROM claims WHERE search_key >= ?1 AND search_key < ?2
                     ORDER BY search_key, identity LIMIT ?3) AS probe";
    let keys = search_key::range(term);
    let probe =
        sql.one(query, &values![keys.start, keys.end, most], |row| Ok((row.integer(0)?, row.integer(1)?)))?;
    Ok(match probe.unwrap_or_default() {
        (count, _) if count < most => count,
        // One key's entries are in the order of their identities, so the rarer it is, the further they reach.
        (_, reached) if term.is_exact() => most.saturating_mul(identities) / reached.max(1),
        _ if term.prefix().is_empty() => i64::MAX,
        _ => most.max(identities / COMMON_PREFIX_SHARE),
    })
}

fn places_after(
    sql: &dyn Sql,
    leading: Option<&Term>,
    IndexEntry(key, number): &IndexEntry,
) -> Result<Vec<IndexEntry>> {
    let place = |row: &Row| Ok(IndexEntry(row.text(0)?, row.integer(1)?));
    let Some(term) = leading else {
        let query = format!(
            "SELECT folded_id, number FROM identities WHERE folded_id > ?1 ORDER BY folded_id LIMIT {BATCH}"
        );
        return sql.all(&query, &values![key], place);
    };
    let query = format!(
        "SELECT search_key, identity FROM claims WHERE (search_key, identity) > (?1, ?2) AND search_key < ?3
         ORDER BY search_key, identity LIMIT {BATCH}"
    );
    sql.all(&query, &values![key, *number, search_key::range(term).end], place)
}

/// An identity with several matching values is met once for each, and given at the first only.
fn is_first_match(key: &str, entry: &Entry, term: &Term) -> bool {
    let values = entry.claims.get(term.claim()).into_iter().flatten();
    let matching = values.filter(|value| term.matches(&Term::fold(value)));
    matching.map(|value| search_key::of(term.claim(), value)).min().is_some_and(|first| first == key)
}

/// The numbers of those identities that meet `term`.
fn matching(sql: &dyn Sql, places: &[IndexEntry], term: &Term) -> Result<HashSet<i64>> {
    let mut numbers = HashSet::new();
    let query = format!(
        "SELECT identity, value FROM claims WHERE identity IN ({}) AND name = ?{}",
        *MARKS,
        BATCH + 1
    );
    among(sql, &query, places, &values![term.claim()], &mut |row| {
        if term.matches(&Term::fold(&row.text(1)?)) {
            numbers.insert(row.integer(0)?);
        }
        Ok(())
    })?;
    Ok(numbers)
}

/// The enabled ones by their numbers, without certificates.
fn load(sql: &dyn Sql, places: &[IndexEntry]) -> Result<HashMap<i64, Entry>> {
    let mut entries = HashMap::new();
    let query = format!(
        "SELECT number, id, registration FROM identities WHERE number IN ({}) AND enabled = 1",
        *MARKS
    );
    among(sql, &query, places, &[], &mut |row| {
        let entry = Entry::new(row.text(1)?, super::identities::level(&row, 2)?, Claims::new());
        entries.insert(row.integer(0)?, entry);
        Ok(())
    })?;
    let query = format!(
        "SELECT identity, name, value FROM claims WHERE identity IN ({}) ORDER BY identity, name, position",
        *MARKS
    );
    among(sql, &query, places, &[], &mut |row| {
        if let Some(entry) = entries.get_mut(&row.integer(0)?) {
            entry.claims.entry(row.text(1)?).or_default().push(row.text(2)?);
        }
        Ok(())
    })?;
    Ok(entries)
}

/// Runs `query` with the identities at up to `BATCH` places for its `MARKS`, and then `values`.
fn among(
    sql: &dyn Sql,
    query: &str,
    places: &[IndexEntry],
    values: &[Value],
    visit: &mut dyn FnMut(Row) -> Result<()>,
) -> Result<()> {
    if places.is_empty() {
        return Ok(());
    }
    // Repeated to fill the list, so that one prepared statement serves for any number.
    let numbers = places.iter().map(|place| Value::from(place.1)).cycle().take(BATCH);
    let values: Vec<_> = numbers.chain(values.iter().cloned()).collect();
    sql.each(query, &values, visit)
}
