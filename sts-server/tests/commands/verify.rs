//! `sts verify`.

use chrono::{SecondsFormat, TimeDelta, Utc};
use serde_json::json;

use crate::support::{AUDIENCE, NAME_IDENTIFIER, Run, Trial};

#[test]
fn a_good_token_is_shown_with_what_was_left_unchecked() {
    let trial = Trial::with_token();
    let shown =
        trial.run("verify token.xml --certificate card.pem --profile tbauth --json").succeeds().json();
    assert_eq!(shown["valid"], true);
    assert_eq!(shown["issuer"], "IDP TI-Plattform");
    assert_eq!(shown["subject"], shown["signer"]["subject"]);
    assert_eq!(shown["claims"][NAME_IDENTIFIER], json!(["1-TEST-ONLY-0001"]));
    assert_eq!(shown["unchecked"], json!(["audience"]));
    let text = trial
        .run(&format!("verify token.xml --certificate card.pem --audience {AUDIENCE}"))
        .succeeds()
        .stdout;
    assert!(text.starts_with("Valid\n") && text.contains("Teststraße 1"), "{text}");
}

#[test]
fn each_failure_names_its_check() {
    let trial = Trial::with_token();
    trial.write("changed.xml", trial.read("token.xml").replace("1-TEST-ONLY-0001", "1-TEST-ONLY-0002"));
    trial.write("other.pem", Trial::new().read("card.pem"));
    let later = (Utc::now() + TimeDelta::hours(2)).to_rfc3339_opts(SecondsFormat::Secs, true);
    for (arguments, check) in [
        ("sts.toml --certificate card.pem", "format"),
        ("changed.xml --certificate card.pem", "digest"),
        ("token.xml --certificate other.pem", "key"),
        ("token.xml --certificate ca.pem", "key"),
        ("token.xml --certificate card.pem --issuer other", "issuer"),
        ("token.xml --certificate card.pem --audience urn:other", "audience"),
        (&format!("token.xml --certificate card.pem --at {later}"), "time"),
    ] {
        trial.run(&format!("verify {arguments}")).fails_with(&format!("the {check} check failed"));
        let shown = trial.run(&format!("verify {arguments} --json")).fails_with("reason").json();
        assert_eq!((&shown["valid"], &shown["check"]), (&json!(false), &json!(check)));
    }
    trial.run(&format!("verify token.xml --certificate card.pem --at {later} --signature-only")).succeeds();
}

#[test]
fn each_certificate_file_names_one_signer() {
    let trial = Trial::with_token();
    trial.run("verify token.xml --certificate tls.pem --certificate card.pem").succeeds();
    trial.write("chain.pem", trial.read("card.pem") + &trial.read("ca.pem"));
    trial.run("verify token.xml --certificate chain.pem").succeeds();
    trial.write("chain.pem", trial.read("tls.pem") + &trial.read("card.pem"));
    trial.run("verify token.xml --certificate chain.pem").fails_with("key check");
}

#[test]
fn a_closed_pipe_keeps_the_verdict() {
    let trial = Trial::with_token();
    for (audience, status) in [(AUDIENCE, 0), ("urn:other", 1)] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command =
            trial.command(&format!("verify token.xml --certificate card.pem --audience {audience}"));
        let run = Run::of(command.stdout(writer));
        assert_eq!((run.status, run.stderr.as_str()), (Some(status), ""));
    }
}
