//! The ways in which a message names a certificate, and a cache of parsed ones.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use super::{Certificate, CertificateError};
use crate::crypto::Digest;

const MAX_CACHED: usize = 512;
const MAX_CACHED_BYTES: usize = 8 << 10;

/// A certificate that a message names without including it.
#[derive(Clone, Debug)]
pub(crate) enum CertificateName {
    Thumbprint(Vec<u8>),
    KeyIdentifier(Vec<u8>),
    IssuerSerial { issuer: String, serial: String },
}

impl CertificateName {
    pub fn of(certificate: &Certificate) -> Self {
        Self::Thumbprint(certificate.thumbprint().to_vec())
    }

    pub fn matches(&self, certificate: &Certificate) -> bool {
        match self {
            Self::Thumbprint(digest) => digest == certificate.thumbprint(),
            Self::KeyIdentifier(id) => id == certificate.key_identifier(),
            Self::IssuerSerial { issuer, serial } => {
                plain_number(serial) == certificate.serial_number()
                    && certificate.issuer_name().matches(issuer)
            }
        }
    }

    /// The key under which a directory finds possible matches. It is stored, so its form is fixed.
    pub fn lookup_key(&self) -> String {
        let key = |kind: &str, bytes: &[u8]| {
            let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
            kind.chars()
                .chain([':'])
                .chain(digits.filter_map(|digit| char::from_digit(digit.into(), 16)))
                .collect()
        };
        // Hashing bounds what a caller can have looked up.
        match self {
            Self::Thumbprint(digest) => key("sha1", digest.get(..20).unwrap_or_default()),
            Self::KeyIdentifier(id) => key("ski", &Digest::Sha1.of(id)),
            Self::IssuerSerial { serial, .. } => {
                key("serial", &Digest::Sha1.of(plain_number(serial).as_bytes()))
            }
        }
    }
}

fn plain_number(serial: &str) -> &str {
    Some(serial.trim_start_matches(['+', '0'])).filter(|digits| !digits.is_empty()).unwrap_or("0")
}

impl fmt::Display for CertificateName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let base64 = crate::xml::value::to_base64;
        match self {
            Self::Thumbprint(digest) => write!(f, "the thumbprint {}", base64(digest)),
            Self::KeyIdentifier(id) => write!(f, "the key identifier {}", base64(id)),
            Self::IssuerSerial { issuer, serial } => write!(f, "the serial number {serial} from {issuer}"),
        }
    }
}

impl Certificate {
    /// The texts under which a [`Directory`](crate::domain::Directory) must find this certificate: one
    /// for each way in which a message can name it. They stay the same in later versions.
    pub fn lookup_keys(&self) -> Vec<String> {
        let serial =
            CertificateName::IssuerSerial { issuer: String::new(), serial: self.serial_number().into() };
        let names = [
            CertificateName::of(self),
            CertificateName::KeyIdentifier(self.key_identifier().to_vec()),
            serial,
        ];
        names.iter().map(CertificateName::lookup_key).collect()
    }
}

/// Parsing a certificate costs half a signature, and callers send the same one again and again.
#[derive(Default)]
pub(crate) struct CertificateCache(Mutex<BTreeMap<Vec<u8>, Certificate>>);

impl CertificateCache {
    pub fn parse(&self, der: &[u8]) -> Result<Certificate, CertificateError> {
        let cache = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = cache().get(der) {
            return Ok(known.clone());
        }
        let certificate = Certificate::from_der(der)?;
        if der.len() <= MAX_CACHED_BYTES {
            let mut cache = cache();
            if cache.len() >= MAX_CACHED {
                cache.clear();
            }
            cache.insert(der.to_vec(), certificate.clone());
        }
        Ok(certificate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lookup_keys_keep_their_form() {
        let serial = CertificateName::IssuerSerial { issuer: String::new(), serial: "001".into() };
        assert_eq!(serial.lookup_key(), "serial:356a192b7913b04c54574d18c28d46e6395428ab");
        assert_eq!(
            CertificateName::KeyIdentifier(b"1".into()).lookup_key(),
            "ski:356a192b7913b04c54574d18c28d46e6395428ab"
        );
        assert_eq!(
            CertificateName::Thumbprint(vec![0xAB; 20]).lookup_key(),
            format!("sha1:{}", "ab".repeat(20))
        );
    }
}
