//! The store for several nodes, in a PostgreSQL database.

mod connection;
mod driver;
mod pool;
mod settings;
#[cfg(test)]
pub mod tests;

use anyhow::Context;
use sts_core::store::StoreError;

use self::connection::Connection;
use self::pool::Pool;
pub use self::settings::Settings;
use super::StoreReport;
use super::schema::{self, Schema};
use super::sql::{Access, Database, IMPORT_TIMEOUT, Part, Result, Sql, await_turn, values};
use super::tables::Tables;

/// Advisory locks: "sts" and a byte for the purpose.
const MIGRATION_LOCK: i64 = 0x7374_7300;
const IDENTITIES_LOCK: i64 = 0x7374_7301;

const SNAPSHOT: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

pub type Postgres = Tables<Pool>;

impl Postgres {
    /// Connects, and creates or migrates the tables as needed.
    pub fn connect(settings: Settings) -> anyhow::Result<Self> {
        let pool = Pool::new(settings)?;
        pool.lend(migrate).with_context(|| unusable(&pool))?;
        Ok(Self::new(pool))
    }

    /// Finds out whether `connect` would succeed, changing nothing.
    pub fn inspect(settings: Settings) -> anyhow::Result<StoreReport> {
        let pool = Pool::new(settings)?;
        let inspect = |connection: &Connection| {
            let state = version(connection, &schema::STATE)?;
            let may_create = "SELECT 'yes' WHERE has_schema_privilege(current_schema(), 'CREATE')";
            anyhow::ensure!(
                is_current(connection)? || has_row(connection, may_create)?,
                "the user may not create tables; make it the owner of the database"
            );
            Ok((state > 0).then_some(state))
        };
        let schema_version = pool.lend(inspect).with_context(|| unusable(&pool))?;
        Ok(StoreReport { path: pool.settings.name.clone(), schema_version })
    }
}

fn unusable(pool: &Pool) -> String {
    format!("cannot use the store {}", pool.settings.name)
}

impl Database for Pool {
    fn run<T, E: From<StoreError>>(
        &self,
        access: Access,
        part: Part,
        work: impl FnOnce(&dyn Sql) -> Result<T, E>,
    ) -> Result<T, E> {
        if access == Access::Edit {
            // No connection is kept while waiting, or an import would leave none for other requests.
            let mut work = Some(work);
            return await_turn(|| {
                self.lend(|connection| {
                    let has_turn = begin_if_alone(connection, IDENTITIES_LOCK)?;
                    let result = work.take_if(|_| has_turn).map(|work| work(connection)).transpose()?;
                    connection.batch("COMMIT")?;
                    Ok(result)
                })
            });
        }
        self.lend(|connection| {
            match (access, part) {
                (Access::Look, _) => return work(connection),
                (Access::Read, _) => connection.batch(SNAPSHOT)?,
                (Access::Scan, _) => begin_long(connection, SNAPSHOT)?,
                (_, Part::State) => connection.batch("BEGIN")?,
                (_, Part::Identities) => begin_alone(connection, IDENTITIES_LOCK)?,
            }
            let result = work(connection)?;
            connection.batch("COMMIT")?;
            Ok(result)
        })
    }
}

fn begin_long(connection: &Connection, begin: &str) -> Result<()> {
    connection.batch(&format!("{begin}; SET LOCAL statement_timeout = {}", IMPORT_TIMEOUT.as_millis()))?;
    connection.time_limit.set(IMPORT_TIMEOUT);
    Ok(())
}

/// Begins a transaction that may be long, once no other holds `lock`.
fn begin_alone(connection: &Connection, lock: i64) -> Result<()> {
    begin_long(connection, "BEGIN")?;
    connection.batch(&format!("SELECT pg_advisory_xact_lock({lock})"))
}

/// Begins a transaction, and says whether it has got `lock`.
fn begin_if_alone(connection: &Connection, lock: i64) -> Result<bool> {
    connection.batch("BEGIN")?;
    has_row(connection, &format!("SELECT 'yes' WHERE pg_try_advisory_xact_lock({lock})"))
}

fn has_row(sql: &dyn Sql, query: &str) -> Result<bool> {
    Ok(sql.one(query, &[], |_| Ok(()))?.is_some())
}

/// 0 for an empty database. Refuses a newer one.
fn version(sql: &dyn Sql, schema: &Schema) -> anyhow::Result<u32> {
    // Read from the catalogue itself: a cached lookup could miss what another node has just created.
    let exists = "SELECT 'yes' FROM pg_tables WHERE tablename = 'sts_schema' AND schemaname = ANY (current_schemas(false))";
    if !has_row(sql, exists)? {
        return Ok(0);
    }
    let query = "SELECT version FROM sts_schema WHERE part = ?1";
    schema.known(sql.one(query, &values![schema.name], |row| row.integer(0))?.unwrap_or(0).try_into()?)
}

fn is_current(sql: &dyn Sql) -> anyhow::Result<bool> {
    schema::ALL.iter().try_fold(true, |all, schema| Ok(version(sql, schema)? == schema.latest() && all))
}

/// Wholly or not at all.
fn migrate(connection: &Connection) -> anyhow::Result<()> {
    if is_current(connection)? {
        return Ok(());
    }
    // The versions are read again under the lock, since other nodes may be starting too.
    begin_alone(connection, MIGRATION_LOCK)?;
    connection
        .batch("CREATE TABLE IF NOT EXISTS sts_schema (part TEXT PRIMARY KEY, version BIGINT NOT NULL)")?;
    for schema in schema::ALL {
        for migration in schema.migrations.iter().skip(version(connection, schema)? as usize) {
            connection.batch(&translate(migration))?;
            schema::complete(migration, connection)?;
        }
        connection.execute(
            "INSERT INTO sts_schema VALUES (?1, ?2) ON CONFLICT (part) DO UPDATE SET version = ?2",
            &values![schema.name, i64::from(schema.latest())],
        )?;
    }
    Ok(connection.batch("COMMIT")?)
}

/// From SQLite's dialect. "C" compares and sorts by bytes, as SQLite does.
fn translate(migration: &str) -> String {
    [
        (" INTEGER", " BIGINT"),
        (" BLOB", " BYTEA"),
        (" TEXT", " TEXT COLLATE \"C\""),
        (" STRICT", ""),
        (", WITHOUT ROWID", ""),
    ]
    .iter()
    .fold(migration.to_owned(), |text, (sqlite, postgres)| text.replace(sqlite, postgres))
}
