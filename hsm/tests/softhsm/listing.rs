//! Listing tokens and keys, with and without a PIN.

use sts_hsm::{Options, PinState, TokenKey, list};

use crate::fixture::*;

#[test]
fn listed_uris_open_their_keys_with_or_without_a_login() {
    isolated(|_| {
        let label = "Praxis Müller; 1&2";
        let owners = [new_card(label), new_key(label, "z/ü?", "00ff")];
        let certificate = new_certificate(label, "C.HCI.OSIG", &[1], &owners[0]);
        let pin = PIN.into();
        for login in [None, Some((label, &pin))] {
            let tokens = list(module(), login).unwrap();
            let [token] = tokens.as_slice() else { panic!("{tokens:?}") };
            assert_eq!(
                (token.label(), token.model(), token.pin_state()),
                (label, "SoftHSM v2", PinState::Ok)
            );
            let keys: Vec<_> = token
                .keys()
                .iter()
                .map(|key| (key.label(), key.id(), key.key_type(), key.certificate_der()))
                .collect();
            let curve = Some("brainpoolP256r1");
            assert_eq!(
                keys,
                [("osig", &[1][..], curve, Some(&*certificate)), ("z/ü?", &[0, 255], curve, None)]
            );
            for (key, owner) in token.keys().iter().zip(&owners) {
                let pasted = format!("{}&pin-source=env:CARD_PIN", key.uri()).parse().unwrap();
                sign(&TokenKey::open(&pasted, Options::new()).unwrap(), owner).unwrap();
            }
        }
    });
}

#[test]
fn a_certificate_stands_in_for_a_hidden_key_until_a_login_shows_that_there_is_none() {
    isolated(|_| {
        let owner = new_card("card");
        new_certificate("card", "root", &[7], &owner);
        let labels = |pin| -> Vec<String> {
            list(module(), pin).unwrap()[0].keys().iter().map(|key| key.label().into()).collect()
        };
        assert_eq!(labels(None), ["osig", "root"]);
        assert_eq!(labels(Some(("card", &PIN.into()))), ["osig"]);
    });
}

#[test]
fn a_pin_goes_only_to_the_one_token_that_is_named() {
    isolated(|_| {
        for label in ["named", "other", "twin", "twin"] {
            new_token(label);
        }
        for (label, cause) in
            [("absent", "no token"), ("twin", "several tokens"), ("named", "PIN was refused")]
        {
            assert_mentions(
                &list(module(), Some((label, &WRONG_PIN.into()))).unwrap_err().to_string(),
                &[cause],
            );
        }
        let states: Vec<_> = list(module(), None).unwrap().iter().map(|token| token.pin_state()).collect();
        assert_eq!(states, [PinState::CountLow, PinState::Ok, PinState::Ok, PinState::Ok]);
    });
}
