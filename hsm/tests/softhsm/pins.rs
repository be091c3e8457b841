//! Where the PIN comes from, and that a wrong one reaches the token only once.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fs, thread};

use sts_core::keys::KeyError;
use sts_hsm::{Options, PinState, TokenKey, Uri, list};

use crate::fixture::*;

fn pin_state() -> PinState {
    list(module(), None).unwrap()[0].pin_state()
}

#[test]
fn the_pin_comes_from_a_file_beside_the_configuration_or_from_the_environment() {
    isolated(|directory| {
        let owner = new_card("card");
        fs::write(directory.join("pin.txt"), format!("\u{FEFF}{PIN}\r\n")).unwrap();
        for source in ["file:pin.txt", "env:CARD_PIN"] {
            let uri: Uri =
                format!("pkcs11:?module-path={}&pin-source={source}", module().display()).parse().unwrap();
            let options = Options::new().pin_prompt(|_| panic!("asked"));
            sign(&TokenKey::open(&uri.relative_to(directory), options).unwrap(), &owner).unwrap();
        }
        assert_mentions(&open_with("", "", Options::new()).unwrap_err(), &["PIN is needed", "pin-source"]);
    });
}

#[test]
fn the_prompt_asks_once_for_all_keys_of_a_token() {
    isolated(|_| {
        let owners = [new_card("card"), new_key("card", "aut", "02")];
        assert_mentions(
            &open_with("", "", Options::new().pin_prompt(|_| None)).unwrap_err(),
            &["PIN is needed"],
        );
        let asked = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&asked);
        let options = Options::new().pin_prompt(move |label| {
            assert_eq!(label, "card");
            counter.fetch_add(1, Ordering::Relaxed);
            Some(PIN.into())
        });
        let keys = ["object=osig", "object=aut"].map(|key| open_with(key, "", options.clone()).unwrap());
        sign(&keys[0], &owners[0]).unwrap();
        sign(&keys[1], &owners[1]).unwrap();
        assert_eq!(asked.load(Ordering::Relaxed), 1);
    });
}

#[test]
fn a_wrong_pin_reaches_the_token_once_however_many_keys_try_it() {
    isolated(|_| {
        let owner = new_card("card");
        let errors =
            [(); 8].map(|()| thread::spawn(|| open("", WRONG_PIN).unwrap_err())).map(|t| t.join().unwrap());
        errors.iter().for_each(|error| assert_mentions(error, &["PIN", "\"card\""]));
        assert_eq!(
            errors.iter().filter(|error| error.contains("C_Login returned CKR_PIN_INCORRECT")).count(),
            1
        );
        assert_eq!(pin_state(), PinState::CountLow);

        administer("card", |_| {});
        assert_mentions(&open("", WRONG_PIN).unwrap_err(), &["not tried again"]);
        list(module(), Some(("card", &WRONG_PIN.into()))).unwrap_err();
        assert_eq!(pin_state(), PinState::Ok);
        sign(&open("", PIN).unwrap(), &owner).unwrap();
    });
}

#[test]
fn a_second_key_cannot_hide_a_wrong_pin_behind_the_first_ones_login() {
    isolated(|_| {
        let owner = new_card("card");
        let first = open("", PIN).unwrap();
        assert_mentions(&open("", WRONG_PIN).unwrap_err(), &["PIN differs"]);
        assert_eq!(pin_state(), PinState::Ok);
        sign(&first, &owner).unwrap();
        sign(&open("", PIN).unwrap(), &owner).unwrap();
    });
}

#[test]
fn a_pin_changed_under_running_keys_is_tried_once_and_the_new_one_revives_them() {
    isolated(|_| {
        let owner = new_card("card");
        let key = open("", PIN).unwrap();
        let api = bystander();
        let session = api.open_rw_session(slot(&api, "card")).unwrap();
        session.set_pin(&PIN.into(), &"246802".into()).unwrap();
        session.logout().unwrap();
        drop(session);

        assert!(matches!(sign(&key, &owner), Err(KeyError::Unavailable(_))));
        assert!(matches!(sign(&key, &owner), Err(KeyError::Unusable(m)) if m.contains("CKR_PIN_INCORRECT")));
        assert!(matches!(sign(&key, &owner), Err(KeyError::Unusable(m)) if m.contains("not tried again")));
        open("", "246802").unwrap();
        sign(&key, &owner).unwrap();
    });
}
