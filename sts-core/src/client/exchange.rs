//! A request that is ready to send, and the checking of its reply.

use chrono::{DateTime, Utc};
use zeroize::Zeroizing;

use super::{Answer, ClientError, Expected, TrustVersion};
use crate::crypto::Secret;
use crate::dsig::SigningKey;
use crate::pki::{Certificate, Decrypter};
use crate::soap::{Addressing, Envelope, Fault, ReceivedFault, SoapVersion};
use crate::wss::{
    self, Clock, Holder, KeyOwner, Part, PresentedCertificate, Recipient, RequiredProtection, SecuredMessage,
    Security, Signing,
};
use crate::xml::ns::WSSE11;
use crate::xml::{self, Document, Element, XmlError, value};

/// A request to POST, which also knows what its reply must look like.
pub struct Exchange {
    pub(super) version: SoapVersion,
    pub(super) trust_version: TrustVersion,
    pub(super) action: String,
    pub(super) message_id: String,
    pub(super) body: Zeroizing<String>,
    pub(super) expected: Expected,
    pub(super) verifier: Option<ReplyVerifier>,
}

/// Decrypts and verifies a reply that has message-level security.
pub(super) struct ReplyVerifier {
    trusted: Vec<Certificate>,
    decrypter: Option<Decrypter>,
    token: Option<(String, Secret)>,
    signature: Vec<u8>,
    encrypted: bool,
}

impl Exchange {
    /// The SOAP message.
    pub fn body(&self) -> &str {
        &self.body
    }

    /// The HTTP headers that the message needs.
    pub fn headers(&self) -> Vec<(&'static str, String)> {
        let (content_type, action) = (self.version.content_type(), &self.action);
        match self.version {
            SoapVersion::V1_1 => {
                vec![("Content-Type", content_type.into()), ("SOAPAction", format!("\"{action}\""))]
            }
            SoapVersion::V1_2 => vec![("Content-Type", format!("{content_type}; action=\"{action}\""))],
        }
    }

    /// Reads the body of the HTTP reply, whatever its status. Only TLS vouches for a fault.
    pub fn read_reply(&self, body: &[u8], now: DateTime<Utc>) -> Result<Answer, ClientError> {
        let text = xml::decode(body)?;
        let document = Document::parse(&text)?;
        let (envelope, clock) = (Envelope::read(document.root())?, Clock::at(now));
        if let Some(ReceivedFault { code, reason, correlation_id }) = ReceivedFault::read(&envelope) {
            return Err(ClientError::Fault { code, reason, correlation_id });
        }
        if Addressing::read(&envelope)?.relates_to.is_some_and(|related| related.trimmed() != self.message_id)
        {
            return Err(ClientError::Reply("it answers another request".into()));
        }
        let Some(verifier) = &self.verifier else {
            // Over TLS, services may leave the Timestamp out.
            if let Some(security) = Security::read(&envelope).ok().filter(|security| security.has_timestamp())
            {
                security.check_timestamp(clock)?;
            }
            return Ok(self.expected.read(envelope.body, self.trust_version)?);
        };
        let demands = RequiredProtection {
            signed: &[Part::Timestamp, Part::RelatesTo, Part::Body],
            may_be_unsigned: false,
            encrypted_body: verifier.encrypted,
        };
        Ok(wss::receive(&envelope, demands, verifier, clock, |reply| {
            verifier.check(&reply, now)?;
            Ok(self.expected.read(reply.envelope.body, self.trust_version)?)
        })?)
    }
}

impl ReplyVerifier {
    pub fn new(trusted: Vec<Certificate>, signing: &Signing, signature: Vec<u8>, encrypted: bool) -> Self {
        let (decrypter, token) = match (&signing.key, &signing.owner) {
            (SigningKey::Private(signer), _) => (signer.decrypter(), None),
            (SigningKey::Secret(secret), KeyOwner::Token(_, id)) => {
                (None, Some((id.clone(), secret.clone())))
            }
            (SigningKey::Secret(_), KeyOwner::Certificate(_)) => (None, None),
        };
        Self { trusted, decrypter, token, signature, encrypted }
    }

    fn check(&self, reply: &SecuredMessage<'_, Certificate>, now: DateTime<Utc>) -> Result<(), Fault> {
        reply
            .signer
            .as_ref()
            .map(|signer| signer.party.check_validity(now))
            .transpose()
            .map_err(Fault::insecure)?;
        let ours = |confirmation: Element<'_>| {
            confirmation.attribute("Value").and_then(value::from_base64).as_ref() == Some(&self.signature)
        };
        if !reply
            .security
            .0
            .all(WSSE11, "SignatureConfirmation")
            .all(|confirmation| ours(confirmation) && reply.is_signed(confirmation))
        {
            return Err(Fault::insecure("it confirms another signature than the request's"));
        }
        Ok(())
    }
}

impl Recipient for ReplyVerifier {
    type Party = Certificate;

    fn decrypters(&self) -> &[Decrypter] {
        self.decrypter.as_slice()
    }

    fn by_certificate(&self, presented: &PresentedCertificate) -> Result<Holder<Certificate>, Fault> {
        let found = self.trusted.iter().find(|trusted| presented.is(trusted));
        let found = found.ok_or_else(|| {
            Fault::insecure(format_args!("it is signed with {presented}, which is not trusted"))
        })?;
        Ok(Holder::of_certificate(found.clone(), found.clone()))
    }

    fn by_token(&self, _: Element<'_>) -> Result<Holder<Certificate>, Fault> {
        Err(Fault::insecure("it uses a token's key instead of a trusted certificate's"))
    }

    fn own_secret(&self, token_id: &str) -> Option<Secret> {
        self.token.as_ref().filter(|(id, _)| id == token_id).map(|(_, secret)| secret.clone())
    }
}

impl From<XmlError> for ClientError {
    fn from(error: XmlError) -> Self {
        Self::Reply(error.to_string())
    }
}

impl From<Fault> for ClientError {
    fn from(fault: Fault) -> Self {
        Self::Reply(fault.cause)
    }
}
