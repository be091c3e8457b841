//! `sts request` and `sts verify` against the trust domain that `sts init` writes.

use std::os::unix::fs::PermissionsExt;

use openssl::base64::encode_block;
use serde_json::json;
use sts_core::client::Token;

use crate::support::{AUDIENCE, Run, Served, Trial};

const PASSWORD: &str = "--user test-user --password-file user.password";
const KEY: &str = "--key user.key --certificate user.pem";
const PROTECTED: &str = "--encrypt-for idp-enc.pem --trust idp.pem";
const ISSUER: &str = "urn:example:idp";
const SEALED: &str = "urn:example:sealed";
const MORE_SETTINGS: &str = "
[[services]]
id = 'urn:example:sealed'
encryption_certificate = 'service.pem'
encrypt_assertions = 'gcm'

[[domain.delegates]]
identity = 'portal'
accepts = ['urn:example:service']
services = ['urn:example:service']
";
const PORTAL: &str =
    "[[identities]]\nid = 'portal'\ncertificates = [{ file = 'service.pem', level = 'high' }]\n";

struct Domain(Served);

impl Domain {
    fn new() -> Self {
        let trial = Trial::new();
        trial.write("sts.toml", trial.read("sts.toml") + MORE_SETTINGS);
        trial.write("identities.toml", trial.read("identities.toml") + PORTAL);
        trial.run("identity import identities.toml --config sts.toml").succeeds();
        Self(Served::start(trial))
    }

    fn request(&self, endpoint: &str, line: &str) -> Run {
        let url = self.0.url.replace("Transport", endpoint);
        self.0.trial.run(&format!("request {line} --url {url} --ca ca.pem"))
    }

    fn issue(&self, endpoint: &str, options: &str) -> Run {
        self.request(endpoint, &format!("issue --audience {AUDIENCE} {options}"))
    }

    fn verify(&self, options: &str) -> Run {
        self.0.trial.run(&format!("verify {options} --certificate idp.pem --audience {AUDIENCE}"))
    }

    fn proof_key(&self, file: &str) -> Vec<u8> {
        Token::parse(self.0.trial.read(file).as_bytes()).unwrap().proof_key().unwrap().to_vec()
    }
}

#[test]
fn a_password_gets_a_token_in_both_versions_of_ws_trust() {
    let domain = Domain::new();
    for (version, namespace) in [("1.3", "ws-trust/200512"), ("2005", "2005/02/trust")] {
        let options = format!("{PASSWORD} --key-type bearer --trust-version {version} --json --verbose");
        let run = domain.issue("trust", &options).succeeds();
        assert!(run.stderr.contains(namespace), "{run:#?}");
        assert_eq!(run.json()["subject"], "test-user");
        assert_eq!(run.json()["claims"]["role"], json!(["tester"]));
    }
    domain.issue("trust", "--user test-user --password-file password.txt").fails_with("FailedAuthentication");
}

