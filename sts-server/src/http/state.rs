//! What all connections share.

use std::sync::Arc;

use tokio::runtime::Handle;

use super::admission::Admission;
use super::snapshot::Snapshots;

pub struct State {
    pub snapshots: Arc<Snapshots>,
    pub admission: Admission,
    /// The threads that may block.
    pub pool: Handle,
}
