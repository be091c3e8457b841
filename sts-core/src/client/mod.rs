//! A WS-Trust client without I/O: it writes requests and reads replies, and you do the HTTPS.
//!
//! ```no_run
//! use sts_core::client::{Answer, Call, Client, Credential};
//! # fn post(_: &[(&str, String)], _: &str) -> Vec<u8> { Vec::new() }
//! # let now = chrono::DateTime::UNIX_EPOCH;
//!
//! let client = Client::new("https://court.example/sts/trust")
//!     .credential(Credential::password("judge-1", "secret"));
//! let exchange = client.prepare(&Call::issue("urn:example:service"), now)?;
//! let reply = post(&exchange.headers(), exchange.body());
//! if let Answer::Token(token) = exchange.read_reply(&reply, now)? {
//!     println!("{}", token.xml());
//! }
//! # Ok::<(), sts_core::client::ClientError>(())
//! ```

mod answer;
mod call;
mod credential;
mod error;
mod exchange;
mod token;

pub use answer::Answer;
use answer::Expected;
pub use call::Call;
use chrono::{DateTime, Utc};
pub use credential::Credential;
pub use error::ClientError;
use error::cannot;
pub use exchange::Exchange;
use exchange::ReplyVerifier;
pub use token::Token;

use crate::Endpoint;
pub use crate::crypto::Cipher;
use crate::dsig::VerifyingKey;
use crate::pki::Certificate;
pub use crate::profile::KeyType;
pub use crate::saml::SamlVersion;
use crate::soap::Outgoing;
pub use crate::soap::SoapVersion;
pub use crate::trust::TrustVersion;
use crate::wss::{Content, Encryption, KeyOwner, ProtectedMessage, Protection, write_timestamp};
use crate::xenc::RsaTransport;
use crate::xml::ns::{WSC, WSC_2005};
use crate::xml::{self, Writer, is_xml_text};

/// How to talk to one endpoint.
///
/// ```no_run
/// # use sts_core::{client::*, keys::*};
/// # fn example(key: KeyPair, encryption: Certificate, signing: Certificate) -> Result<Client, ClientError> {
/// // S.A.F.E.: requests are signed and encrypted, and so are the replies.
/// let client = Client::new("https://court.example/sts/safe")
///     .credential(Credential::certificate(key)?)
///     .encrypt_for(encryption)
///     .trust(signing);
/// # Ok(client) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Client {
    url: String,
    version: SoapVersion,
    trust_version: TrustVersion,
    credential: Option<Credential>,
    recipient: Option<Certificate>,
    trusted: Vec<Certificate>,
    cipher: Cipher,
    derive_keys: bool,
    encrypt_signature: bool,
}

impl Client {
    /// A client of the endpoint at `url`. It speaks SOAP 1.1 to TBAuth's two endpoints, else SOAP 1.2.
    pub fn new(url: impl Into<String>) -> Self {
        let url = url.into();
        let endpoint = Endpoint::ALL.into_iter().find(|endpoint| url.ends_with(endpoint.path()));
        Self {
            version: endpoint.unwrap_or(Endpoint::Trust).profile().features().soap_version,
            url,
            trust_version: TrustVersion::V1_3,
            credential: None,
            recipient: None,
            trusted: Vec::new(),
            cipher: Cipher::Gcm,
            derive_keys: false,
            encrypt_signature: false,
        }
    }

    /// Speaks this version of SOAP.
    pub fn soap_version(self, version: SoapVersion) -> Self {
        Self { version, ..self }
    }

    /// Speaks this version of WS-Trust.
    pub fn trust_version(self, trust_version: TrustVersion) -> Self {
        Self { trust_version, ..self }
    }

    /// Says in each message who is asking.
    pub fn credential(self, credential: Credential) -> Self {
        Self { credential: Some(credential), ..self }
    }

    /// Encrypts each request for this certificate, and demands a reply that is encrypted and signed by a
    /// [trusted](Self::trust) key, as S.A.F.E. does.
    pub fn encrypt_for(self, certificate: Certificate) -> Self {
        Self { recipient: Some(certificate), ..self }
    }

    /// Accepts replies that this certificate's key has signed, and from now on no unsigned ones.
    pub fn trust(mut self, certificate: Certificate) -> Self {
        self.trusted.push(certificate);
        self
    }

    /// Encrypts with this cipher instead of AES-GCM.
    pub fn cipher(self, cipher: Cipher) -> Self {
        Self { cipher, ..self }
    }

    /// Signs with a key derived from a symmetric proof key, rather than with that key itself.
    pub fn derive_keys(self) -> Self {
        Self { derive_keys: true, ..self }
    }

    /// Encrypts the signature along with the Body.
    pub fn encrypt_signature(self) -> Self {
        Self { encrypt_signature: true, ..self }
    }

