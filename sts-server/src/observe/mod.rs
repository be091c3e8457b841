//! What the server tells its operator: the log and the metrics.

pub mod log;
pub mod metrics;
