//! Public keys: their numbers, their strength, and checking a signature.

use std::fmt;
use std::sync::Arc;

use openssl::bn::{BigNum, BigNumContext};
use openssl::ec::{EcGroup, EcKey, EcPoint, PointConversionForm};
use openssl::ecdsa::EcdsaSig;
use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Public};
use openssl::pkey_ctx::PkeyCtxRef;
use openssl::rsa::{Padding, Rsa};
use openssl::sign::RsaPssSaltlen;

use super::{Contexts, KeyError, Oaep, PublicKeyError, Purpose, Scheme, Secret, SignatureMethod};

const MIN_RSA_BITS: u32 = 2048;
/// Bounds the work that a key from a message can cause.
const MAX_RSA_BITS: u32 = 8192;
const MAX_EXPONENT_BITS: i32 = 64;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Curve {
    nid: Nid,
    name: &'static str,
    pub urn: &'static str,
}

const CURVES: &[Curve] = &[
    Curve { nid: Nid::X9_62_PRIME256V1, name: "P-256", urn: "urn:oid:1.2.840.10045.3.1.7" },
    Curve { nid: Nid::SECP384R1, name: "P-384", urn: "urn:oid:1.3.132.0.34" },
    Curve { nid: Nid::SECP521R1, name: "P-521", urn: "urn:oid:1.3.132.0.35" },
    Curve { nid: Nid::BRAINPOOL_P256R1, name: "brainpoolP256r1", urn: "urn:oid:1.3.36.3.3.2.8.1.1.7" },
    Curve { nid: Nid::BRAINPOOL_P384R1, name: "brainpoolP384r1", urn: "urn:oid:1.3.36.3.3.2.8.1.1.11" },
    Curve { nid: Nid::BRAINPOOL_P512R1, name: "brainpoolP512r1", urn: "urn:oid:1.3.36.3.3.2.8.1.1.13" },
];

pub(crate) fn is_supported_curve(oid: &str) -> bool {
    CURVES.iter().any(|curve| curve.urn.strip_prefix("urn:oid:") == Some(oid))
}

/// Whether a supported curve lies over the field of this prime.
pub(crate) fn is_supported_field(prime: &[u8]) -> bool {
    let has_prime = |curve: &Curve| {
        let (mut own, mut a, mut b) = (BigNum::new()?, BigNum::new()?, BigNum::new()?);
        EcGroup::from_curve_name(curve.nid)?.components_gfp(
            &mut own,
            &mut a,
            &mut b,
            &mut *BigNumContext::new()?,
        )?;
        Ok::<_, ErrorStack>(own == BigNum::from_slice(prime)?)
    };
    CURVES.iter().any(|curve| has_prime(curve).unwrap_or(false))
}

/// A key's numbers, as `ds:KeyValue` states them.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum KeyValue {
    Rsa { modulus: Vec<u8>, exponent: Vec<u8> },
    Ec { curve: &'static Curve, point: Vec<u8> },
}

#[derive(Clone)]
pub(crate) struct PublicKey {
    key: PKey<Public>,
    value: Arc<KeyValue>,
    contexts: Arc<Contexts<Public>>,
}

impl PublicKey {
    pub fn new(key: PKey<Public>) -> Result<Self, PublicKeyError> {
        let value = if let Ok(rsa) = key.rsa() {
            // With an exponent of 1, anybody can sign.
            let sound =
                rsa.n().is_odd() && rsa.e().is_odd() && (2..=MAX_EXPONENT_BITS).contains(&rsa.e().num_bits());
            if !sound || key.bits() > MAX_RSA_BITS {
                return Err(PublicKeyError::Malformed);
            }
            KeyValue::Rsa { modulus: rsa.n().to_vec(), exponent: rsa.e().to_vec() }
        } else {
            let ec = key.ec_key().map_err(|_| PublicKeyError::Unsupported)?;
            let curve = CURVES.iter().find(|curve| Some(curve.nid) == ec.group().curve_name());
            if ec.public_key().is_infinity(ec.group()) {
                return Err(PublicKeyError::Malformed);
            }
            let mut context = BigNumContext::new()?;
            let point =
                ec.public_key().to_bytes(ec.group(), PointConversionForm::UNCOMPRESSED, &mut context)?;
            KeyValue::Ec { curve: curve.ok_or(PublicKeyError::Unsupported)?, point }
        };
        Ok(Self { key, value: Arc::new(value), contexts: Arc::default() })
    }

