//! Keeps calls out of a module while it is restarted, because `C_Finalize` must be alone in it.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::sync::lock;

/// How long new calls are held back for running ones to return. One that hangs prevents the restart.
const DRAIN: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Gate {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    inside: usize,
    closed: bool,
    last_closed: Option<Instant>,
}

/// Held for as long as a thread uses the module.
pub(crate) struct Pass<'a>(&'a Gate);

impl Gate {
    pub(crate) fn enter(&self) -> Pass<'_> {
        let open = self.changed.wait_while(lock(&self.state), |state| state.closed);
        open.unwrap_or_else(PoisonError::into_inner).inside += 1;
        Pass(self)
    }

    /// Runs `work` with nobody inside, unless that was tried less than `pause` ago or somebody stays.
    pub(crate) fn alone(&self, pause: Duration, work: impl FnOnce()) {
        let mut state = lock(&self.state);
        if state.closed || state.last_closed.is_some_and(|last| last.elapsed() < pause) {
            return;
        }
        state.closed = true;
        let drained = self.changed.wait_timeout_while(state, DRAIN, |state| state.inside > 0);
        let is_empty = drained.unwrap_or_else(PoisonError::into_inner).0.inside == 0;
        if is_empty {
            work();
        }
        let mut state = lock(&self.state);
        state.closed = false;
        state.last_closed = Some(Instant::now());
        self.changed.notify_all();
    }
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        state.inside -= 1;
        if state.closed {
            self.0.changed.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_is_done_only_with_nobody_inside_and_after_the_pause() {
        let (gate, mut done) = (Gate::default(), Vec::new());
        let pass = gate.enter();
        gate.alone(Duration::ZERO, || done.push("occupied"));
        drop(pass);
        gate.alone(Duration::MAX, || done.push("early"));
        gate.alone(Duration::ZERO, || done.push("free"));
        assert_eq!(done, ["free"]);
    }
}
