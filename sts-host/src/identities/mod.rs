//! The identities of this trust domain: what is known of each, how it gets into the store, and sign-in.

mod codes;
mod directory;
pub mod import;
mod ldap;
mod password;
mod registry;
mod source;
#[cfg(test)]
mod tests;
mod throttle;

pub(crate) use self::directory::StoredDirectory;
pub(crate) use self::ldap::Ldap;
pub(crate) use self::source::PasswordSource;
pub(crate) use self::throttle::{ThrottleCounts, ThrottleSettings};
