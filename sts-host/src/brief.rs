//! Lets a request be answered on the thread that read it, as long as nothing makes it wait.
//!
//! Handing a request to another thread and back costs a third of a signature. So it is first attempted in
//! place. Whatever would wait calls [`wait`], which spoils the attempt: its answer is thrown away, and the
//! request starts again on a thread that may block. An attempt changes nothing, so that is safe.

use std::cell::RefCell;

use chrono::{DateTime, Utc};
use sts_core::store::StoreError;

/// A message's key, and until when it is kept.
pub type Message = ([u8; 32], DateTime<Utc>);

#[derive(Default)]
struct Attempt {
    is_spoilt: bool,
    messages: Vec<Message>,
}

thread_local!(static ATTEMPT: RefCell<Option<Attempt>> = const { RefCell::new(None) });

/// Gives `work`'s result, which holds only once the store has accepted all the messages as new.
pub fn attempt<T>(work: impl FnOnce() -> T) -> Option<(T, Vec<Message>)> {
    struct Reset;
    impl Drop for Reset {
        fn drop(&mut self) {
            ATTEMPT.set(None);
        }
    }

    let _even_after_a_panic = Reset;
    ATTEMPT.set(Some(Attempt::default()));
    let result = work();
    ATTEMPT.take().filter(|attempt| !attempt.is_spoilt).map(|attempt| (result, attempt.messages))
}

/// Must precede anything that may take long or changes something.
pub fn wait() -> Result<(), StoreError> {
    ATTEMPT.with_borrow_mut(|attempt| {
        let Some(attempt) = attempt else { return Ok(()) };
        attempt.is_spoilt = true;
        Err(StoreError::new("this thread must not wait"))
    })
}

/// Leaves it to the attempt's owner to record a message. False outside an attempt.
pub fn defer(message: Message) -> bool {
    ATTEMPT
        .with_borrow_mut(|attempt| attempt.as_mut().map(|attempt| attempt.messages.push(message)).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_spoils_the_attempt_even_if_its_error_is_swallowed() {
        let message = ([1; 32], DateTime::UNIX_EPOCH);
        assert_eq!(attempt(|| defer(message)), Some((true, vec![message])));
        assert_eq!(attempt(|| wait().is_err()), None);
        assert!(wait().is_ok() && !defer(message));
    }
}
