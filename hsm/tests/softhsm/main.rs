//! Tests against SoftHSM and NSS, with OpenSSL checking signatures and making ciphertexts.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

mod decryption;
mod fixture;
mod listing;
mod nss;
mod pins;
mod sessions;
mod signing;
