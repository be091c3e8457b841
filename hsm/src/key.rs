//! A private key on a token, behind `sts-core`'s key trait.

use std::fmt;
use std::sync::{Arc, Mutex};

use cryptoki::mechanism::rsa::{PkcsMgfType, PkcsPssParams};
use cryptoki::mechanism::{Mechanism, MechanismType};
use cryptoki::object::{ObjectClass, ObjectHandle};
use cryptoki::session::Session;
use secrecy::SecretString;
use sts_core::keys::{KeyError, Oaep, PrivateKey, SignatureAlgorithm};
use zeroize::Zeroizing;

use crate::error::enumerate;
use crate::login::{Credentials, Prompt};
use crate::module::Module;
use crate::object::{self, Kind, Name, Object};
use crate::pin::PinSource;
use crate::token::{Access, Epoch, Token};
use crate::uri::encode_id;
use crate::{Error, Uri, lock};

/// The DER that precedes a SHA-256 hash in a PKCS#1 v1.5 signature (RFC 8017 §9.2).
const SHA256_DIGEST_INFO: &[u8] =
    b"\x30\x31\x30\x0D\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20";

/// How to open a [`TokenKey`].
#[derive(Clone)]
pub struct Options {
    sessions: usize,
    prompt: Option<Arc<Prompt>>,
}

impl Options {
    /// Up to four sessions and no PIN prompt.
    pub fn new() -> Self {
        Self { sessions: 4, prompt: None }
    }

    /// Sets how many operations may run at once: at least one, and at most what the token grants.
    /// Keys on one token share its sessions, and the highest of their limits holds.
    #[must_use]
    pub fn sessions(mut self, limit: usize) -> Self {
        self.sessions = limit;
        self
    }

    /// Sets what asks for the PIN when the URI gives none. It gets the token's label, may decline
    /// with `None`, and is called only during [`TokenKey::open`]. It must not use the token itself.
    #[must_use]
    pub fn pin_prompt(
        mut self,
        prompt: impl Fn(&str) -> Option<SecretString> + Send + Sync + 'static,
    ) -> Self {
        self.prompt = Some(Arc::new(prompt));
        self
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").field("sessions", &self.sessions).finish_non_exhaustive()
    }
}

/// A private key that stays on its PKCS#11 token. Any number of threads may use it.
///
/// A call that finds its session, login or handle lost fails with [`KeyError::Unavailable`],
/// and the next call sets them up again.
pub struct TokenKey {
    token: Arc<Token>,
    name: Name,
    kind: Kind,
    handle: Mutex<(Epoch, ObjectHandle)>,
}

impl TokenKey {
    /// Loads the module, logs in and finds the key. The URI must match one token and one key on it.
    ///
    /// A PIN that the token has refused is never sent again by this process, and none is sent on
    /// the token's final try. A key with `CKA_ALWAYS_AUTHENTICATE` is refused.
    pub fn open(uri: &Uri, options: Options) -> Result<Self, Error> {
        let module = Module::load(uri.module())?;
        let token = Token::shared(&module, &module.select(uri)?, options.sessions);
        let pin = uri.pin().map(PinSource::read).transpose()?;
        let credentials = Credentials { pin: pin.as_ref(), prompt: options.prompt.as_deref() };
        token.run(Access::User(credentials), |session, epoch| {
            let Object { handle, name } = find_key(session, uri.selector("object"), uri.selector("id"))?;
            let kind = object::kind(session, handle)?;
            Ok(Self { token: Arc::clone(&token), name, kind, handle: Mutex::new((epoch, handle)) })
        })
    }

    /// Reads the certificate that has the key's `CKA_ID`, or else its label. Several are an error.
    pub fn certificate_der(&self) -> Result<Option<Vec<u8>>, Error> {
        self.with_key(|session, _| object::certificate_of(&self.name, &object::certificates(session)?))
    }

    /// Runs an operation with a logged-in session and a handle that is valid in it.
    fn with_key<T>(
        &self,
        operation: impl FnOnce(&Session, ObjectHandle) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.token.run(Access::User(Credentials::default()), |session, epoch| {
            let (found_in, mut handle) = *lock(&self.handle);
            if found_in != epoch {
                let [label, id] = [&self.name.label, &self.name.id]
                    .map(|value| Some(value.as_slice()).filter(|value| !value.is_empty()));
                handle = find_key(session, label, id)?.handle;
                *lock(&self.handle) = (epoch, handle);
            }
            operation(session, handle)
        })
    }
}

