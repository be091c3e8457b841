//! Timestamps and replays.

use std::sync::Mutex;
use std::sync::atomic::Ordering;

use chrono::{DateTime, TimeDelta, Utc};

use super::*;
use crate::store::{Store, StoreError};
use crate::testing::TestStore;

const EXPIRES: &str = "<wsu:Expires>2030-01-01T00:05:00Z</wsu:Expires>";

fn at(message: &Message, millis: i64) -> Result<(), Fault> {
    let clock = Clock::at(minute(0) + TimeDelta::milliseconds(millis));
    message.receive_as(&TestRecipient::default(), MAY_BE_UNSIGNED, clock, |_| Ok(()))
}

fn accept(message: &Message, required: RequiredProtection, store: &dyn Store) -> Result<(), Fault> {
    message.receive(required, |opened| opened.accept_once(store, required))
}

#[test]
fn a_timestamp_holds_with_two_minutes_of_skew_on_either_side() {
    let unsigned = Message::new().edit("00:05:00", "00:01:00");
    for message in [unsigned.signed_by(&EC, &HEADERS), unsigned] {
        assert_fault(at(&message, -120_001), InvalidSecurity, "is dated in the future");
        assert_eq!([at(&message, -120_000), at(&message, 179_999)], [Ok(()), Ok(())]);
        assert_fault(at(&message, 180_000), MessageExpired, "expired at 2030-01-01T00:01:00.000Z");
    }
}

#[test]
fn a_timestamp_without_an_end_lasts_five_minutes() {
    let message = Message::new().edit(EXPIRES, "");
    assert_eq!(at(&message, 419_999), Ok(()));
    assert_fault(at(&message, 420_000), MessageExpired, "expired at 2030-01-01T00:05:00.000Z");
}

#[test]
fn a_signed_message_lasts_five_minutes_whatever_it_says() {
    let unsigned = Message::new().edit("00:05:00", "09:00:00");
    let signed = unsigned.signed_by(&EC, &HEADERS);
    for message in [signed.with_content_key().encrypt("signature-1"), signed] {
        assert_eq!(at(&message, 300_000), Ok(()));
        assert_fault(at(&message, 300_001), MessageExpired, "holds for five minutes");
    }
    assert_eq!(at(&unsigned, 300_001), Ok(()));
}

#[test]
fn a_malformed_timestamp_is_refused() {
    for (from, to, cause) in [
        ("00:00:00Z", "00:06:00Z", "expires before it was created"),
        ("00:00:00Z", "soon", "Created is not a time"),
        ("00:05:00Z", "soon", "Expires is not a time"),
        (EXPIRES, &EXPIRES.repeat(2), "Timestamp has more than one Expires"),
        (&Message::new().part("Created"), "", "Timestamp has no Created"),
        ("</wsse:Security>", "<wsu:Timestamp/></wsse:Security>", "Security has more than one Timestamp"),
    ] {
        assert_fault(at(&Message::new().edit(from, to), 300_000), InvalidSecurity, cause);
    }
}

#[test]
fn only_an_unsigned_message_may_lack_a_timestamp() {
    let message = Message::new().replace("Timestamp", "");
    assert_eq!(at(&message, 0), Ok(()));
    assert_fault(at(&message.signed_by(&EC, &["To"]), 0), InvalidSecurity, "Security has no Timestamp");
}

#[test]
fn a_fresh_timestamp_does_not_revive_an_encrypted_old_one() {
    let old = Message::new().edit("2030-01-01T00:00", "2020-01-01T00:00").signed_by(&EC, &HEADERS);
    let fresh = edit(&Message::new().part("Timestamp"), "wsu:Id", "other");
    let message = old.with_content_key().encrypt("Timestamp").add(&fresh);
    assert_concealed(at(&message, 0), "Security has more than one Timestamp");
}

#[test]
fn a_signed_message_id_is_accepted_once_however_it_is_signed() {
    let store = TestStore::default();
    let with_id =
        |id, party| accept(&Message::new().edit("urn:1", id).signed_by(party, &ALL), SIGNED, &store);
    assert_eq!([with_id("urn:1", &EC), with_id("urn:2", &EC)], [Ok(()), Ok(())]);
    for (id, party) in [("urn:1", &*EC), (" urn:1 ", &EC), ("urn:1", &RSA)] {
        assert_fault(with_id(id, party), InvalidSecurity, "its MessageID was accepted before");
    }
}

#[test]
fn without_a_signed_message_id_each_of_the_senders_signatures_is_accepted_once() {
    let store = TestStore::default();
    let accept = |message: &Message| accept(message, RequiredProtection::TRANSPORT, &store);
    let message = Message::new().signed_by(&EC, &HEADERS).signed_by(&EC, &HEADERS);
    assert_eq!(accept(&message), Ok(()));
    for copy in [
        message.edit("urn:1", "urn:2").edit("one book", "two books"),
        message.replace("signature-1", ""),
        message.replace("signature-2", ""),
        message.with_content_key().encrypt("signature-1").encrypt("signature-2"),
    ] {
        assert_fault(accept(&copy), InvalidSecurity, "its signature was accepted before");
    }
    assert_eq!(accept(&Message::new().signed_by(&RSA, &HEADERS)), Ok(()));
}

#[test]
fn a_failing_store_accepts_nothing() {
    let store = TestStore::default();
    store.down.store(true, Ordering::Relaxed);
    assert_fault(accept(&Message::new().signed_by(&EC, &ALL), SIGNED, &store), Server, "the store failed");
}

#[test]
fn a_replay_record_outlasts_the_message_by_the_skew() {
    struct Recorder(Mutex<Vec<DateTime<Utc>>>);
    impl Store for Recorder {
        fn accept_once(&self, _: &[u8; 32], keep_until: DateTime<Utc>) -> Result<bool, StoreError> {
            self.0.lock().unwrap().push(keep_until);
            Ok(true)
        }
        fn cancel(&self, _: &str, _: DateTime<Utc>) -> Result<(), StoreError> {
            unreachable!()
        }
        fn is_cancelled(&self, _: &str) -> Result<bool, StoreError> {
            unreachable!()
        }
    }
    let store = Recorder(Mutex::default());
    accept(&Message::new().edit("00:00:00Z", "00:01:00Z").signed_by(&EC, &ALL), SIGNED, &store).unwrap();
    assert_eq!(*store.0.lock().unwrap(), [minute(1 + 5 + 2)]);
}

#[test]
fn a_further_key_is_proved_once_and_only_over_the_required_parts() {
    let store = TestStore::default();
    let proved = |message: &Message| {
        message
            .receive(RequiredProtection::TRANSPORT, |opened| {
                opened.accept_once(&store, RequiredProtection::TRANSPORT)?;
                opened.proved_keys(&store)
            })
            .unwrap()
    };
    let proof = |ids: &[&str]| Message::new().sign(Key::Of(&STRANGER), &key_value(&STRANGER), ids);
    assert_eq!(proved(&proof(&["Timestamp"]).signed_by(&EC, &HEADERS)), []);
    let message = proof(&HEADERS);
    assert_eq!(proved(&message.signed_by(&EC, &HEADERS)), [STRANGER.certificate.public_key().clone()]);
    assert_eq!(proved(&message.signed_by(&RSA, &HEADERS)), []);
}
