//! `sts demo`: chooses a scenario, and gives each its directory and ports.

mod browser;
mod federation;
mod tbauth;
mod visitor;

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use sts_host::files;
use sts_host::outbound::HttpClient;

use crate::commands::trial;

const TIMEOUT: Duration = Duration::from_secs(30);

const EXAMPLES: &str = "\
Examples:
  sts demo               keeps serving, so that you can try the commands it prints
  sts demo --once        stops after the first token
  sts demo federation    takes a user of one domain to a service of another
  sts demo browser       serves a sample service to sign in to with your browser

Everything is written to ./sts-demo or ./sts-demo-SCENARIO and used again by
the next run. The trial card's key is in a SoftHSM token there if SoftHSM is
installed, else in a file. A server listens on 127.0.0.1:8443, or on a free port
if that one is taken.";

/// Try it: set up a trial card, serve it, and get a token over HTTPS
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to show
    #[arg(value_enum, default_value = "tbauth")]
    scenario: Scenario,
    /// Stop after the scenario instead of serving on
    #[arg(long)]
    once: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Scenario {
    /// A practice's card signs a token
    Tbauth,
    /// The six messages between two trust domains and a service
    Federation,
    /// Sign-in with a browser, by WS-Federation and by SAML
    Browser,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.scenario {
        Scenario::Tbauth => tbauth::run(&args),
        Scenario::Federation => federation::run(&args),
        Scenario::Browser => browser::run(&args),
    }
}

/// Builds a set-up aside and then moves it into place, so that a failure leaves no half of one.
fn set_up(directory: &Path, fill: impl FnOnce(&Path) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let draft = tempfile::Builder::new().prefix(".sts-demo").tempdir_in(".");
    let draft = draft.context("cannot write to the current directory")?;
    fill(draft.path())?;
    fs::rename(draft.path(), directory).with_context(|| {
        format!("./{} is in the way; move it, or run the demo elsewhere", directory.display())
    })
}

fn https(domain: &Path) -> anyhow::Result<HttpClient> {
    HttpClient::new(Some(&files::certificates(&domain.join(trial::CA))?), None, TIMEOUT)
}

/// Keeps the configured port if it is free, else writes a free one into the file and leaves the rest as it is.
fn choose_port(config: &Path) -> anyhow::Result<u16> {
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
