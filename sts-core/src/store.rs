//! What the service must remember. The embedder decides where.

use std::fmt::Display;

use chrono::{DateTime, Utc};

/// The service's memory. Calls come from many threads and may block.
///
/// A token and all its renewals form a *family*. Issuing and renewing write nothing: a token's signed ID
/// names its family. When a call fails, the request that needed it is refused.
pub trait Store: Send + Sync {
    /// Records that a family has ended. The record must be durable on return, and may be removed after
    /// `keep_until`. A repeated call is fine and never shortens that time.
    fn cancel(&self, family: &str, keep_until: DateTime<Utc>) -> Result<(), StoreError>;

    /// Whether the family has been cancelled.
    fn is_cancelled(&self, family: &str) -> Result<bool, StoreError>;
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
