//! How every backend must keep what browser sign-in needs: records, the lasting secret and TOTP secrets.

use super::*;

const KEY: &[u8; 32] = &[1; 32];

pub fn a_record_changes_only_from_the_value_that_it_holds(one: &dyn Backend, other: &dyn Backend) {
    let large = vec![0; 100_000];
    let values: [Option<&[u8]>; 4] = [None, Some(b""), Some(b"\0\xff"), Some(&large)];
    one.swap_record(&[2; 32], None, Some(b""), at(100)).unwrap();
    for held in values {
        for (old, new) in values.into_iter().flat_map(|old| values.map(|new| (old, new))) {
            assert_eq!(one.swap_record(KEY, one.record(KEY).unwrap().as_deref(), held, at(100)), Ok(true));
            assert_eq!(one.swap_record(KEY, old, new, at(100)), Ok(old == held));
            assert_eq!(other.record(KEY).unwrap().as_deref(), if old == held { new } else { held });
        }
    }
    assert_eq!(other.record(&[2; 32]), Ok(Some(Vec::new())));
}

pub fn racing_swaps_lose_no_change(one: &dyn Backend, other: &dyn Backend) {
    let race = |work: &(dyn Fn(&dyn Backend) -> bool + Sync)| {
        thread::scope(|scope| {
            let racers = [one, other, one, other].map(|store| scope.spawn(move || work(store)));
            racers.into_iter().map(|racer| usize::from(racer.join().unwrap())).sum::<usize>()
        })
    };
    let count_up = |store: &dyn Backend| {
        let old = store.record(KEY).unwrap();
        let new = [old.as_ref().map_or(0, |old| old[0]) + 1];
        store.swap_record(KEY, old.as_deref(), Some(&new), at(100)).unwrap()
    };
    for _ in 0..5 {
        assert_eq!(race(&|store| store.swap_record(KEY, None, Some(&[0]), at(100)).unwrap()), 1);
        assert_eq!(race(&|store| (0..5).all(|_| (0..100).any(|_| count_up(store)))), 4);
        assert_eq!(race(&|store| store.swap_record(KEY, Some(&[20]), None, at(100)).unwrap()), 1);
    }
}

pub fn a_record_is_kept_until_the_time_of_its_last_swap(one: &dyn Backend, other: &dyn Backend) {
    one.swap_record(KEY, None, Some(b"a"), at(100)).unwrap();
    one.swap_record(KEY, Some(b"a"), Some(b"a"), at(200)).unwrap();
    one.swap_record(KEY, Some(b"b"), Some(b"a"), at(300)).unwrap();
    assert_eq!((one.remove_expired(at(200)), other.record(KEY)), (Ok(0), Ok(Some(b"a".into()))));
    assert_eq!((one.remove_expired(at(201)), other.record(KEY)), (Ok(1), Ok(None)));
}

pub fn a_restore_brings_back_the_lasting_secret_and_no_record(one: &dyn Backend, other: &dyn Backend) {
    let (directory, mut file) = (tempfile::tempdir().unwrap(), Cursor::new(Vec::new()));
    let source = Sqlite::open(&directory.path().join("state.db")).unwrap();
    source.swap_record(&[2; 32], None, Some(b"a"), at(100)).unwrap();
    source.backup(&mut file).unwrap();
    let first_used_later = source.lasting_secret(&[1; 32]);
    one.lasting_secret(&[2; 32]).unwrap();
    one.swap_record(KEY, None, Some(b"b"), at(100)).unwrap();
    one.restore(&mut file, at(50)).unwrap();
    assert_eq!(other.lasting_secret(&[3; 32]), first_used_later);
    assert_eq!((other.record(KEY), other.record(&[2; 32])), (Ok(None), Ok(None)));
}

pub fn a_totp_secret_outlasts_an_import_and_is_replaced_only_on_request(
    one: &dyn Backend,
    other: &dyn Backend,
) {
    let [first, second] = ["A", "B"].map(|letter| letter.repeat(16));
    let secret = |text| Some(TotpSecret::parse(text).unwrap());
    let stored = || get(other, "judge").totp.map(|secret| secret.base32().to_string());
    let import = |totp| {
        let mut judge = draft("judge", &[], &[]);
        judge.totp = totp;
        put(one, judge, 1);
        stored()
    };
    assert_eq!(import(secret(&first)).as_ref(), Some(&first));
    assert_eq!(import(None).as_ref(), Some(&first));
    assert_eq!(import(secret(&second)).as_ref(), Some(&second));
    assert_eq!(one.set_totp("judge", secret(&first).as_ref(), Existing::Refuse), Ok(false));
    assert_eq!(one.set_totp("JUDGE", None, Existing::Replace), Ok(false));
    assert_eq!(stored().as_ref(), Some(&second));
    assert_eq!((one.set_totp("judge", None, Existing::Replace), stored()), (Ok(true), None));
    assert_eq!(one.set_totp("judge", secret(&first).as_ref(), Existing::Refuse), Ok(true));

    let mut file = Cursor::new(Vec::new());
    one.backup(&mut file).unwrap();
    one.remove("judge").unwrap();
    one.restore(&mut file, at(50)).unwrap();
    assert_eq!(stored().as_ref(), Some(&first));
}
