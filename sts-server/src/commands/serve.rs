//! `sts serve`: runs the service until it is told to stop.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Context;
use chrono::Utc;
use sts_host::config::Config;
use sts_host::setup::ReloadState;
use sts_host::store::{self, Sweeper};

use super::input;
use crate::http::reload::{Reloader, Running};
use crate::http::setup::ServerSetup;
use crate::http::snapshot::Snapshots;
use crate::http::{self, Server, health};
use crate::observe::log;

/// Run the token service
///
/// Loads the configuration, signs once with every key, and serves HTTPS until SIGTERM or Ctrl-C.
/// Standard error gets `listening on ADDRESS` once requests are accepted, then one line for each
/// request. If anything is unusable, it names the cause and exits with 1 without serving,
/// or with 3 if a token has refused its PIN.
/// SIGHUP loads the configuration, keys and certificates anew; if that fails, the old ones stay.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sts init trial\n  sts serve --config trial/sts.toml")]
pub struct Args {
    /// The configuration file; `sts init` writes one
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let config = Arc::new(Config::load(&args.config)?);
    let store = store::open(&config)?;
    let ServerSetup { snapshot, reload_state, report, .. } =
        ServerSetup::load(&config, store.clone(), &ReloadState::default(), input::pin_prompt(), Utc::now())?;
    let snapshots = Arc::new(Snapshots::new(snapshot));
    // Before the port opens, so that whoever finds it open may send a signal.
    let termination = http::termination()?;
    let reloader = Reloader::start(Running {
        file: args.config,
        first: config.clone(),
        store: store.clone(),
        snapshots: snapshots.clone(),
        reload_state,
    })?;
    let listen = &config.server.listen;
    let listener = http::bind(listen.get_ref().get()).with_context(|| config.place(listen))?;
    let monitoring = config.server.monitoring_listen.as_ref();
    let monitoring =
        monitoring.map(|at| http::bind(at.get_ref().get()).with_context(|| config.place(at))).transpose()?;

    log::start(config.log.format);
    for warning in &report.warnings {
        tracing::warn!("{warning}");
    }
    let _sweeper = Sweeper::start(store)?;
    let _monitoring =
        monitoring.map(|socket| health::Listener::start(socket, snapshots.clone())).transpose()?;
    Server { listener, snapshots, limits: config.limits }.run(termination)?;
    drop(reloader);
    tracing::info!("stopped");
    Ok(ExitCode::SUCCESS)
}
