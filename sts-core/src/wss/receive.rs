//! Opens a secured message: decrypts it, verifies it, and says who sent it.
//!
//! What can be checked without a key is checked first, and gets a precise fault. From the first decryption
//! until every decrypted part has proved to be signed, all failures look alike.

use std::ops::Range;
use std::rc::Rc;

use chrono::{DateTime, Utc};

use super::coverage::{Signatures, SupportingKey, read_signatures};
use super::key_ring::{KeyMethods, KeyRing};
use super::{Clock, Encryption, Holder, Recipient, RequiredProtection, Security, decrypt};
use crate::crypto::{Cipher, PublicKey, sha256};
use crate::dsig::VerifyingKey;
use crate::soap::{Addressing, Envelope, Fault, FaultCode};
use crate::store::Store;
use crate::xenc::RsaTransport;
use crate::xml::Element;
use crate::xml::ns::DS;

/// A decrypted and verified message. Each required part is the same node that the signature digested.
pub(crate) struct SecuredMessage<'a, P> {
    pub envelope: Envelope<'a>,
    pub addressing: Addressing<'a>,
    pub security: Security<'a>,
    pub signer: Option<Rc<Holder<P>>>,
    /// The values of all signatures, for `SignatureConfirmation`.
    pub signature_values: Vec<Vec<u8>>,
    signed: Vec<Element<'a>>,
    fingerprints: Vec<[u8; 32]>,
    supporting: Vec<SupportingKey>,
    body_cipher: Option<(Cipher, usize)>,
    methods: KeyMethods,
    fresh_until: DateTime<Utc>,
}

/// Hands the opened message to `then`. It borrows from plaintext, which is erased afterwards.
pub(crate) fn receive<R: Recipient, T>(
    envelope: &Envelope<'_>,
    required: RequiredProtection,
    recipient: &R,
    clock: Clock,
    then: impl FnOnce(SecuredMessage<'_, R::Party>) -> Result<T, Fault>,
) -> Result<T, Fault> {
    let security = Security::read(envelope)?;
    let (parts, signatures) = (decrypt::find_parts(envelope, security)?, read_signatures(security)?);
    let fresh_until = if !signatures.is_empty() || !parts.is_empty() {
        security.timestamp()?.check_fresh(clock)?
    } else {
        security.has_timestamp().then(|| security.check_timestamp(clock)).transpose()?;
        clock.now
    };
    let body_cipher =
        parts.iter().find(|part| part.in_body).map(|part| (part.data.cipher, part.data.key_bytes));
    if required.encrypted_body && body_cipher.is_none() {
        return Err(Fault::insecure("the Body must be encrypted"));
    }
    let ring = KeyRing::new(recipient);
    if parts.iter().all(|part| part.in_body) {
        let signatures = Signatures::with_keys(signatures, security, &ring)?;
        let required =
            RequiredProtection { may_be_unsigned: required.may_be_unsigned && parts.is_empty(), ..required };
        signatures.check(&signatures.claimed()?, envelope, required)?;
    }
    let keys = decrypt::keys(&parts, security, &ring)?;

    let conceal = |fault: Fault| {
        if parts.is_empty() && !ring.has_decrypted() {
            return fault;
        }
        let cause = if ring.substituted.get() { "an EncryptedKey does not decrypt" } else { &fault.cause };
        Fault::new(FaultCode::FailedCheck, cause)
            .with_public_reason("the signature or decryption was invalid")
    };
    let finish =
        |opened| then(SecuredMessage { body_cipher, methods: ring.methods.get(), fresh_until, ..opened });
    if parts.is_empty() {
        return finish(verify(*envelope, &[], required, &ring).map_err(conceal)?);
    }
    let plaintext = decrypt::decrypt(envelope.body.document_text(), &parts, keys, &ring).map_err(conceal)?;
    let document = plaintext.parse().map_err(conceal)?;
    let envelope = Envelope::read(document.root()).map_err(conceal)?;
    finish(verify(envelope, &plaintext.decrypted, required, &ring).map_err(conceal)?)
}

fn verify<'a, R: Recipient>(
    envelope: Envelope<'a>,
    decrypted: &[Range<usize>],
    required: RequiredProtection,
    ring: &KeyRing<'_, R>,
) -> Result<SecuredMessage<'a, R::Party>, Fault> {
    let security = Security::read(&envelope)?;
    let signatures = Signatures::with_keys(read_signatures(security)?, security, ring)?;
    if signatures.signer.is_none() {
        signatures.check(&[], &envelope, required)?;
    }
    let signed = signatures.verify()?;
    signatures.check(&signed, &envelope, required)?;
    // An unsigned part would tell its sender whether somebody else's ciphertext is well-formed.
    let in_header = security
        .0
        .children()
        .filter(|&child| signed.contains(&child) || child.is(DS, "Signature") || ring.has_accepted(child));
    let in_body = envelope.body.children().filter(|_| signed.contains(&envelope.body));
    let authenticated: Vec<_> = in_header.chain(in_body).map(Element::span).collect();
    if !decrypted.iter().all(|part| authenticated.contains(part)) {
        return Err(Fault::insecure("a decrypted part is not one signed element"));
    }
    let own = signatures.all.iter().filter(|(_, key)| key.holder.is_some() && !required.signs_message_id());
    Ok(SecuredMessage {
        addressing: Addressing::read(&envelope)?,
        envelope,
        security,
        signed,
        supporting: signatures.supporting(&envelope, required)?,
        fingerprints: own.map(|(signature, _)| signature.fingerprint()).collect::<Result<_, _>>()?,
        signature_values: signatures.all.into_iter().map(|(signature, _)| signature.value).collect(),
        signer: signatures.signer,
        body_cipher: None,
        methods: KeyMethods::default(),
        fresh_until: DateTime::UNIX_EPOCH,
    })
}

