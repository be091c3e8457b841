//! The key under which the search index holds a claim's value. Stores keep it, so it must not change.

use std::ops::Range;

use sts_core::attributes::Term;

use super::sql::{Result, Sql, values};

/// PostgreSQL refuses long index entries. Values that agree this far share a key.
const MOST_CHARACTERS: usize = 128;
/// In no claim's name.
const SEPARATOR: char = '\u{1}';

pub fn of(name: &str, value: &str) -> String {
    join(name, &Term::fold(value))
}

fn join(name: &str, folded: &str) -> String {
    name.chars().chain([SEPARATOR]).chain(folded.chars()).take(MOST_CHARACTERS).collect()
}

/// The keys of all values that meet `term`.
pub fn range(term: &Term) -> Range<String> {
    let first = join(term.claim(), term.prefix());
    if term.is_exact() {
        return first.clone()..first + "\u{1}";
    }
    let mut end = first.trim_end_matches(char::MAX).to_owned();
    let next = end.pop().and_then(|last| (last..=char::MAX).nth(1));
    end.extend(next);
    first..end
}

/// False only if no value with this key meets `term`.
pub fn may_match(key: &str, term: &Term) -> bool {
    key.split_once(SEPARATOR).is_some_and(|(_, folded)| term.matches(folded))
        || key.chars().count() == MOST_CHARACTERS
}

/// Gives every stored value its key.
pub fn fill(sql: &dyn Sql) -> Result<()> {
    let query = "SELECT identity, name, position, value FROM claims
                 WHERE (identity, name, position) > (?1, ?2, ?3) ORDER BY identity, name, position LIMIT 1000";
    let update = "UPDATE claims SET search_key = ?4 WHERE identity = ?1 AND name = ?2 AND position = ?3";
    let mut after = values![i64::MIN, "", 0].to_vec();
    loop {
        let rows = sql.all(query, &after, |row| {
            let name = row.text(1)?;
            Ok(values![row.integer(0)?, &name, row.integer(2)?, of(&name, &row.text(3)?)].to_vec())
        })?;
        let Some(last) = rows.last() else { return Ok(()) };
        after = last.iter().take(3).cloned().collect();
        sql.execute_each(update, &rows)?;
    }
}
