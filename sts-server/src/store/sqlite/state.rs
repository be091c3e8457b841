//! The statements for what the server writes: cancellations, accepted messages and its secret.

use std::thread;

use chrono::{DateTime, Utc};
use rusqlite::{Connection, Result, TransactionBehavior};

use super::file::File;

/// Cancellations removed in one transaction, so that a request never waits long for the sweep.
const SWEEP_BATCH: u16 = 1000;

/// A message's key, and until when it is kept.
pub type Message = ([u8; 32], DateTime<Utc>);

pub fn cancel(writer: &Connection, family: &str, keep_until: DateTime<Utc>) -> Result<()> {
    let mut insert = writer.prepare_cached(
        "INSERT INTO cancelled_families (family, keep_until) VALUES (?1, ?2)
         ON CONFLICT (family) DO UPDATE SET keep_until = max(keep_until, excluded.keep_until)",
    )?;
    insert.execute((family, keep_until.timestamp())).map(drop)
}

pub fn is_cancelled(reader: &Connection, family: &str) -> Result<bool> {
    reader.prepare_cached("SELECT 1 FROM cancelled_families WHERE family = ?1")?.exists([family])
}

/// Records the messages in one transaction, and says of each whether it is new.
pub fn accept(writer: &mut Connection, messages: &[Message]) -> Result<Vec<bool>> {
    let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let mut insert = transaction.prepare_cached(
        "INSERT INTO accepted_messages (key, keep_until) VALUES (?1, ?2) ON CONFLICT (key) DO NOTHING",
    )?;
    let is_new = |(key, keep_until): &Message| Ok(insert.execute((key, keep_until.timestamp()))? == 1);
    let answers = messages.iter().map(is_new).collect::<Result<_>>()?;
    drop(insert);
    transaction.commit()?;
    Ok(answers)
}

pub fn secret(writer: &Connection, candidate: &[u8; 32]) -> Result<[u8; 32]> {
    writer.execute("INSERT INTO secret (only, value) VALUES (1, ?1) ON CONFLICT DO NOTHING", [candidate])?;
    writer.query_row("SELECT value FROM secret", [], |row| row.get(0))
}

pub fn remove_expired(file: &File, now: DateTime<Utc>) -> Result<usize> {
    let mut total = 0;
    // Keys are hashes, so their first byte cuts the table into even parts.
    for first in 0..=u8::MAX {
        let mut last = [u8::MAX; 32];
        last[0] = first;
        total += file
            .writer()
            .prepare_cached("DELETE FROM accepted_messages WHERE key BETWEEN ?1 AND ?2 AND keep_until < ?3")?
            .execute(([first], last, now.timestamp()))?;
        thread::yield_now();
    }
    loop {
        let removed = file.writer().execute(
            "DELETE FROM cancelled_families
             WHERE family IN (SELECT family FROM cancelled_families WHERE keep_until < ?1 LIMIT ?2)",
            (now.timestamp(), SWEEP_BATCH),
        )?;
        total += removed;
        if removed < usize::from(SWEEP_BATCH) {
            return Ok(total);
        }
        thread::yield_now();
    }
}
