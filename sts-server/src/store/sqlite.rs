//! The embedded store: one SQLite file.

use std::fs::OpenOptions;
use std::io::ErrorKind;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, ensure};
use chrono::{DateTime, Utc};
use rusqlite::{Connection, MAIN_DB, OpenFlags};
use serde::Serialize;
use sts_core::store::{Store, StoreError};

use super::schema;

/// How long to wait for another process, such as a backup, that holds a lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
/// Rows removed in one transaction, so that a Cancel never waits long for the sweep.
const SWEEP_BATCH: u16 = 1000;

/// An open store. Reads have their own connection, so that they never wait for the disk to sync.
pub struct Sqlite {
    writer: Mutex<Connection>,
    reader: Mutex<Connection>,
}

/// What `sts check` shows of a store.
#[derive(Serialize)]
pub struct StoreReport {
    pub path: String,
    /// Absent while the file does not exist.
    pub schema_version: Option<u32>,
}

impl Sqlite {
    /// Opens the store, creating or migrating it as needed.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let open = || -> anyhow::Result<Self> {
            create_private(path)?;
            let mut writer = connect(path)?;
            // Before the first change, so that a file that is refused stays as it was.
            schema::version(&writer)?;
            writer.pragma_update(None, "journal_mode", "WAL")?;
            schema::migrate(&mut writer)?;
            Ok(Self { writer: Mutex::new(writer), reader: Mutex::new(connect(path)?) })
        };
        open().with_context(|| unusable(path))
    }

    /// Finds out whether `open` would succeed and the contents are intact, changing nothing.
    pub fn examine(path: &Path) -> anyhow::Result<StoreReport> {
        let examine = || -> anyhow::Result<Option<u32>> {
            let path = std::path::absolute(path)?;
            // SQLite keeps its log beside the file, so an existing store needs this too.
            tempfile::tempfile_in(path.parent().unwrap_or(&path)).context(DIRECTORY_REMEDY)?;
            if !path.try_exists()? {
                return Ok(None);
            }
            let connection = connect(&path)?;
            let version = schema::version(&connection)?;
            let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
            ensure!(verdict == "ok", "it is damaged ({verdict}); restore it from a backup");
            Ok(Some(version))
        };
        let schema_version = examine().with_context(|| unusable(path))?;
        Ok(StoreReport { path: path.display().to_string(), schema_version })
    }

    /// Forgets cancellations whose tokens have all expired, and says how many.
    pub fn remove_expired(&self, now: DateTime<Utc>) -> rusqlite::Result<usize> {
        let mut total = 0;
        loop {
            let removed = lock(&self.writer).execute(
                "DELETE FROM cancelled_families
                 WHERE family IN (SELECT family FROM cancelled_families WHERE keep_until < ?1 LIMIT ?2)",
                (now.timestamp(), SWEEP_BATCH),
            )?;
            total += removed;
            if removed < usize::from(SWEEP_BATCH) {
                return Ok(total);
            }
        }
    }
}

impl Store for Sqlite {
    fn cancel(&self, family: &str, keep_until: DateTime<Utc>) -> Result<(), StoreError> {
        lock(&self.writer)
            .prepare_cached(
                "INSERT INTO cancelled_families (family, keep_until) VALUES (?1, ?2)
                 ON CONFLICT (family) DO UPDATE SET keep_until = max(keep_until, excluded.keep_until)",
            )
            .and_then(|mut insert| insert.execute((family, keep_until.timestamp())))
            .map(drop)
            .map_err(StoreError::new)
    }

    fn is_cancelled(&self, family: &str) -> Result<bool, StoreError> {
        lock(&self.reader)
            .prepare_cached("SELECT 1 FROM cancelled_families WHERE family = ?1")
            .and_then(|mut select| select.exists([family]))
            .map_err(StoreError::new)
    }
}

const DIRECTORY_REMEDY: &str = "its directory must exist and be writable for this user";

fn unusable(path: &Path) -> String {
    format!("cannot use the store {}", path.display())
}

/// SQLite would create the file readable by everyone; its log files copy the mode set here.
fn create_private(path: &Path) -> anyhow::Result<()> {
    match OpenOptions::new().write(true).create_new(true).mode(0o600).open(path) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error).context(DIRECTORY_REMEDY),
        _ => Ok(()),
    }
}

fn connect(path: &Path) -> anyhow::Result<Connection> {
    // An absolute path is never taken for a `file:` URI with options.
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(std::path::absolute(path)?, flags)?;
    ensure!(!connection.is_readonly(MAIN_DB)?, "it is read-only; make it writable for this user");
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // FULL syncs the log at every commit: an acknowledged Cancel survives a power cut.
    connection.pragma_update(None, "synchronous", "FULL")?;
    Ok(connection)
}