impl PrivateKey for TokenKey {
    fn sign(&self, algorithm: SignatureAlgorithm, digest: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
        let (mechanism, prefix): (_, &[u8]) = match (algorithm, self.kind) {
            (SignatureAlgorithm::RsaSha256, Kind::Rsa { .. }) => (Mechanism::RsaPkcs, SHA256_DIGEST_INFO),
            (SignatureAlgorithm::RsaPssSha256, Kind::Rsa { .. }) => {
                let parameters = PkcsPssParams {
                    hash_alg: MechanismType::SHA256,
                    mgf: PkcsMgfType::MGF1_SHA256,
                    s_len: 32.into(),
                };
                (Mechanism::RsaPkcsPss(parameters), &[])
            }
            (SignatureAlgorithm::EcdsaSha256, Kind::Ec { .. }) => (Mechanism::Ecdsa, &[]),
            (_, kind) => {
                return Err(KeyError::Unusable(format!(
                    "{} is a key of type {kind} and cannot sign with {algorithm}; choose another algorithm",
                    self.name
                )));
            }
        };
        let input = [prefix, digest].concat();
        let signature =
            self.with_key(|session, key| session.sign(&mechanism, key, &input).map_err(Error::call))?;
        match self.kind {
            Kind::Ec { width: Some(width), .. } => Ok(widen(&signature, width)?),
            _ => Ok(signature),
        }
    }

    fn decrypt(&self, oaep: Oaep, ciphertext: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let Kind::Rsa { bits } = self.kind else {
            return Err(KeyError::Unsupported(format!(
                "{} is a key of type {} and cannot decrypt; choose an RSA key",
                self.name, self.kind
            )));
        };
        self.with_key(|session, key| crate::oaep::decrypt(session, key, bits, oaep, ciphertext))?
    }

    fn check(&self) -> Result<(), KeyError> {
        Ok(self.with_key(|session, key| object::kind(session, key).map(drop))?)
    }
}

impl fmt::Debug for TokenKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TokenKey({}, {})", self.name, self.kind)
    }
}

fn find_key(session: &Session, label: Option<&[u8]>, id: Option<&[u8]>) -> Result<Object, Error> {
    let names = |keys: &[Object]| enumerate(keys.iter().map(|key| &key.name));
    let key = match <[Object; 1]>::try_from(object::find(session, ObjectClass::PRIVATE_KEY, label, id)?) {
        Ok([key]) => key,
        Err(none) if none.is_empty() => {
            let label = label.map(|label| format!("object {:?}", String::from_utf8_lossy(label)));
            let wanted: Vec<_> =
                label.into_iter().chain(id.map(|id| format!("id={}", encode_id(id)))).collect();
            if wanted.is_empty() {
                return Err(Error::unusable("it holds no private key; import one, or name another token"));
            }
            return Err(Error::unusable(format!(
                "no private key matches {}; correct the URI's `object` or `id`. Present: {}",
                wanted.join(" with "),
                names(&object::find(session, ObjectClass::PRIVATE_KEY, None, None)?)
            )));
        }
        Err(several) => {
            return Err(Error::unusable(format!(
                "several private keys match the URI; choose one with `object` or `id`: {}",
                names(&several)
            )));
        }
    };
    // Such a key needs a `C_Login` between `C_SignInit` and `C_Sign`, which `cryptoki` makes in one go.
    if object::wants_pin_for_each_use(session, key.handle)? {
        return Err(Error::unusable(format!(
            "{} wants the PIN for every signature (CKA_ALWAYS_AUTHENTICATE); choose a key that does not",
            key.name
        )));
    }
    Ok(key)
}

/// PKCS#11 lets r and s be shorter than the curve's order; XML Signature does not.
fn widen(signature: &[u8], width: usize) -> Result<Vec<u8>, Error> {
    let (r, s) = signature.split_at(signature.len() / 2);
    if r.is_empty() || r.len() != s.len() || r.len() > width {
        return Err(Error::unusable(
            "C_Sign returned an ECDSA signature that is not r‖s; the module is faulty",
        ));
    }
    let padding = vec![0; width - r.len()];
    Ok([&padding, r, &padding, s].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_ecdsa_signature_is_padded_and_a_malformed_one_refused() {
        assert_eq!(widen(&[1, 2, 3, 4], 2).unwrap(), [1, 2, 3, 4]);
        assert_eq!(widen(&[1, 2], 2).unwrap(), [0, 1, 0, 2]);
        for malformed in [&[][..], &[1, 2, 3], &[1; 6]] {
            assert!(widen(malformed, 2).is_err());
        }
    }
}
