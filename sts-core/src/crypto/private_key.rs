//! The trait behind which private keys live, in a file or in a token.

use std::fmt;
use std::str::FromStr;

use zeroize::Zeroizing;

use super::Oaep;

/// A private key that the service can use without seeing it.
///
/// [`SoftwareKey`](crate::keys::SoftwareKey) implements it for key files, and the `sts-hsm` crate for
/// PKCS#11 tokens. Calls come from many threads and may block.
///
/// ```no_run
/// # use sts_core::keys::*;
/// # fn ask_card(_: &[u8; 32]) -> Result<Vec<u8>, String> { Ok(Vec::new()) }
/// struct CardTerminal;
///
/// impl PrivateKey for CardTerminal {
///     fn sign(&self, algorithm: SignatureAlgorithm, digest: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
///         match algorithm {
///             SignatureAlgorithm::EcdsaSha256 => ask_card(digest).map_err(KeyError::Unavailable),
///             other => Err(KeyError::Unsupported(format!("the card lacks {other}"))),
///         }
///     }
/// }
/// ```
pub trait PrivateKey: Send + Sync {
    /// Signs a SHA-256 digest. An ECDSA value is r‖s at fixed width; PSS uses MGF1 with SHA-256 and a
    /// salt of 32 bytes.
    fn sign(&self, algorithm: SignatureAlgorithm, digest: &[u8; 32]) -> Result<Vec<u8>, KeyError>;

    /// Whether a call may wait for a device or a network, rather than only compute.
    fn may_block(&self) -> bool {
        true
    }

    /// Decrypts with RSA-OAEP. Anybody can send a ciphertext that does not decrypt: that is
    /// [`KeyError::Unusable`], and must leave the key ready for the next call.
    fn decrypt(&self, oaep: Oaep, ciphertext: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let _ = (oaep, ciphertext);
        Err(KeyError::Unsupported("the key cannot decrypt".into()))
    }

    /// Finds out whether the key can be used now, and reconnects to its device if need be. It may
    /// block as long as a signature may.
    fn check(&self) -> Result<(), KeyError> {
        Ok(())
    }
}

/// How our own keys sign. Verification accepts further digests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SignatureAlgorithm {
    /// RSA with PKCS#1 v1.5 padding.
    RsaSha256,
    /// RSA-PSS, the only padding that an SMC-B's signing key offers.
    RsaPssSha256,
    /// ECDSA on the key's curve.
    EcdsaSha256,
}

impl SignatureAlgorithm {
    fn name(self) -> &'static str {
        match self {
            Self::RsaSha256 => "rsa-sha256",
            Self::RsaPssSha256 => "rsa-pss-sha256",
            Self::EcdsaSha256 => "ecdsa-sha256",
        }
    }
}

impl fmt::Display for SignatureAlgorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for SignatureAlgorithm {
    type Err = KeyError;

    fn from_str(name: &str) -> Result<Self, KeyError> {
        let known = [Self::RsaSha256, Self::RsaPssSha256, Self::EcdsaSha256];
        known.into_iter().find(|algorithm| algorithm.name() == name).ok_or_else(|| {
            KeyError::Unusable(format!(
                "unknown algorithm {name:?}: use rsa-pss-sha256, rsa-sha256 or ecdsa-sha256"
            ))
        })
    }
}

/// Why a key could not be loaded or used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The key cannot be reached just now; a later try may work.
    #[error("{0}")]
    Unavailable(String),
    /// The key will not work until an operator changes something.
    #[error("{0}")]
    Unusable(String),
    /// The key lacks the algorithm, whatever the input.
    #[error("{0}")]
    Unsupported(String),
}
