//! What one reading of the configuration gives to requests, and how the next takes its place.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{mem, thread};

use sts_core::Service;
use sts_host::setup::ConfiguredCertificate;

use super::documents::Documents;
use super::health::Health;
use super::{federation_metadata, tls};

/// How long `close` waits for the connections of a stopped server to drop their snapshots.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(1);
const RELEASE_POLL: Duration = Duration::from_millis(5);

/// A request keeps the snapshot that it began with.
pub struct Snapshot {
    pub service: Service,
    pub tls: tls::Settings,
    pub documents: Documents,
    pub federation_metadata: federation_metadata::Cache,
    pub max_message_bytes: usize,
    pub has_certificate_sign_in: bool,
    /// Whether any of TBAuth's cards is in a PKCS#11 token.
    pub has_card_in_token: bool,
    pub health: Health,
    pub certificates: Vec<ConfiguredCertificate>,
}

/// Owns every snapshot in use, so that a request is never the one to drop a key. Closing a
/// PKCS#11 module blocks, and crashes if another thread signs or the process exits meanwhile.
pub struct Snapshots(Mutex<Owned>);

#[derive(Default)]
struct Owned {
    current: Option<Arc<Snapshot>>,
    retired: Vec<Arc<Snapshot>>,
}

impl Snapshots {
    pub fn new(first: Snapshot) -> Self {
        Self(Mutex::new(Owned { current: Some(Arc::new(first)), retired: Vec::new() }))
    }

    /// `None` once the server has stopped.
    pub fn current(&self) -> Option<Arc<Snapshot>> {
        self.owned().current.clone()
    }

    /// Gives `next` to all requests from now on, unless the server has stopped.
    pub fn replace(&self, next: Snapshot) {
        let mut owned = self.owned();
        let mut next = Arc::new(next);
        if let Some(current) = &mut owned.current {
            mem::swap(current, &mut next);
        }
        owned.retired.push(next);
    }

    /// Drops the replaced snapshots that no request uses any more, and says whether that was all.
    pub fn drop_unused(&self) -> bool {
        let mut owned = self.owned();
        let unused: Vec<_> = owned.retired.extract_if(.., |old| Arc::strong_count(old) == 1).collect();
        let is_done = owned.retired.is_empty();
        // Requests must not wait for a slow card to close.
        drop(owned);
        drop(unused);
        is_done
    }

    /// Drops all keys. Those that a thread still uses are left open for the process's end.
    pub fn close(&self) {
        let mut owned = self.owned();
        let last = owned.current.take();
        owned.retired.extend(last);
        drop(owned);
        let deadline = Instant::now() + RELEASE_TIMEOUT;
        while !self.drop_unused() && Instant::now() < deadline {
            thread::sleep(RELEASE_POLL);
        }
        mem::forget(mem::take(&mut self.owned().retired));
    }

    fn owned(&self) -> MutexGuard<'_, Owned> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
