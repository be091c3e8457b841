//! A private key on a token, behind `sts-core`'s key trait.

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cryptoki::mechanism::rsa::{PkcsMgfType, PkcsPssParams};
use cryptoki::mechanism::{Mechanism, MechanismType};
use cryptoki::object::{ObjectClass, ObjectHandle};
use cryptoki::session::Session;
use secrecy::SecretString;
use sts_core::keys::{KeyError, Oaep, OaepDigest, PrivateKey, SignatureAlgorithm};
use zeroize::Zeroizing;

use crate::error::{Recovery, enumerate};
use crate::login::{Credentials, Prompt};
use crate::module::Module;
use crate::object::{self, Kind, Name, Object};
use crate::pin::PinSource;
use crate::sync::lock;
use crate::token::{Access, Epoch, Token};
use crate::uri::encode_id;
use crate::workers::Workers;
use crate::{Error, Uri};

/// The DER that precedes a SHA-256 hash in a PKCS#1 v1.5 signature (RFC 8017 §9.2).
const SHA256_DIGEST_INFO: &[u8] =
    b"\x30\x31\x30\x0D\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20";

/// No message is known to have this hash, and its signature is thrown away.
const PROBE_DIGEST: [u8; 32] = [1; 32];

/// How to open a [`TokenKey`].
#[derive(Clone)]
pub struct Options {
    sessions: usize,
    timeout: Duration,
    prompt: Option<Arc<Prompt>>,
}

impl Options {
    /// Up to four sessions, ten seconds for a call, and no PIN prompt.
    pub fn new() -> Self {
        Self { sessions: 4, timeout: Duration::from_secs(10), prompt: None }
    }

    /// Sets how many operations may run at once: at least one, and at most what the token grants.
    /// Keys on one token share its sessions, and the highest of their limits holds.
    #[must_use]
    pub fn sessions(mut self, limit: usize) -> Self {
        self.sessions = limit;
        self
    }

    /// Sets how long a call may take, its wait for a session included. Typing a PIN in
    /// [`TokenKey::open`] has no limit.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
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
        f.debug_struct("Options")
            .field("sessions", &self.sessions)
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}

/// A private key that stays on its PKCS#11 token. Any number of threads may use it.
///
/// A call that finds its session, login or handle lost fails with [`KeyError::Unavailable`],
/// and the next call sets them up again. So does one that outlasts its timeout; further calls then
/// fail at once until the token answers again.
///
/// ```no_run
/// # use std::sync::Arc;
/// # use sts_core::keys::{Certificate, KeyPair};
/// # use sts_hsm::{Options, TokenKey, Uri};
/// # fn example(uri: Uri) -> Result<KeyPair, Box<dyn std::error::Error>> {
/// let key = TokenKey::open(&uri, Options::new())?;
/// let certificate = Certificate::from_der(&key.certificate_der()?.ok_or("the token has no certificate")?)?;
/// let pair = KeyPair::new(Arc::new(key), certificate);
/// # Ok(pair) }
/// ```
pub struct TokenKey {
    token: Arc<Token>,
    object: Arc<KeyObject>,
    kind: Kind,
    timeout: Duration,
    history: Mutex<History>,
}

struct KeyObject {
    name: Name,
    handle: Mutex<(Epoch, ObjectHandle)>,
}

/// After a failure, only what the key is used for can show that it works again.
#[derive(Clone, Copy, Default)]
struct History {
    last_success: Option<Use>,
    failed_since: bool,
}

#[derive(Clone, Copy)]
enum Use {
    Sign(SignatureAlgorithm),
    Decrypt,
}

impl TokenKey {
    /// Loads the module, logs in and finds the key. The URI must match one token and one key on it.
    ///
    /// A PIN that the token has refused is never sent again by this process, and none is sent on
    /// the token's final try. A key with `CKA_ALWAYS_AUTHENTICATE` is refused.
    pub fn open(uri: &Uri, options: Options) -> Result<Self, Error> {
        let Options { sessions, timeout, prompt } = options;
        let wanted = uri.clone();
        let search = move || {
            let module = Module::load(wanted.module())?;
            let present = module.discover(&wanted)?;
            Ok((Token::shared(&module, &present, sessions), present.info.protected_authentication_path()))
        };
        let (token, has_pin_pad) = Workers::new(1)
            .call(timeout, move || Ok(search()))
            .map_err(|error| error.about(format_args!("module {:?}", uri.module())))??;
        let pin = uri.pin().map(PinSource::read).transpose()?;
        let needs_person = pin.is_none() && (has_pin_pad || prompt.is_some()) && !token.has_logged_in();
        let prompt = prompt.filter(|_| needs_person);
        let uri = uri.clone();
        let find = move |token: &Token| {
            let credentials = Credentials { pin: pin.as_ref(), prompt: prompt.as_deref() };
            retry_if_lost(|| {
                token.run(Access::User(credentials), |session, epoch| {
                    let Object { handle, name } =
                        find_key(session, uri.selector("object"), uri.selector("id"))?;
                    Ok((
                        KeyObject { name, handle: Mutex::new((epoch, handle)) },
                        object::kind(session, handle)?,
                    ))
                })
            })
        };
        let (object, kind) = if needs_person { find(&token) } else { token.within(timeout, find) }?;
        Ok(Self { token, object: Arc::new(object), kind, timeout, history: Mutex::default() })
    }

    /// Reads the certificate that has the key's `CKA_ID`, or else its label. Several are an error.
    pub fn certificate_der(&self) -> Result<Option<Vec<u8>>, Error> {
        let name = self.object.name.clone();
        self.with_key(move |session, _| object::certificate_of(&name, &object::certificates(session)?))
    }

