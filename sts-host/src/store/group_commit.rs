//! Lets threads that write at the same time share one transaction, and so one wait for the disk.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};

use sts_core::store::StoreError;

/// Collects items while a commit is under way; one of their threads then commits them all.
pub struct GroupCommit<T>(Mutex<Queue<T>>);

struct Queue<T> {
    items: Vec<T>,
    /// The group that `items` belong to.
    gathering: Arc<Group>,
    is_committing: bool,
}

#[derive(Default)]
struct Group {
    answers: OnceLock<Result<Vec<bool>, StoreError>>,
    wake: Condvar,
}

impl<T: Clone> GroupCommit<T> {
    pub fn new() -> Self {
        Self(Mutex::new(Queue { items: Vec::new(), gathering: Arc::default(), is_committing: false }))
    }

    /// Returns the items' answers once some thread's `commit`, which answers each item in order, has ended.
    pub fn submit(
        &self,
        items: &[T],
        commit: impl FnOnce(&[T]) -> Result<Vec<bool>, StoreError>,
    ) -> Result<Vec<bool>, StoreError> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut queue = lock();
        let (group, first) = (queue.gathering.clone(), queue.items.len());
        queue.items.extend_from_slice(items);
        while queue.is_committing && group.answers.get().is_none() {
            queue = group.wake.wait(queue).unwrap_or_else(PoisonError::into_inner);
        }
        if group.answers.get().is_none() {
            let items = mem::take(&mut queue.items);
            queue.gathering = Arc::default();
            queue.is_committing = true;
            drop(queue);
            // A panic must not leave the others waiting for ever.
            let answers = catch_unwind(AssertUnwindSafe(|| commit(&items)))
                .unwrap_or_else(|_| Err(StoreError::new("the commit panicked")));
            queue = lock();
            group.answers.get_or_init(|| answers);
            queue.is_committing = false;
            queue.gathering.wake.notify_one();
            group.wake.notify_all();
        }
        drop(queue);
        let answers = group.answers.wait().as_ref().map_err(Clone::clone)?;
        let own = answers.get(first..first + items.len());
        own.map(<[bool]>::to_vec).ok_or_else(|| StoreError::new("the commit gave no answer"))
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    /// Submits 1 to 8 in pairs while the commit of 0 is under way.
    fn behind_a_commit(
        commit: impl Fn(&[u8]) -> Result<Vec<bool>, StoreError> + Sync,
    ) -> Vec<Result<Vec<bool>, StoreError>> {
        let (queue, commit) = (&GroupCommit::new(), &commit);
        thread::scope(|scope| {
            let mut waiting = Vec::new();
            let first = queue.submit(&[0], |_| {
                waiting.extend(
                    [1, 3, 5, 7].map(|odd| scope.spawn(move || queue.submit(&[odd, odd + 1], commit))),
                );
                while queue.0.lock().unwrap().items.len() < 8 {
                    thread::yield_now();
                }
                Ok(vec![true])
            });
            assert_eq!(first, Ok(vec![true]));
            waiting.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    }

    #[test]
    fn threads_that_wait_together_share_a_commit_and_get_their_own_answers() {
        let answers = behind_a_commit(|items| {
            assert_eq!(items.len(), 8);
            Ok(items.iter().map(|item| item % 3 == 0).collect())
        });
        assert_eq!(
            answers,
            [[false, false], [true, false], [false, true], [false, false]].map(Vec::from).map(Ok)
        );
    }

    #[test]
    fn a_failed_commit_fails_its_whole_group() {
        let full = StoreError::new("disk full");
        assert_eq!(behind_a_commit(|_| Err(full.clone())), vec![Err(full.clone()); 4]);
    }
}
