//! The service through its public calls, where a test needs to set the time or break the store.

mod domain;
mod model;
mod service_provider;
pub(crate) mod tbauth;
