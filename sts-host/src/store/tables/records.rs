//! The statements for short-lived records, such as browser sessions.
//!
//! Each change is one statement that tests the old value, so of two nodes only one can succeed.

use chrono::{DateTime, Utc};

use crate::store::sql::{Result, Sql, values};

pub fn find(sql: &dyn Sql, key: &[u8]) -> Result<Option<Vec<u8>>> {
    sql.one("SELECT value FROM records WHERE key = ?1", &values![key], |row| row.bytes(0))
}

pub fn swap(
    sql: &dyn Sql,
    key: &[u8],
    old: Option<&[u8]>,
    new: Option<&[u8]>,
    keep_until: DateTime<Utc>,
) -> Result<bool> {
    let changed = match (old, new) {
        (None, None) => return Ok(find(sql, key)?.is_none()),
        (None, Some(new)) => sql.execute(
            "INSERT INTO records (key, value, keep_until) VALUES (?1, ?2, ?3) ON CONFLICT (key) DO NOTHING",
            &values![key, new, keep_until],
        ),
        (Some(old), Some(new)) => sql.execute(
            "UPDATE records SET value = ?3, keep_until = ?4 WHERE key = ?1 AND value = ?2",
            &values![key, old, new, keep_until],
        ),
        (Some(old), None) => {
            sql.execute("DELETE FROM records WHERE key = ?1 AND value = ?2", &values![key, old])
        }
    };
    Ok(changed? == 1)
}
