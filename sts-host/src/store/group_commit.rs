//! Lets threads that write at the same time share one transaction, and so one wait for the disk.
//!
//! A commit waits only for the one before it. Waiting for more records would add latency, and was measured
//! to save no CPU.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};

use sts_core::store::StoreError;

/// One for each item of a group, in order.
type Answers = Result<Vec<bool>, StoreError>;

/// Collects items into groups. The thread of a group's first item commits it.
pub struct GroupCommit<T> {
    queue: Mutex<Queue<T>>,
    /// Wakes the thread that is to commit next.
    committed: Condvar,
}

struct Queue<T> {
    items: Vec<T>,
    /// Where the answers for `items` will be.
    answers: Arc<OnceLock<Answers>>,
    is_committing: bool,
}

impl<T> GroupCommit<T> {
    pub fn new() -> Self {
        let queue = Queue { items: Vec::new(), answers: Arc::default(), is_committing: false };
        Self { queue: queue.into(), committed: Condvar::new() }
    }

    /// Returns the item's answer once some thread's `commit` has ended.
    pub fn submit(&self, item: T, commit: impl FnOnce(&[T]) -> Answers) -> Result<bool, StoreError> {
        let mut queue = self.queue();
        let (answers, position) = (queue.answers.clone(), queue.items.len());
        queue.items.push(item);
        drop(queue);
        if position == 0 {
            let items = self.close_group();
            // A panic must not leave the others waiting for ever.
            let outcome = catch_unwind(AssertUnwindSafe(|| commit(&items)));
            self.queue().is_committing = false;
            self.committed.notify_one();
            answers.get_or_init(|| outcome.unwrap_or_else(|_| Err(StoreError::new("the commit panicked"))));
        }
        let answers = answers.wait().as_ref().map_err(Clone::clone)?;
        answers.get(position).copied().ok_or_else(|| StoreError::new("the commit gave no answer"))
    }

    /// Waits for the previous commit, and takes the items that have come until then.
    fn close_group(&self) -> Vec<T> {
        let waited = self.committed.wait_while(self.queue(), |queue| queue.is_committing);
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
        queue.is_committing = true;
        queue.answers = Arc::default();
        mem::take(&mut queue.items)
    }

    fn queue(&self) -> MutexGuard<'_, Queue<T>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    /// Submits 1 to 8 while the commit of 0 is under way.
    fn behind_a_commit(commit: impl Fn(&[u8]) -> Answers + Sync) -> Vec<Result<bool, StoreError>> {
        let (group, commit) = (&GroupCommit::new(), &commit);
        thread::scope(|scope| {
            let mut waiting = Vec::new();
            let first = group.submit(0, |_| {
                waiting.extend((1..=8).map(|item| scope.spawn(move || group.submit(item, commit))));
                while group.queue().items.len() < 8 {
                    thread::yield_now();
                }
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
}
