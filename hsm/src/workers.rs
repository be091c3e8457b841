//! Makes calls into a module on threads of their own, since only so can a caller give up on one.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::Error;
use crate::error::Recovery;
use crate::sync::lock;

/// How many threads beyond the limit may take the place of stuck ones.
const SPARE_THREADS: usize = 8;
/// How many callers may queue for a token that has stalled.
const PATIENT_CALLERS: usize = 8;
/// The wait before a hung token is tried again. It doubles, to make the spare threads last.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(128);
/// How long closing sessions, or finalising a module, is waited for.
const CLEAN_UP: Duration = Duration::from_secs(2);

static THREADS: AtomicUsize = AtomicUsize::new(0);

/// Whether any of this crate's threads is left. Once every key is dropped, that means a stuck call.
///
/// The process should then end by `_exit`: a module's exit handlers may wait for the call, or crash.
pub fn has_threads() -> bool {
    THREADS.load(Ordering::SeqCst) > 0
}

/// Releases something in a module, without waiting long for one that hangs.
pub(crate) fn clean_up(work: impl FnOnce() + Send + 'static) {
    // Nobody is left who could act on a failure.
    let _ = Workers::new(1).call(CLEAN_UP, || {
        work();
        Ok(())
    });
}

/// Does the work, and gives what delivers its result once the books are in order.
type Job = Box<dyn FnOnce() -> Box<dyn FnOnce()> + Send>;

/// The threads of one token, started on demand.
pub(crate) struct Workers(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    queued: Condvar,
}

struct State {
    limit: usize,
    threads: Vec<JoinHandle<()>>,
    queue: VecDeque<(u64, Job)>,
    running: Vec<Running>,
    last_id: u64,
    /// When a call last returned, or work began after a rest.
    progress: Instant,
    hung: Option<Hung>,
    closed: bool,
}

struct Running {
    id: u64,
    since: Instant,
    stuck: bool,
}

/// While a token hangs, calls fail at once but for an occasional trial.
struct Hung {
    next_trial: Instant,
    pause: Duration,
}

impl Workers {
    pub(crate) fn new(limit: usize) -> Self {
        let state = State {
            limit: limit.max(1),
            threads: Vec::new(),
            queue: VecDeque::new(),
            running: Vec::new(),
            last_id: 0,
            progress: Instant::now(),
            hung: None,
            closed: false,
        };
        Self(Arc::new(Shared { state: state.into(), queued: Condvar::new() }))
    }

    pub(crate) fn allow(&self, limit: usize) {
        let mut state = lock(&self.0.state);
        state.limit = state.limit.max(limit);
    }

