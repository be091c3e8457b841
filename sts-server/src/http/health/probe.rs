//! Asks a key or the store whether it works, at a bounded rate and with a deadline.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::timeout_at;

/// How long a verdict is reused.
const FRESH: Duration = Duration::from_secs(1);
/// What has not answered by then counts as down.
const DEADLINE: Duration = Duration::from_secs(2);

type Check = dyn Fn() -> Result<(), String> + Send + Sync;

#[derive(Clone)]
struct Verdict {
    ended: Instant,
    result: Result<(), String>,
}

pub struct Probe {
    /// What is probed, such as `the store`.
    pub part: String,
    check: Arc<Check>,
    latest: Mutex<Option<Run>>,
    was_ready: AtomicBool,
}

struct Run {
    deadline: Instant,
    /// `None` while the check runs.
    verdict: watch::Receiver<Option<Verdict>>,
    thread: Option<JoinHandle<()>>,
}

impl Probe {
    pub fn new(part: String, check: impl Fn() -> Result<(), String> + Send + Sync + 'static) -> Self {
        Self { part, check: Arc::new(check), latest: Mutex::new(None), was_ready: AtomicBool::new(true) }
    }

    /// Starts a check now, unless one is running or has just ended; a hung one thus costs one thread.
    pub fn is_ready(&self) -> impl Future<Output = bool> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        latest.take_if(|run| run.is_stale());
        let run = latest.get_or_insert_with(|| Run::start(self.check.clone()));
        let (deadline, mut verdict) = (run.deadline, run.verdict.clone());
        async move {
            let ended = timeout_at(deadline.into(), verdict.wait_for(Option::is_some)).await;
            let result = ended.ok().and_then(|verdict| verdict.ok()?.clone());
            self.note(result.map_or_else(|| Err("no answer in time".to_owned()), |verdict| verdict.result))
        }
    }

    /// Logs each change, with the cause, which `/readyz` does not show.
    fn note(&self, result: Result<(), String>) -> bool {
        let is_ready = result.is_ok();
        if self.was_ready.swap(is_ready, Ordering::Relaxed) != is_ready {
            match result {
                Ok(()) => tracing::info!("{} is available again", self.part),
                Err(cause) => tracing::error!(cause, "{} is unavailable", self.part),
            }
        }
        is_ready
    }
}

/// A PKCS#11 module can crash if the process ends during a call, so a check gets until its deadline.
impl Drop for Probe {
    fn drop(&mut self) {
        if let Ok(Some(run)) = self.latest.get_mut() {
            while run.is_running() && Instant::now() < run.deadline {
                thread::sleep(Duration::from_millis(1));
            }
        }
    }
}

impl Run {
    fn start(check: Arc<Check>) -> Self {
        let (sender, verdict) = watch::channel(None);
        let work = move || {
            let result = check();
            sender.send_replace(Some(Verdict { ended: Instant::now(), result }));
        };
        // Without a thread there is no verdict, which counts as down.
        let thread = thread::Builder::new().name("probe".to_owned()).spawn(work).ok();
        Self { deadline: Instant::now() + DEADLINE, verdict, thread }
    }

    fn is_running(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    fn is_stale(&self) -> bool {
        !self.is_running() && self.verdict.borrow().as_ref().is_none_or(|it| it.ended.elapsed() >= FRESH)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;

    use actix_web::rt::System;

    use super::*;

    #[test]
    fn a_hung_check_counts_as_down_and_is_not_started_again() {
        let (calls, gate) = (Arc::new(AtomicUsize::new(0)), Arc::new(Mutex::new(())));
        let (counter, waiting) = (calls.clone(), gate.clone());
        let probe = Probe::new("the store".into(), move || {
            counter.fetch_add(1, Ordering::SeqCst);
            waiting.lock().map(drop).map_err(|error| error.to_string())
        });
        let system = System::new();
        let closed = gate.lock().unwrap();
        for _ in 0..100 {
            assert!(!system.block_on(probe.is_ready()));
        }
        assert_eq!(calls.load(Ordering::SeqCst), 1);
        drop(closed);
        probe.latest.lock().unwrap().as_mut().unwrap().thread.take().unwrap().join().unwrap();
        assert!(system.block_on(probe.is_ready()));
    }
}
