//! Locks as this crate takes them.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Ignores poisoning: only a caller's PIN prompt can panic under a lock, and it leaves the state whole.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
