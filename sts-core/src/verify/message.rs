//! Checks a SOAP message that presents a holder-of-key token, and protects the reply.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};

use super::{Check, VerifiedAssertion, Verifier, VerifyError};
use crate::crypto::SignatureAlgorithm;
use crate::pki::{Decrypter, KeyPair, Signer};
use crate::settings::SetupError;
use crate::soap::{Addressing, Envelope, Fault, FaultCode, Outgoing, SoapVersion};
use crate::store::Store;
use crate::wss::{
    self, Clock, Content, Encryption, Holder, KeyOwner, PresentedCertificate, Protection, Recipient,
    RequiredProtection, Signing,
};
use crate::xml::{self, Document, Element, c14n};

/// A service that admits the holders of tokens.
///
/// ```no_run
/// # use sts_core::{domain::Level, keys::*, verify::*};
/// # fn example(issuer: Certificate, key: KeyPair, request: &[u8], now: chrono::DateTime<chrono::Utc>)
/// #     -> Result<(u16, String), Box<dyn std::error::Error>> {
/// let verifier = Verifier::new([issuer]).audience("urn:example:records").min_authentication(Level::High);
/// let service = ServiceProvider::new("https://court.example/records", verifier)?
///     .decryption_key(key.clone())?
///     .signing_key(key)?;
///
/// Ok(match service.receive(request, now) {
///     Ok(message) => (200, message.reply("urn:example:filed", "<Filed xmlns='urn:example'/>", now)?),
///     Err(error) => error.soap_fault(),
/// })
/// # }
/// ```
#[must_use]
pub struct ServiceProvider {
    url: String,
    verifier: Verifier,
    decrypters: Vec<Decrypter>,
    signer: Option<Signer>,
    demands: RequiredProtection,
    store: Option<Arc<dyn Store>>,
}

/// A message whose sender has proved the key of a verified token.
pub struct VerifiedMessage {
    assertion: VerifiedAssertion,
    action: Option<String>,
    body: String,
    version: SoapVersion,
    message_id: Option<String>,
    signer: Option<Signer>,
    encryption: Option<Encryption>,
    confirmations: Vec<Vec<u8>>,
}

impl ServiceProvider {
    /// The service at `url`. As in S.A.F.E., a request's Timestamp, To, Action, MessageID and Body must
    /// be signed, and its Body encrypted. The verifier must name the audience.
    pub fn new(url: impl Into<String>, verifier: Verifier) -> Result<Self, SetupError> {
        if !verifier.is_complete() {
            return Err(SetupError::new("a service's verifier must check the audience and the times"));
        }
        Ok(Self {
            url: url.into(),
            verifier,
            decrypters: Vec::new(),
            signer: None,
            demands: RequiredProtection::MESSAGE,
            store: None,
        })
    }

    /// Adds a key for which requests, tokens and proof keys are encrypted.
    pub fn decryption_key(mut self, key: KeyPair) -> Result<Self, SetupError> {
        self.decrypters.push(key.into_decrypter()?);
        Ok(self)
    }

    /// The key that signs replies.
    pub fn signing_key(self, key: KeyPair) -> Result<Self, SetupError> {
        Ok(Self { signer: Some(key.into_signer(SignatureAlgorithm::RsaSha256)?), ..self })
    }

    /// Relies on TLS for the rest, and demands a signature over only the Timestamp and To.
    pub fn transport_security(self) -> Self {
        Self { demands: RequiredProtection::TRANSPORT, ..self }
    }

    /// Accepts each message once. Without this, a copy is accepted for five minutes.
    pub fn refuse_replays(self, store: Arc<dyn Store>) -> Self {
        Self { store: Some(store), ..self }
    }

    /// Checks the token, its audience and levels, the proof of its key, and the message's protection.
    pub fn receive(&self, message: &[u8], now: DateTime<Utc>) -> Result<VerifiedMessage, VerifyError> {
        let recipient = TokenRecipient { provider: self, now, failed: Cell::new(None) };
        let mut version = SoapVersion::V1_2;
        let mut open = || {
            let text = xml::decode(message)?;
            let document = Document::parse(&text)?;
            let envelope = Envelope::read(document.root())?;
            version = envelope.version;
            envelope.check_must_understand()?;
            Addressing::read(&envelope)?.check_destination(&self.url)?;
            self.open(&envelope, &recipient)
        };
        open().map_err(|fault| {
            let is_proof = matches!(fault.code, FaultCode::FailedCheck | FaultCode::FailedAuthentication);
            let mut error = VerifyError::new(
                recipient.failed.get().unwrap_or(if is_proof { Check::Proof } else { Check::Message }),
                &fault.cause,
            );
            error.fault = Some(Box::new((version, fault)));
            error
        })
    }

