//! Keeps the service's threads from all computing at once.
//!
//! They would starve the threads that read requests. The backlog would then grow unseen in the sockets,
//! and nobody would be told that the server is overloaded.

use std::cell::Cell;
use std::sync::{Arc, LazyLock};
use std::thread;

use sts_core::keys::{KeyError, Oaep, PrivateKey, SignatureAlgorithm};
use sts_host::semaphore::{Permit, Semaphore};
use zeroize::Zeroizing;

/// More than one, so that a core is not idle while the next thread wakes.
const THREADS_PER_CORE: usize = 2;

static SHARES: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(THREADS_PER_CORE * thread::available_parallelism().map_or(1, usize::from))
});

thread_local!(static IS_RATIONED: Cell<bool> = const { Cell::new(false) });

/// From now on, the calling thread waits for its share.
pub fn ration_this_thread() {
    IS_RATIONED.set(true);
}

/// The right to compute. A thread that reads requests needs none, since it must not wait.
fn share() -> Option<Permit<'static>> {
    IS_RATIONED.get().then(|| SHARES.acquire_behind(usize::MAX)).flatten()
}

/// Makes a key in memory wait for a core. A key in a token uses none, and stays as it is.
pub fn rationed(key: Arc<dyn PrivateKey>) -> Arc<dyn PrivateKey> {
    if key.may_block() { key } else { Arc::new(RationedKey(key)) }
}

struct RationedKey(Arc<dyn PrivateKey>);

// A method left to its default would silently hide the key's own.
#[deny(clippy::missing_trait_methods)]
impl PrivateKey for RationedKey {
    fn sign(&self, algorithm: SignatureAlgorithm, digest: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
        let _core = share();
        self.0.sign(algorithm, digest)
    }

    fn decrypt(&self, oaep: Oaep, ciphertext: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let _core = share();
        self.0.decrypt(oaep, ciphertext)
    }

    fn check(&self) -> Result<(), KeyError> {
        self.0.check()
    }

    fn may_block(&self) -> bool {
        self.0.may_block()
    }
}
