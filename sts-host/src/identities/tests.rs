//! Signing in and changing entries, against a real store, with and without a password source.

use std::sync::{Arc, Mutex};

use chrono::Utc;
use sts_core::Claims;
use sts_core::attributes::{Conflict, Entry, Registry};
use sts_core::domain::{Directory, Identity, Level, PasswordAttempt, PasswordVerdict};
use sts_core::store::StoreError;

use super::*;
use crate::files;
use crate::store::{Backend, Existing, Sqlite};
use crate::testing::{P256, Site};

/// Holds `judge`, with the password `right` and the certificate `judge.pem`, and `clerk` with neither.
fn directory() -> (Site, Arc<Sqlite>, StoredDirectory) {
    let site = Site::new();
    site.party("judge", P256);
    let store = Arc::new(Sqlite::open(&site.path("state.db")).unwrap());
    let file = site.write("staff.csv", "id;password;certificate\njudge;right;judge.pem\nclerk;;");
    import::Batch::read(&file, Utc::now()).unwrap().save(&*store, Existing::Refuse, Utc::now()).unwrap();
    let settings = ThrottleSettings { per_account: 3, ..ThrottleSettings::default() };
    (site, store.clone(), StoredDirectory::new(store, settings))
}

/// The accepted identity's id, or the cause.
fn sign_in(directory: &StoredDirectory, name: &str, password: &str) -> Result<String, String> {
    match directory.check_password(&PasswordAttempt::new(name, password, None, Utc::now())).unwrap() {
        PasswordVerdict::Accepted(identity) => Ok(identity.id().to_owned()),
        PasswordVerdict::Rejected(cause) => Err(cause),
        other => panic!("{other:?}"),
    }
}

/// Takes the password `theirs` for any name, and drops a mail domain from it.
#[derive(Default)]
struct Source(Mutex<Vec<String>>);

impl PasswordSource for Source {
    fn check(&self, name: &str, password: &str) -> Result<PasswordVerdict, StoreError> {
        self.0.lock().unwrap().push(name.to_owned());
        let identity = self.identity(name)?.filter(|_| password == "theirs");
        Ok(identity.map_or(PasswordVerdict::Rejected("refused".into()), PasswordVerdict::Accepted))
    }

    fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError> {
        let claims = Claims::from([("locality".into(), vec!["Teststadt".into()])]);
        Ok(Some(Identity::new(id.trim_end_matches("@example"), "1", Level::Normal, claims)))
    }
}

#[test]
fn only_the_exact_name_with_its_password_signs_in() {
    let (_site, _, directory) = directory();
    assert_eq!(sign_in(&directory, "judge", "right").unwrap(), "judge");
    for (name, password) in [("judge", "wrong"), ("JUDGE", "right"), ("clerk", ""), ("nobody", "right")] {
        assert!(sign_in(&directory, name, password).is_err(), "{name}");
    }
    assert!(directory.identity("judge").unwrap().is_some() && directory.identity("JUDGE").unwrap().is_none());
}

#[test]
fn a_disabled_identity_is_found_by_no_means() {
    let (site, store, directory) = directory();
    let key = files::certificate(&site.path("judge.pem")).unwrap().lookup_keys().remove(0);
    for enabled in [false, true] {
        store.set_enabled("judge", enabled).unwrap();
        assert_eq!(directory.identity("judge").unwrap().is_some(), enabled);
        assert_eq!(directory.certificates(&key).unwrap().len(), usize::from(enabled));
        assert_eq!(sign_in(&directory, "judge", "right").is_ok(), enabled);
    }
}

#[test]
fn known_and_unknown_names_are_throttled_alike() {
    let (_site, _, directory) = directory();
    for name in ["judge", "nobody"] {
        for _ in 0..3 {
            assert!(!sign_in(&directory, name, "wrong").unwrap_err().contains("throttled"));
        }
        assert!(sign_in(&directory, name, "right").unwrap_err().contains("throttled"));
    }
}

