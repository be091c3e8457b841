//! What the service must remember. The embedder decides where.

use std::fmt::Display;

use chrono::{DateTime, Utc};

/// The service's memory. Calls come from many threads and may block.
///
/// A token and all its renewals form a *family*. Issuing and renewing write nothing: a token's signed ID
/// names its family. When a call fails, the request that needed it is refused.
/// `examples/connector.rs` implements the two methods that TBAuth needs.
pub trait Store: Send + Sync {
    /// Records that a family has ended. The record must be durable on return, and may be removed after
    /// `keep_until`. A repeated call is fine and never shortens that time.
    fn cancel(&self, family: &str, keep_until: DateTime<Utc>) -> Result<(), StoreError>;

    /// Whether the family has been cancelled.
    fn is_cancelled(&self, family: &str) -> Result<bool, StoreError>;

    /// When the store last lost records, as in a restore from a backup. Older tokens may have been
    /// cancelled, so they no longer count.
    fn remembers_since(&self) -> Result<Option<DateTime<Utc>>, StoreError> {
        Ok(None)
    }

    /// Records a message and says whether it is new. Of all calls with one key, on any thread or node,
    /// exactly one gets `true`. The record must be durable on return, and may go after `keep_until`.
    ///
    /// TBAuth alone does not need it.
    fn accept_once(&self, key: &[u8; 32], keep_until: DateTime<Utc>) -> Result<bool, StoreError> {
        let _ = (key, keep_until);
        Err(StoreError::new("it does not record messages"))
    }

    /// The secret that all nodes share: `candidate`, unless one is stored already. A domain's tokens are
    /// sealed with it, so that they do not outlive the store that knows their cancellations.
    ///
    /// TBAuth alone does not need it.
    fn secret(&self, candidate: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        let _ = candidate;
        Err(StoreError::new("it keeps no secret"))
    }

    /// Like [`secret`](Self::secret), but a second one that survives a restore. Pseudonyms derive from it.
    ///
    /// Only browser sign-in needs it.
    fn lasting_secret(&self, candidate: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        let _ = candidate;
        Err(StoreError::new("it keeps no lasting secret"))
    }

    /// The latest value under this key, such as a browser's encrypted session. It may be past its time.
    ///
    /// Only browser sign-in needs it. Without it, a visitor's token grows with their peer's claims.
    fn record(&self, key: &[u8; 32]) -> Result<Option<Vec<u8>>, StoreError> {
        let _ = key;
        Err(StoreError::new("it keeps no records"))
    }

    /// Replaces `old` by `new` and says `true`, but only if the key holds exactly `old`. `None` stands for no
    /// record. The change must be atomic across nodes and durable on return; it may go after `keep_until`.
    ///
    /// Only browser sign-in needs it.
    fn swap_record(
        &self,
        key: &[u8; 32],
        old: Option<&[u8]>,
        new: Option<&[u8]>,
        keep_until: DateTime<Utc>,
    ) -> Result<bool, StoreError> {
        let _ = (key, old, new, keep_until);
        Err(StoreError::new("it keeps no records"))
    }
}

/// Why a store could not answer. The cause goes to the log, never to the caller.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct StoreError(String);

impl StoreError {
    /// An error with this cause.
    pub fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}
