//! Runs `sts serve` on a trial set-up as a child process, which ends when this process does.

use std::io;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{CONFIG, softhsm};

const START_DEADLINE: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Server {
    child: Child,
    runtime: Runtime,
    stop_signals: Vec<Signal>,
}

impl Server {
    /// Starts the server and returns once `answers` says that it is up.
    pub fn start(directory: &Path, answers: impl Fn() -> anyhow::Result<()>) -> anyhow::Result<Self> {
        let mut server = Self::spawn(directory).context("cannot start `sts serve`")?;
        let deadline = Instant::now() + START_DEADLINE;
        while let Err(error) = answers() {
            ensure!(!server.stop_requested(), "interrupted");
            server.ensure_running()?;
            if Instant::now() > deadline {
                return Err(error.context("the server did not come up"));
            }
        }
        Ok(server)
    }

    /// Returns when the user ends this process; fails if a server stops by itself.
    pub fn serve_until_stopped(servers: &mut [Self]) -> anyhow::Result<()> {
        while !servers.iter_mut().any(Self::stop_requested) {
            // Ctrl-C reaches all processes, and a server may be the quickest.
            if let Err(error) = servers.iter_mut().try_for_each(Self::ensure_running) {
                return if servers.iter_mut().any(Self::stop_requested) { Ok(()) } else { Err(error) };
            }
        }
        Ok(())
    }

    fn spawn(directory: &Path) -> io::Result<Self> {
        // The signals are caught first: left to their default, they would orphan the child.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()];
        let stop_signals =
            runtime.block_on(async { kinds.into_iter().map(signal).collect::<io::Result<_>>() })?;

        let mut command = Command::new(std::env::current_exe()?);
        command.args(["serve", "--config", CONFIG]).current_dir(directory);
        if softhsm::holds_card(directory) {
            command.env(softhsm::VARIABLE, softhsm::SETTINGS);
        }
        let child = command.stdin(Stdio::null()).stdout(io::stderr()).spawn()?;
        Ok(Self { child, runtime, stop_signals })
    }

    /// Waits for one poll interval.
    fn stop_requested(&mut self) -> bool {
        let any_signal = std::future::poll_fn(|context| {
            let mut polls = self.stop_signals.iter_mut().map(|signal| signal.poll_recv(context));
            polls.find(std::task::Poll::is_ready).unwrap_or(std::task::Poll::Pending)
        });
        self.runtime.block_on(async { tokio::time::timeout(POLL_INTERVAL, any_signal).await.is_ok() })
    }

    fn ensure_running(&mut self) -> anyhow::Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("the server stopped ({status})"),
            None => Ok(()),
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Killing loses nothing: the server acknowledges only what is on disk.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