#[test]
fn a_stored_identity_wins_over_the_source_in_every_spelling() {
    let ((_site, store, directory), source) = (directory(), Arc::new(Source::default()));
    let directory = directory.with_source(source.clone());
    store.set_enabled("clerk", false).unwrap();
    assert_eq!(sign_in(&directory, "guest@example", "theirs").unwrap(), "guest");
    assert!(directory.identity("guest").unwrap().is_some());
    for name in ["JUDGE", "clerk", "Clerk@example"] {
        assert!(sign_in(&directory, name, "theirs").is_err(), "{name}");
        assert!(directory.identity(name).unwrap().is_none(), "{name}");
    }
    assert_eq!(*source.0.lock().unwrap(), ["guest@example", "Clerk@example"]);
}

#[test]
fn the_source_sees_neither_empty_passwords_nor_throttled_attempts() {
    let ((_site, _, directory), source) = (directory(), Arc::new(Source::default()));
    let directory = directory.with_source(source.clone());
    for password in ["", "wrong", "wrong", "theirs"] {
        assert!(sign_in(&directory, "guest", password).is_err());
    }
    assert_eq!(source.0.lock().unwrap().len(), 2);
}

fn entry(id: &str, claim: &str, value: &str) -> Entry {
    Entry::new(id, Level::Normal, Claims::from([(claim.into(), vec![value.into()])]))
}

#[test]
fn an_entry_is_stored_as_it_is_spelt_or_not_at_all() {
    let (_site, _, directory) = directory();
    let (judge, sound) = (directory.entry("judge").unwrap().unwrap(), entry("new", "role", " a "));
    let (mut twice, mut garbled) = (judge.clone(), sound.clone());
    twice.certificates.extend(judge.certificates.clone());
    garbled.certificates.push((vec![0], Level::Normal));
    let unsound = [
        (None, entry("new ", "role", "a")),
        (None, entry("new", "Roles", "a")),
        (None, entry("new", " role", "a")),
        (None, entry("new", "password", "a")),
        (None, entry("new", "role", "a\0b")),
        (None, garbled),
        (Some(&judge), twice),
        (Some(&judge), entry("clerk", "role", "a")),
    ];
    for (old, new) in unsound {
        assert!(matches!(directory.swap(old, Some(&new)), Ok(Err(Conflict::Invalid(_)))), "{new:?}");
    }
    assert_eq!(directory.swap(None, Some(&sound)), Ok(Ok(())));
    assert_eq!(directory.entry("new"), Ok(Some(sound)));
}

#[test]
fn no_entry_is_added_over_an_identity_of_the_source() {
    struct Guest;
    impl PasswordSource for Guest {
        fn check(&self, _: &str, _: &str) -> Result<PasswordVerdict, StoreError> {
            Ok(PasswordVerdict::Rejected("refused".into()))
        }

        fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError> {
            Ok((id == "guest").then(|| Identity::new(id, "1", Level::Normal, Claims::new())))
        }
    }

    let (_site, _, directory) = directory();
    let directory = directory.with_source(Arc::new(Guest));
    assert_eq!(directory.entry("guest"), Ok(None));
    let added =
        ["guest", "GUEST", "other"].map(|id| directory.swap(None, Some(&entry(id, "a", "b"))).unwrap());
    assert_eq!(added, [Err(Conflict::IdTaken), Err(Conflict::IdTaken), Ok(())]);
}

#[test]
fn a_sources_claims_date_from_their_reading() {
    let (_site, _store, directory) = directory();
    let (directory, before) = (directory.with_source(Arc::new(Source::default())), Utc::now());
    let read_at = directory.claim_times("guest").unwrap()["locality"]["Teststadt"];
    assert!((before..=Utc::now()).contains(&read_at));
    assert!(directory.claim_times("judge").unwrap().is_empty());
}
