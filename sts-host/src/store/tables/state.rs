//! The statements for what the server writes: cancellations, accepted messages and its secrets.

use std::thread;

use chrono::{DateTime, TimeDelta, Utc};
use sts_core::store::StoreError;

use crate::store::sql::{Access, Database, Part, Result, Sql, Value, values};

/// Rows removed in one transaction, so that a request never waits long for the sweep.
const SWEEP_BATCH: u16 = 1000;

/// What the store keeps of a message, to know its replay.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReplayRecord {
    pub key: [u8; 32],
    pub keep_until: DateTime<Utc>,
}

pub fn cancel(sql: &dyn Sql, family: &str, keep_until: DateTime<Utc>) -> Result<()> {
    let insert = "INSERT INTO cancelled_families (family, keep_until) VALUES (?1, ?2)
                  ON CONFLICT (family) DO UPDATE SET keep_until = excluded.keep_until
                  WHERE excluded.keep_until >= cancelled_families.keep_until";
    sql.execute(insert, &values![family, keep_until]).map(drop)
}

pub fn is_cancelled(sql: &dyn Sql, family: &str) -> Result<bool> {
    let query = "SELECT keep_until FROM cancelled_families WHERE family = ?1";
    Ok(sql.one(query, &values![family], |_| Ok(()))?.is_some())
}

/// Whether the record of such a message may have been lost in a restore.
pub fn predates_restore(sql: &dyn Sql, keep_until: DateTime<Utc>) -> Result<bool> {
    let query = "SELECT refuse_until FROM restores WHERE refuse_until >= ?1 LIMIT 1";
    Ok(sql.one(query, &values![keep_until], |_| Ok(()))?.is_some())
}

/// After a restore, ends what the lost records guarded: the tokens, sessions and messages so far.
pub fn start_anew(sql: &dyn Sql, refuse_until: DateTime<Utc>) -> Result<()> {
    sql.execute("DELETE FROM secret", &[])?;
    sql.execute("DELETE FROM records", &[])?;
    // Rounded up to the second.
    let restored_at = Utc::now() + TimeDelta::seconds(1);
    sql.execute(
        "INSERT INTO restores VALUES (?1, ?2) ON CONFLICT DO NOTHING",
        &values![refuse_until, restored_at],
    )
    .map(drop)
}

pub fn last_restore(sql: &dyn Sql) -> Result<Option<DateTime<Utc>>> {
    sql.one("SELECT restored_at FROM restores ORDER BY restored_at DESC LIMIT 1", &[], |row| row.time(0))
}

/// Records the messages, and says of each whether it is known to be new.
pub fn accept(sql: &dyn Sql, records: &[ReplayRecord]) -> Result<Vec<bool>> {
    // In the order of their keys, or two nodes with the same messages could each wait for the other.
    let mut sorted: Vec<_> = records.iter().zip(0usize..).collect();
    sorted.sort_unstable();
    let rows: Vec<_> =
        sorted.iter().map(|(record, _)| values![record.key.as_slice(), record.keep_until].into()).collect();
    let insert = "INSERT INTO accepted_messages (key, keep_until)
                  SELECT ?1, ?2 WHERE NOT EXISTS (SELECT 1 FROM restores WHERE refuse_until >= ?2)
                  ON CONFLICT (key) DO NOTHING";
    let positions = sorted.iter().map(|(_, position)| position);
    let mut answers: Vec<_> = positions.zip(sql.execute_each(insert, &rows)?).collect();
    answers.sort_unstable();
    Ok(answers.into_iter().map(|(_, inserted)| inserted == 1).collect())
}

pub fn secret(sql: &dyn Sql, candidate: &[u8; 32]) -> Result<[u8; 32]> {
    let insert = r#"INSERT INTO secret ("only", value) VALUES (1, ?1) ON CONFLICT DO NOTHING"#;
    sql.execute(insert, &values![candidate.as_slice()])?;
    read_secret(sql, "SELECT value FROM secret")
}

pub fn lasting_secret(sql: &dyn Sql, candidate: &[u8; 32]) -> Result<[u8; 32]> {
    let insert = "INSERT INTO lasting_secret (number, value) VALUES (1, ?1) ON CONFLICT DO NOTHING";
    sql.execute(insert, &values![candidate.as_slice()])?;
    read_secret(sql, "SELECT value FROM lasting_secret")
}

fn read_secret(sql: &dyn Sql, query: &str) -> Result<[u8; 32]> {
    let stored = sql.one(query, &[], |row| row.bytes(0))?;
    stored.and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| StoreError::new("its secret is damaged"))
}

pub fn remove_expired(database: &impl Database, now: DateTime<Utc>) -> Result<usize> {
    let delete = |statement, values: &[Value]| {
        thread::yield_now();
        database.run(Access::Write, Part::State, |sql| sql.execute(statement, values))
    };
    let mut total = 0;
    // Keys are hashes, so their first byte cuts the table into even parts.
    for first in 0..=u8::MAX {
        let mut last = [u8::MAX; 32];
        last[0] = first;
        total += delete(
            "DELETE FROM accepted_messages WHERE key BETWEEN ?1 AND ?2 AND keep_until < ?3",
            &values![[first].as_slice(), last.as_slice(), now],
        )?;
    }
    // The time is tested again, since another node may have just extended it; `+` bars the index.
    for statement in [
        "DELETE FROM cancelled_families WHERE +keep_until < ?1
         AND family IN (SELECT family FROM cancelled_families WHERE keep_until < ?1 LIMIT ?2)",
        "DELETE FROM records WHERE +keep_until < ?1
         AND key IN (SELECT key FROM records WHERE keep_until < ?1 LIMIT ?2)",
    ] {
        loop {
            let removed = delete(statement, &values![now, i64::from(SWEEP_BATCH)])?;
            total += removed;
            if removed < usize::from(SWEEP_BATCH) {
                break;
            }
        }
    }
    Ok(total)
}
