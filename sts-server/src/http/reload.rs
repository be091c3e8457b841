//! Reads the configuration anew on SIGHUP, on a thread of its own so that no request waits for it.

use std::future::poll_fn;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use chrono::Utc;
use sts_host::config::Config;
use sts_host::setup::ReloadState;
use sts_host::store::Backend;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::setup::ServerSetup;
use super::snapshot::Snapshots;
use crate::observe::metrics;

/// How often replaced keys are looked at, to close those that no request uses any more.
const TIDY_EVERY: Duration = Duration::from_secs(1);
/// The settings that only a start reads.
const FIXED: [&str; 5] = ["server.listen", "server.monitoring_listen", "limits", "log", "store"];

/// What a reload starts from.
pub struct Running {
    pub file: PathBuf,
    /// The configuration that the server was started with.
    pub first: Arc<Config>,
    pub store: Arc<dyn Backend>,
    pub snapshots: Arc<Snapshots>,
    pub reload_state: ReloadState,
}

/// Reloads until it is dropped, which must happen after the server has stopped.
pub struct Reloader {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

enum Event {
    Hangup,
    Stop,
}

impl Reloader {
    /// From this call on, SIGHUP no longer ends the process.
    pub fn start(mut running: Running) -> anyhow::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let mut hangups = runtime.block_on(async { signal(SignalKind::hangup()) })?;
        let (stop, mut stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("reload".into()).spawn(move || {
            loop {
                // The work is done outside the runtime, because the LDAP client starts one of its own.
                match runtime.block_on(async { timeout(TIDY_EVERY, next(&mut hangups, &mut stopped)).await })
                {
                    Ok(Event::Stop) => break running.snapshots.close(),
                    Ok(Event::Hangup) => running.reload(),
                    Err(_) => {}
                }
                running.snapshots.drop_unused();
            }
        })?;
        Ok(Self { stop: Some(stop), thread: Some(thread) })
    }
}

impl Drop for Reloader {
    fn drop(&mut self) {
        drop(self.stop.take());
        drop(self.thread.take().map(JoinHandle::join));
    }
}

async fn next(hangups: &mut Signal, stopped: &mut oneshot::Receiver<()>) -> Event {
    poll_fn(|context| match Pin::new(&mut *stopped).poll(context) {
        Poll::Ready(_) => Poll::Ready(Event::Stop),
        Poll::Pending => {
            hangups.poll_recv(context).map(|hangup| hangup.map_or(Event::Stop, |()| Event::Hangup))
        }
    })
    .await
}

impl Running {
    fn reload(&mut self) {
        let result = self.load();
        metrics::reloaded(result.is_ok());
        match result {
            Ok(()) => tracing::info!("reloaded {}", self.file.display()),
            Err(error) => {
                tracing::error!("reload failed, the previous configuration stays in force: {error:#}")
            }
        }
    }

    /// Changes nothing unless all of it is usable.
    fn load(&mut self) -> anyhow::Result<()> {
        let config = Config::load(&self.file)?;
        // No PIN is asked for: at a reload, nobody is expected at the terminal.
        let ServerSetup { mut snapshot, reload_state, report, .. } =
            ServerSetup::load(&config, self.store.clone(), &self.reload_state, None, Utc::now())?;
        snapshot.health.has_own_listener = self.first.server.monitoring_listen.is_some();
        self.snapshots.replace(snapshot);
        self.reload_state = reload_state;
        for warning in &report.warnings {
            tracing::warn!("{warning}");
        }
        for name in FIXED.into_iter().filter(|name| config.setting(name) != self.first.setting(name)) {
            tracing::warn!("the change to `{name}` takes effect only after a restart");
        }
        Ok(())
    }
}
