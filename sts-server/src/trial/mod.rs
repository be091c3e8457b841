//! Writes a trial set-up: test keys and certificates, and a commented configuration that uses them.

mod pki;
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

/// Writes the set-up into `directory`: all of it, or nothing if one of its files exists.
pub fn create(directory: &Path) -> anyhow::Result<Vec<File>> {
    let files = generate().context("cannot make the test keys")?;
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

fn generate() -> anyhow::Result<Vec<File>> {
    // The CA's key is never written, so that trusting ca.pem trusts these three certificates only.
    let ca = pki::authority()?;
    let (server, client, card) = (pki::tls_server(&ca)?, pki::tls_client(&ca)?, pki::card(&ca)?);
    let files = [
        (CONFIG, "the configuration", PUBLIC, include_bytes!("sts.toml").to_vec()),
        (CA, "the test CA, which clients trust", PUBLIC, ca.certificate.to_pem()?),
        ("tls.pem", "the server's TLS certificate, for localhost", PUBLIC, server.certificate.to_pem()?),
        ("tls.key", "its key", PRIVATE, server.key.private_key_to_pem_pkcs8()?),
        (
            CLIENT_CERTIFICATE,
            "the TLS certificate of a registered client",
            PUBLIC,
            client.certificate.to_pem()?,
        ),
        (CLIENT_KEY, "its key", PRIVATE, client.key.private_key_to_pem_pkcs8()?),
        (CARD_CERTIFICATE, "the trial card, which signs tokens", PUBLIC, card.certificate.to_pem()?),
        (CARD_KEY, "its key", PRIVATE, card.key.private_key_to_pem_pkcs8()?),
    ];
    Ok(files
        .map(|(name, purpose, mode, content)| File { name, purpose, mode, content: content.into() })
        .into())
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