/// Every statement is a transaction of its own, so a panic leaves a connection fit for use.
fn lock(connection: &Mutex<Connection>) -> MutexGuard<'_, Connection> {
    connection.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    fn at(seconds: i64) -> DateTime<Utc> {
        DateTime::from_timestamp(seconds, 0).unwrap()
    }

    fn fresh() -> (tempfile::TempDir, std::path::PathBuf) {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("state.db");
        (directory, path)
    }

    #[test]
    fn a_cancellation_is_in_the_files_when_the_call_returns() {
        let ((original, path), (copy, copied)) = (fresh(), fresh());
        let store = Sqlite::open(&path).unwrap();
        store.cancel("a' OR '1'='1", at(100)).unwrap();
        // Copied while the store is open: what a crash at this moment would leave.
        for name in ["state.db", "state.db-wal"] {
            std::fs::copy(original.path().join(name), copy.path().join(name)).unwrap();
        }
        let recovered = Sqlite::open(&copied).unwrap();
        assert!(recovered.is_cancelled("a' OR '1'='1").unwrap());
        assert!(!recovered.is_cancelled("a").unwrap());
        let synchronous: u8 =
            lock(&store.writer).pragma_query_value(None, "synchronous", |row| row.get(0)).unwrap();
        assert_eq!(synchronous, 2, "FULL");
    }

    #[test]
    fn a_cancellation_is_kept_until_the_latest_time_given() {
        let (_directory, path) = fresh();
        let store = Sqlite::open(&path).unwrap();
        for keep_until in [100, 300, 200] {
            store.cancel("a", at(keep_until)).unwrap();
        }
        assert_eq!(store.remove_expired(at(300)).unwrap(), 0);
        assert!(store.is_cancelled("a").unwrap());
        assert_eq!(store.remove_expired(at(301)).unwrap(), 1);
        assert!(!store.is_cancelled("a").unwrap());
    }

    #[test]
    fn a_sweep_goes_on_past_its_first_batch() {
        let (_directory, path) = fresh();
        let store = Sqlite::open(&path).unwrap();
        let fill = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000)
                    INSERT INTO cancelled_families SELECT 'f' || i, i FROM n";
        lock(&store.writer).execute(fill, []).unwrap();
        assert_eq!(store.remove_expired(at(2501)).unwrap(), 2500);
        assert!(store.is_cancelled("f2501").unwrap());
    }

    #[test]
    fn only_the_owner_can_read_the_files() {
        let (directory, path) = fresh();
        let _store = Sqlite::open(&path).unwrap();
        for name in ["state.db", "state.db-wal", "state.db-shm"] {
            assert_eq!(directory.path().join(name).metadata().unwrap().permissions().mode() & 0o777, 0o600);
        }
    }

    #[test]
    fn a_newer_schema_is_refused_by_its_version() {
        let (_directory, path) = fresh();
        drop(Sqlite::open(&path).unwrap());
        assert_eq!(Sqlite::examine(&path).unwrap().schema_version, Some(1));
        Connection::open(&path).unwrap().pragma_update(None, "user_version", 99).unwrap();
        for error in [Sqlite::open(&path).err(), Sqlite::examine(&path).err()] {
            assert!(format!("{:#}", error.unwrap()).contains("schema version 99, written by a newer sts"));
        }
    }

    #[test]
    fn another_programs_database_is_left_untouched() {
        let (_directory, path) = fresh();
        Connection::open(&path).unwrap().execute("CREATE TABLE patients (name)", []).unwrap();
        let before = std::fs::read(&path).unwrap();
        assert!(format!("{:#}", Sqlite::open(&path).err().unwrap()).contains("another program's"));
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }

    #[test]
    fn a_missing_directory_is_reported_with_its_remedy() {
        let (directory, _) = fresh();
        let path = directory.path().join("missing/state.db");
        for error in [Sqlite::open(&path).err(), Sqlite::examine(&path).err()] {
            assert!(format!("{:#}", error.unwrap()).contains("missing/state.db: its directory must exist"));
        }
    }

    #[test]
    fn a_broken_store_fails_instead_of_answering_no() {
        let (_directory, path) = fresh();
        let store = Sqlite::open(&path).unwrap();
        assert!(!store.is_cancelled("a").unwrap());
        Connection::open(&path).unwrap().execute("DROP TABLE cancelled_families", []).unwrap();
        assert!(store.is_cancelled("a").is_err());
        assert!(store.cancel("a", at(1)).is_err());
    }
}
