//! `sts init`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use openssl::x509::X509;

use crate::support::{Run, Trial, sts};

#[test]
fn the_set_up_passes_its_check() {
    Trial::new().run("check --config sts.toml").succeeds();
}

#[test]
fn keys_are_private_to_their_owner() {
    let trial = Trial::new();
    for key in [
        "tls.key",
        "client.key",
        "card.key",
        "idp.key",
        "idp-enc.key",
        "service.key",
        "user.key",
        "user.password",
        "identities.toml",
    ] {
        assert_eq!(trial.path(key).metadata().unwrap().permissions().mode() & 0o777, 0o600, "{key}");
    }
}

#[test]
fn openssl_reads_the_card_as_an_smcb() {
    let card = X509::from_pem(Trial::new().read("card.pem").as_bytes()).unwrap();
    let text = String::from_utf8(card.to_text().unwrap()).unwrap();
    for part in ["brainpoolP256r1", " Non Repudiation\n", "registrationNumber: 1-TEST-ONLY-0001"] {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
    assert!(!text.contains("Digital Signature"));
}

#[test]
fn one_existing_file_stops_all_writing() {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("card.key"), "mine").unwrap();
    Run::of(&mut sts(directory.path(), "init .")).fails_with("already holds card.key");
    assert_eq!(fs::read_to_string(directory.path().join("card.key")).unwrap(), "mine");
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
}
