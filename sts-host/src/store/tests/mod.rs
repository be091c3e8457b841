//! How every backend must behave. Each test opens one database twice, as two processes would.

mod attributes;
mod sign_in;

use std::io::Cursor;
use std::thread;

use chrono::{DateTime, Utc};
use sts_core::attributes::{Conflict, Entry, Term};
use sts_core::domain::{Account, Level};
use sts_core::keys::Certificate;
use sts_core::store::Store;

use self::attributes::*;
use self::sign_in::*;
use super::*;
use crate::model::{Draft, Record, TotpSecret};
use crate::testing::{P256, Site};

/// Runs each behaviour on a fresh database of each kind.
macro_rules! behaviours {
    ($($name:ident),*) => {
        mod sqlite {
            $(#[test] fn $name() { super::on_sqlite(super::$name) })*
        }

        /// One test, so that they share a cluster.
        #[test]
        fn postgres_behaves_alike() {
            let cluster = postgres::tests::Cluster::start();
            $(
                println!(stringify!($name));
                $name(&cluster.open(), &cluster.open());
                cluster.empty();
            )*
        }
    };
}

behaviours!(
    a_cancellation_is_kept_until_the_latest_time_given,
    of_racing_copies_of_a_message_exactly_one_is_accepted,
    groups_that_race_in_opposite_orders_do_not_block_each_other,
    a_message_is_forgotten_only_when_its_time_is_over,
    the_first_secret_stays,
    a_record_changes_only_from_the_value_that_it_holds,
    racing_swaps_lose_no_change,
    a_record_is_kept_until_the_time_of_its_last_swap,
    a_restore_brings_back_the_lasting_secret_and_no_record,
    a_totp_secret_outlasts_an_import_and_is_replaced_only_on_request,
    an_identity_comes_back_as_it_was_saved,
    replacing_keeps_the_generation_the_state_and_the_times_of_unchanged_values,
    disabling_or_removing_ends_a_generation,
    an_id_is_taken_in_every_spelling,
    a_certificate_has_one_holder_and_a_refused_save_changes_nothing,
    identities_are_listed_page_by_page,
    of_racing_saves_of_an_id_exactly_one_adds_it,
    only_a_new_password_or_secret_ends_sessions,
    the_holders_of_a_value_include_disabled_ones,
    a_link_has_one_identity_and_goes_with_it,
    a_swap_keeps_what_an_entry_does_not_show,
    a_swap_in_conflict_changes_nothing,
    of_racing_swaps_of_an_entry_exactly_one_wins,
    a_restored_identity_is_found,
    the_rarest_term_leads_and_a_page_is_bounded,
    the_pages_of_a_search_hold_what_a_plain_filter_finds,
    a_restore_keeps_later_cancellations_and_ends_the_secret_and_earlier_messages
);

fn on_sqlite(behaviour: fn(&dyn Backend, &dyn Backend)) {
    let directory = tempfile::tempdir().unwrap();
    let open = || Sqlite::open(&directory.path().join("state.db")).unwrap();
    behaviour(&open(), &open());
}

fn at(seconds: i64) -> DateTime<Utc> {
    DateTime::from_timestamp(seconds, 0).unwrap()
}

fn certificate() -> Certificate {
    Certificate::from_der(&Site::new().party("holder", P256).1.to_der().unwrap()).unwrap()
}

fn with_password(mut draft: Draft) -> Draft {
    draft.password_hash = Some("hash".into());
    draft
}

fn draft(id: &str, roles: &[&str], certificates: &[&Certificate]) -> Draft {
    let mut draft = Draft::new(id).unwrap();
    roles.iter().for_each(|role| draft.add_claim("role", role).unwrap());
    certificates.iter().for_each(|certificate| draft.add_certificate(certificate, Level::High).unwrap());
    draft
}

fn put(store: &dyn Backend, draft: Draft, seconds: i64) -> Saved {
    store.save(&[draft], Existing::Replace, at(seconds)).unwrap()
}

fn get(store: &dyn Backend, id: &str) -> Record {
    store.identity(id).unwrap().unwrap()
}

fn holders(store: &dyn Backend, key: &str) -> Vec<String> {
    store.holders(key).unwrap().into_iter().map(|held| held.holder.id).collect()
}

fn a_cancellation_is_kept_until_the_latest_time_given(one: &dyn Backend, other: &dyn Backend) {
    for keep_until in [100, 300, 200] {
        one.cancel("a", at(keep_until)).unwrap();
    }
    assert_eq!(one.remove_expired(at(300)), Ok(0));
    assert_eq!(other.is_cancelled("a"), Ok(true));
    assert_eq!(one.remove_expired(at(301)), Ok(1));
    assert_eq!(other.is_cancelled("a"), Ok(false));
}

fn of_racing_copies_of_a_message_exactly_one_is_accepted(one: &dyn Backend, other: &dyn Backend) {
    let race = |store: &dyn Backend| -> Vec<u8> {
        (0..40).filter(|&key| store.accept_once(&[key; 32], at(100)).unwrap()).collect()
    };
    let mut accepted: Vec<u8> = thread::scope(|scope| {
        let racers = [one, other, one, other, one, other].map(|store| scope.spawn(move || race(store)));
        racers.into_iter().flat_map(|racer| racer.join().unwrap()).collect()
    });
    accepted.sort_unstable();
    assert_eq!(accepted, Vec::from_iter(0..40));
}

fn a_message_is_forgotten_only_when_its_time_is_over(one: &dyn Backend, other: &dyn Backend) {
    for (key, keep_until) in [(0, 100), (7, 101), (255, 100)] {
        assert_eq!(one.accept_once(&[key; 32], at(keep_until)), Ok(true));
    }
    assert_eq!(one.remove_expired(at(101)), Ok(2));
    assert_eq!([0, 7, 255].map(|key| other.accept_once(&[key; 32], at(200)).unwrap()), [true, false, true]);
}

fn the_first_secret_stays(one: &dyn Backend, other: &dyn Backend) {
    assert_eq!(one.secret(&[1; 32]), Ok([1; 32]));
    assert_eq!(other.secret(&[2; 32]), Ok([1; 32]));
    assert_eq!(one.lasting_secret(&[3; 32]), Ok([3; 32]));
    assert_eq!(other.lasting_secret(&[4; 32]), Ok([3; 32]));
}

fn an_identity_comes_back_as_it_was_saved(one: &dyn Backend, other: &dyn Backend) {
    let (id, roles, card, spare) = ("o'); --", ["z", "Prüfer <&>", "a"], certificate(), certificate());
    let mut judge = draft(id, &roles, &[&card]);
    judge.add_certificate(&spare, Level::Normal).unwrap();
    judge.registration = Level::VeryHigh;
    judge.password_hash = Some("hash".into());
    assert_eq!(put(one, judge, 5), Saved { added: 1, ..Saved::default() });
    let record = get(other, id);
    assert_eq!((record.enabled, record.registration, record.updated_at), (true, Level::VeryHigh, at(5)));
    assert_eq!(record.password_hash.as_deref(), Some("hash"));
    assert_eq!(record.claim_values()["role"], roles);
    let stored: Vec<_> = other.certificates_of(id).unwrap().into_iter().map(|c| (c.der, c.level)).collect();
    assert_eq!(stored, [(card.der().to_vec(), Level::High), (spare.der().to_vec(), Level::Normal)]);
    for key in card.lookup_keys() {
        assert!(
            other
                .holders(&key)
                .unwrap()
                .iter()
                .any(|HeldCertificate { certificate: c, holder }| c.der == card.der() && holder.id == id)
        );
    }
    assert!(holders(other, "unknown").is_empty());
}

fn replacing_keeps_the_generation_the_state_and_the_times_of_unchanged_values(
    one: &dyn Backend,
    other: &dyn Backend,
) {
    put(one, with_password(draft("judge", &["gone", "kept"], &[&certificate()])), 1);
    one.set_enabled("judge", false).unwrap();
    let before = get(other, "judge");
    let saved = put(one, draft("judge", &["kept", "new"], &[]), 2);
    assert_eq!(saved, Saved { added: 0, updated: 1, passwords_removed: 1 });
    let after = get(other, "judge");
    assert_eq!((after.generation, after.enabled, after.password_hash), (before.generation, false, None));
    let roles: Vec<_> =
        after.claims["role"].iter().map(|role| (role.value.as_str(), role.imported_at)).collect();
    assert_eq!(roles, [("kept", at(1)), ("new", at(2))]);
    assert!(other.certificates_of("judge").unwrap().is_empty());
}

fn disabling_or_removing_ends_a_generation(one: &dyn Backend, other: &dyn Backend) {
    let card = certificate();
    put(one, draft("judge", &["Richter"], &[&card]), 1);
    let first = get(other, "judge").generation;
    assert_eq!(one.set_enabled("judge", true), Ok(true));
    assert_eq!(get(other, "judge").generation, first);
    assert_eq!((one.set_enabled("judge", false), one.set_enabled("judge", true)), (Ok(true), Ok(true)));
    let second = get(other, "judge").generation;
    assert_eq!((one.remove("judge"), one.remove("judge")), (Ok(true), Ok(false)));
    assert_eq!(one.set_enabled("judge", true), Ok(false));
    put(one, draft("judge", &[], &[]), 1);
    let third = get(other, "judge");
    assert!(first != second && second != third.generation && first != third.generation);
    assert!(third.claims.is_empty() && holders(other, &card.lookup_keys()[0]).is_empty());
}

fn an_id_is_taken_in_every_spelling(one: &dyn Backend, other: &dyn Backend) {
    put(one, draft("Jörg M", &[], &[]), 1);
    assert_eq!(get(other, " JÖRG  m").id, "Jörg M");
    for (id, existing) in [("jörg m", Existing::Replace), ("Jörg M", Existing::Refuse)] {
        let taken = SaveError::IdTaken { draft: 0, stored: "Jörg M".into() };
        assert_eq!(other.save(&[draft(id, &[], &[])], existing, at(2)), Err(taken));
    }
    assert_eq!(other.remove("jörg m"), Ok(false));
}

fn a_certificate_has_one_holder_and_a_refused_save_changes_nothing(one: &dyn Backend, other: &dyn Backend) {
    let card = certificate();
    put(one, draft("judge", &[], &[&card]), 1);
    let refused =
        one.save(&[draft("new", &[], &[]), draft("clerk", &[], &[&card])], Existing::Replace, at(2));
    assert_eq!(refused, Err(SaveError::CertificateTaken { draft: 1, holder: "judge".into() }));
    assert!(other.identity("new").unwrap().is_none());
    one.save(&[draft("clerk", &[], &[&card]), draft("judge", &[], &[])], Existing::Replace, at(3)).unwrap();
    assert_eq!(holders(other, &card.lookup_keys()[0]), ["clerk"]);
}

fn identities_are_listed_page_by_page(one: &dyn Backend, other: &dyn Backend) {
    one.save(&["c", "B", "a"].map(|id| draft(id, &[], &[])), Existing::Refuse, at(1)).unwrap();
    let page = |after| -> Vec<_> { other.identities(after, 2).unwrap().into_iter().map(|r| r.id).collect() };
    assert_eq!([page(""), page("B"), page("c")], [vec!["a", "B"], vec!["c"], vec![]]);
}

fn groups_that_race_in_opposite_orders_do_not_block_each_other(one: &dyn Backend, other: &dyn Backend) {
    let accepted = thread::scope(|scope| {
        let racers: Vec<_> = (0..32)
            .flat_map(|key| [(one, key), (other, 31 - key), (one, 31 - key)])
            .map(|(store, key)| scope.spawn(move || (key, store.accept_once(&[key; 32], at(100)).unwrap())))
            .collect();
        let mut keys: Vec<_> =
            racers.into_iter().map(|racer| racer.join().unwrap()).filter(|r| r.1).collect();
        keys.sort_unstable();
        keys
    });
    assert_eq!(accepted, Vec::from_iter((0..32).map(|key| (key, true))));
}

fn of_racing_saves_of_an_id_exactly_one_adds_it(one: &dyn Backend, other: &dyn Backend) {
    let added: usize = thread::scope(|scope| {
        let racers =
            [one, other, one, other].map(|store| scope.spawn(move || put(store, draft("a", &["b"], &[]), 1)));
        racers.into_iter().map(|racer| racer.join().unwrap().added).sum()
    });
    assert_eq!(added, 1);
    assert!(other.identity("a\0").unwrap().is_none());
}

fn only_a_new_password_or_secret_ends_sessions(one: &dyn Backend, other: &dyn Backend) {
    let secret = || TotpSecret::parse("AAAAAAAAAAAAAAAA").unwrap();
    let saved = |hash: Option<&str>, totp| {
        let mut judge = draft("judge", &["Richter"], &[]);
        (judge.password_hash, judge.totp) = (hash.map(String::from), totp);
        put(one, judge, 1);
        get(other, "judge").session_generation
    };
    let mut all = vec![saved(None, None), saved(Some("a"), None), saved(Some("a"), Some(secret()))];
    assert_eq!([saved(Some("a"), None), saved(Some("a"), Some(secret()))], [&*all[2], &*all[2]]);
    all.push(saved(None, None));
    one.set_totp("judge", None, Existing::Replace).unwrap();
    all.push(get(other, "judge").session_generation);
    all.dedup();
    assert_eq!(all.len(), 5);
}

fn the_holders_of_a_value_include_disabled_ones(one: &dyn Backend, other: &dyn Backend) {
    put(one, draft("late", &["RICHTER"], &[]), 2);
    put(one, draft("early", &["Richter"], &[]), 1);
    put(one, draft("other", &["Richterin"], &[]), 1);
    one.set_enabled("early", false).unwrap();
    assert_eq!(
        other.claim_holders("role", "richter"),
        Ok(vec![("early".into(), at(1)), ("late".into(), at(2))])
    );
}

fn a_link_has_one_identity_and_goes_with_it(one: &dyn Backend, other: &dyn Backend) {
    let account = Account::new("urn:peer", None, "guest?");
    one.save(&["a", "b"].map(|id| draft(id, &[], &[])), Existing::Refuse, at(1)).unwrap();
    assert_eq!(one.link("nobody", &account), Ok(None));
    assert_eq!(
        [one.link("a", &account), other.link("b", &account)],
        [Ok(Some("a".into())), Ok(Some("a".into()))]
    );
    assert_eq!(other.links_of("a").unwrap()[0].name(), "guest?");
    let first = one.link_of(&account).unwrap();
    assert_eq!((one.unlink("a", &account), one.link("a", &account)), (Ok(true), Ok(Some("a".into()))));
    assert_ne!(other.link_of(&account).unwrap(), first);
    assert_eq!([one.unlink("b", &account), one.unlink("a", &account)], [Ok(false), Ok(true)]);
    assert_eq!(one.link("b", &account), Ok(Some("b".into())));
    one.remove("b").unwrap();
    assert_eq!(other.linked(&account), Ok(None));
}

fn a_restore_keeps_later_cancellations_and_ends_the_secret_and_earlier_messages(
    one: &dyn Backend,
    other: &dyn Backend,
) {
    let (card, mut file) = (certificate(), Cursor::new(Vec::new()));
    put(one, draft("judge", &["Richter"], &[&card]), 1);
    one.secret(&[1; 32]).unwrap();
    let rows = one.backup(&mut file).unwrap();
    one.cancel("later", at(100)).unwrap();
    assert!(other.restore(&mut file, at(50)).unwrap_err().to_string().contains("already holds"));
    assert_eq!(other.secret(&[2; 32]), Ok([1; 32]));
    one.remove("judge").unwrap();
    assert_eq!(other.restore(&mut file, at(50)).unwrap(), rows);
    assert_eq!(holders(one, &card.lookup_keys()[0]), ["judge"]);
    assert_eq!((one.is_cancelled("later"), one.secret(&[2; 32])), (Ok(true), Ok([2; 32])));
    assert!(one.accept_once(&[1; 32], at(50)).is_err());
    assert_eq!(one.accept_once(&[1; 32], at(51)), Ok(true));
}