    pub fn from_rsa(modulus: &[u8], exponent: &[u8]) -> Result<Self, PublicKeyError> {
        let rsa = Rsa::from_public_components(BigNum::from_slice(modulus)?, BigNum::from_slice(exponent)?)?;
        Self::new(PKey::from_rsa(rsa)?)
    }

    /// OpenSSL refuses a point that is not on the curve.
    pub fn from_ec(curve_urn: &str, point: &[u8]) -> Result<Self, PublicKeyError> {
        let curve = CURVES.iter().find(|curve| curve.urn == curve_urn).ok_or(PublicKeyError::Unsupported)?;
        let (group, mut context) = (EcGroup::from_curve_name(curve.nid)?, BigNumContext::new()?);
        let point = EcPoint::from_bytes(&group, point, &mut context)?;
        Self::new(PKey::from_ec_key(EcKey::from_public_key(&group, &point)?)?)
    }

    pub fn value(&self) -> &KeyValue {
        &self.value
    }

    pub fn is_rsa(&self) -> bool {
        matches!(self.value(), KeyValue::Rsa { .. })
    }

    pub fn bits(&self) -> u32 {
        self.key.bits()
    }

    pub fn check_strength(&self) -> Result<(), PublicKeyError> {
        if self.is_rsa() && self.bits() < MIN_RSA_BITS {
            Err(PublicKeyError::Weak(self.bits()))
        } else {
            Ok(())
        }
    }

    /// Whether `signature` is this key's over `data`. A value that is not at full width is not.
    pub fn verifies(&self, method: SignatureMethod, data: &[u8], signature: &[u8]) -> bool {
        let width = self.bits().div_ceil(8) as usize;
        let fits = match method.scheme {
            Scheme::RsaPkcs1 | Scheme::RsaPss => self.is_rsa() && signature.len() == width,
            Scheme::Ecdsa => !self.is_rsa() && signature.len() == 2 * width,
            Scheme::Hmac => false,
        };
        fits && self.verify(method, &method.digest.of(data), signature).unwrap_or(false)
    }

    pub fn encrypt(&self, oaep: Oaep, secret: &Secret) -> Result<Vec<u8>, KeyError> {
        let mut encrypted = Vec::new();
        self.contexts.with(
            &self.key,
            Purpose::Transport(oaep),
            |new| new.encrypt_init(),
            |context| context.encrypt_to_vec(secret.bytes(), &mut encrypted),
        )??;
        Ok(encrypted)
    }

    fn verify(&self, method: SignatureMethod, digest: &[u8], signature: &[u8]) -> Result<bool, ErrorStack> {
        let verify = |signature: &[u8]| {
            self.contexts.with(
                &self.key,
                Purpose::Signature(method),
                |new| new.verify_init(),
                |context| context.verify(digest, signature),
            )?
        };
        if method.scheme != Scheme::Ecdsa {
            return verify(signature);
        }
        let (r, s) = signature.split_at(signature.len() / 2);
        let signature = EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?;
        verify(&signature.to_der()?)
    }
}

impl SignatureMethod {
    /// Sets the digest and padding of a context that signs or verifies.
    pub fn configure<T>(self, context: &mut PkeyCtxRef<T>) -> Result<(), ErrorStack> {
        context.set_signature_md(self.digest.md())?;
        if self.scheme == Scheme::RsaPss {
            context.set_rsa_padding(Padding::PKCS1_PSS)?;
            context.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH)?;
        }
        Ok(())
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.value() {
            KeyValue::Rsa { .. } => write!(f, "RSA-{}", self.bits()),
            KeyValue::Ec { curve, .. } => f.write_str(curve.name),
        }
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl From<ErrorStack> for PublicKeyError {
    fn from(_: ErrorStack) -> Self {
        Self::Malformed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_anybody_can_sign_for_are_refused() {
        let modulus = [0xFF; 256];
        assert_eq!(PublicKey::from_rsa(&modulus, &[1, 0, 1]).unwrap().check_strength(), Ok(()));
        assert_eq!(PublicKey::from_rsa(&modulus, &[1]), Err(PublicKeyError::Malformed));
        let short = PublicKey::from_rsa(&modulus[..128], &[1, 0, 1]).unwrap();
        assert_eq!(short.check_strength(), Err(PublicKeyError::Weak(1024)));
        for point in [&[0][..], &[4; 65]] {
            assert_eq!(PublicKey::from_ec(CURVES[0].urn, point), Err(PublicKeyError::Malformed));
        }
    }
}
