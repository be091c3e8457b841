//! What a client asks for, and the `RequestSecurityToken` that says so.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::answer::Pending;
use super::{ClientError, Token, cannot};
use crate::crypto::Secret;
use crate::dsig::key_info;
use crate::pki::Certificate;
use crate::profile::{DE_MAIL_ADDRESS, KeyType};
use crate::saml::SamlVersion;
use crate::trust::request::AppliesTo;
use crate::trust::{Operation, TrustVersion};
use crate::xml::ns::{DE_MAIL, DS, IC, WSP_2004, WST14, WSU};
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
    key_size: Option<u32>,
    computed_key: bool,
    /// Each with whether it is optional.
    claims: Vec<(String, bool)>,
    de_mail_address: Option<String>,
    on_behalf_of: Option<Token>,
    act_as: Option<Token>,
    pub(super) assertion: Option<Token>,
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
            key_size: None,
            computed_key: false,
            claims: Vec::new(),
            de_mail_address: None,
            on_behalf_of: None,
            act_as: None,
            assertion: None,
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
        Self::new(Operation::Renew, Some(token)).token_type(token.version)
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

    /// The size of a symmetric proof key.
    pub fn key_size(self, bits: u32) -> Self {
        Self { key_size: Some(bits), ..self }
    }

    /// Adds entropy of our own to a symmetric proof key.
    pub fn computed_key(self) -> Self {
        Self { computed_key: true, ..self }
    }

    /// Asks for this claim, and for no token without it. A token holds only the claims asked for, if any are.
    pub fn require_claim(mut self, name: impl Into<String>) -> Self {
        self.claims.push((name.into(), false));
        self
    }

    /// Asks for this claim if it can be had.
    pub fn optional_claim(mut self, name: impl Into<String>) -> Self {
        self.claims.push((name.into(), true));
        self
    }

    /// Asks for a De-Mail identity card such as `AgeOver18`, about the caller's first address or this one.
    pub fn de_mail_card(self, card: &str, address: Option<&str>) -> Self {
        let call = self.key_type(KeyType::Bearer).require_claim(format!("{}#{card}", DE_MAIL.uri));
        Self { de_mail_address: address.map(String::from), ..call }
    }

    /// Asks for a token about this token's subject.
    pub fn on_behalf_of(self, token: &Token) -> Self {
        Self { on_behalf_of: Some(token.clone()), ..self }
    }

    /// Asks for a token about this token's subject that also names the caller.
    pub fn act_as(self, token: &Token) -> Self {
        Self { act_as: Some(token.clone()), ..self }
    }

    /// Sends a TBAuth local IdP's own assertion along, to get it back signed by the card.
    pub fn assertion(self, assertion: &Token) -> Self {
        Self { assertion: Some(assertion.clone()), ..self }
    }

    pub(super) fn write(
        &self,
        version: TrustVersion,
        batch: bool,
        now: DateTime<Utc>,
    ) -> Result<(String, Pending), ClientError> {
        if !self
            .audience
            .iter()
            .chain(&self.context)
            .chain(self.claims.iter().map(|(name, _)| name))
            .all(|text| is_xml_text(text))
        {
            return Err(cannot("XML cannot carry a control character of the request"));
        }
        let (wst, entropy) =
            (version.ns(), self.computed_key.then(|| Secret::random(32)).transpose().map_err(cannot)?);
        let request = Writer::render(|w| {
            w.tag(wst, "RequestSecurityToken").optional_attr("Context", self.context.as_deref()).children(
                |w| {
                    let status = (self.operation == Operation::Validate).then(|| version.uri("RSTR/Status"));
                    if let Some(token_type) =
                        status.as_deref().or(self.token_type.map(SamlVersion::token_type))
                    {
                        w.tag(wst, "TokenType").text(token_type);
                    }
                    w.tag(wst, "RequestType").text(&self.operation.request_type(version, batch));
                    if let Some(address) = &self.audience {
                        AppliesTo { policy: WSP_2004, address: address.into() }.write(w);
                    }
                    let target = (wst, self.operation.target().unwrap_or_default(), &self.target);
                    for (ns, name, token) in
                        [target, (wst, "OnBehalfOf", &self.on_behalf_of), (WST14, "ActAs", &self.act_as)]
                    {
                        token.iter().for_each(|token| w.tag(ns, name).children(|w| w.raw(token.xml())));
                    }
                    self.write_content(w, version, now);
                    self.write_key(w, version, entropy.as_ref());
                },
            );
        });
        let (key_bits, earlier_key) = (
            self.key_size.unwrap_or(256) as usize,
            self.target.as_ref().and_then(|token| token.secret.clone()),
        );
        Ok((request, Pending { operation: self.operation, entropy, key_bits, earlier_key }))
    }

    fn write_content(&self, w: &mut Writer, version: TrustVersion, now: DateTime<Utc>) {
        if let Some(lifetime) = self.lifetime {
            w.tag(version.ns(), "Lifetime").children(|w| {
                w.tag(WSU, "Created").time(now);
                w.tag(WSU, "Expires")
                    .time(now + TimeDelta::from_std(lifetime).unwrap_or(MAX_LIFETIME).min(MAX_LIFETIME));
            });
        }
        if !self.claims.is_empty() {
            w.tag(version.ns(), "Claims").attr("Dialect", IC.uri).children(|w| {
                for (name, optional) in &self.claims {
                    w.tag(IC, "ClaimType")
                        .optional_attr("Optional", optional.then_some("true"))
                        .attr("Uri", name)
                        .empty();
                }
                if let Some(address) = &self.de_mail_address {
                    w.tag(IC, "ClaimValue")
                        .attr("Uri", DE_MAIL_ADDRESS)
                        .children(|w| w.tag(IC, "Value").text(address));
                }
            });
        }
    }

    fn write_key(&self, w: &mut Writer, version: TrustVersion, entropy: Option<&Secret>) {
        let wst = version.ns();
        if let Some(key_type) = self.key_type {
            w.tag(wst, "KeyType").text(&key_type.uri(version));
        }
        if let Some(bits) = self.key_size {
            w.tag(wst, "KeySize").text(&bits.to_string());
        }
        if let Some(entropy) = entropy {
            w.tag(wst, "Entropy").children(|w| {
                w.tag(wst, "BinarySecret").attr("Type", &version.uri("Nonce")).base64(entropy.bytes())
            });
            w.tag(wst, "ComputedKeyAlgorithm").text(&version.uri("CK/PSHA1"));
        }
        if let Some(certificate) = &self.use_key {
            w.tag(wst, "UseKey")
                .children(|w| w.tag(DS, "KeyInfo").children(|w| key_info::write_certificate(w, certificate)));
        }
    }
}
