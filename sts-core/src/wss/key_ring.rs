//! Resolves the key references of one message. Each credential is checked, and each key decrypted, once.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use super::derived::Derivation;
use super::key_name::{KeyName, PresentedCertificate, unavailable};
use super::recipient::open_key;
use super::{Holder, KeyOwner, Recipient, Security};
use crate::crypto::{PublicKey, Secret};
use crate::dsig::VerifyingKey;
use crate::pki::Certificate;
use crate::saml::is_assertion;
use crate::soap::{Fault, FaultCode};
use crate::xenc::{EncryptedKey, KeyTransport, RsaTransport};
use crate::xml::Element;
use crate::xml::ns::{Ns, WSSE, XENC};

pub(super) const MAX_ENCRYPTED_KEYS: usize = 3;
const MAX_HOLDERS: usize = 4;
/// Enough for a key derived from a key wrapped under a token's.
const MAX_CHAIN: usize = 4;

/// A key, and the party that its use authenticates. Anybody can choose a key that has no holder.
pub(super) struct Key<P> {
    pub material: VerifyingKey,
    pub holder: Option<Rc<Holder<P>>>,
}

/// How the sender transported, wrapped and derived keys. The reply does the same.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyMethods {
    pub rsa: Option<RsaTransport>,
    pub wraps: bool,
    pub derives: Option<Ns>,
}

type Cache<T> = RefCell<BTreeMap<Vec<u8>, T>>;

pub(super) struct KeyRing<'r, R: Recipient> {
    pub recipient: &'r R,
    holders: Cache<Rc<Holder<R::Party>>>,
    opened: Cache<Secret>,
    pub methods: Cell<KeyMethods>,
    /// Whether an `EncryptedKey` did not decrypt, and was replaced by a key that will fail later.
    pub substituted: Cell<bool>,
}

impl<'r, R: Recipient> KeyRing<'r, R> {
    pub fn new(recipient: &'r R) -> Self {
        Self {
            recipient,
            holders: RefCell::default(),
            opened: RefCell::default(),
            methods: Cell::default(),
            substituted: Cell::default(),
        }
    }

    pub fn has_decrypted(&self) -> bool {
        !self.opened.borrow().is_empty()
    }

