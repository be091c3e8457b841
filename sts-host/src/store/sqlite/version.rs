//! Reads and raises the schema version in an SQLite file's header.

use anyhow::ensure;
use rusqlite::{Connection, TransactionBehavior};

use crate::store::schema::{self, Schema};

impl Schema {
    /// The schema version, 0 for an empty database. Refuses one that this program must not touch.
    pub fn version(&self, connection: &Connection) -> anyhow::Result<u32> {
        let (application, version, is_empty): (i32, u32, bool) = connection.query_row(
            "SELECT application_id, user_version, NOT EXISTS (SELECT 1 FROM sqlite_schema)
             FROM pragma_application_id, pragma_user_version",
            [],
            |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)),
        )?;
        ensure!(
            application == self.application_id || (application == 0 && version == 0 && is_empty),
            "it is another program's database; name a different file in [store] url"
        );
        self.known(version)
    }

    /// Brings the schema up to date, wholly or not at all.
    pub fn migrate(&self, connection: &mut Connection) -> anyhow::Result<()> {
        // An import may hold the write lock for long, so it is taken only if there is work to do.
        if self.version(connection)? == self.latest() {
            return Ok(());
        }
        // The version is read again under the write lock, since another process may be starting too.
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let current = self.version(&transaction)?;
        for (next, migration) in (1u32..).zip(self.migrations).skip(current as usize) {
            transaction.execute_batch(migration)?;
            schema::complete(migration, &*transaction)?;
            transaction.pragma_update(None, "user_version", next)?;
            transaction.pragma_update(None, "application_id", self.application_id)?;
        }
        Ok(transaction.commit()?)
    }
}
