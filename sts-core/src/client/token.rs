//! A token as a client holds it.

use std::fmt;

use zeroize::Zeroizing;

use super::{ClientError, TrustVersion};
use crate::crypto::Secret;
use crate::saml::{Assertion, SamlVersion, sole_assertion};
use crate::wss::token_reference;
use crate::xml::ns::{SAML2, WSSE, WST, XENC};
use crate::xml::{self, Document, Element, Writer, XmlError, c14n};

/// An assertion's text with its proof key, ready to be presented or saved. A client need not verify it;
/// a service must.
#[derive(Clone)]
pub struct Token {
    xml: String,
    id: String,
    assertion: Option<Box<Assertion>>,
    pub(super) version: SamlVersion,
    pub(super) secret: Option<Secret>,
}

impl Token {
    /// Cuts the one token out of a document: a [saved](Self::saved) one, a response or a whole message.
    pub fn parse(document: &[u8]) -> Result<Self, ClientError> {
        let read = || {
            let text = Zeroizing::new(xml::decode(document)?.into_owned());
            let document = Document::parse(&text)?;
            let root = document.root();
            let in_version = |version: TrustVersion| {
                let found =
                    root.descendants().filter(|element| element.is(version.ns(), "RequestedSecurityToken"));
                Some((root.at_most_one(found, "token").ok()??.parent()?, version))
            };
            match TrustVersion::ALL.into_iter().find_map(in_version) {
                Some((response, version)) => Self::of_response(response, version),
                None => Self::within(root),
            }
        };
        read().map_err(|error| ClientError::Request(format!("the token cannot be read: {error}")))
    }

    /// The token of a `RequestSecurityTokenResponse`, with its key if that is given outright.
    pub(super) fn of_response(response: Element<'_>, version: TrustVersion) -> Result<Self, XmlError> {
        let wst = version.ns();
        let holder = response.required(wst, "RequestedSecurityToken")?;
        let is_sealed =
            |child: &Element<'_>| child.is(SAML2, "EncryptedAssertion") || child.is(XENC, "EncryptedData");
        let mut token = match holder.children().find(is_sealed) {
            Some(sealed) => {
                let reference = response.required(wst, "RequestedAttachedReference")?;
                let id =
                    reference.required(WSSE, "SecurityTokenReference")?.required(WSSE, "KeyIdentifier")?;
                let version = SamlVersion::ALL
                    .into_iter()
                    .find(|version| id.attribute("ValueType") == Some(version.id_type()));
                let version = version.ok_or_else(|| reference.missing("SAML assertion's ID"))?;
                Self {
                    xml: c14n::detach(sealed)?,
                    id: id.trimmed().into_owned(),
                    assertion: None,
                    version,
                    secret: None,
                }
            }
            None => Self::within(holder)?,
        };
        let secret = response
            .optional(wst, "RequestedProofToken")?
            .and_then(|proof| proof.all(wst, "BinarySecret").next());
        token.secret = secret.map(Element::base64).transpose()?.map(Secret::new);
        Ok(token)
    }

    fn within(holder: Element<'_>) -> Result<Self, XmlError> {
        let element = sole_assertion(holder)?;
        let assertion = Box::new(Assertion::read(element)?);
        Ok(Self {
            xml: c14n::detach(element)?,
            id: assertion.id.clone(),
            version: assertion.version,
            assertion: Some(assertion),
            secret: None,
        })
    }

    /// The assertion, perhaps encrypted, with every namespace declaration that it needs.
    pub fn xml(&self) -> &str {
        &self.xml
    }

    /// The assertion's ID.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// What the assertion says, unverified; `None` if it is encrypted for the service.
    pub fn assertion(&self) -> Option<&Assertion> {
        self.assertion.as_deref()
    }

    /// The symmetric key that its holder must prove.
    pub fn proof_key(&self) -> Option<&[u8]> {
        self.secret.as_ref().map(Secret::bytes)
    }

    /// A document from which [`parse`](Self::parse) gets the token back: the bare assertion if that says
    /// everything, and otherwise a WS-Trust response that holds the proof key in the clear.
    pub fn saved(&self) -> Zeroizing<String> {
        if self.secret.is_none() && self.assertion.is_some() {
            return self.xml.clone().into();
        }
        Zeroizing::new(Writer::render(|w| {
            w.tag(WST, "RequestSecurityTokenResponse").children(|w| {
                w.tag(WST, "RequestedSecurityToken").children(|w| w.raw(&self.xml));
                w.tag(WST, "RequestedAttachedReference")
                    .children(|w| token_reference::write_for_assertion(w, self.version, &self.id));
                if let Some(secret) = &self.secret {
                    w.tag(WST, "RequestedProofToken")
                        .children(|w| w.tag(WST, "BinarySecret").base64(secret.bytes()));
                }
            });
        }))
    }
}

/// A bearer token's text is a credential, so it is left out.
impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token").field("id", &self.id).finish_non_exhaustive()
    }
}
