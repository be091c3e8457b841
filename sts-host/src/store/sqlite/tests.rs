//! What is particular to SQLite: its files, their modes and their versions.

use std::os::unix::fs::PermissionsExt;

use chrono::{DateTime, Utc};
use rusqlite::Connection;
use sts_core::attributes::Term;
use sts_core::store::Store;

use super::*;
use crate::model::Draft;
use crate::store::{Backend, Existing};

fn at(seconds: i64) -> DateTime<Utc> {
    DateTime::from_timestamp(seconds, 0).unwrap()
}

fn fresh() -> (tempfile::TempDir, std::path::PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("state.db");
    (directory, path)
}

#[test]
fn cancellations_and_accepted_messages_are_in_the_files_when_the_call_returns() {
    let ((original, path), (copy, copied)) = (fresh(), fresh());
    let store = Sqlite::open(&path).unwrap();
    store.cancel("a' OR '1'='1", at(100)).unwrap();
    assert!(store.accept_once(&[1; 32], at(100)).unwrap());
    // Copied while the store is open: what a crash at this moment would leave.
    for name in ["state.db", "state.db-wal"] {
        std::fs::copy(original.path().join(name), copy.path().join(name)).unwrap();
    }
    let recovered = Sqlite::open(&copied).unwrap();
    assert!(recovered.is_cancelled("a' OR '1'='1").unwrap());
    assert!(!recovered.is_cancelled("a").unwrap());
    assert!(!recovered.accept_once(&[1; 32], at(100)).unwrap());
    let synchronous: u8 =
        store.database.state.writer().pragma_query_value(None, "synchronous", |row| row.get(0)).unwrap();
    assert_eq!(synchronous, 2, "FULL");
}

#[test]
fn a_sweep_goes_on_past_its_first_batch() {
    let (_directory, path) = fresh();
    let store = Sqlite::open(&path).unwrap();
    let fill = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000)
                INSERT INTO cancelled_families SELECT 'f' || i, i FROM n";
    store.database.state.writer().execute(fill, []).unwrap();
    assert_eq!(store.remove_expired(at(2501)).unwrap(), 2500);
    assert!(store.is_cancelled("f2501").unwrap());
}

#[test]
fn only_the_owner_can_read_the_files() {
    let (directory, path) = fresh();
    let _store = Sqlite::open(&path).unwrap();
    for name in ["state.db", "state.db-wal", "state.db-shm", "state.db-identities", "state.db-identities-wal"]
    {
        assert_eq!(directory.path().join(name).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn a_newer_schema_is_refused_by_its_version() {
    let (_directory, path) = fresh();
    drop(Sqlite::open(&path).unwrap());
    assert_eq!(Sqlite::examine(&path).unwrap().schema_version, Some(schema::STATE.latest()));
    Connection::open(&path).unwrap().pragma_update(None, "user_version", 99).unwrap();
    for error in [Sqlite::open(&path).err(), Sqlite::examine(&path).err()] {
        assert!(format!("{:#}", error.unwrap()).contains("schema version 99, written by a newer sts"));
    }
}

#[test]
fn a_migration_makes_every_stored_value_searchable() {
    let (_directory, path) = fresh();
    let old = schema::Schema { migrations: &schema::IDENTITIES.migrations[..3], ..schema::IDENTITIES };
    let fill = "INSERT INTO identities VALUES (1, 'judge', 'judge', '', 1, 'normal', NULL, 0, NULL);
                WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2500)
                INSERT INTO claims SELECT 1, 'room', i, 'Süß ' || i, 0 FROM n";
    File::open(&identities_path(&path), &old, "").unwrap().writer().execute_batch(fill).unwrap();
    let store = Sqlite::open(&path).unwrap();
    for (value, count) in [("SÜSS 1", 1), ("SÜSS 1001", 1), ("SÜSS 2500", 1), ("SÜSS 2501", 0)] {
        assert_eq!(store.search(&[Term::equal("room", value)], None, 9).unwrap().entries.len(), count);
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

#[test]
fn an_import_under_way_holds_up_neither_a_start_nor_a_request() {
    let (_directory, path) = fresh();
    let importer = Sqlite::open(&path).unwrap();
    importer.save(&[Draft::new("judge").unwrap()], Existing::Refuse, at(1)).unwrap();
    importer.database.identities.writer().execute_batch("BEGIN IMMEDIATE; DELETE FROM identities").unwrap();
    let server = Sqlite::open(&path).unwrap();
    assert!(server.identity("judge").unwrap().is_some());
    assert!(server.accept_once(&[1; 32], at(100)).unwrap());
    assert_eq!(server.secret(&[2; 32]).unwrap(), [2; 32]);
    server.cancel("a", at(100)).unwrap();
    let add = || server.swap_entry(None, Draft::new("clerk").ok(), at(2));
    assert!(add().unwrap_err().to_string().contains("such as an import"));
    importer.database.identities.writer().execute_batch("COMMIT").unwrap();
    assert_eq!(add(), Ok(Ok(())));
    assert!(server.identity("judge").unwrap().is_none());
}