    /// Writes the request for a call.
    pub fn prepare(&self, call: &Call, now: DateTime<Utc>) -> Result<Exchange, ClientError> {
        let (request, expected) = call.write(self.trust_version, false, now)?;
        self.send(
            call.operation.request_action(self.trust_version, false),
            &request,
            call.assertion.as_ref(),
            Expected::One(expected),
            now,
        )
    }

    /// Writes one request for several calls of one operation. They succeed or fail together.
    pub fn prepare_batch(&self, calls: &[Call], now: DateTime<Utc>) -> Result<Exchange, ClientError> {
        let first = calls.first().filter(|first| calls.iter().all(|call| call.operation == first.operation));
        let first = first.filter(|_| self.trust_version == TrustVersion::V1_3);
        let first = first
            .ok_or_else(|| cannot("a batch needs WS-Trust 1.3 and one or more calls of one operation"))?;
        if calls.iter().any(|call| call.assertion.is_some()) {
            return Err(cannot("an assertion is signed in a call of its own, for one audience"));
        }
        let written = calls.iter().map(|call| call.write(self.trust_version, true, now));
        let (requests, expected): (String, Vec<_>) = written.collect::<Result<_, _>>()?;
        let body = Writer::render(|w| {
            w.tag(self.trust_version.ns(), "RequestSecurityTokenCollection").children(|w| w.raw(&requests))
        });
        self.send(
            first.operation.request_action(self.trust_version, true),
            &body,
            None,
            Expected::Batch(expected),
            now,
        )
    }

    /// Writes a message to any service, such as one that a token was issued for. `body` is one element.
    pub fn prepare_message(
        &self,
        action: &str,
        body: &str,
        now: DateTime<Utc>,
    ) -> Result<Exchange, ClientError> {
        let body = xml::decode_fragment(body.as_bytes()).map_err(cannot)?;
        self.send(action.into(), &body, None, Expected::Message, now)
    }

    fn send(
        &self,
        action: String,
        content: &str,
        assertion: Option<&Token>,
        expected: Expected,
        now: DateTime<Utc>,
    ) -> Result<Exchange, ClientError> {
        if !is_xml_text(&self.url) || action.contains(|c: char| c.is_control() || c == '"') {
            return Err(cannot("the URL or the action holds a character that a message cannot carry"));
        }
        let frame = Outgoing { to: Some(&self.url), ..Outgoing::new(self.version, &action) };
        let mut verifier = None;
        let body = match self.credential.as_ref().and_then(Credential::signing) {
            Some(_) if assertion.is_some() => {
                return Err(cannot("a local IdP is known by its connection, and signs no message"));
            }
            Some(mut signing) => {
                signing.derive = self.derive_keys.then_some(if self.trust_version == TrustVersion::V1_3 {
                    WSC
                } else {
                    WSC_2005
                });
                let encryption = self.encryption()?;
                let protection =
                    Protection { signing: &signing, encryption: encryption.as_ref(), confirmations: &[] };
                let ProtectedMessage { xml, signature_value } =
                    protection.write(&frame, Content::Any(content), now).map_err(cannot)?;
                verifier = (!self.trusted.is_empty()).then(|| {
                    ReplyVerifier::new(self.trusted.clone(), &signing, signature_value, encryption.is_some())
                });
                xml
            }
            None if self.recipient.is_some() || !self.trusted.is_empty() => {
                return Err(cannot("a message that protects itself needs a credential with a key"));
            }
            None => {
                let password =
                    self.credential.as_ref().map(Credential::username_token).transpose()?.flatten();
                let security = |w: &mut Writer| {
                    write_timestamp(w, now);
                    password.inspect(|password| password.write(w));
                    assertion.inspect(|assertion| w.raw(assertion.xml()));
                };
                frame.write(security, |w| w.raw(content))
            }
        };
        let message_id = frame.message_id;
        Ok(Exchange {
            version: self.version,
            trust_version: self.trust_version,
            action,
            message_id,
            body: body.into(),
            expected,
            verifier,
        })
    }

    fn encryption(&self) -> Result<Option<Encryption>, ClientError> {
        let Some(recipient) = &self.recipient else { return Ok(None) };
        if self.trusted.is_empty() {
            return Err(cannot("an encrypted request needs the certificate that signs the reply"));
        }
        Ok(Some(Encryption {
            cipher: self.cipher,
            key_bytes: 32,
            key: VerifyingKey::Public(recipient.encryption_key().map_err(cannot)?.clone()),
            owner: KeyOwner::Certificate(recipient.clone()),
            rsa: RsaTransport::COMMON,
            wrap: false,
            derive: None,
            encrypt_signature: self.encrypt_signature,
        }))
    }
}
