//! Lets threads that write at the same time share one transaction, and so one wait for the disk.
//!
//! A commit costs as much CPU as a signature. So it waits for more records, but only while other requests
//! keep every core busy: then the wait costs no throughput, and an idle server has none.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;
use std::{mem, thread};

use sts_core::store::StoreError;

/// How long a commit waits for more records.
const LONGEST_WAIT: Duration = Duration::from_millis(5);

/// One for each item of a group, in order.
type Answers = Result<Vec<bool>, StoreError>;

/// Collects items into groups. The thread of a group's first item commits it.
pub struct GroupCommit<T> {
    queue: Mutex<Queue<T>>,
    /// Wakes the thread that is to commit next.
    changed: Condvar,
    cores: usize,
    longest_wait: Duration,
}

struct Queue<T> {
    items: Vec<T>,
    /// Where the answers for `items` will be.
    answers: Arc<OnceLock<Answers>>,
    is_committing: bool,
    /// The announced requests, including those that wait here.
    requests: usize,
}

/// Counts a request as under way, until it is dropped.
pub struct Announcement<'a, T>(&'a GroupCommit<T>);

impl<T> GroupCommit<T> {
    pub(super) fn new() -> Self {
        let queue = Queue { items: Vec::new(), answers: Arc::default(), is_committing: false, requests: 0 };
        let cores = thread::available_parallelism().map_or(1, usize::from);
        Self { queue: queue.into(), changed: Condvar::new(), cores, longest_wait: LONGEST_WAIT }
    }

    pub(super) fn announce(&self) -> Announcement<'_, T> {
        self.queue().requests += 1;
        Announcement(self)
    }

    /// Returns the item's answer once some thread's `commit` has ended.
    pub(super) fn submit(&self, item: T, commit: impl FnOnce(&[T]) -> Answers) -> Result<bool, StoreError> {
        let mut queue = self.queue();
        let (answers, position) = (queue.answers.clone(), queue.items.len());
        queue.items.push(item);
        if position == 0 {
            let items = self.await_group(queue);
            // A panic must not leave the others waiting for ever.
            let outcome = catch_unwind(AssertUnwindSafe(|| commit(&items)));
            self.queue().is_committing = false;
            self.changed.notify_one();
            answers.get_or_init(|| outcome.unwrap_or_else(|_| Err(StoreError::new("the commit panicked"))));
        } else {
            self.wake_if_due(queue);
        }
        let answers = answers.wait().as_ref().map_err(Clone::clone)?;
        answers.get(position).copied().ok_or_else(|| StoreError::new("the commit gave no answer"))
    }

    /// Waits for more items and for the previous commit, and then closes the group.
    fn await_group(&self, queue: MutexGuard<'_, Queue<T>>) -> Vec<T> {
        let waited = self.changed.wait_timeout_while(queue, self.longest_wait, |queue| self.is_busy(queue));
        let (queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let waited = self.changed.wait_while(queue, |queue| queue.is_committing);
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
        queue.is_committing = true;
        queue.answers = Arc::default();
        mem::take(&mut queue.items)
    }

    /// Whether the requests that do not wait here are enough for all cores.
    fn is_busy(&self, queue: &Queue<T>) -> bool {
        queue.requests >= queue.items.len() + self.cores
    }

    fn wake_if_due(&self, queue: MutexGuard<'_, Queue<T>>) {
        let is_due = !queue.items.is_empty() && !queue.is_committing && !self.is_busy(&queue);
        drop(queue);
        if is_due {
            self.changed.notify_one();
        }
    }

    fn queue(&self) -> MutexGuard<'_, Queue<T>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Drop for Announcement<'_, T> {
    fn drop(&mut self) {
        let mut queue = self.0.queue();
        queue.requests -= 1;
        self.0.wake_if_due(queue);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn await_items(group: &GroupCommit<u8>, count: usize) {
        while group.queue().items.len() < count {
            thread::yield_now();
        }
    }

    /// Submits 1 to 8 while the commit of 0 is under way.
    fn behind_a_commit(commit: impl Fn(&[u8]) -> Answers + Sync) -> Vec<Result<bool, StoreError>> {
        let (group, commit) = (&GroupCommit::new(), &commit);
        thread::scope(|scope| {
            let mut waiting = Vec::new();
            let first = group.submit(0, |_| {
                waiting.extend((1..=8).map(|item| scope.spawn(move || group.submit(item, commit))));
                await_items(group, 8);
                Ok(vec![true])
            });
            assert_eq!(first, Ok(true));
            waiting.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    }

    #[test]
    fn threads_that_wait_together_share_a_commit_and_get_their_own_answers() {
        let answers = behind_a_commit(|items| {
            assert_eq!(items.len(), 8);
            Ok(items.iter().map(|item| item % 3 == 0).collect())
        });
        assert_eq!(answers, [false, false, true, false, false, true, false, false].map(Ok));
    }

    #[test]
    fn a_failed_commit_fails_its_whole_group() {
        let full = StoreError::new("disk full");
        assert_eq!(behind_a_commit(|_| Err(full.clone())), vec![Err(full.clone()); 8]);
        let panicked = Err(StoreError::new("the commit panicked"));
        assert_eq!(behind_a_commit(|_| panic!("on purpose")), vec![panicked; 8]);
    }

    #[test]
    fn a_commit_waits_until_a_core_would_be_idle() {
        let group = &GroupCommit { cores: 2, longest_wait: Duration::MAX, ..GroupCommit::new() };
        let in_twos = |items: &[u8]| Ok(vec![items.len() == 2; items.len()]);
        let mut requests: Vec<_> = (0..4).map(|_| group.announce()).collect();
        thread::scope(|scope| {
            let waiting = [1, 2].map(|item| scope.spawn(move || group.submit(item, in_twos)));
            await_items(group, 2);
            requests.pop();
            assert_eq!(waiting.map(|thread| thread.join().unwrap()), [Ok(true), Ok(true)]);

            let first = scope.spawn(|| group.submit(3, in_twos));
            await_items(group, 1);
            assert_eq!([group.submit(4, in_twos), first.join().unwrap()], [Ok(true), Ok(true)]);
        });
    }

    #[test]
    fn requests_that_bring_nothing_hold_a_commit_up_only_so_long() {
        let group = GroupCommit { cores: 1, ..GroupCommit::new() };
        let _requests = [group.announce(), group.announce()];
        assert_eq!(group.submit(0, |_| Ok(vec![true])), Ok(true));
    }
}
