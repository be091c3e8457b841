//! The schemas of the two SQLite files, their versions, and the steps from each version to the next.

use anyhow::ensure;
use rusqlite::{Connection, TransactionBehavior};

pub struct Schema {
    /// Marks a file as ours in its header: "sts" and a byte for its kind.
    application_id: i32,
    /// Entry n takes the schema from version n to n + 1. Append only: released entries have already run.
    migrations: &'static [&'static str],
}

/// What the server writes. Times are Unix times in seconds, here and below.
pub const STATE: Schema = Schema { application_id: 0x7374_7300, migrations: &[STATE_1] };
/// What the operator writes.
pub const IDENTITIES: Schema =
    Schema { application_id: 0x7374_7301, migrations: &[IDENTITIES_1, IDENTITIES_2] };

const STATE_1: &str = "
    CREATE TABLE cancelled_families (
        family     TEXT PRIMARY KEY,
        keep_until INTEGER NOT NULL
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX cancelled_families_by_expiry ON cancelled_families (keep_until);

    -- No index by expiry: every request would pay for it, and a sweep removes most rows anyway.
    CREATE TABLE accepted_messages (
        key        BLOB PRIMARY KEY,
        keep_until INTEGER NOT NULL
    ) STRICT, WITHOUT ROWID;

    CREATE TABLE secret (
        only  INTEGER PRIMARY KEY CHECK (only = 1),
        value BLOB NOT NULL
    ) STRICT;
";

const IDENTITIES_1: &str = "
    CREATE TABLE identities (
        number        INTEGER PRIMARY KEY,
        id            TEXT NOT NULL,
        folded_id     TEXT NOT NULL UNIQUE,
        generation    TEXT NOT NULL,
        enabled       INTEGER NOT NULL,
        registration  TEXT NOT NULL,
        password_hash TEXT,
        updated_at    INTEGER NOT NULL
    ) STRICT;

    CREATE TABLE claims (
        identity    INTEGER NOT NULL REFERENCES identities ON DELETE CASCADE,
        name        TEXT NOT NULL,
        position    INTEGER NOT NULL,
        value       TEXT NOT NULL,
        imported_at INTEGER NOT NULL,
        PRIMARY KEY (identity, name, position)
    ) STRICT, WITHOUT ROWID;

    CREATE TABLE certificates (
        number      INTEGER PRIMARY KEY,
        identity    INTEGER NOT NULL REFERENCES identities ON DELETE CASCADE,
        fingerprint BLOB NOT NULL UNIQUE,
        level       TEXT NOT NULL,
        der         BLOB NOT NULL
    ) STRICT;
    CREATE INDEX certificates_by_identity ON certificates (identity);

    CREATE TABLE lookup_keys (
        certificate INTEGER NOT NULL REFERENCES certificates ON DELETE CASCADE,
        key         TEXT NOT NULL,
        PRIMARY KEY (certificate, key)
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX lookup_keys_by_key ON lookup_keys (key);
";

const IDENTITIES_2: &str = "
    CREATE TABLE links (
        issuer    TEXT NOT NULL,
        qualifier TEXT NOT NULL, -- empty if there is none
        name      TEXT NOT NULL,
        identity  INTEGER NOT NULL REFERENCES identities ON DELETE CASCADE,
        PRIMARY KEY (issuer, qualifier, name)
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX links_by_identity ON links (identity);
";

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
        ensure!(
            version as usize <= self.migrations.len(),
            "it has schema version {version}, written by a newer sts, and sts {} knows versions up to {}; \
             run the newer sts",
            env!("CARGO_PKG_VERSION"),
            self.migrations.len()
        );
        Ok(version)
    }

    /// Brings the schema up to date, wholly or not at all.
    pub fn migrate(&self, connection: &mut Connection) -> anyhow::Result<()> {
        // An import may hold the write lock for long, so it is taken only if there is work to do.
        if self.version(connection)? as usize == self.migrations.len() {
            return Ok(());
        }
        // The version is read again under the write lock, since another process may be starting too.
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let current = self.version(&transaction)?;
        for (next, migration) in (1u32..).zip(self.migrations).skip(current as usize) {
            transaction.execute_batch(migration)?;
            transaction.pragma_update(None, "user_version", next)?;
            transaction.pragma_update(None, "application_id", self.application_id)?;
        }
        Ok(transaction.commit()?)
    }
}
