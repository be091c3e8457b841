//! Removes expired rows from the store in the background.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Context;
use chrono::Utc;

use super::Backend;

const INTERVAL: Duration = Duration::from_secs(10 * 60);

/// Sweeps at once and then at intervals, until it is dropped.
pub struct Sweeper {
    stop: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Sweeper {
    pub fn start(store: Arc<dyn Backend>) -> anyhow::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let sweep = move || {
            loop {
                if let Err(error) = store.remove_expired(Utc::now()) {
                    tracing::warn!(cause = error.to_string(), "expired records were not removed");
                }
                if stopped.recv_timeout(INTERVAL) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
            }
        };
        let thread =
            thread::Builder::new().name("sweeper".into()).spawn(sweep).context("cannot start a thread")?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for Sweeper {
    fn drop(&mut self) {
        // Either call fails only if the thread has ended already.
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;
    use sts_core::store::Store;

    use super::*;
    use crate::store::Sqlite;

    #[test]
    fn starting_removes_only_what_has_expired() {
        let directory = tempfile::tempdir().unwrap();
        let store = Arc::new(Sqlite::open(&directory.path().join("state.db")).unwrap());
        store.cancel("over", Utc::now() - TimeDelta::hours(1)).unwrap();
        store.cancel("current", Utc::now() + TimeDelta::hours(1)).unwrap();
        drop(Sweeper::start(store.clone()).unwrap());
        assert!(!store.is_cancelled("over").unwrap());
        assert!(store.is_cancelled("current").unwrap());
    }
}
