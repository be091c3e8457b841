//! The protocol.

#[path = "crypto/private_key.rs"]
pub mod keys;
