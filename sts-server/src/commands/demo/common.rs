//! What all scenarios share: their options, their directory and their ports.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use sts_host::files;
use sts_host::outbound::HttpClient;

use crate::commands::trial;

pub const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Options {
    /// Stop after the scenario instead of serving on
    #[arg(long)]
    pub once: bool,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

/// Builds a set-up aside and then moves it into place, so that a failure leaves no half of one.
pub fn set_up(directory: &Path, fill: impl FnOnce(&Path) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let draft = tempfile::Builder::new().prefix(".sts-demo").tempdir_in(".");
    let draft = draft.context("cannot write to the current directory")?;
    fill(draft.path())?;
    fs::rename(draft.path(), directory).with_context(|| {
        format!("./{} is in the way; move it, or run the demo elsewhere", directory.display())
    })
}

pub fn https(domain: &Path) -> anyhow::Result<HttpClient> {
    HttpClient::new(Some(&files::certificates(&domain.join(trial::CA))?), None, TIMEOUT)
}

/// Keeps the configured port if it is free, else writes a free one into the file and leaves the rest as it is.
pub fn choose_port(config: &Path) -> anyhow::Result<u16> {
    let text = files::read_text(config)?;
    let table: toml::Table = text.parse().with_context(|| format!("cannot read {}", config.display()))?;
    let listen = table.get("server").and_then(|server| server.get("listen")?.as_str()?.parse().ok());
    let listen: SocketAddr = listen.with_context(|| format!("{} has no listen address", config.display()))?;
    if TcpListener::bind(listen).is_ok() {
        return Ok(listen.port());
    }
    let free = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
    let text = text.replace(&listen.to_string(), &free.to_string());
    fs::write(config, text.replace(&trial::origin(listen.port()), &trial::origin(free.port())))?;
    Ok(free.port())
}
