//! The SQLite schema, its version, and the steps from each version to the next.

use anyhow::ensure;
use rusqlite::{Connection, TransactionBehavior};

/// Marks a database as ours in its header: "sts" and a zero byte.
const APPLICATION_ID: i32 = 0x7374_7300;

/// Entry n takes the schema from version n to n + 1. Append only: released entries have already run.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE cancelled_families (
        family     TEXT PRIMARY KEY,
        keep_until INTEGER NOT NULL -- Unix time in seconds
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX cancelled_families_by_expiry ON cancelled_families (keep_until);
"];

/// The schema version, 0 for an empty database. Refuses one that this program must not touch.
pub fn version(connection: &Connection) -> anyhow::Result<u32> {
    let (application, version, is_empty): (i32, u32, bool) = connection.query_row(
        "SELECT application_id, user_version, NOT EXISTS (SELECT 1 FROM sqlite_schema)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)),
    )?;
    ensure!(
        application == APPLICATION_ID || (application == 0 && version == 0 && is_empty),
        "it is another program's database; name a different file in [store] url"
    );
    ensure!(
        version as usize <= MIGRATIONS.len(),
        "it has schema version {version}, written by a newer sts, and sts {} knows versions up to {}; \
         run the newer sts",
        env!("CARGO_PKG_VERSION"),
        MIGRATIONS.len()
    );
    Ok(version)
}

/// Brings the schema up to date, wholly or not at all.
pub fn migrate(connection: &mut Connection) -> anyhow::Result<()> {
    // The version is read under the write lock, since another process may be starting too.
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let current = version(&transaction)?;
    for (next, migration) in (1u32..).zip(MIGRATIONS).skip(current as usize) {
        transaction.execute_batch(migration)?;
        transaction.pragma_update(None, "user_version", next)?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    }
    Ok(transaction.commit()?)
}
