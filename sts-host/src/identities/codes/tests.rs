//! One-time codes on two nodes that share a store.

use std::io::Cursor;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use sts_core::domain::Directory;

use super::*;
use crate::identities::StoredDirectory;
use crate::identities::import::Batch;
use crate::model::TotpSecret;
use crate::store::{Existing, Sqlite};
use crate::testing::Site;

const JUDGE: &str = "JUDGEJUDGEJUDGE2";
const CLERK: &str = "CLERKCLERKCLERK2";
const NOW: i64 = 3000;

fn nodes() -> (Site, Arc<Sqlite>, [StoredDirectory; 2]) {
    let site = Site::new();
    let open = || Arc::new(Sqlite::open(&site.path("state.db")).unwrap());
    let sheet = format!("id;password;totp\njudge;right;{JUDGE}\nclerk;;{CLERK}\nguest;;");
    let (store, batch) = (open(), Batch::read(&site.write("staff.csv", sheet), Utc::now()).unwrap());
    batch.save(&*store, Existing::Refuse, Utc::now()).unwrap();
    let settings = ThrottleSettings { per_account: 3, per_address: 4, window: Duration::from_secs(600) };
    let nodes = [(); 2].map(|()| StoredDirectory::new(open(), settings));
    (site, store, nodes)
}

fn at(seconds: i64) -> DateTime<Utc> {
    DateTime::from_timestamp(seconds, 0).unwrap()
}

fn code(secret: &str, time: i64) -> String {
    TotpSecret::parse(secret).unwrap().code(step_at(at(time))).unwrap()
}

/// "accepted", or the cause.
fn check(node: &StoredDirectory, name: &str, code: &str, address: &str, time: i64) -> String {
    match node.check_code(&PasswordAttempt::new(name, code, address.parse().ok(), at(time))).unwrap() {
        PasswordVerdict::Accepted(identity) if identity.id() == name => "accepted".into(),
        PasswordVerdict::Rejected(cause) => cause,
        other => panic!("{other:?}"),
    }
}

fn race(nodes: &[StoredDirectory; 2], code: &str) -> Vec<String> {
    thread::scope(|scope| {
        let racers: Vec<_> = nodes
            .iter()
            .cycle()
            .take(12)
            .map(|node| scope.spawn(|| check(node, "judge", code, "", NOW)))
            .collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    })
}

#[test]
fn a_code_serves_only_its_enabled_owner() {
    let (_site, store, [node, _]) = nodes();
    assert_eq!(["judge", "guest", "nobody"].map(|id| node.has_code(id).unwrap()), [true, false, false]);
    for name in ["JUDGE", "clerk", "guest", "nobody"] {
        assert_ne!(check(&node, name, &code(JUDGE, NOW), "", NOW), "accepted");
    }
    for (enabled, outcome) in [(false, "the identity is disabled"), (true, "accepted")] {
        store.set_enabled("judge", enabled).unwrap();
        assert_eq!(check(&node, "judge", &code(JUDGE, NOW), "", NOW), outcome);
    }
}

#[test]
fn a_code_is_accepted_once_and_ends_the_earlier_ones() {
    let (_site, store, [one, other]) = nodes();
    assert_eq!(check(&one, "judge", &code(JUDGE, NOW), "", NOW), "accepted");
    assert!(check(&other, "judge", &code(JUDGE, NOW - 30), "", NOW).contains("has been used"));
    store.remove_expired(at(NOW + 59)).unwrap();
    assert!(check(&other, "judge", &code(JUDGE, NOW), "", NOW + 59).contains("has been used"));
    assert_eq!(check(&other, "judge", &code(JUDGE, NOW + 30), "", NOW + 59), "accepted");
}

#[test]
fn racing_attempts_neither_share_a_code_nor_pass_the_limit() {
    let count = |code: &str, outcome| {
        let (_site, _, nodes) = nodes();
        race(&nodes, code).iter().filter(|found| *found == outcome).count()
    };
    assert_eq!(count(&code(JUDGE, NOW), "accepted"), 1);
    assert_eq!(count("000000", "the code is wrong"), 3);
}

#[test]
fn neither_a_right_password_nor_a_right_code_clears_the_count_of_an_account() {
    let (_site, _, [one, other]) = nodes();
    assert_eq!(check(&one, "judge", &code(JUDGE, NOW - 300), "", NOW - 300), "accepted");
    for node in [&one, &other] {
        assert_eq!(check(node, "judge", "000000", "", NOW), "the code is wrong");
    }
    assert_eq!(check(&one, "judge", &code(JUDGE, NOW), "", NOW), "accepted");
    assert_eq!(check(&other, "judge", "000000", "", NOW + 100), "the code is wrong");
    let password = one.check_password(&PasswordAttempt::new("judge", "right", None, at(NOW + 100)));
    assert!(matches!(password, Ok(PasswordVerdict::Accepted(_))));
    let right = code(JUDGE, NOW + 600);
    assert_eq!(
        check(&one, "judge", &right, "", NOW + 599),
        "throttled: too many wrong codes for this account"
    );
    assert_eq!(check(&one, "judge", &right, "", NOW + 600), "accepted");
}

#[test]
fn an_address_is_closed_for_every_account() {
    let (_site, _, [one, other]) = nodes();
    for name in ["judge", "judge", "guest", "nobody"] {
        assert!(!check(&one, name, "000000", "2001:db8::1", NOW).contains("throttled"));
    }
    for _ in 0..3 {
        assert!(check(&other, "clerk", &code(CLERK, NOW), "2001:db8::2", NOW).ends_with("for this address"));
    }
    assert_eq!(check(&other, "clerk", &code(CLERK, NOW), "2001:db8:0:1::1", NOW), "accepted");
}

#[test]
fn a_restore_revives_no_code() {
    let ((_site, store, [node, _]), mut file) = (nodes(), Cursor::new(Vec::new()));
    let now = Utc::now().timestamp();
    assert_eq!(check(&node, "judge", &code(JUDGE, now + 30), "", now), "accepted");
    store.backup(&mut file).unwrap();
    for id in ["judge", "clerk", "guest"] {
        store.remove(id).unwrap();
    }
    store.restore(&mut file, at(now)).unwrap();
    assert!(check(&node, "judge", &code(JUDGE, now + 30), "", now).contains("restored"));
    assert_eq!(check(&node, "judge", &code(JUDGE, now + 600), "", now + 600), "accepted");
}
