//! What is known of an identity. The store keeps it, and `identities` signs people in with it.

mod identity;
mod totp;

pub(crate) use self::identity::claim_name;
pub use self::identity::{CertificateRecord, ClaimValue, Draft, ROLE, Record, fold, parse_level};
pub use self::totp::TotpSecret;
pub(crate) use self::totp::step_at;
