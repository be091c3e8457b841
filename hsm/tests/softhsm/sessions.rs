//! The session pool, the module's lifetime, and recovery from lost sessions.

use std::thread;

use cryptoki::context::Pkcs11;
use openssl::nid::Nid;
use sts_core::keys::{KeyError, PrivateKey};
use sts_hsm::{Options, list};

use crate::fixture::*;
use crate::nss;

#[test]
fn many_threads_share_a_pool_that_keeps_to_its_limit() {
    isolated(|_| {
        let owners = [new_card("card"), new_key("card", "aut", "02")];
        for limit in [1, 3] {
            let options = Options::new().sessions(limit);
            let keys = ["object=osig", "object=aut"]
                .map(|key| open_with(key, "pin-source=env:CARD_PIN", options.clone()).unwrap());
            let api = bystander();
            let before = next_handle(&api);
            thread::scope(|scope| {
                for (key, owner) in keys.iter().zip(&owners).cycle().take(12) {
                    scope.spawn(move || (0..25).for_each(|_| sign(key, owner).unwrap()));
                }
            });
            let added = next_handle(&api) - before - 1;
            assert!(
                added < limit as u64,
                "{added} sessions were added to the first, with a limit of {limit}"
            );
        }
    });
}

#[test]
fn the_module_is_finalised_with_its_last_key_under_any_of_its_names() {
    isolated(|directory| {
        let owners = [new_card("one"), new_card("two")];
        let link = directory.join("link.so");
        std::os::unix::fs::symlink(module(), &link).unwrap();
        let first = open("token=one", PIN).unwrap();
        let uri = format!("pkcs11:token=two?module-path={}&pin-value={PIN}", link.display());
        let second = sts_hsm::TokenKey::open(&uri.parse().unwrap(), Options::new()).unwrap();
        list(module(), None).unwrap();
        sign(&first, &owners[0]).unwrap();
        drop(first);
        sign(&second, &owners[1]).unwrap();

        let api = bystander();
        assert!(api.get_all_slots().is_ok());
        drop(second);
        assert!(api.get_all_slots().is_err());
        sign(&open("token=one", PIN).unwrap(), &owners[0]).unwrap();
    });
}

#[test]
fn a_module_that_other_code_initialised_is_left_initialised() {
    isolated(|_| {
        let owner = new_card("card");
        let api = bystander();
        initialise(&api).unwrap();
        sign(&open("", PIN).unwrap(), &owner).unwrap();
        api.finalize().unwrap();
    });
}

#[test]
fn keys_open_and_close_while_others_do() {
    isolated(|_| {
        let owner = new_card("card");
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..20).for_each(|_| sign(&open("", PIN).unwrap(), &owner).unwrap()));
            }
        });
    });
}

#[test]
fn a_logout_or_a_module_restart_costs_one_call_for_all_keys() {
    isolated(|_| {
        let owners = [new_card("card"), new_key("card", "aut", "02")];
        let keys = ["object=osig", "object=aut"].map(|key| open(key, PIN).unwrap());
        let log_out = |api: Pkcs11| api.open_ro_session(slot(&api, "card")).unwrap().logout().unwrap();
        let stop = |api: Pkcs11| api.finalize().unwrap();
        let restart = |api: Pkcs11| {
            api.clone().finalize().unwrap();
            initialise(&api).unwrap();
        };
        for disturb in [log_out, stop, restart] {
            disturb(bystander());
            assert!(
                matches!(sign(&keys[0], &owners[0]), Err(KeyError::Unavailable(m)) if m.contains("C_SignInit"))
            );
            sign(&keys[1], &owners[1]).unwrap();
            sign(&keys[0], &owners[0]).unwrap();
        }
    });
}

#[test]
fn a_swapped_card_gets_no_pin_and_the_right_one_works_again() {
    isolated(|directory| {
        let (tokens, drawer) = (directory.join("tokens"), directory.join("drawer"));
        let owner = new_card("card");
        let key = open("", PIN).unwrap();
        bystander().finalize().unwrap();
        std::fs::rename(&tokens, &drawer).unwrap();
        std::fs::create_dir(&tokens).unwrap();
        new_card("card");
        sign(&key, &owner).unwrap_err();
        assert!(matches!(sign(&key, &owner), Err(KeyError::Unavailable(m)) if m.contains("it is gone")));

        bystander().finalize().unwrap();
        std::fs::remove_dir_all(&tokens).unwrap();
        std::fs::rename(&drawer, &tokens).unwrap();
        sign(&key, &owner).unwrap();
    });
}

#[test]
fn a_check_reconnects_so_that_no_signature_fails() {
    isolated(|_| {
        let owner = new_card("card");
        let key = open("", PIN).unwrap();
        bystander().finalize().unwrap();
        key.check().unwrap();
        sign(&key, &owner).unwrap();
    });
}

#[test]
fn a_token_that_came_later_is_found_while_the_first_keeps_signing() {
    isolated(|_| {
        let first_owner = new_card("one");
        let first = open("token=one", PIN).unwrap();
        let second_owner = new_card("two");
        let second = open("token=two", PIN).unwrap();
        sign(&second, &second_owner).unwrap();
        sign(&first, &first_owner).unwrap();
        sign(&second, &second_owner).unwrap();
        drop((first, second));
        assert!(!sts_hsm::has_threads());
    });
}

#[test]
fn nss_signs_again_after_a_logout_and_after_a_restart() {
    nss::isolated(|directory| {
        let owner = ec_key(Nid::X9_62_PRIME256V1);
        let key = nss::import_and_open(directory, &owner);
        sign(&key, &owner).unwrap();
        // Not the proxy, which gives each of its users a separate view.
        let api = Pkcs11::new(nss::library("libsoftokn3.so")).unwrap();
        let slot = slot(&api, "NSS Certificate DB");
        let log_out = || api.open_ro_session(slot).unwrap().logout().unwrap();
        let stop = || api.clone().finalize().unwrap();
        for disturb in [&log_out as &dyn Fn(), &stop] {
            disturb();
            assert!(matches!(sign(&key, &owner), Err(KeyError::Unavailable(_))));
            let is_back = |_| {
                thread::sleep(std::time::Duration::from_millis(100));
                key.check().is_ok()
            };
            assert!((0..300).any(is_back), "{:?}", key.check());
            sign(&key, &owner).unwrap();
        }
    });
}
