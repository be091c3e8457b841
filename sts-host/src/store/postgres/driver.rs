//! Lets threads that block use the asynchronous PostgreSQL client, always with a deadline.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

/// A thread that serves the sockets until this is dropped. It notices at once when an idle one closes.
pub struct Driver {
    pub handle: Handle,
    _stop: oneshot::Sender<()>,
}

impl Driver {
    pub fn start() -> std::io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (handle, (_stop, stopped)) = (runtime.handle().clone(), oneshot::channel());
        thread::Builder::new().name("postgres".into()).spawn(move || runtime.block_on(stopped))?;
        Ok(Self { handle, _stop })
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// `None` when the time is over. Unlike a runtime's `block_on`, this may be called on any thread.
pub fn wait<T>(time_limit: Duration, future: impl Future<Output = T>) -> Option<T> {
    let deadline = Instant::now() + time_limit;
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        thread::park_timeout(deadline.checked_duration_since(Instant::now())?);
    }
}
