//! `sts identity`.

use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use serde_json::json;

use crate::support::{PASSWORD, Run, Trial};

fn identity(trial: &Trial, line: &str) -> Run {
    trial.run(&format!("identity {line} --config sts.toml"))
}

/// A set-up with an empty store of its own, and without the key that its configuration names.
fn trial() -> Trial {
    let trial = Trial::new();
    let server = "listen = '127.0.0.1:1'\npublic_url = 'https://localhost'\ncertificate = 'x'\nkey = 'x'";
    let client = "name = 'a'\ncertificate = 'x'\ncard = 'a'";
    let store = "url = 'sqlite:empty.db'";
    trial.write(
        "sts.toml",
        format!("[server]\n{server}\n[store]\n{store}\n[keys.a]\nkey = 'x'\n[[tbauth.clients]]\n{client}"),
    );
    trial
}

#[test]
fn an_identity_is_added_shown_disabled_enabled_and_removed() {
    let trial = trial();
    trial.write("password", format!("{PASSWORD}\r\n"));
    let add = "add judge --registration high --role b --role a --claim court=x=y \
               --certificate client.pem=veryhigh --password-file password";
    identity(&trial, add).succeeds();
    identity(&trial, add).fails_with("already holds the identity \"judge\"");
    identity(&trial, "add clerk --certificate client.pem").fails_with("belongs to the identity \"judge\"");

    let shown = identity(&trial, "show judge --json").succeeds().json();
    assert_eq!(shown["claims"], json!({"role": ["b", "a"], "court": ["x=y"]}));
    assert_eq!((&shown["registration"], &shown["has_password"]), (&json!("high"), &json!(true)));
    assert_eq!(shown["certificates"][0]["level"], "veryhigh");
    for line in ["show judge", "show judge --json", "list", "list --json"] {
        let printed = identity(&trial, line).succeeds().stdout;
        assert!(printed.contains("judge") && !printed.contains("argon") && !printed.contains(PASSWORD));
    }
    let file = std::fs::read(trial.path("empty.db-identities")).unwrap();
    let file = String::from_utf8_lossy(&file);
    assert!(file.contains("$argon2id$") && !file.contains(PASSWORD));

    for (action, enabled) in [("disable", false), ("enable", true)] {
        identity(&trial, &format!("{action} judge")).succeeds();
        assert_eq!(identity(&trial, "list --json").json()[0]["enabled"], enabled);
    }
    identity(&trial, "remove Judge").fails_with("did you mean \"judge\"?");
    identity(&trial, "remove judge").succeeds();
    identity(&trial, "show judge").fails_with("there is no identity");
    assert_eq!(identity(&trial, "list --json").json(), json!([]));
}

#[test]
fn an_import_is_all_or_none_and_a_long_list_is_whole() {
    let trial = trial();
    let sheet = (0..2001).fold("id;registration\n".to_owned(), |sheet, n| format!("{sheet}user-{n};high\n"));
    trial.write("staff.csv", format!("{sheet}last;hoch\n"));
    identity(&trial, "import staff.csv").fails_with("staff.csv, row 2003, column B (registration)");
    assert_eq!(identity(&trial, "list --json").json(), json!([]));
    trial.write("staff.csv", sheet);
    assert_eq!(identity(&trial, "import staff.csv").succeeds().stdout, "2001 added, 0 updated\n");
    assert_eq!(identity(&trial, "import staff.csv --json").succeeds().json()["updated"], 2001);
    assert_eq!(identity(&trial, "list --json").json().as_array().unwrap().len(), 2001);
    assert_eq!(identity(&trial, "list").stdout.lines().count(), 2002);
}

#[test]
fn a_weak_key_is_refused() {
    let trial = trial();
    let add = |bits| {
        let key = PKey::from_rsa(Rsa::generate(bits).unwrap()).unwrap();
        trial.write("own.key", key.private_key_to_pem_pkcs8().unwrap());
        trial.write("own.pem", trial.self_signed("own.key", "judge"));
        identity(&trial, "add judge --certificate own.pem")
    };
    add(1024).fails_with("too weak");
    add(2048).succeeds();
}
