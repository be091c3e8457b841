//! XML Signature, in the narrow profile that SAML and WS-Security need.
//!
//! References stay within the document, and the only transforms are the enveloped signature, C14N and
//! WS-Security's STR-Transform.

mod detached;
pub(crate) mod key_info;
mod sign;
mod signature;
mod verify;

pub(crate) use detached::{Dereferenced, VerifyingKey};
pub(crate) use sign::{DetachedSignature, Form, SigningKey, sign_detached, sign_enveloped};
pub(crate) use signature::{ENVELOPED, Signature, Strictness};
pub(crate) use verify::{Verified, verify_enveloped, verify_octets};

use crate::crypto::PublicKeyError;
use crate::pki::CertificateError;
use crate::xml::XmlError;

/// Why a signature is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SignatureError {
    #[error(transparent)]
    Xml(#[from] XmlError),
    #[error(transparent)]
    Key(#[from] PublicKeyError),
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    #[error("the {0} is not signed")]
    Unsigned(String),
    #[error("the {kind} {uri} is not accepted")]
    Algorithm { kind: &'static str, uri: String },
    #[error("SHA-1 is not accepted ({0})")]
    Sha1(&'static str),
    #[error("the reference {0:?} does not name an element of this document")]
    ExternalReference(String),
    #[error("the signature does not cover exactly the {0} that holds it")]
    NotEnveloped(String),
    #[error("the digest of {0} does not match: it was changed after signing, if only by reformatting")]
    Digest(String),
    #[error("the signature value does not match: another key made it, or SignedInfo was changed")]
    Value,
    #[error("the reference {0:?} {1}")]
    Reference(String, &'static str),
    #[error("the signature was not made by a trusted key{0}")]
    WrongKey(String),
}

fn refused(kind: &'static str, uri: &str) -> SignatureError {
    SignatureError::Algorithm { kind, uri: uri.into() }
}

#[cfg(test)]
pub(crate) mod tests;
