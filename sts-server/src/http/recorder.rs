//! Decides when the messages of requests that were answered in place go to the store.
//!
//! A commit costs as much CPU as a signature, so it waits until no thread has more to bring.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use sts_host::brief::Message;
use sts_host::store::Backend;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

/// How long a message waits for company while other requests are being worked on.
const PATIENCE: Duration = Duration::from_millis(5);

pub struct Recorder {
    store: Arc<dyn Backend>,
    pool: Handle,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    waiting: Vec<(Vec<Message>, oneshot::Sender<Vec<bool>>)>,
    since: Option<Instant>,
    expected: usize,
    is_committing: bool,
}

/// A round that may soon bring messages. Dropping it starts the commit, if one is due.
pub struct Expected<'a>(&'a Arc<Recorder>);

impl Recorder {
    pub fn new(store: Arc<dyn Backend>, pool: Handle) -> Arc<Self> {
        Arc::new(Self { store, pool, queue: Mutex::default() })
    }

    pub fn announce(self: &Arc<Self>) -> Expected<'_> {
        self.queue().expected += 1;
        Expected(self)
    }

    fn commit(&self) {
        loop {
            let mut queue = self.queue();
            queue.is_committing = queue.is_due();
            if !queue.is_committing {
                return;
            }
            let group = mem::take(&mut queue.waiting);
            queue.since = None;
            drop(queue);
            let all: Vec<_> = group.iter().flat_map(|(messages, _)| messages).copied().collect();
            // The cause of a failure is not lost: each request starts again, and meets it itself.
            let answers = catch_unwind(AssertUnwindSafe(|| self.store.accept_all(&all).unwrap_or_default()));
            let mut answers = answers.unwrap_or_default().into_iter();
            for (messages, sender) in group {
                let _ = sender.send(answers.by_ref().take(messages.len()).collect());
            }
        }
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue {
    fn is_due(&self) -> bool {
        self.since.is_some_and(|since| self.expected == 0 || since.elapsed() >= PATIENCE)
    }
}

impl Expected<'_> {
    /// The answer says of each message whether it is new, and on disk. It is empty if the commit failed.
    pub fn submit(&self, messages: Vec<Message>) -> oneshot::Receiver<Vec<bool>> {
        let (sender, verdict) = oneshot::channel();
        let mut queue = self.0.queue();
        queue.waiting.push((messages, sender));
        queue.since.get_or_insert_with(Instant::now);
        verdict
    }
}

impl Drop for Expected<'_> {
    fn drop(&mut self) {
        let mut queue = self.0.queue();
        queue.expected -= 1;
        if queue.is_due() && !mem::replace(&mut queue.is_committing, true) {
            drop(queue);
            let recorder = self.0.clone();
            self.0.pool.spawn_blocking(move || recorder.commit());
        }
    }
}
