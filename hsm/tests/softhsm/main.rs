//! Tests against SoftHSM, with OpenSSL as the judge of signatures.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

mod fixture;
mod listing;
mod pins;
mod sessions;
mod signing;
