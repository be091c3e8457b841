//! Limits how many threads do a costly thing at once. Those that must wait go in the order of arrival.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A counting semaphore for threads that may block.
pub struct Semaphore(Mutex<State>);

struct State {
    /// Zero while anybody waits: a returned permit goes straight to the first waiter.
    free: usize,
    /// Each waiter has its own condition, so that a returned permit wakes one thread.
    waiting: VecDeque<Arc<Condvar>>,
}

/// Is returned when dropped, even in a panic.
pub struct Permit<'a>(&'a Semaphore);

impl Semaphore {
    pub fn new(permits: usize) -> Self {
        Self(Mutex::new(State { free: permits, waiting: VecDeque::new() }))
    }

    /// `None` if no permit became free in time.
    pub fn acquire_within(&self, timeout: Duration) -> Option<Permit<'_>> {
        self.acquire(usize::MAX, timeout)
    }

    /// `None`, at once, if `max_waiting` threads wait already.
    pub fn acquire_behind(&self, max_waiting: usize) -> Option<Permit<'_>> {
        self.acquire(max_waiting, Duration::MAX)
    }

    fn acquire(&self, max_waiting: usize, timeout: Duration) -> Option<Permit<'_>> {
        let mut state = self.state();
        if state.free > 0 {
            state.free -= 1;
            return Some(Permit(self));
        }
        if state.waiting.len() >= max_waiting {
            return None;
        }
        let own = Arc::new(Condvar::new());
        state.waiting.push_back(own.clone());
        let is_waiting = |state: &mut State| state.waiting.iter().any(|waiter| Arc::ptr_eq(waiter, &own));
        let (mut state, wait) =
            own.wait_timeout_while(state, timeout, is_waiting).unwrap_or_else(PoisonError::into_inner);
        if wait.timed_out() {
            state.waiting.retain(|waiter| !Arc::ptr_eq(waiter, &own));
            return None;
        }
        Some(Permit(self))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        match state.waiting.pop_front() {
            Some(next) => {
                drop(state);
                next.notify_one();
            }
            None => state.free += 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    fn await_waiters(semaphore: &Semaphore, count: usize) {
        while semaphore.state().waiting.len() < count {
            thread::yield_now();
        }
    }

    #[test]
    fn some_run_some_wait_and_the_rest_are_turned_away() {
        let semaphore = Semaphore::new(2);
        let enter = || semaphore.acquire_behind(1);
        let (first, _second) = (enter().unwrap(), enter().unwrap());
        thread::scope(|scope| {
            let waiting = scope.spawn(|| enter().is_some());
            await_waiters(&semaphore, 1);
            assert!(enter().is_none());
            assert!(!waiting.is_finished());
            drop(first);
            assert!(waiting.join().unwrap());
        });
        assert!(enter().is_some());
    }

    #[test]
    fn waiters_go_in_the_order_of_arrival() {
        let (semaphore, order) = (&Semaphore::new(1), &Mutex::new(Vec::new()));
        thread::scope(|scope| {
            let _held = semaphore.acquire_behind(0).unwrap();
            for number in 1..=5 {
                scope.spawn(move || {
                    let _permit = semaphore.acquire_behind(5).unwrap();
                    order.lock().unwrap().push(number);
                });
                await_waiters(semaphore, number);
            }
        });
        assert_eq!(*order.lock().unwrap(), [1, 2, 3, 4, 5]);
    }

    #[test]
    fn a_waiter_that_gives_up_takes_no_permit_with_it() {
        let semaphore = Semaphore::new(1);
        let held = semaphore.acquire_within(Duration::ZERO).unwrap();
        assert!(semaphore.acquire_within(Duration::ZERO).is_none());
        drop(held);
        assert!(semaphore.acquire_within(Duration::ZERO).is_some());
    }
}
