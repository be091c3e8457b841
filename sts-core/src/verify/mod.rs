//! The relying party: checks an assertion or a whole message, and says which check failed.
//!
//! ```no_run
//! use sts_core::{keys::Certificate, verify::Verifier};
//! # fn example(issuer: Certificate, token: &[u8], now: chrono::DateTime<chrono::Utc>) {
//!
//! let verifier = Verifier::new([issuer]).audience("urn:example:service");
//! match verifier.verify(token, now) {
//!     Ok(assertion) => println!("{:?} has {:?}", assertion.subject(), assertion.claims()),
//!     Err(error) => println!("the {} check failed: {error}", error.check()),
//! }
//! # }
//! ```

mod error;
mod inspect;
mod message;
mod verifier;

pub use error::{Check, VerifyError};
pub use inspect::{Inspection, SignatureSummary, inspect};
pub use message::{ServiceProvider, VerifiedMessage};
pub use verifier::{VerifiedAssertion, Verifier};

pub use crate::saml::{Assertion, Confirmation, SamlVersion};

#[cfg(test)]
mod tests;
