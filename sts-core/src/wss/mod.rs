//! The WS-Security header and what it proves.

mod header;
mod timestamp;
pub(crate) mod token_reference;

pub(crate) use header::Security;
pub(crate) use timestamp::{Clock, DEFAULT_SKEW, write_timestamp};
