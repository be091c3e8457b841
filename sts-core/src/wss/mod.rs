//! The WS-Security header: what it proves on receipt, and how we write it.

mod coverage;
mod decrypt;
mod derived;
mod header;
mod key_name;
mod key_ring;
mod password;
mod protect;
mod receive;
mod recipient;
mod timestamp;
pub(crate) mod token_reference;

pub(crate) use coverage::{Part, RequiredProtection};
pub(crate) use header::Security;
pub(crate) use key_name::PresentedCertificate;
pub(crate) use password::UsernameToken;
pub(crate) use protect::{Content, Encryption, ProtectedMessage, Protection, Signing};
pub(crate) use receive::{SecuredMessage, receive};
pub(crate) use recipient::{Holder, KeyOwner, Recipient, decrypt_in_place, proof_key};
pub(crate) use timestamp::{Clock, DEFAULT_SKEW, write_timestamp};

#[cfg(test)]
mod tests;