#[test]
fn the_proof_key_is_saved_privately_and_no_secret_is_shown() {
    let domain = Domain::new();
    let password = domain.0.trial.read("user.password");
    for (options, secrets) in [("--json", 1), ("--computed-key", 2)] {
        let run =
            domain.issue("trust", &format!("{PASSWORD} {options} --out token.xml --verbose")).succeeds();
        let shown = run.stdout + &run.stderr;
        assert!(!shown.contains(&password) && !shown.contains(&encode_block(&domain.proof_key("token.xml"))));
        assert_eq!(shown.matches(">(hidden)<").count(), 1 + secrets, "{shown}");
        assert_eq!(domain.0.trial.path("token.xml").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    let printed = domain.issue("trust", PASSWORD).succeeds();
    assert!(!printed.stdout.contains("BinarySecret") && printed.stderr.contains("--out"), "{printed:#?}");
}

#[test]
fn a_safe_token_is_issued_renewed_and_cancelled_in_each_layout() {
    let domain = Domain::new();
    domain.request("safe", &format!("issue --audience {ISSUER} --out own.xml {KEY} {PROTECTED}")).succeeds();
    for (credential, layout, sign) in [
        (KEY, "", "aes256-gcm"),
        (KEY, "--cipher cbc --encrypt-signature", "aes256-cbc"),
        ("--token own.xml", "--derive-keys", "DerivedKeyToken"),
    ] {
        let options = format!("{credential} {PROTECTED} {layout}");
        let issued = domain.issue("safe", &format!("{options} --out first.xml --verbose")).succeeds();
        assert!(issued.stderr.contains(sign) && !issued.stderr.contains("AppliesTo"), "{issued:#?}");
        domain.request("safe", &format!("renew first.xml --out second.xml {options}")).succeeds();
        assert_eq!(domain.proof_key("second.xml"), domain.proof_key("first.xml"));
        domain.request("safe", &format!("validate second.xml {options}")).succeeds();
        domain.request("safe", &format!("cancel first.xml {options}")).succeeds();
        domain.request("safe", &format!("validate second.xml {options}")).fails_with("Invalid: ");
    }
}

#[test]
fn safe_names_the_option_that_is_missing_or_wrong() {
    let domain = Domain::new();
    domain.issue("safe", KEY).fails_with("--encrypt-for");
    domain.issue("safe", &format!("{KEY} --encrypt-for idp-enc.pem")).fails_with("--trust");
    domain.issue("safe", &format!("{PASSWORD} {PROTECTED}")).fails_with("--key or --token");
    domain.issue("safe", &format!("{KEY} --encrypt-for idp-enc.pem --trust service.pem")).fails_with("reply");
    domain.issue("safe", &format!("{KEY} {PROTECTED} --key-size 128")).fails_with("InvalidRequest");
    domain.issue("safe", &format!("{KEY} {PROTECTED} --key-size 256")).succeeds();
}

#[test]
fn a_saved_token_is_a_credential_only_with_its_key() {
    let domain = Domain::new();
    let sign_in = |options: &str| {
        domain.request("trust", &format!("issue --audience {ISSUER} --out own.xml {options}")).succeeds()
    };
    sign_in(&format!("{KEY} --computed-key"));
    domain.issue("trust", "--token own.xml").succeeds();
    domain.issue("safe", &format!("--token own.xml {PROTECTED} --derive-keys")).succeeds();
    sign_in(&format!("{KEY} --use-key user.pem"));
    domain.issue("trust", &format!("--token own.xml {KEY}")).succeeds();
    domain.issue("trust", "--token own.xml").fails_with("no proof key");
}

#[test]
fn verify_shows_and_demands_the_levels() {
    let domain = Domain::new();
    domain.issue("trust", &format!("{KEY} --out high.xml")).succeeds();
    domain.issue("trust", &format!("{PASSWORD} --out normal.xml")).succeeds();
    domain.verify("high.xml --min-authentication high --min-registration high").succeeds();
    domain.verify("normal.xml --min-authentication high").fails_with("the level check failed");
    domain.verify("high.xml --min-registration veryhigh").fails_with("the level check failed");
    let token = domain.verify("normal.xml --json").succeeds().json();
    assert_eq!([&token["authentication_level"], &token["registration_level"]], ["normal", "high"]);
    let shown = domain.0.trial.run("inspect high.xml").succeeds().stdout;
    assert!(shown.contains("Authentication level  high"), "{shown}");
    assert!(!shown.contains(&encode_block(&domain.proof_key("high.xml"))));
}

#[test]
fn a_missing_claim_fails_only_if_it_is_required() {
    let domain = Domain::new();
    let run = domain.issue("trust", &format!("{KEY} --claim role --optional-claim court --json")).succeeds();
    assert_eq!(run.json()["claims"], json!({ "role": ["tester"] }));
    domain.issue("trust", &format!("{KEY} --claim court")).fails_with("RequestFailed");
}

#[test]
fn a_batch_saves_each_token_in_its_own_file() {
    let domain = Domain::new();
    let batch = |options: &str| domain.issue("trust", &format!("{KEY} --audience {SEALED} {options}"));
    batch("--out a.xml").fails_with("one --out for each");
    batch("--out a.xml --out a.xml").fails_with("cannot share");
    batch("--audience urn:example:unknown").fails_with("InvalidScope");
    let tokens = &batch("--out a.xml --out b.xml --json").succeeds().json()["tokens"];
    assert_eq!([&tokens[0]["encrypted"], &tokens[1]["encrypted"]], [false, true]);
    domain.verify("a.xml").succeeds();
    assert_ne!(domain.proof_key("a.xml"), domain.proof_key("b.xml"));
    assert!(batch("--out a.xml --out b.xml").succeeds().stdout.contains("encrypted for the service"));
}

#[test]
fn only_a_delegate_asks_for_another_user() {
    let domain = Domain::new();
    domain.issue("trust", &format!("{PASSWORD} --key-type bearer --out user.xml")).succeeds();
    for (option, actor) in [("--on-behalf-of", json!(null)), ("--act-as", json!(["portal"]))] {
        let options = format!("--key service.key --certificate service.pem {option} user.xml --json");
        let token = domain.issue("trust", &options).succeeds().json();
        assert_eq!(token["subject"], "test-user");
        assert_eq!(token["claims"]["actor"], actor);
        domain.issue("trust", &format!("{KEY} {option} user.xml")).fails_with("FailedAuthentication");
    }
}
