//! Counts TLS handshakes that began and never completed. actix drops their errors and addresses unseen.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};

use openssl::ex_data::Index;
use openssl::ssl::{Ssl, SslRef};

use crate::metrics;

static SLOT: LazyLock<Option<Index<Ssl, Handshake>>> = LazyLock::new(|| Ssl::new_ex_index().ok());

/// Lives as long as its connection.
struct Handshake {
    is_complete: AtomicBool,
}

/// A client that is asked for another key share says hello twice.
pub fn begun(connection: &mut SslRef) {
    if let Some(slot) = SLOT.filter(|&slot| connection.ex_data(slot).is_none()) {
        connection.set_ex_data(slot, Handshake { is_complete: AtomicBool::new(false) });
    }
}

pub fn completed(connection: &SslRef) {
    if let Some(handshake) = SLOT.and_then(|slot| connection.ex_data(slot)) {
        handshake.is_complete.store(true, Ordering::Relaxed);
    }
}

impl Drop for Handshake {
    fn drop(&mut self) {
        if !*self.is_complete.get_mut() {
            metrics::handshake_failed();
        }
    }
}