    pub(crate) fn with_checked_keys(
        url: String,
        verifier: Verifier,
        decrypters: Vec<Decrypter>,
        signer: Signer,
    ) -> Self {
        Self {
            url,
            verifier,
            decrypters,
            signer: Some(signer),
            demands: RequiredProtection::MESSAGE,
            store: None,
        }
    }

    /// [`receive`](Self::receive) for a caller who has read the envelope and checked its headers.
    pub(crate) fn receive_envelope(
        &self,
        envelope: &Envelope<'_>,
        now: DateTime<Utc>,
    ) -> Result<VerifiedMessage, Fault> {
        self.open(envelope, &TokenRecipient { provider: self, now, failed: Cell::new(None) })
    }

    fn open(
        &self,
        envelope: &Envelope<'_>,
        recipient: &TokenRecipient<'_>,
    ) -> Result<VerifiedMessage, Fault> {
        let clock = Clock {
            now: recipient.now,
            skew: TimeDelta::from_std(self.verifier.clock_skew).unwrap_or_default(),
        };
        wss::receive(envelope, self.demands, recipient, clock, |message| {
            let holder =
                message.signer.as_ref().ok_or_else(|| Fault::insecure("the message is not signed"))?;
            self.store.as_deref().map(|store| message.accept_once(store, self.demands)).transpose()?;
            let (body, text) = (message.envelope.body, |header: Element<'_>| header.trimmed().into_owned());
            Ok(VerifiedMessage {
                assertion: holder.party.clone(),
                action: message.addressing.action.map(text),
                body: body
                    .at_most_one(body.children(), "child element")?
                    .map(c14n::detach)
                    .transpose()?
                    .unwrap_or_default(),
                version: envelope.version,
                message_id: message.addressing.message_id.map(text),
                signer: self.signer.clone(),
                encryption: message.reply_encryption()?,
                confirmations: message.signature_values.clone(),
            })
        })
    }
}

impl VerifiedMessage {
    /// The sender's token.
    pub fn assertion(&self) -> &VerifiedAssertion {
        &self.assertion
    }

    /// The message's `wsa:Action`.
    pub fn action(&self) -> Option<&str> {
        self.action.as_deref()
    }

    /// The element in the Body, decrypted, as a document of its own.
    pub fn body(&self) -> &str {
        &self.body
    }

    /// The SOAP reply with `body` as its one element: signed if the service has a signing key, and
    /// encrypted for the sender if the request was encrypted.
    pub fn reply(&self, action: &str, body: &str, now: DateTime<Utc>) -> Result<String, SetupError> {
        let body =
            xml::decode_fragment(body.as_bytes()).map_err(|error| SetupError::new(error.to_string()))?;
        let frame =
            Outgoing { relates_to: self.message_id.as_deref(), ..Outgoing::new(self.version, action) };
        match &self.signer {
            Some(signer) => {
                let signing = Signing::with_certificate(signer);
                let protection = Protection {
                    signing: &signing,
                    encryption: self.encryption.as_ref(),
                    confirmations: &self.confirmations,
                };
                Ok(protection.write(&frame, Content::Any(&body), now)?.xml)
            }
            None if self.encryption.is_some() => {
                Err(SetupError::new("the reply to an encrypted request needs a signing key"))
            }
            None => Ok(frame.write(|w| wss::write_timestamp(w, now), |w| w.raw(&body))),
        }
    }
}

/// Checks one message's credentials for a provider, and records which check a token failed.
struct TokenRecipient<'a> {
    provider: &'a ServiceProvider,
    now: DateTime<Utc>,
    failed: Cell<Option<Check>>,
}

impl Recipient for TokenRecipient<'_> {
    type Party = VerifiedAssertion;

    fn decrypters(&self) -> &[Decrypter] {
        &self.provider.decrypters
    }

    fn by_certificate(&self, presented: &PresentedCertificate) -> Result<Holder<VerifiedAssertion>, Fault> {
        Err(Fault::unauthenticated(format_args!("{presented} is not the key of a token")))
    }

    fn by_token(&self, element: Element<'_>) -> Result<Holder<VerifiedAssertion>, Fault> {
        let party = self.provider.verifier.verify_element(element, self.now).map_err(|error| {
            self.failed.set(Some(error.check()));
            Fault::new(FaultCode::FailedAuthentication, error)
        })?;
        Ok(Holder {
            key: wss::proof_key(&party.assertion, self.decrypters())?,
            owner: KeyOwner::of(&party),
            party,
        })
    }
}

impl fmt::Debug for ServiceProvider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServiceProvider").field("url", &self.url).finish_non_exhaustive()
    }
}

impl fmt::Debug for VerifiedMessage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VerifiedMessage").field("action", &self.action).finish_non_exhaustive()
    }
}