    fn with_key<T: Send + 'static>(
        &self,
        operation: impl FnOnce(&Session, ObjectHandle) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let object = Arc::clone(&self.object);
        self.token.within(self.timeout, move |token| object.run(token, operation))
    }

    fn record<T>(&self, purpose: Use, result: Result<T, Error>) -> Result<T, Error> {
        let mut history = lock(&self.history);
        history.failed_since = result.is_err();
        if result.is_ok() {
            history.last_success = Some(purpose);
        }
        result
    }
}

impl KeyObject {
    /// Runs an operation with a logged-in session and a handle that is valid in it.
    fn run<T>(
        &self,
        token: &Token,
        operation: impl FnOnce(&Session, ObjectHandle) -> Result<T, Error>,
    ) -> Result<T, Error> {
        token.run(Access::User(Credentials::default()), |session, epoch| {
            let (found_in, mut handle) = *lock(&self.handle);
            if found_in != epoch {
                let [label, id] = [&self.name.label, &self.name.id]
                    .map(|value| Some(value.as_slice()).filter(|value| !value.is_empty()));
                handle = find_key(session, label, id).map_err(|error| error.as_lapse())?.handle;
                *lock(&self.handle) = (epoch, handle);
            }
            operation(session, handle)
        })
    }
}

impl PrivateKey for TokenKey {
    fn sign(&self, algorithm: SignatureAlgorithm, digest: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
        use SignatureAlgorithm::{EcdsaSha256, RsaPssSha256, RsaSha256};
        if !matches!(
            (algorithm, self.kind),
            (RsaSha256 | RsaPssSha256, Kind::Rsa { .. }) | (EcdsaSha256, Kind::Ec { .. })
        ) {
            return Err(KeyError::Unusable(format!(
                "{} is a key of type {} and cannot sign with {algorithm}; choose another algorithm",
                self.object.name, self.kind
            )));
        }
        let digest = *digest;
        let result = self.with_key(move |session, key| sign(session, key, algorithm, &digest));
        let signature = self.record(Use::Sign(algorithm), result)?;
        match self.kind {
            Kind::Ec { width: Some(width), .. } => Ok(widen(&signature, width)?),
            _ => Ok(signature),
        }
    }

    fn decrypt(&self, oaep: Oaep, ciphertext: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let Kind::Rsa { bits } = self.kind else {
            return Err(KeyError::Unsupported(format!(
                "{} is a key of type {} and cannot decrypt; choose an RSA key",
                self.object.name, self.kind
            )));
        };
        let ciphertext = ciphertext.to_vec();
        let result =
            self.with_key(move |session, key| crate::oaep::decrypt(session, key, bits, oaep, &ciphertext));
        // `Unusable` would blame the ciphertext for a fault of a key that has worked, such as its PIN.
        let has_worked = lock(&self.history).last_success.is_some();
        self.record(Use::Decrypt, result)
            .map_err(|error| if has_worked { error.as_lapse() } else { error })?
    }

    /// Asks the token about itself and the key. After a failure, it also uses the key once.
    fn check(&self) -> Result<(), KeyError> {
        let history = *lock(&self.history);
        let trial = history.last_success.filter(|_| history.failed_since);
        let object = Arc::clone(&self.object);
        let result = self.token.within(self.timeout, move |token| {
            let probe = |session: &Session, key| {
                token.ping(session)?;
                match (trial, object::kind(session, key)?) {
                    (Some(Use::Sign(algorithm)), _) => sign(session, key, algorithm, &PROBE_DIGEST).map(drop),
                    (Some(Use::Decrypt), Kind::Rsa { bits }) => {
                        let oaep = Oaep::new(OaepDigest::Sha1, OaepDigest::Sha1);
                        crate::oaep::decrypt(session, key, bits, oaep, &[]).map(drop)
                    }
                    _ => Ok(()),
                }
            };
            retry_if_lost(|| object.run(token, probe))
        });
        if result.is_err() || trial.is_some() {
            lock(&self.history).failed_since = result.is_err();
        }
        Ok(result?)
    }
}

/// A first call after a quiet time may do no more than find out that the sessions are gone.
fn retry_if_lost<T>(call: impl Fn() -> Result<T, Error>) -> Result<T, Error> {
    match call() {
        Err(error) if matches!(error.recovery(), Recovery::Refresh | Recovery::Reconnect) => {
            // The first error may be the cause of the second, as when it came from a login.
            call().map_err(|again| match again.recovery() {
                Recovery::Operator => again.about(format_args!("{error}. Then")),
                _ => again,
            })
        }
        other => other,
    }
}

fn sign(
    session: &Session,
    key: ObjectHandle,
    algorithm: SignatureAlgorithm,
    digest: &[u8; 32],
) -> Result<Vec<u8>, Error> {
    let (mechanism, prefix): (_, &[u8]) = match algorithm {
        SignatureAlgorithm::RsaSha256 => (Mechanism::RsaPkcs, SHA256_DIGEST_INFO),
        SignatureAlgorithm::RsaPssSha256 => {
            let parameters = PkcsPssParams {
                hash_alg: MechanismType::SHA256,
                mgf: PkcsMgfType::MGF1_SHA256,
                s_len: 32.into(),
            };
            (Mechanism::RsaPkcsPss(parameters), &[])
        }
        SignatureAlgorithm::EcdsaSha256 => (Mechanism::Ecdsa, &[]),
        other => return Err(Error::unusable(format!("tokens do not sign with {other}"))),
    };
    session.sign(&mechanism, key, &[prefix, digest].concat()).map_err(Error::call)
}

impl fmt::Debug for TokenKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TokenKey({}, {})", self.object.name, self.kind)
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
