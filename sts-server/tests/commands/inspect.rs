//! `sts inspect`.

use openssl::x509::X509;
use serde_json::json;

use crate::support::{NAME_IDENTIFIER, Trial};

#[test]
fn a_card_shows_its_claims_however_it_was_saved() {
    let trial = Trial::new();
    let pem = trial.read("card.pem");
    let shown = trial.run("inspect card.pem --json").succeeds().json();
    assert_eq!(shown["claims"][NAME_IDENTIFIER], json!(["1-TEST-ONLY-0001"]));

    let windows = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [X509::from_pem(pem.as_bytes()).unwrap().to_der().unwrap(), windows.into_bytes(), utf16] {
        trial.write("saved", saved);
        assert_eq!(trial.run("inspect saved --json").succeeds().json(), shown);
    }
    let chain = trial.run_with_input("inspect - --json", &(pem + &trial.read("ca.pem"))).succeeds().json();
    assert_eq!(chain["chain"][0]["subject"], shown["issuer"]);
}

#[test]
fn a_changed_token_is_shown_unverified_and_escaped() {
    let trial = Trial::with_token();
    trial.write("token.xml", trial.read("token.xml").replace("IDP TI-Plattform", "a\u{9b}2J\nValid"));
    let text = trial.run("inspect token.xml").succeeds().stdout;
    assert!(text.contains("nothing below is verified") && text.contains(r"a\u{9b}2J\nValid"), "{text}");

    let run = trial.run("inspect token.xml --json").succeeds();
    assert!(!run.stdout.contains('\u{9b}'));
    assert_eq!(run.json()["assertions"][0]["issuer"], "a\u{9b}2J\nValid");
    assert_eq!(run.json()["signatures"][0]["certificate"]["telematik_id"], "1-TEST-ONLY-0001");
}

#[test]
fn other_files_are_refused_by_name() {
    let trial = Trial::new();
    let run = trial.run("inspect card.key").fails_with("card.key is neither XML nor a certificate");
    assert!(!run.stderr.contains(trial.read("card.key").lines().nth(1).unwrap()));
    trial.run("inspect missing.xml").fails_with("cannot read missing.xml");
    trial.write("cut.xml", "<a><b>");
    trial.run("inspect cut.xml").fails_with("cut.xml: ");
}
