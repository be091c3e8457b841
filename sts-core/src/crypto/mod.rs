//! Algorithms and keys, on top of the system's OpenSSL.

mod algorithm;
mod contexts;
mod oaep;
mod private_key;
mod public_key;
mod symmetric;

pub(crate) use algorithm::{Digest, HMAC_SHA256, Scheme, SignatureMethod, sha256};
pub(crate) use contexts::{Contexts, Purpose};
pub use oaep::{Oaep, OaepDigest};
pub use private_key::{KeyError, PrivateKey, SignatureAlgorithm};
pub(crate) use public_key::{KeyValue, PublicKey, is_supported_curve, is_supported_field};
pub use symmetric::Cipher;
pub(crate) use symmetric::Secret;

/// Why a public key is not one that we work with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PublicKeyError {
    #[error("the public key is malformed")]
    Malformed,
    #[error("the key is neither RSA nor on a supported curve (P-256, P-384, P-521, brainpool)")]
    Unsupported,
    #[error("an RSA key of {0} bits is too weak: at least 2048 are needed")]
    Weak(u32),
}

/// Compares secrets in constant time.
pub(crate) fn secrets_equal(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len() && openssl::memcmp::eq(a, b)
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N], KeyError> {
    let mut bytes = [0; N];
    fill_randomly(&mut bytes).map(|()| bytes)
}

/// From the operating system, which for a few bytes is quicker than OpenSSL's generator.
fn fill_randomly(bytes: &mut [u8]) -> Result<(), KeyError> {
    getrandom::fill(bytes).map_err(|error| KeyError::Unavailable(format!("no random numbers: {error}")))
}

impl From<openssl::error::ErrorStack> for KeyError {
    fn from(error: openssl::error::ErrorStack) -> Self {
        Self::Unusable(format!("OpenSSL failed: {error}"))
    }
}