    /// Waits at most `timeout` for `work`, its time in the queue included.
    pub(crate) fn call<T: Send + 'static>(
        &self,
        timeout: Duration,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (start, stall) = (Instant::now(), timeout / 10);
        let (sender, receiver) = mpsc::sync_channel(1);
        let job: Job = Box::new(move || {
            let result = work();
            Box::new(move || drop(sender.send(result)))
        });
        let id = self.submit(job, stall)?;
        loop {
            match receiver.recv_timeout(stall.min(timeout.saturating_sub(start.elapsed()))) {
                Ok(result) => return result,
                Err(RecvTimeoutError::Disconnected) => return Err(not_answering()),
                Err(RecvTimeoutError::Timeout) if start.elapsed() >= timeout => {
                    return Err(lock(&self.0.state).give_up(id, timeout));
                }
                Err(RecvTimeoutError::Timeout) => lock(&self.0.state).shed_if_stalled(stall),
            }
        }
    }

    fn submit(&self, job: Job, stall: Duration) -> Result<u64, Error> {
        let mut state = lock(&self.0.state);
        let (now, active) = (Instant::now(), state.active() + state.queue.len());
        if state.hung.as_ref().is_some_and(|hung| active > 0 || now < hung.next_trial) {
            return Err(not_answering());
        }
        let most_threads = state.limit.saturating_add(SPARE_THREADS);
        if active == 0 && state.running.len() >= most_threads {
            return Err(not_answering());
        }
        if active == 0 {
            state.progress = now;
        } else if state.queue.len() >= PATIENT_CALLERS && state.progress.elapsed() >= stall {
            return Err(not_answering());
        }
        let stuck = state.running.len() - state.active();
        if state.threads.len() < (stuck + state.limit.min(active + 1)).min(most_threads) {
            match self.spawn() {
                Ok(thread) => state.threads.push(thread),
                Err(_) if state.threads.len() > stuck => {}
                Err(error) => return Err(Error::new(Recovery::Retry, format!("no thread starts: {error}"))),
            }
        }
        state.last_id += 1;
        let id = state.last_id;
        state.queue.push_back((id, job));
        drop(state);
        self.0.queued.notify_one();
        Ok(id)
    }

    fn spawn(&self) -> std::io::Result<JoinHandle<()>> {
        let (shared, counted) = (Arc::clone(&self.0), Counted::new());
        thread::Builder::new().name("pkcs11".into()).spawn(move || {
            shared.work();
            drop(counted);
        })
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        state.closed = true;
        let threads = std::mem::take(&mut state.threads);
        let all_idle = state.running.is_empty();
        drop(state);
        self.0.queued.notify_all();
        // A module's thread-local destructors must not run while the process exits.
        for thread in threads {
            if all_idle && thread.thread().id() != thread::current().id() {
                let _ = thread.join();
            }
        }
    }
}

impl Shared {
    fn work(&self) {
        let mut state = lock(&self.state);
        while !state.closed {
            let next = if state.active() < state.limit { state.queue.pop_front() } else { None };
            let Some((id, job)) = next else {
                state = self.queued.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            state.running.push(Running { id, since: Instant::now(), stuck: false });
            drop(state);
            let deliver = job();
            lock(&self.state).finish(id);
            deliver();
            state = lock(&self.state);
        }
    }
}

impl State {
    /// The running calls that are still expected to return.
    fn active(&self) -> usize {
        self.running.iter().filter(|call| !call.stuck).count()
    }

    fn finish(&mut self, id: u64) {
        self.running.retain(|call| call.id != id);
        self.progress = Instant::now();
        self.hung = None;
    }

    /// Frees most callers long before their deadline, since other tokens' requests need their threads.
    fn shed_if_stalled(&mut self, stall: Duration) {
        if self.progress.elapsed() >= stall {
            self.queue.truncate(PATIENT_CALLERS);
        }
    }

    fn give_up(&mut self, id: u64, timeout: Duration) -> Error {
        self.queue.retain(|(queued, _)| *queued != id);
        // A call that spent its time in the queue shows that the token is busy, not that it hangs.
        let is_overdue = |call: &&mut Running| call.id == id && call.since.elapsed() >= timeout / 2;
        let Some(call) = self.running.iter_mut().find(is_overdue) else {
            let message = format!("it was busy for {timeout:?}; raise `sessions` or `timeout` if this lasts");
            return Error::new(Recovery::Retry, message);
        };
        call.stuck = true;
        if self.progress.elapsed() >= timeout / 2 {
            let now = Instant::now();
            let pause = match &self.hung {
                None => FIRST_PAUSE,
                Some(hung) if call.since >= hung.next_trial => LONGEST_PAUSE.min(hung.pause * 2),
                Some(hung) => hung.pause,
            };
            self.hung = Some(Hung { next_trial: now + pause, pause });
            self.queue.clear();
        }
        Error::new(
            Recovery::Retry,
            format!("no answer within {timeout:?}; check the device, or raise `timeout`"),
        )
    }
}

fn not_answering() -> Error {
    Error::new(Recovery::Retry, "earlier calls have not been answered; check the device")
}

/// One of [`THREADS`].
struct Counted;

impl Counted {
    fn new() -> Self {
        THREADS.fetch_add(1, Ordering::SeqCst);
        Self
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        THREADS.fetch_sub(1, Ordering::SeqCst);
    }
}

#[cfg(test)]
mod tests;
