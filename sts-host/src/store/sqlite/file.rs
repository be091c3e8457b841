//! One SQLite file, with a connection for writing and some for reading.

use std::fs::OpenOptions;
use std::io::ErrorKind;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};
use std::time::Duration;

use anyhow::{Context, ensure};
use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags, Transaction, TransactionBehavior};
use sts_core::store::StoreError;

use crate::store::schema::Schema;

/// How long to wait for another process, such as a backup, that holds a lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
const READERS: usize = 4;
/// What the log shrinks back to after a big transaction.
const LOG_BYTES: u32 = 16 << 20;
const DIRECTORY_REMEDY: &str = "its directory must exist and be writable for this user";

/// Reads have their own connections, so that they never wait for the disk to sync.
pub struct File {
    writer: Mutex<Connection>,
    readers: Vec<Mutex<Connection>>,
    turn: AtomicUsize,
}

impl File {
    /// Opens the file, creating or migrating it as needed. `tuning` holds statements that set up the writer.
    pub fn open(path: &Path, schema: &Schema, tuning: &str) -> anyhow::Result<Self> {
        let open = || -> anyhow::Result<Self> {
            create_private(path)?;
            let mut writer = connect(path)?;
            // Before the first change, so that a file that is refused stays as it was.
            schema.version(&writer)?;
            writer.pragma_update(None, "journal_mode", "WAL")?;
            writer.pragma_update(None, "journal_size_limit", LOG_BYTES)?;
            writer.pragma_update(None, "foreign_keys", true)?;
            writer.execute_batch(tuning)?;
            schema.migrate(&mut writer)?;
            let readers = (0..READERS).map(|_| connect(path).map(Mutex::new)).collect::<Result<_, _>>()?;
            Ok(Self { writer: Mutex::new(writer), readers, turn: AtomicUsize::new(0) })
        };
        open().with_context(|| unusable(path))
    }

    /// The schema version of an intact file that `open` would accept, or `None` if there is no file yet.
    pub fn examine(path: &Path, schema: &Schema) -> anyhow::Result<Option<u32>> {
        let examine = || -> anyhow::Result<Option<u32>> {
            let path = std::path::absolute(path)?;
            // SQLite keeps its log beside the file, so an existing store needs this too.
            tempfile::tempfile_in(path.parent().unwrap_or(&path)).context(DIRECTORY_REMEDY)?;
            if !path.try_exists()? {
                return Ok(None);
            }
            let connection = connect(&path)?;
            let version = schema.version(&connection)?;
            let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
            ensure!(verdict == "ok", "it is damaged ({verdict}); restore it from a backup");
            Ok(Some(version))
        };
        examine().with_context(|| unusable(path))
    }

    pub fn writer(&self) -> MutexGuard<'_, Connection> {
        lock(&self.writer)
    }

    /// Runs `work` in a transaction that it must commit, unless somebody else is writing.
    pub fn write_if_idle<T>(&self, work: impl FnOnce(Transaction<'_>) -> T) -> rusqlite::Result<Option<T>> {
        let writer = match self.writer.try_lock() {
            Ok(writer) => writer,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return Ok(None),
        };
        let millis: u32 = writer.pragma_query_value(None, "busy_timeout", |row| row.get(0))?;
        writer.busy_timeout(Duration::ZERO)?;
        let begun = Transaction::new_unchecked(&writer, TransactionBehavior::Immediate);
        writer.busy_timeout(Duration::from_millis(millis.into()))?;
        match begun {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => Ok(None),
            begun => begun.map(work).map(Some),
        }
    }

    pub fn reader(&self) -> Result<MutexGuard<'_, Connection>, StoreError> {
        // The first idle one, since its cache is the warmest.
        let idle = self.readers.iter().find_map(|reader| reader.try_lock().ok());
        let in_turn = || self.readers.get(self.turn.fetch_add(1, Ordering::Relaxed) % READERS).map(lock);
        idle.or_else(in_turn).ok_or_else(|| StoreError::new("no connection to read with"))
    }
}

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
    connection.set_prepared_statement_cache_capacity(64);
    // FULL syncs the log at every commit: what was acknowledged survives a power cut.
    connection.pragma_update(None, "synchronous", "FULL")?;
    Ok(connection)
}

/// A transaction rolls back when it is dropped, so a panic leaves a connection fit for use.
fn lock(connection: &Mutex<Connection>) -> MutexGuard<'_, Connection> {
    connection.lock().unwrap_or_else(PoisonError::into_inner)
}
