//! Limits how many threads do a costly thing at once, and how many may wait for their turn.

use std::sync::{Condvar, Mutex, PoisonError};

pub struct Gate {
    width: u64,
    queue: u64,
    tickets: Mutex<Tickets>,
    moved: Condvar,
}

#[derive(Default)]
struct Tickets {
    issued: u64,
    returned: u64,
}

/// A turn, which lasts until this is dropped.
pub struct Turn<'a>(&'a Gate);

impl Gate {
    pub fn new(width: u64, queue: u64) -> Self {
        Self { width, queue, tickets: Mutex::default(), moved: Condvar::new() }
    }

    /// Waits for a turn, in the order of arrival. `None`, at once, if the queue is full.
    pub fn enter(&self) -> Option<Turn<'_>> {
        let mut tickets = self.tickets.lock().unwrap_or_else(PoisonError::into_inner);
        let ticket = tickets.issued;
        if ticket - tickets.returned >= self.width + self.queue {
            return None;
        }
        tickets.issued += 1;
        drop(self.moved.wait_while(tickets, |tickets| ticket >= tickets.returned + self.width));
        Some(Turn(self))
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.tickets.lock().unwrap_or_else(PoisonError::into_inner).returned += 1;
        self.0.moved.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn some_run_some_wait_and_the_rest_are_turned_away() {
        let gate = Gate::new(2, 1);
        let (first, _second) = (gate.enter().unwrap(), gate.enter().unwrap());
        thread::scope(|scope| {
            let waiting = scope.spawn(|| gate.enter().is_some());
            while gate.tickets.lock().unwrap().issued < 3 {
                thread::yield_now();
            }
            assert!(gate.enter().is_none());
            assert!(!waiting.is_finished());
            drop(first);
            assert!(waiting.join().unwrap());
        });
        assert!(gate.enter().is_some());
    }
}
