//! One line on the terminal that says how far a measurement is.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

const INTERVAL: Duration = Duration::from_millis(250);
const CLEAR_LINE: &str = "\r\x1b[K";

/// Shows `status` while `work` runs, if standard error is a terminal.
pub fn during<T>(status: impl Fn() -> String + Send, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() {
        return work();
    }
    let (running, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            // Progress that cannot be shown is no reason to stop.
            while ended.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let _ = write!(io::stderr(), "{CLEAR_LINE}{}", status());
            }
            let _ = write!(io::stderr(), "{CLEAR_LINE}");
        });
        let result = work();
        drop(running);
        result
    })
}
