//! A private key with its certificate, and the proof that the two belong together.

use std::fmt;
use std::sync::Arc;

use super::Certificate;
use crate::crypto::{KeyError, Oaep, PrivateKey, Secret, SignatureAlgorithm, SignatureMethod, sha256};

/// A private key and its certificate. Whatever takes one checks that they match.
#[derive(Clone)]
pub struct KeyPair {
    key: Arc<dyn PrivateKey>,
    certificate: Certificate,
    algorithm: Option<SignatureAlgorithm>,
}

impl KeyPair {
    /// Pairs a key with its certificate.
    pub fn new(key: Arc<dyn PrivateKey>, certificate: Certificate) -> Self {
        Self { key, certificate, algorithm: None }
    }

    /// Signs with this algorithm instead of the default for the key's use.
    #[must_use]
    pub fn with_algorithm(self, algorithm: SignatureAlgorithm) -> Self {
        Self { algorithm: Some(algorithm), ..self }
    }

    /// The key's certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Finds out whether the key can be used now; see [`PrivateKey::check`].
    pub fn check(&self) -> Result<(), KeyError> {
        self.key.check()
    }

    /// The key itself, which nothing has checked against the certificate yet.
    pub fn private_key(&self) -> &dyn PrivateKey {
        &*self.key
    }

    /// Signs once and checks the result: a token shows no other way whether its key is the certificate's.
    pub(crate) fn into_signer(self, default_for_rsa: SignatureAlgorithm) -> Result<Signer, KeyError> {
        let public = self.certificate.public_key().clone();
        public.check_strength().map_err(|error| KeyError::Unusable(error.to_string()))?;
        let default = if public.is_rsa() { default_for_rsa } else { SignatureAlgorithm::EcdsaSha256 };
        let algorithm = self.algorithm.unwrap_or(default);
        if public.is_rsa() == (algorithm == SignatureAlgorithm::EcdsaSha256) {
            return Err(KeyError::Unusable(format!(
                "the certificate's {public} key cannot sign with {algorithm}"
            )));
        }
        let mismatch = format!("the key does not match the certificate of {}", self.certificate.subject());
        let signer = Signer { key: self.key, certificate: self.certificate, algorithm };
        match signer.sign(PROBE) {
            Ok(signature) if public.verifies(signer.method(), PROBE, &signature) => Ok(signer),
            Ok(_) => Err(KeyError::Unusable(mismatch)),
            Err(KeyError::Unusable(cause)) => {
                Err(KeyError::Unusable(format!("{mismatch}, or cannot sign: {cause}")))
            }
            Err(error) => Err(error),
        }
    }

    /// Decrypts once and checks the result. A key for decrypting may not be allowed to sign.
    pub(crate) fn into_decrypter(self) -> Result<Decrypter, KeyError> {
        let public = self.certificate.encryption_key().map_err(KeyError::Unusable)?;
        let encrypted = public.encrypt(Oaep::COMMON, &Secret::new(PROBE.to_vec()))?;
        let mismatch = format!("the key does not match the certificate of {}", self.certificate.subject());
        match self.key.decrypt(Oaep::COMMON, &encrypted) {
            Ok(plain) if *plain == PROBE => Ok(Decrypter { key: self.key, certificate: self.certificate }),
            Ok(_) => Err(KeyError::Unusable(mismatch)),
            Err(KeyError::Unusable(cause)) => {
                Err(KeyError::Unusable(format!("{mismatch}, or cannot decrypt: {cause}")))
            }
            Err(error) => Err(error),
        }
    }
}

const PROBE: &[u8] = b"sts: does this key match its certificate?";

impl fmt::Debug for KeyPair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyPair").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}

/// A key that has shown that it signs for its certificate.
#[derive(Clone)]
pub(crate) struct Signer {
    key: Arc<dyn PrivateKey>,
    pub certificate: Certificate,
    pub algorithm: SignatureAlgorithm,
}

impl Signer {
    pub fn method(&self) -> SignatureMethod {
        self.algorithm.into()
    }

    /// The same key, with PSS if it is RSA.
    pub fn with_pss(&self) -> Self {
        let is_rsa = self.certificate.public_key().is_rsa();
        Self {
            algorithm: if is_rsa { SignatureAlgorithm::RsaPssSha256 } else { self.algorithm },
            ..self.clone()
        }
    }

    /// The same key for decrypting, if it is of that kind.
    pub fn decrypter(&self) -> Option<Decrypter> {
        self.certificate
            .public_key()
            .is_rsa()
            .then(|| Decrypter { key: self.key.clone(), certificate: self.certificate.clone() })
    }

    pub fn sign(&self, data: &[u8]) -> Result<Vec<u8>, KeyError> {
        self.key.sign(self.algorithm, &sha256(data))
    }
}

/// A key that has shown that it decrypts for its certificate.
#[derive(Clone)]
pub(crate) struct Decrypter {
    key: Arc<dyn PrivateKey>,
    pub certificate: Certificate,
}

impl Decrypter {
    pub fn decrypt(&self, oaep: Oaep, ciphertext: &[u8]) -> Result<Secret, KeyError> {
        self.key.decrypt(oaep, ciphertext).map(Secret)
    }
}
