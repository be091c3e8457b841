//! Writes a trial set-up: test keys and certificates, and a commented configuration that uses them.

pub mod browser;
pub mod domain;
pub mod federation;
mod host;
mod pki;
pub mod records;
pub mod sample;
pub mod server;
pub mod softhsm;

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use zeroize::Zeroizing;

use crate::output::shell_word;

pub const CONFIG: &str = "sts.toml";
pub const CA: &str = "ca.pem";
pub const CLIENT_CERTIFICATE: &str = "client.pem";
pub const CLIENT_KEY: &str = "client.key";
pub const CARD_CERTIFICATE: &str = "card.pem";
pub const CARD_KEY: &str = "card.key";
pub const TOKEN: &str = "token.xml";
pub const AUDIENCE: &str = "urn:example:service";
/// The port in `sts.toml` as written.
pub const PORT: u16 = 8443;

const PUBLIC: u32 = 0o644;
const PRIVATE: u32 = 0o600;

/// One file of the set-up.
pub struct File {
    pub name: &'static str,
    pub purpose: &'static str,
    mode: u32,
    content: Zeroizing<Vec<u8>>,
}

impl File {
    fn new(name: &'static str, purpose: &'static str, mode: u32, content: impl Into<Vec<u8>>) -> Self {
        Self { name, purpose, mode, content: Zeroizing::new(content.into()) }
    }

    fn pair(
        certificate: &'static str,
        key: &'static str,
        purpose: &'static str,
        owner: &pki::Credential,
    ) -> anyhow::Result<[Self; 2]> {
        Ok([
            Self::new(certificate, purpose, PUBLIC, owner.certificate.to_pem()?),
            Self::new(key, "its key", PRIVATE, owner.key.private_key_to_pem_pkcs8()?),
        ])
    }
}

/// What a set-up serves. A domain needs RSA keys, which are slow to make.
#[derive(Clone, Copy)]
pub enum Scope {
    Tbauth,
    WithDomain,
}

/// Writes the set-up into `directory`: all of it, or nothing if one of its files exists.
pub fn create(directory: &Path, scope: Scope) -> anyhow::Result<Vec<File>> {
    let files = generate(scope).context("cannot make the test keys")?;
    let names = files.iter().map(|file| file.name);
    let taken: Vec<_> = names.filter(|name| directory.join(name).symlink_metadata().is_ok()).collect();
    if !taken.is_empty() {
        bail!(
            "{} already holds {}; nothing was written. Name another directory",
            directory.display(),
            taken.join(", ")
        );
    }
    fs::create_dir_all(directory).with_context(|| format!("cannot create {}", directory.display()))?;
    for (written, file) in files.iter().enumerate() {
        if let Err(error) = write_new(&directory.join(file.name), file.mode, &file.content) {
            for file in files.iter().take(written) {
                let _ = fs::remove_file(directory.join(file.name));
            }
            return Err(error);
        }
    }
    Ok(files)
}

/// Shell commands for a set-up, to be run in its directory.
pub struct Commands {
    /// How the shell reaches this very program.
    pub sts: String,
}

impl Commands {
    pub fn new() -> Self {
        let own = std::env::current_exe().and_then(fs::canonicalize).ok();
        let on_path = find_program("sts").and_then(|path| path.canonicalize().ok());
        let elsewhere = own.filter(|own| Some(own) != on_path.as_ref());
        Self { sts: elsewhere.map_or("sts".to_owned(), |path| shell_word(&path.to_string_lossy())) }
    }

    pub fn enter(directory: &Path) -> anyhow::Result<String> {
        Ok(format!("cd {}", shell_word(&std::path::absolute(directory)?.to_string_lossy())))
    }

    pub fn issue(&self, url: &str) -> String {
        self.request(&format!("issue --audience {AUDIENCE} --out {TOKEN}"), url)
    }

    pub fn request(&self, operation: &str, url: &str) -> String {
        format!(
            "{} request {operation} --url {url} --ca {CA} --tls-certificate {CLIENT_CERTIFICATE} --tls-key {CLIENT_KEY}",
            self.sts
        )
    }

    /// Imports the domain's test user and gets a token for it.
    pub fn sign_in(&self, port: u16) -> [String; 2] {
        use domain::{IDENTITIES, PASSWORD_FILE, USER};
        let (sts, url) = (&self.sts, origin(port) + sts_core::Endpoint::Trust.path());
        [
            format!("{sts} identity import {IDENTITIES} --config {CONFIG}"),
            format!(
                "{sts} request issue --audience {AUDIENCE} --out {TOKEN} --url {url} --ca {CA} --user {USER} --password-file {PASSWORD_FILE}"
            ),
        ]
    }

    pub fn verify(&self) -> String {
        format!(
            "{} verify {TOKEN} --certificate {CARD_CERTIFICATE} --audience {AUDIENCE} --profile tbauth",
            self.sts
        )
    }
}

pub fn origin(port: u16) -> String {
    format!("https://localhost:{port}")
}

pub fn endpoint(port: u16) -> String {
    origin(port) + sts_core::Endpoint::Transport.path()
}

fn generate(scope: Scope) -> anyhow::Result<Vec<File>> {
    // The CA's key is never written, so that trusting ca.pem trusts this set-up's certificates only.
    let ca = pki::authority()?;
    let (server, client, card) = (pki::tls_server(&ca)?, pki::tls_client(&ca)?, pki::card(&ca)?);
    let (more_settings, more_files) = match scope {
        Scope::Tbauth => ("", Vec::new()),
        Scope::WithDomain => (domain::SETTINGS, domain::generate(&ca)?),
    };
    let mut files = vec![
        File::new(CONFIG, "the configuration", PUBLIC, [include_str!("sts.toml"), more_settings].concat()),
        File::new(CA, "the test CA, which clients trust", PUBLIC, ca.certificate.to_pem()?),
    ];
    files.extend(File::pair("tls.pem", "tls.key", "the server's TLS certificate, for localhost", &server)?);
    files.extend(File::pair(
        CLIENT_CERTIFICATE,
        CLIENT_KEY,
        "the TLS certificate of a registered client",
        &client,
    )?);
    files.extend(File::pair(CARD_CERTIFICATE, CARD_KEY, "the trial card, which signs tokens", &card)?);
    files.extend(more_files);
    Ok(files)
}

fn write_new(path: &Path, mode: u32, content: &[u8]) -> anyhow::Result<()> {
    let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path);
    file.and_then(|mut file| file.write_all(content))
        .with_context(|| format!("cannot write {}", path.display()))
}

fn find_program(name: &str) -> Option<PathBuf> {
    let directories = std::env::var_os("PATH")?;
    std::env::split_paths(&directories).map(|directory| directory.join(name)).find(|path| path.is_file())
}
