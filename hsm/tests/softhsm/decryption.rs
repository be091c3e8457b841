//! RSA-OAEP decryption of what OpenSSL encrypted, with SoftHSM and with NSS.

use openssl::encrypt::Encrypter;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::rsa::{Padding, Rsa};
use sts_core::keys::OaepDigest::{Sha1, Sha256};
use sts_core::keys::{KeyError, Oaep, OaepDigest, PrivateKey};
use sts_hsm::{Options, TokenKey};

use crate::fixture::*;
use crate::nss;

const SECRET: &[u8] = b"thirty-two bytes for a session..";

fn rsa_key() -> PKey<Private> {
    Rsa::generate(2048).unwrap().try_into().unwrap()
}

fn rsa_card() -> (TokenKey, PKey<Private>) {
    let owner = rsa_key();
    new_token("card");
    import("card", "enc", "01", &owner);
    (open_with("", "pin-source=env:CARD_PIN", Options::new().sessions(1)).unwrap(), owner)
}

fn encrypt(owner: &PKey<Private>, oaep: Oaep) -> Vec<u8> {
    let digest =
        |digest: OaepDigest| if digest == Sha1 { MessageDigest::sha1() } else { MessageDigest::sha256() };
    let mut encrypter = Encrypter::new(owner).unwrap();
    encrypter.set_rsa_padding(Padding::PKCS1_OAEP).unwrap();
    encrypter.set_rsa_oaep_md(digest(oaep.digest())).unwrap();
    encrypter.set_rsa_mgf1_md(digest(oaep.mask_digest())).unwrap();
    let mut ciphertext = vec![0; owner.size()];
    encrypter.encrypt(SECRET, &mut ciphertext).unwrap();
    ciphertext
}

fn damaged(good: &[u8]) -> [Vec<u8>; 6] {
    let mut flipped = good.to_vec();
    flipped[100] ^= 1;
    [flipped, vec![0; good.len()], vec![0xFF; good.len()], vec![], good[1..].into(), good.repeat(2)]
}

/// Each bad ciphertext gives the same error, and the good one decrypts straight after it.
fn assert_decrypts_only_the_intact(key: &TokenKey, owner: &PKey<Private>, oaep: Oaep) {
    let good = encrypt(owner, oaep);
    let errors = damaged(&good).map(|bad| {
        let error = key.decrypt(oaep, &bad).unwrap_err();
        assert_eq!(*key.decrypt(oaep, &good).unwrap(), SECRET);
        error
    });
    assert!(matches!(errors[0], KeyError::Unusable(_)), "{errors:?}");
    assert!(errors.iter().all(|error| *error == errors[0]), "{errors:?}");
}

#[test]
fn bad_ciphertexts_fail_alike_and_cost_no_session() {
    isolated(|_| {
        let (key, owner) = rsa_card();
        let api = bystander();
        let before = next_handle(&api);
        assert_decrypts_only_the_intact(&key, &owner, Oaep::new(Sha1, Sha1));
        assert_eq!(next_handle(&api), before + 1);
    });
}

#[test]
fn a_digest_that_the_token_lacks_is_unsupported_whatever_the_ciphertext() {
    isolated(|_| {
        let (key, owner) = rsa_card();
        for oaep in [Oaep::new(Sha256, Sha256), Oaep::new(Sha256, Sha1), Oaep::new(Sha1, Sha256)] {
            let good = encrypt(&owner, oaep);
            for ciphertext in damaged(&good).into_iter().chain([good]) {
                let result = key.decrypt(oaep, &ciphertext);
                assert!(
                    matches!(&result, Err(KeyError::Unsupported(m)) if m.contains("SHA-256")),
                    "{result:?}"
                );
            }
        }
        assert_decrypts_only_the_intact(&key, &owner, Oaep::new(Sha1, Sha1));
    });
}

#[test]
fn a_module_restart_is_not_taken_for_a_bad_ciphertext() {
    isolated(|_| {
        let (key, owner) = rsa_card();
        let oaep = Oaep::new(Sha1, Sha1);
        let ciphertext = encrypt(&owner, oaep);
        bystander().finalize().unwrap();
        assert!(matches!(key.decrypt(oaep, &ciphertext), Err(KeyError::Unavailable(_))));
        assert_eq!(*key.decrypt(oaep, &ciphertext).unwrap(), SECRET);
    });
}

#[test]
fn an_ec_key_cannot_decrypt() {
    isolated(|_| {
        new_card("card");
        let result = open("", PIN).unwrap().decrypt(Oaep::new(Sha1, Sha1), &[0; 256]);
        assert!(matches!(result, Err(KeyError::Unsupported(m)) if m.contains("brainpoolP256r1")));
    });
}

#[test]
fn nss_decrypts_with_each_pair_of_digests() {
    nss::isolated(|directory| {
        let owner = rsa_key();
        let key = nss::import_and_open(directory, &owner);
        for (digest, mask) in [(Sha256, Sha256), (Sha256, Sha1), (Sha1, Sha256), (Sha1, Sha1)] {
            assert_decrypts_only_the_intact(&key, &owner, Oaep::new(digest, mask));
        }
    });
}

#[test]
fn nss_without_its_parameters_points_to_p11_kit() {
    isolated(|_| {
        let uri = format!("pkcs11:?module-path={}", nss::library("libsoftokn3.so").display());
        let error = TokenKey::open(&uri.parse().unwrap(), Options::new()).unwrap_err();
        assert_mentions(&error.to_string(), &["x-init-reserved"]);
    });
}
