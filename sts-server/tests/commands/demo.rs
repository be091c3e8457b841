//! `sts demo` on a machine without SoftHSM.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Mutex;

use crate::support::{Process, Run, is_listening, sts};

/// Two demos starting at once would both find the default port free.
static DEFAULT_PORT: Mutex<()> = Mutex::new(());

fn demo(directory: &Path, options: &str) -> Command {
    let mut command = sts(directory, &format!("demo {options}"));
    command.env("PATH", directory);
    command
}

fn port_of(url: &str) -> u16 {
    url.split("localhost:").nth(1).unwrap().split('/').next().unwrap().parse().unwrap()
}

#[test]
fn a_second_run_keeps_the_keys_and_avoids_a_taken_port() {
    let _turn = DEFAULT_PORT.lock();
    let directory = tempfile::tempdir().unwrap();
    let card = || fs::read(directory.path().join("sts-demo/card.pem")).unwrap();
    let first = Run::of(&mut demo(directory.path(), "--once --json")).succeeds().json();
    assert_eq!(first["key"], "file");
    assert_eq!(first["assertion"]["issuer"], "IDP TI-Plattform");

    let (first_card, first_port) = (card(), port_of(first["url"].as_str().unwrap()));
    let _taken = TcpListener::bind(("127.0.0.1", first_port)).expect("the first server has ended");
    let second = Run::of(&mut demo(directory.path(), "--once")).succeeds();
    assert!(second.stdout.contains("file key"), "{second:#?}");
    assert_ne!(port_of(&second.stdout), first_port);
    assert_eq!(card(), first_card);
}

#[test]
fn the_printed_commands_work_and_the_server_ends_with_the_demo() {
    let _turn = DEFAULT_PORT.lock();
    let directory = tempfile::Builder::new().prefix("it's a $trial ").tempdir().unwrap();
    let mut demo =
        Process(demo(directory.path(), "").stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let lines = BufReader::new(demo.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let script =
        lines.skip_while(|line| !line.starts_with("Try these")).skip(1).take_while(|line| !line.is_empty());
    let script = script.collect::<Vec<_>>().join("\n");

    let pasted = Run::of(Command::new("sh").args(["-ec", &script]).current_dir("/")).succeeds();
    assert!(pasted.stdout.contains("Valid\nCancelled\nCertificate\n"), "{pasted:#?}");
    assert_eq!(demo.terminate(), Some(0));
    assert!(!is_listening(port_of(&script)));
}

#[test]
fn a_foreign_directory_of_that_name_is_left_alone() {
    let directory = tempfile::tempdir().unwrap();
    fs::create_dir(directory.path().join("sts-demo")).unwrap();
    fs::write(directory.path().join("sts-demo/notes.txt"), "mine").unwrap();
    Run::of(&mut demo(directory.path(), "--once")).fails_with("is in the way");
    assert_eq!(fs::read_dir(directory.path().join("sts-demo")).unwrap().count(), 1);
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
}

#[test]
fn the_browser_demo_signs_in_three_ways_and_follows_a_taken_port() {
    let _turn = DEFAULT_PORT.lock();
    let directory = tempfile::tempdir().unwrap();
    let first = Run::of(&mut demo(directory.path(), "browser --once --json")).succeeds().json();
    let [wsfed, osi, bundid] = &first["sign_ins"].as_array().unwrap()[..] else { panic!("{first}") };
    assert_eq!([&wsfed["asked_for"][0], &wsfed["shown"]["Subject"]], ["password", "test-password"]);
    assert_eq!([&osi["asked_for"][0], &osi["shown"]["FamilyNames"]], ["consent", "Passwort"]);
    assert_eq!(bundid["shown"]["urn:oid:2.5.4.42"], "Testperson");
    assert_eq!(bundid["shown"]["Authentication"], "STORK-QAA-Level-1");

    let _taken = TcpListener::bind(("127.0.0.1", port_of(first["url"].as_str().unwrap()))).unwrap();
    let second = Run::of(&mut demo(directory.path(), "browser --once")).succeeds();
    assert!(second.stdout.contains("urn:example:sample:bundid"), "{second:#?}");
}
