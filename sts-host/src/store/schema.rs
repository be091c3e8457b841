//! The tables of each part of the store, and the steps from each version to the next.
//!
//! They are written for SQLite, with the types INTEGER, TEXT and BLOB, and translated for PostgreSQL.

use anyhow::ensure;

use super::search_key;
use super::sql::{Part, Result, Sql};

pub struct Schema {
    pub name: &'static str,
    /// Marks an SQLite file as ours in its header: "sts" and a byte for its kind.
    pub application_id: i32,
    /// Entry n takes the schema from version n to n + 1. Append only: released entries have already run.
    pub migrations: &'static [&'static str],
}

pub const ALL: [&Schema; 2] = [&STATE, &IDENTITIES];
/// What the server writes. Times are Unix times in seconds, here and below.
pub const STATE: Schema =
    Schema { name: "state", application_id: 0x7374_7300, migrations: &[STATE_1, STATE_2, STATE_3, STATE_4] };
/// What the operator writes.
pub const IDENTITIES: Schema = Schema {
    name: "identities",
    application_id: 0x7374_7301,
    migrations: &[IDENTITIES_1, IDENTITIES_2, IDENTITIES_3, IDENTITIES_4, IDENTITIES_5],
};

pub struct Table {
    pub part: Part,
    pub name: &'static str,
    /// Append only: older backups hold the first ones.
    pub columns: &'static [&'static str],
}

pub const LASTING_SECRET: &str = "lasting_secret";
pub const CLAIMS: &str = "claims";
/// The column of the claims that a restore computes.
pub const SEARCH_KEY: &str = "search_key";

/// What a backup holds, each table after those that it refers to.
pub const BACKED_UP: &[Table] = &[
    Table { part: Part::State, name: "cancelled_families", columns: &["family", "keep_until"] },
    Table { part: Part::State, name: LASTING_SECRET, columns: &["number", "value"] },
    Table {
        part: Part::Identities,
        name: "identities",
        columns: &[
            "number",
            "id",
            "folded_id",
            "generation",
            "enabled",
            "registration",
            "password_hash",
            "updated_at",
            "totp_secret",
            "session_generation",
        ],
    },
    Table {
        part: Part::Identities,
        name: CLAIMS,
        columns: &["identity", "name", "position", "value", "imported_at"],
    },
    Table {
        part: Part::Identities,
        name: "certificates",
        columns: &["number", "identity", "fingerprint", "level", "der"],
    },
    Table { part: Part::Identities, name: "lookup_keys", columns: &["certificate", "key"] },
    Table {
        part: Part::Identities,
        name: "links",
        columns: &["issuer", "qualifier", "name", "identity", "generation"],
    },
];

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
        \"only\" INTEGER PRIMARY KEY CHECK (\"only\" = 1),
        value  BLOB NOT NULL
    ) STRICT;
";

const STATE_2: &str = "
    -- A message to be kept no longer than this may have been accepted before a restore.
    CREATE TABLE restores (refuse_until INTEGER PRIMARY KEY) STRICT;
";

const STATE_3: &str = "ALTER TABLE restores ADD COLUMN restored_at INTEGER NOT NULL DEFAULT 0;";

const STATE_4: &str = "
    CREATE TABLE records (
        key        BLOB PRIMARY KEY,
        keep_until INTEGER NOT NULL,
        value      BLOB NOT NULL
    ) STRICT;
    CREATE INDEX records_by_expiry ON records (keep_until);

    CREATE TABLE lasting_secret (
        number INTEGER PRIMARY KEY CHECK (number = 1),
        value  BLOB NOT NULL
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

/// The secret is in Base32.
const IDENTITIES_3: &str = "ALTER TABLE identities ADD COLUMN totp_secret TEXT;";

/// The index is partial so that only statements about the key can use it, however small the table looks.
const IDENTITIES_4: &str = "
    ALTER TABLE claims ADD COLUMN search_key TEXT;
    CREATE INDEX claims_by_search_key ON claims (search_key, identity) WHERE search_key IS NOT NULL;
";

/// Earlier tokens and sessions state neither, which reads as empty. So they hold until the first change.
const IDENTITIES_5: &str = "
    ALTER TABLE identities ADD COLUMN session_generation TEXT NOT NULL DEFAULT '';
    ALTER TABLE links ADD COLUMN generation TEXT NOT NULL DEFAULT '';
";

/// Does the part of a migration that SQL cannot, after its statements.
pub fn complete(migration: &str, sql: &dyn Sql) -> Result<()> {
    if migration == IDENTITIES_4 { search_key::fill(sql) } else { Ok(()) }
}

impl Schema {
    pub fn latest(&self) -> u32 {
        self.migrations.len() as u32
    }

    /// Refuses a version that this program must not touch.
    pub fn known(&self, version: u32) -> anyhow::Result<u32> {
        ensure!(
            version <= self.latest(),
            "it has schema version {version}, written by a newer sts, and sts {} knows versions up to {}; \
             run the newer sts",
            env!("CARGO_PKG_VERSION"),
            self.latest()
        );
        Ok(version)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backup_leaves_out_only_what_a_restore_makes_anew() {
        let database = rusqlite::Connection::open_in_memory().unwrap();
        ALL.iter()
            .flat_map(|schema| schema.migrations)
            .for_each(|step| database.execute_batch(step).unwrap());
        let names = |query: &str| -> Vec<String> {
            database
                .prepare(query)
                .unwrap()
                .query_map([], |row| row.get(0))
                .unwrap()
                .map(Result::unwrap)
                .collect()
        };
        let mut tables = names("SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY name");
        for table in BACKED_UP {
            let mut columns = names(&format!("SELECT name FROM pragma_table_info('{}')", table.name));
            columns.retain(|column| (table.name, column.as_str()) != (CLAIMS, SEARCH_KEY));
            assert_eq!(columns, table.columns);
            tables.retain(|name| name != table.name);
        }
        assert_eq!(tables, ["accepted_messages", "records", "restores", "secret"]);
    }
}
