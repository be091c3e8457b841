//! `sts serve`: runs the service until it is told to stop.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Context;
use chrono::Utc;

use crate::config::Config;
use crate::http::generation::Generations;
use crate::http::{Server, health};
use crate::reload::{Reloader, Running};
use crate::setup::Setup;
use crate::store::{self, Sweeper};
use crate::{http, keys, log};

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
    let Setup { generation, inheritance, report } = Setup::load(&config, store.clone(), Utc::now())?;
    keys::stop_asking_for_pins();
    let generations = Arc::new(Generations::new(generation));
    let tls = http::tls::acceptor(generations.clone())?;
    // Before the port opens, so that whoever finds it open may send a signal.
    let termination = http::termination()?;
    let reloader = Reloader::start(Running {
        file: args.config,
        first: config.clone(),
        store: store.clone(),
        generations: generations.clone(),
        inheritance,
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
    let _sweeper = Sweeper::start(store.clone())?;
    let _monitoring =
        monitoring.map(|socket| health::Listener::start(socket, generations.clone())).transpose()?;
    Server { listener, tls, generations, store, limits: config.limits }.run(termination)?;
    drop(reloader);
    tracing::info!("stopped");
    Ok(ExitCode::SUCCESS)
}