impl<'a, P> SecuredMessage<'a, P> {
    pub fn is_signed(&self, element: Element<'a>) -> bool {
        self.signed.contains(&element)
    }

    /// Refuses a signed message that was accepted before. The replay record is of the signed MessageID if
    /// one is required, and otherwise of the signatures.
    pub fn accept_once(&self, store: &dyn Store, required: RequiredProtection) -> Result<(), Fault> {
        let by_id = required.signs_message_id();
        let id = self
            .addressing
            .message_id
            .filter(|_| by_id)
            .map(|id| sha256(format!("MessageID {}", id.trimmed()).as_bytes()));
        for key in id.as_ref().map_or(&self.fingerprints[..], std::slice::from_ref) {
            if !store.accept_once(key, self.fresh_until)? {
                let what = if by_id { "MessageID" } else { "signature" };
                return Err(Fault::insecure(format_args!(
                    "the message is a replay: its {what} was accepted before"
                )));
            }
        }
        Ok(())
    }

    /// The keys that the sender has proved beside their credential. Each proof counts once, whatever it is
    /// sent for, so that nobody can copy it into a request of their own.
    pub fn proved_keys(&self, store: &dyn Store) -> Result<Vec<PublicKey>, Fault> {
        let mut proved = Vec::new();
        for SupportingKey { key, fingerprint } in &self.supporting {
            proved.extend(store.accept_once(fingerprint, self.fresh_until)?.then(|| key.clone()));
        }
        Ok(proved)
    }

    /// How to encrypt the reply, if the request was encrypted: for the signer, and never under a key that
    /// merely came with the request.
    pub fn reply_encryption(&self) -> Result<Option<Encryption>, Fault> {
        let (Some(signer), Some((cipher, key_bytes))) = (&self.signer, self.body_cipher) else {
            return Ok(None);
        };
        if matches!(&signer.key, VerifyingKey::Public(key) if !key.is_rsa()) {
            let cause = "the reply cannot be encrypted for an elliptic-curve key: sign with an RSA key or a symmetric token";
            return Err(Fault::new(FaultCode::UnsupportedAlgorithm, cause));
        }
        Ok(Some(Encryption {
            cipher,
            key_bytes,
            key: signer.key.clone(),
            owner: signer.owner.clone(),
            rsa: self.methods.rsa.unwrap_or(RsaTransport::COMMON),
            wrap: self.methods.wraps,
            derive: self.methods.derives,
            encrypt_signature: false,
        }))
    }
}