    /// The key that `key_info` names. Without a `KeyInfo`, the proof key of the header's only assertion.
    pub fn resolve<'a>(
        &self,
        key_info: Option<Element<'a>>,
        security: Security<'a>,
    ) -> Result<Key<R::Party>, Fault> {
        match key_info {
            Some(key_info) => self.follow(key_info, security, MAX_CHAIN),
            None => self
                .sole_token(security)
                .unwrap_or_else(|| Err(unavailable("KeyInfo is missing")))
                .map(Key::of),
        }
    }

    /// The key inside an `xenc:EncryptedKey`.
    pub fn open<'a>(&self, element: Element<'a>, security: Security<'a>) -> Result<Secret, Fault> {
        self.open_within(element, security, MAX_CHAIN)
    }

    fn follow<'a>(
        &self,
        holder: Element<'a>,
        security: Security<'a>,
        steps: usize,
    ) -> Result<Key<R::Party>, Fault> {
        let steps =
            steps.checked_sub(1).ok_or_else(|| Fault::insecure("the keys refer to each other too often"))?;
        let key = match KeyName::read(holder, Some(security))? {
            KeyName::Certificate(presented) => Key::of(self.of_certificate(&presented, security)?),
            KeyName::Bare(key) => self
                .token_with(&key, security)?
                .map_or(Key { material: VerifyingKey::Public(key), holder: None }, Key::of),
            KeyName::Absent(id) => {
                let secret = self.recipient.own_secret(&id);
                Key::anonymous(secret.ok_or_else(|| {
                    unavailable(format_args!("the Security header has no token with the ID {id:?}"))
                })?)
            }
            KeyName::Token(token) if token.is(XENC, "EncryptedKey") => {
                Key::anonymous(self.open_within(token, security, steps)?)
            }
            KeyName::Token(token) => match Derivation::of_token(token)? {
                Some(derivation) => self.derive(self.follow(token, security, steps)?, &derivation)?,
                None => Key::of(self.of_token(token)?),
            },
        };
        match holder
            .all(WSSE, "SecurityTokenReference")
            .next()
            .map(Derivation::implied_by)
            .transpose()?
            .flatten()
        {
            Some(derivation) => self.derive(key, &derivation),
            None => Ok(key),
        }
    }

    fn derive(&self, source: Key<R::Party>, derivation: &Derivation) -> Result<Key<R::Party>, Fault> {
        self.methods.set(KeyMethods { derives: Some(derivation.ns), ..self.methods.get() });
        Ok(Key { material: VerifyingKey::Secret(derivation.apply(source.secret()?)), holder: source.holder })
    }

    fn open_within<'a>(
        &self,
        element: Element<'a>,
        security: Security<'a>,
        steps: usize,
    ) -> Result<Secret, Fault> {
        let encrypted = EncryptedKey::read(element)?;
        if let Some(known) = self.opened.borrow().get(&encrypted.value) {
            return Ok(known.clone());
        }
        if self.opened.borrow().len() >= MAX_ENCRYPTED_KEYS {
            return Err(Fault::insecure(format_args!(
                "the message has more than {MAX_ENCRYPTED_KEYS} encrypted keys"
            )));
        }
        let key = match encrypted.transport {
            KeyTransport::Rsa(rsa) => {
                self.methods
                    .set(KeyMethods { rsa: self.methods.get().rsa.or(Some(rsa)), ..self.methods.get() });
                open_key(&encrypted, rsa.oaep, Some(security), self.recipient.decrypters())?
            }
            KeyTransport::Wrap(bytes) => {
                let key_info = encrypted
                    .key_info
                    .ok_or_else(|| unavailable("a wrapped key does not name its wrapping key"))?;
                let wrapping = self.follow(key_info, security, steps)?;
                self.methods.set(KeyMethods { wraps: true, ..self.methods.get() });
                Some(wrapping.secret()?)
                    .filter(|key| key.bytes().len() == bytes)
                    .and_then(|key| key.unwrap(&encrypted.value))
            }
        };
        // Going on with a random key hides whether the padding was right.
        let substitute = Secret::random(32)?;
        self.substituted.set(self.substituted.get() || key.is_none());
        let key = key.unwrap_or(substitute);
        self.opened.borrow_mut().insert(encrypted.value, key.clone());
        Ok(key)
    }

    fn of_certificate(
        &self,
        presented: &PresentedCertificate,
        security: Security<'_>,
    ) -> Result<Rc<Holder<R::Party>>, Fault> {
        self.cached_holder(presented.identifier(), || {
            let unknown = match self.recipient.by_certificate(presented) {
                Ok(holder) => return Ok(Rc::new(holder)),
                Err(fault) => fault,
            };
            let (PresentedCertificate::Whole(der), FaultCode::FailedAuthentication) =
                (presented, unknown.code)
            else {
                return Err(unknown);
            };
            let certificate = Certificate::from_der(der).map_err(Fault::insecure)?;
            certificate
                .public_key()
                .check_strength()
                .map_err(|weak| Fault::new(FaultCode::UnsupportedAlgorithm, weak))?;
            // Some clients name a token's proof key by its certificate.
            self.token_with(certificate.public_key(), security)?.ok_or(unknown)
        })
    }

    fn token_with(
        &self,
        key: &PublicKey,
        security: Security<'_>,
    ) -> Result<Option<Rc<Holder<R::Party>>>, Fault> {
        let holder = self.sole_token(security).transpose()?;
        Ok(holder.filter(|holder| matches!(&holder.key, VerifyingKey::Public(own) if own == key)))
    }

    fn sole_token(&self, security: Security<'_>) -> Option<Result<Rc<Holder<R::Party>>, Fault>> {
        let mut tokens = security.0.children().filter(|&child| is_assertion(child));
        tokens.next().filter(|_| tokens.next().is_none()).map(|token| self.of_token(token))
    }

    fn of_token(&self, token: Element<'_>) -> Result<Rc<Holder<R::Party>>, Fault> {
        let text = token.document_text().get(token.span()).unwrap_or_default();
        self.cached_holder(text.into(), || self.recipient.by_token(token).map(Rc::new))
    }

    /// Whether the recipient has accepted this very assertion.
    pub fn has_accepted(&self, token: Element<'_>) -> bool {
        let holders = self.holders.borrow();
        let holder = token.document_text().get(token.span()).and_then(|text| holders.get(text.as_bytes()));
        holder.is_some_and(|holder| matches!(holder.owner, KeyOwner::Token(..)))
    }

    fn cached_holder(
        &self,
        name: Vec<u8>,
        find: impl FnOnce() -> Result<Rc<Holder<R::Party>>, Fault>,
    ) -> Result<Rc<Holder<R::Party>>, Fault> {
        if let Some(known) = self.holders.borrow().get(&name) {
            return Ok(known.clone());
        }
        if self.holders.borrow().len() >= MAX_HOLDERS {
            return Err(Fault::insecure(format_args!(
                "the message uses more than {MAX_HOLDERS} credentials"
            )));
        }
        let holder = find()?;
        self.holders.borrow_mut().insert(name, holder.clone());
        Ok(holder)
    }
}

impl<P> Key<P> {
    fn of(holder: Rc<Holder<P>>) -> Self {
        Self { material: holder.key.clone(), holder: Some(holder) }
    }

    fn anonymous(secret: Secret) -> Self {
        Self { material: VerifyingKey::Secret(secret), holder: None }
    }

    pub fn is_public(&self) -> bool {
        matches!(self.material, VerifyingKey::Public(_))
    }

    pub fn secret(&self) -> Result<&Secret, Fault> {
        match &self.material {
            VerifyingKey::Secret(secret) => Ok(secret),
            VerifyingKey::Public(_) => {
                Err(Fault::insecure("a public key stands where a symmetric one is needed"))
            }
        }
    }
}
