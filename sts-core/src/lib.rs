//! A WS-Trust security token service, its client and its relying party, without any I/O.
//!
//! Time, keys and the store are passed in, and the caller does the HTTPS.
//!
//! | To | Use |
//! |---|---|
//! | answer requests | [`Service`], set up with [`tbauth`] or a [`domain`], [`keys`] and a [`store`] |
//! | sign browsers in | [`Service::browse`], with the types of [`web`] |
//! | offer a directory of identities | [`attributes`] |
//! | ask for tokens | [`client`] |
//! | accept tokens | [`verify`] |
//! | learn a partner's keys | [`metadata`] |

pub mod attributes;
mod audit;
pub mod client;
mod crypto;
pub mod domain;
mod dsig;
#[cfg(fuzzing)]
pub mod fuzzing;
pub mod metadata;
mod pki;
#[doc(hidden)]
pub mod precheck;
mod profile;
mod saml;
mod sealed_state;
mod service;
mod settings;
mod soap;
pub mod store;
#[cfg(test)]
mod testing;
mod token;
mod trust;
pub mod verify;
pub mod web;
mod wss;
mod xenc;
mod xml;

pub use audit::{Audit, Outcome};
pub use profile::tbauth;
pub use saml::{Claims, SamlVersion};
pub use service::{Endpoint, Request, Response, Service, ServiceBuilder};
pub use settings::SetupError;
pub use trust::Operation;

/// Private keys and certificates.
pub mod keys {
    pub use crate::crypto::{KeyError, Oaep, OaepDigest, PrivateKey, SignatureAlgorithm};
    pub use crate::pki::{Certificate, CertificateError, KeyPair, Revocation, SoftwareKey, TrustAnchors};
}
