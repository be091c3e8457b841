//! The service through its public calls, where a test needs to set the time or break the store.

pub(crate) mod tbauth;
