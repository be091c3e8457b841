//! Runs `sts` in temporary directories, and serves trial set-ups on loopback.

use std::fs;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use openssl::asn1::Asn1Time;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::x509::{X509, X509Name};
use serde_json::Value;
use tempfile::TempDir;

pub const AUDIENCE: &str = "urn:example:service";
pub const AS_CLIENT: &str = "--ca ca.pem --tls-certificate client.pem --tls-key client.key";
pub const PASSWORD: &str = "a <long> pässword: & more";
pub const NAME_IDENTIFIER: &str = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier";

/// `sts` with the words of `line` as its arguments.
pub fn sts(directory: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sts"));
    command.args(line.split_whitespace()).current_dir(directory).stdin(Stdio::null());
    command
}

/// What a finished command did.
#[derive(Debug)]
pub struct Run {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        assert_eq!(self.status, Some(0), "{self:#?}");
        self
    }

    #[track_caller]
    pub fn fails_with(self, text: &str) -> Self {
        assert_eq!(self.status, Some(1), "{self:#?}");
        assert!(self.stdout.contains(text) || self.stderr.contains(text), "no {text:?} in {self:#?}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

/// A directory written by `sts init`.
pub struct Trial(TempDir);

impl Trial {
    pub fn new() -> Self {
        let trial = Self(TempDir::new().unwrap());
        trial.run("init .").succeeds();
        trial
    }

    /// A set-up that also holds `token.xml`.
    pub fn with_token() -> Self {
        let served = Served::new();
        served.issue("--out token.xml").succeeds();
        served.trial
    }

    pub fn command(&self, line: &str) -> Command {
        sts(self.0.path(), line)
    }

    pub fn run(&self, line: &str) -> Run {
        Run::of(&mut self.command(line))
    }

    pub fn run_with_input(&self, line: &str, input: &str) -> Run {
        let mut command = self.command(line);
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        child.wait_with_output().unwrap().into()
    }

    /// A PEM certificate with no extensions for the key in `key_file`.
    pub fn self_signed(&self, key_file: &str, common_name: &str) -> Vec<u8> {
        let key = PKey::private_key_from_pem(self.read(key_file).as_bytes()).unwrap();
        let mut name = X509Name::builder().unwrap();
        name.append_entry_by_text("CN", common_name).unwrap();
        let (name, mut certificate) = (name.build(), X509::builder().unwrap());
        certificate.set_subject_name(&name).unwrap();
        certificate.set_issuer_name(&name).unwrap();
        certificate.set_not_before(&Asn1Time::days_from_now(0).unwrap()).unwrap();
        certificate.set_not_after(&Asn1Time::days_from_now(1).unwrap()).unwrap();
        certificate.set_pubkey(&key).unwrap();
        certificate.sign(&key, MessageDigest::sha256()).unwrap();
        certificate.build().to_pem().unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }
}

/// A trial set-up being served, with the further client `laboratory`, who has a password.
pub struct Served {
    pub trial: Trial,
    pub url: String,
    _server: Process,
}

impl Served {
    pub fn new() -> Self {
        Self::start(Trial::new())
    }

    pub fn start(trial: Trial) -> Self {
        let port = free_port();
        let laboratory =
            "[[tbauth.clients]]\nname = 'laboratory'\npassword_file = 'password.txt'\ncard = 'practice'";
        trial.write("sts.toml", trial.read("sts.toml").replace("8443", &port.to_string()) + laboratory);
        trial.write("password.txt", format!("{PASSWORD}\r\n"));
        let log = fs::File::create(trial.path("log")).unwrap();
        let mut command = trial.command("serve --config sts.toml");
        let mut server = Process(command.stdout(Stdio::null()).stderr(log).spawn().unwrap());
        wait_until(|| {
            assert!(server.0.try_wait().unwrap().is_none(), "{}", trial.read("log"));
            is_listening(port)
        });
        Self { trial, url: format!("https://localhost:{port}/sts/Transport"), _server: server }
    }

    /// A request by the registered TLS client.
    pub fn request(&self, line: &str) -> Run {
        self.trial.run(&format!("request {line} --url {} {AS_CLIENT}", self.url))
    }

    pub fn issue(&self, options: &str) -> Run {
        self.request(&format!("issue --audience {AUDIENCE} {options}"))
    }

    /// An Issue with no connection options but the given ones.
    pub fn issue_as(&self, options: &str) -> Run {
        self.trial.run(&format!("request issue --audience {AUDIENCE} --url {} {options}", self.url))
    }
}

/// A child that is ended even when its test fails.
pub struct Process(pub Child);

impl Process {
    pub fn terminate(&mut self) -> Option<i32> {
        if self.0.try_wait().unwrap().is_none() {
            Command::new("sh").args(["-c", &format!("kill {}", self.0.id())]).status().unwrap();
        }
        self.0.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.terminate();
    }
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub fn is_listening(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting");
        std::thread::sleep(Duration::from_millis(20));
    }
}
