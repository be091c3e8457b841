//! `sts request` against the real server.

use std::os::unix::fs::PermissionsExt;

use chrono::{DateTime, TimeDelta};
use openssl::base64::encode_block;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::PKey;
use openssl::x509::X509;

use crate::support::{AUDIENCE, PASSWORD, Served, Trial};

const AS_LABORATORY: &str = "--ca ca.pem --basic-user laboratory --use-key client.pem";

#[test]
fn a_token_is_issued_renewed_and_cancelled_in_both_soap_versions() {
    let served = Served::new();
    for (soap, media_type) in [("--soap 1.1", "text/xml"), ("--soap 1.2", "application/soap+xml")] {
        let issued = served.issue(&format!("{soap} --out first.xml --json --verbose")).succeeds();
        assert!(issued.stderr.contains(&format!("< content-type: {media_type}")), "{issued:#?}");
        let renewed = served.request(&format!("renew first.xml {soap} --out second.xml --json")).succeeds();
        assert_ne!(renewed.json()["id"], issued.json()["id"]);
        assert_eq!(served.request(&format!("validate second.xml {soap}")).succeeds().stdout, "Valid\n");

        served.request(&format!("cancel first.xml {soap}")).succeeds();
        served.request(&format!("validate second.xml {soap}")).fails_with("Invalid: ");
        served.request(&format!("renew second.xml {soap}")).fails_with("UnableToRenew");
    }
}

#[test]
fn the_printed_token_verifies_and_the_saved_one_is_private() {
    let served = Served::new();
    let printed = served.issue("").succeeds().stdout;
    served
        .trial
        .run_with_input(&format!("verify - --certificate card.pem --audience {AUDIENCE}"), &printed)
        .succeeds();
    served.issue("--out token.xml").succeeds();
    assert_eq!(served.trial.path("token.xml").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn the_lifetime_and_proof_key_are_the_requested_ones() {
    let token =
        Served::new().issue("--lifetime 10m --use-key card.pem --key-type public --json").succeeds().json();
    let time = |name: &str| DateTime::parse_from_rfc3339(token[name].as_str().unwrap()).unwrap();
    let lifetime = time("not_on_or_after") - time("not_before");
    assert!(TimeDelta::minutes(8) < lifetime && lifetime <= TimeDelta::minutes(10), "{lifetime}");
    assert_eq!(token["proof_key"], "brainpoolP256r1");
}

#[test]
fn a_fault_is_reported_and_leaves_the_earlier_token() {
    let served = Served::new();
    served.issue("--out token.xml").succeeds();
    let earlier = served.trial.read("token.xml");
    for unsupported in ["--key-type bearer", "--token-type saml1"] {
        let fault = served.issue(&format!("{unsupported} --out token.xml --json")).fails_with("fault").json();
        assert!(fault["fault"].is_string() && fault["reason"].is_string(), "{fault}");
    }
    assert_eq!(served.trial.read("token.xml"), earlier);
}

#[test]
fn a_password_authenticates_and_is_never_shown() {
    let served = Served::new();
    let run = served.issue_as(&format!("{AS_LABORATORY} --password-file password.txt --verbose")).succeeds();
    assert!(
        run.stderr.contains("> Authorization: (hidden)")
            && run.stderr.contains("RequestSecurityTokenResponse")
    );
    for secret in [PASSWORD, &encode_block(format!("laboratory:{PASSWORD}").as_bytes())] {
        assert!(!run.stderr.contains(secret));
    }
    served.trial.write("wrong.txt", "not the right password");
    served.issue_as(&format!("{AS_LABORATORY} --password-file wrong.txt")).fails_with("FailedAuthentication");
}

#[test]
fn a_pkcs12_file_serves_as_key_and_certificate() {
    let served = Served::new();
    let key = PKey::private_key_from_pem(served.trial.read("client.key").as_bytes()).unwrap();
    let certificate = X509::from_pem(served.trial.read("client.pem").as_bytes()).unwrap();
    let archive = Pkcs12::builder().pkey(&key).cert(&certificate).build2(PASSWORD).unwrap();
    served.trial.write("client.p12", archive.to_der().unwrap());
    served.issue_as("--ca ca.pem --tls-key client.p12 --tls-key-password-file password.txt").succeeds();
    served.issue_as("--ca ca.pem --tls-key client.p12").fails_with("password");
    served
        .issue_as("--ca ca.pem --tls-key tls.key --tls-certificate client.pem")
        .fails_with("does not belong");
}

#[test]
fn a_brainpool_certificate_authenticates_the_client() {
    let trial = Trial::new();
    trial.write("client.key", trial.read("card.key"));
    trial.write("client.pem", trial.self_signed("client.key", "reception"));
    assert_eq!(Served::start(trial).issue("--json").succeeds().json()["proof_key"], "brainpoolP256r1");
}

#[test]
fn a_server_under_another_ca_is_refused() {
    let served = Served::new();
    served.trial.write("other-ca.pem", Trial::new().read("ca.pem"));
    for trust in ["--ca other-ca.pem", ""] {
        served
            .issue_as(&format!("{trust} --tls-certificate client.pem --tls-key client.key"))
            .fails_with("not trusted");
    }
    served.issue_as("--ca tls.pem --tls-certificate client.pem --tls-key client.key").succeeds();
}
