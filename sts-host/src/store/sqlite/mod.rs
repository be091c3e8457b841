//! The embedded store, in two SQLite files.
//!
//! A file has one writer at a time, and an import is one long transaction. With the identities in a file of
//! their own, the server never waits for it.

mod file;
mod statements;
#[cfg(test)]
mod tests;
mod version;

use std::path::{Path, PathBuf};

use rusqlite::Transaction;
use rusqlite::TransactionBehavior::{Deferred, Immediate};
use sts_core::store::StoreError;

use self::file::File;
use super::sql::{Access, Database, IMPORT_TIMEOUT, Part, Sql, await_turn};
use super::tables::Tables;
use super::{StoreReport, schema};

/// A removed person's data must not linger in free pages. An import writes all over the search index, and
/// may keep up to 128 MiB of it in memory.
const IDENTITIES_TUNING: &str = "PRAGMA secure_delete = ON; PRAGMA cache_size = -131072";

pub type Sqlite = Tables<Files>;

pub struct Files {
    state: File,
    identities: File,
}

impl Sqlite {
    /// Opens the store, creating or migrating it as needed.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let state = File::open(path, &schema::STATE, "")?;
        let identities = File::open(&identities_path(path), &schema::IDENTITIES, IDENTITIES_TUNING)?;
        identities.writer().busy_timeout(IMPORT_TIMEOUT)?;
        Ok(Self::new(Files { state, identities }))
    }

    /// Finds out whether `open` would succeed and the contents are intact, changing nothing.
    pub fn examine(path: &Path) -> anyhow::Result<StoreReport> {
        let schema_version = File::examine(path, &schema::STATE)?;
        File::examine(&identities_path(path), &schema::IDENTITIES)?;
        Ok(StoreReport { path: path.display().to_string(), schema_version })
    }
}

fn identities_path(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push("-identities");
    name.into()
}

impl Database for Files {
    fn run<T, E: From<StoreError>>(
        &self,
        access: Access,
        part: Part,
        work: impl FnOnce(&dyn Sql) -> Result<T, E>,
    ) -> Result<T, E> {
        let file = match part {
            Part::State => &self.state,
            Part::Identities => &self.identities,
        };
        let (mut connection, behavior) = match access {
            Access::Look => return work(&*file.reader()?),
            Access::Read | Access::Scan => (file.reader()?, Deferred),
            Access::Write => (file.writer(), Immediate),
            Access::Edit => {
                let mut work = Some(work);
                return await_turn(|| {
                    let outcome = file.write_if_idle(|begun| work.take().map(|work| finish(begun, work)));
                    outcome.map_err(StoreError::new)?.flatten().transpose()
                });
            }
        };
        finish(connection.transaction_with_behavior(behavior).map_err(StoreError::new)?, work)
    }
}

fn finish<T, E: From<StoreError>>(
    transaction: Transaction<'_>,
    work: impl FnOnce(&dyn Sql) -> Result<T, E>,
) -> Result<T, E> {
    let result = work(&*transaction)?;
    transaction.commit().map_err(StoreError::new)?;
    Ok(result)
}
