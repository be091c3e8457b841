//! What a client asks for, and the `RequestSecurityToken` that says so.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::{ClientError, Token};
use crate::dsig::key_info;
use crate::pki::Certificate;
use crate::saml::SamlVersion;
use crate::trust::request::AppliesTo;
use crate::trust::{KeyType, Operation, STATUS_TOKEN};
use crate::xml::ns::{DS, WSP_2004, WST, WSU};
use crate::xml::{Writer, is_xml_text};

const MAX_LIFETIME: TimeDelta = TimeDelta::days(3650);

/// One request to a token service. What is not set is left to the service.
#[derive(Clone, Debug)]
#[must_use]
pub struct Call {
    pub(super) operation: Operation,
    target: Option<Token>,
    audience: Option<String>,
    context: Option<String>,
    lifetime: Option<Duration>,
    token_type: Option<SamlVersion>,
    key_type: Option<KeyType>,
    use_key: Option<Certificate>,
}

impl Call {
    fn new(operation: Operation, target: Option<&Token>) -> Self {
        Self {
            operation,
            target: target.cloned(),
            audience: None,
            context: None,
            lifetime: None,
            token_type: None,
            key_type: None,
            use_key: None,
        }
    }

    /// Asks for a token for the service with this URI.
    pub fn issue(audience: impl Into<String>) -> Self {
        Self::new(Operation::Issue, None).token_type(SamlVersion::V2_0).audience(audience)
    }

    /// Asks whether a token is in force.
    pub fn validate(token: &Token) -> Self {
        Self::new(Operation::Validate, Some(token))
    }

    /// Asks for a token's successor.
    pub fn renew(token: &Token) -> Self {
        Self::new(Operation::Renew, Some(token)).token_type(token.assertion().version())
    }

    /// Ends a token and all its renewals.
    pub fn cancel(token: &Token) -> Self {
        Self::new(Operation::Cancel, Some(token))
    }

    /// The service that the token is for.
    pub fn audience(self, uri: impl Into<String>) -> Self {
        Self { audience: Some(uri.into()), ..self }
    }

    /// A text that the response repeats.
    pub fn context(self, text: impl Into<String>) -> Self {
        Self { context: Some(text.into()), ..self }
    }

    /// How long the token should last.
    pub fn lifetime(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }

    /// The token's version of SAML.
    pub fn token_type(self, version: SamlVersion) -> Self {
        Self { token_type: Some(version), ..self }
    }

    /// The kind of key that the token's holder will prove.
    pub fn key_type(self, key_type: KeyType) -> Self {
        Self { key_type: Some(key_type), ..self }
    }

    /// Binds the token to this certificate's key.
    pub fn use_key(self, certificate: &Certificate) -> Self {
        Self {
            use_key: Some(certificate.clone()),
            key_type: self.key_type.or(Some(KeyType::PublicKey)),
            ..self
        }
    }

    pub(super) fn write(&self, now: DateTime<Utc>) -> Result<String, ClientError> {
        if !self.audience.iter().chain(&self.context).all(|text| is_xml_text(text)) {
            return Err(ClientError::Request("XML cannot carry a control character of the request".into()));
        }
        Ok(Writer::render(|w| {
            w.tag(WST, "RequestSecurityToken").optional_attr("Context", self.context.as_deref()).children(
                |w| {
                    let status = (self.operation == Operation::Validate).then_some(STATUS_TOKEN);
                    if let Some(token_type) = status.or(self.token_type.map(SamlVersion::token_type)) {
                        w.tag(WST, "TokenType").text(token_type);
                    }
                    w.tag(WST, "RequestType").text(&self.operation.request_type());
                    if let Some(address) = &self.audience {
                        AppliesTo { policy: WSP_2004, address: address.into() }.write(w);
                    }
                    if let Some((name, token)) = self.operation.target().zip(self.target.as_ref()) {
                        w.tag(WST, name).children(|w| w.raw(token.xml()));
                    }
                    self.write_wishes(w, now);
                },
            );
        }))
    }

    fn write_wishes(&self, w: &mut Writer, now: DateTime<Utc>) {
        if let Some(lifetime) = self.lifetime {
            w.tag(WST, "Lifetime").children(|w| {
                w.tag(WSU, "Created").time(now);
                w.tag(WSU, "Expires")
                    .time(now + TimeDelta::from_std(lifetime).unwrap_or(MAX_LIFETIME).min(MAX_LIFETIME));
            });
        }
        if let Some(key_type) = self.key_type {
            w.tag(WST, "KeyType").text(&key_type.uri());
        }
        if let Some(certificate) = &self.use_key {
            w.tag(WST, "UseKey")
                .children(|w| w.tag(DS, "KeyInfo").children(|w| key_info::write_certificate(w, certificate)));
        }
    }
}
