//! PKCS#11 keys for `sts-core`: smart cards and HSMs, named by RFC 7512 URI.
//!
//! ```no_run
//! use sts_core::keys::{PrivateKey, SignatureAlgorithm};
//! use sts_hsm::{Options, TokenKey};
//!
//! let uri = "pkcs11:token=smcb;object=osig\
//!            ?module-path=/usr/lib/softhsm/libsofthsm2.so&pin-source=file:pin.txt";
//! let key = TokenKey::open(&uri.parse()?, Options::new().sessions(8))?;
//! let signature = key.sign(SignatureAlgorithm::EcdsaSha256, &[0; 32])?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Drop every key before the process exits. Dropping the last key finalises its module, and some
//! modules crash if the process exits during a call; see [`has_threads`].

mod error;
mod gate;
mod key;
mod list;
mod login;
mod module;
mod oaep;
mod object;
mod pin;
mod sync;
mod token;
mod uri;
mod workers;

pub use error::Error;
pub use key::{Options, TokenKey};
pub use list::{KeyInfo, TokenInfo, list};
pub use login::{PinState, has_refused_pin};
pub use secrecy::SecretString;
pub use uri::Uri;
pub use workers::has_threads;
