//! An entity's keys and endpoints in one role.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};

use super::MetadataError;
use super::read::valid_until;
use crate::dsig::key_info;
use crate::pki::Certificate;
use crate::xml::ns::{DS, FED, MD, NONE, WSA};
use crate::xml::{Element, XmlError, within};

pub(crate) const POST: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST";
pub(crate) const REDIRECT: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";
pub(crate) const SOAP: &str = "urn:oasis:names:tc:SAML:2.0:bindings:SOAP";
/// Each signing key is tried on every message in the role's name.
const MAX_KEYS: usize = 32;

/// What an entity publishes as a token issuer or as a relying party, over all protocols.
#[derive(Clone, Debug)]
pub struct Role {
    signing: Vec<Certificate>,
    encryption: Vec<Certificate>,
    passive_endpoints: Vec<String>,
    valid_until: Option<DateTime<Utc>>,
    pub(crate) sso: WebSso,
}

/// What SAML Web SSO needs to know of a role.
#[derive(Clone, Debug, Default)]
pub(crate) struct WebSso {
    pub sign_on: Vec<Location>,
    pub logout: Vec<Location>,
    pub consumers: Vec<Consumer>,
    pub signs_requests: bool,
    pub attribute_sets: Vec<AttributeSet>,
}

#[derive(Clone, Debug)]
pub(crate) struct Location {
    pub binding: String,
    pub url: String,
    pub response_url: Option<String>,
}

/// An `AssertionConsumerService`.
#[derive(Clone, Debug)]
pub(crate) struct Consumer {
    pub location: Location,
    pub index: u16,
    /// Absent ranks between true and false (SAML metadata §2.2.3).
    pub is_default: Option<bool>,
}

/// An `AttributeConsumingService`.
#[derive(Clone, Debug)]
pub(crate) struct AttributeSet {
    pub index: u16,
    pub names: Vec<String>,
}

impl Role {
    /// Stands for metadata that has not been read yet.
    pub(crate) fn unread() -> Self {
        let (signing, encryption, passive_endpoints, sso) = Default::default();
        Self { signing, encryption, passive_endpoints, valid_until: None, sso }
    }

    /// The certificates that it signs with.
    pub fn signing(&self) -> &[Certificate] {
        &self.signing
    }

    /// The certificates that it can decrypt for.
    pub fn encryption(&self) -> &[Certificate] {
        &self.encryption
    }

    /// Its WS-Federation addresses for browsers.
    pub fn passive_endpoints(&self) -> &[String] {
        &self.passive_endpoints
    }

    /// Whether it speaks SAML Web SSO.
    pub fn has_web_sso(&self) -> bool {
        !self.sso.sign_on.is_empty() || !self.sso.consumers.is_empty()
    }

    /// Where SAML Web SSO may send browsers and sign-outs, each once.
    pub fn web_sso_addresses(&self) -> BTreeSet<&str> {
        let consumers = self.sso.consumers.iter().map(|consumer| &consumer.location);
        consumers.chain(&self.sso.sign_on).chain(&self.sso.logout).flat_map(Location::urls).collect()
    }

    /// The earliest `validUntil` on it or around it.
    pub fn valid_until(&self) -> Option<DateTime<Utc>> {
        self.valid_until
    }

    pub(super) fn empty(valid_until: Option<DateTime<Utc>>) -> Self {
        Self {
            signing: Vec::new(),
            encryption: Vec::new(),
            passive_endpoints: Vec::new(),
            valid_until,
            sso: WebSso::default(),
        }
    }

    pub(super) fn with_descriptor(mut self, descriptor: Element<'_>) -> Result<Self, MetadataError> {
        self.valid_until = valid_until(descriptor, self.valid_until)?;
        for key in descriptor.all(MD, "KeyDescriptor") {
            self.add_key(key)?;
            within(self.signing.len().max(self.encryption.len()), MAX_KEYS, "keys for one use in a role")?;
        }
        for endpoint in descriptor.all(FED, "PassiveRequestorEndpoint") {
            for reference in endpoint.all(WSA, "EndpointReference") {
                self.passive_endpoints.push(reference.required(WSA, "Address")?.trimmed().into_owned());
            }
        }
        self.sso.add(descriptor)?;
        Ok(self)
    }

    fn add_key(&mut self, key: Element<'_>) -> Result<(), MetadataError> {
        let lists = match key.attribute("use") {
            Some("signing") => vec![&mut self.signing],
            Some("encryption") => vec![&mut self.encryption],
            None => vec![&mut self.signing, &mut self.encryption],
            Some(other) => return Err(MetadataError(format!("a key has the unknown use {other:?}"))),
        };
        // A descriptor stands for one key: further certificates in it are only its chain.
        if let Some(certificate) = key_info::certificate(key.required(DS, "KeyInfo")?)? {
            for list in lists.into_iter().filter(|list| !list.contains(&certificate)) {
                list.push(certificate.clone());
            }
        }
        Ok(())
    }
}

impl Location {
    /// Those that we might use. An endpoint that only takes responses leaves its `Location` empty.
    pub fn urls(&self) -> impl Iterator<Item = &str> {
        let is_used = [POST, REDIRECT, SOAP].contains(&&*self.binding);
        [&self.url]
            .into_iter()
            .chain(&self.response_url)
            .map(String::as_str)
            .filter(move |url| is_used && !url.is_empty())
    }
}

impl WebSso {
    fn add(&mut self, descriptor: Element<'_>) -> Result<(), XmlError> {
        self.signs_requests |= descriptor.flag(NONE, "AuthnRequestsSigned")?;
        for child in descriptor.children().filter(|child| child.namespace() == MD.uri) {
            match child.name() {
                "SingleSignOnService" => self.sign_on.push(location(child)?),
                "SingleLogoutService" => self.logout.push(location(child)?),
                "AssertionConsumerService" => self.consumers.push(Consumer {
                    location: location(child)?,
                    index: index(child)?,
                    is_default: is_default(child)?,
                }),
                "AttributeConsumingService" => self.attribute_sets.push(AttributeSet {
                    index: index(child)?,
                    names: child
                        .all(MD, "RequestedAttribute")
                        .map(|attribute| attribute.required_attribute("Name").map(str::to_owned))
                        .collect::<Result<_, _>>()?,
                }),
                _ => {}
            }
        }
        Ok(())
    }
}

fn location(endpoint: Element<'_>) -> Result<Location, XmlError> {
    Ok(Location {
        binding: endpoint.required_attribute("Binding")?.to_owned(),
        url: endpoint.required_attribute("Location")?.to_owned(),
        response_url: endpoint.attribute("ResponseLocation").map(str::to_owned),
    })
}

fn index(element: Element<'_>) -> Result<u16, XmlError> {
    let invalid = |_| XmlError::Value { name: "index".into(), expected: "a number from 0 to 65535" };
    element.required_attribute("index")?.parse().map_err(invalid)
}

fn is_default(element: Element<'_>) -> Result<Option<bool>, XmlError> {
    element.attribute("isDefault").map(|_| element.flag(NONE, "isDefault")).transpose()
}

#[cfg(test)]
mod tests {
    use chrono::DateTime;

    use crate::metadata::{Metadata, RoleKind};

    #[test]
    fn a_service_s_endpoints_and_wishes_are_kept() {
        let file = br#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="urn:a">
            <SPSSODescriptor AuthnRequestsSigned="1">
              <SingleLogoutService Binding="b" Location="out" ResponseLocation="back"/>
              <AssertionConsumerService Binding="b" Location="one" index="1"/>
              <AssertionConsumerService Binding="b" Location="two" index="7" isDefault="false"/>
              <AttributeConsumingService index="2"><RequestedAttribute Name="mail"/></AttributeConsumingService>
            </SPSSODescriptor></EntityDescriptor>"#;
        let metadata = Metadata::parse(file).unwrap();
        let entity = metadata.entity("urn:a").unwrap();
        let sso = &entity.role(RoleKind::RelyingParty, DateTime::UNIX_EPOCH).unwrap().sso;
        assert!(sso.signs_requests && !entity.has_role(RoleKind::Issuer));
        assert_eq!(sso.logout[0].response_url.as_deref(), Some("back"));
        let consumers: Vec<_> =
            sso.consumers.iter().map(|c| (&*c.location.url, c.index, c.is_default)).collect();
        assert_eq!(consumers, [("one", 1, None), ("two", 7, Some(false))]);
        assert_eq!((sso.attribute_sets[0].index, &*sso.attribute_sets[0].names[0]), (2, "mail"));
    }

    #[test]
    fn a_role_with_too_many_keys_is_unusable() {
        let key = |_| {
            let certificate = crate::testing::Party::ec("a").certificate;
            let info = crate::xml::Writer::render(|w| {
                w.tag(super::DS, "KeyInfo").children(|w| super::key_info::write_certificate(w, &certificate));
            });
            format!("<KeyDescriptor>{info}</KeyDescriptor>")
        };
        let signing_keys = |count| {
            let (md, keys) = (super::MD.uri, (0..count).map(key).collect::<String>());
            let file = format!(
                "<EntityDescriptor xmlns='{md}' entityID='a'><IDPSSODescriptor>{keys}</IDPSSODescriptor></EntityDescriptor>"
            );
            let metadata = Metadata::parse(file.as_bytes()).unwrap();
            metadata.entities()[0]
                .role(RoleKind::Issuer, DateTime::UNIX_EPOCH)
                .map(|role| role.signing().len())
        };
        assert_eq!(signing_keys(super::MAX_KEYS).unwrap(), super::MAX_KEYS);
        assert!(signing_keys(super::MAX_KEYS + 1).unwrap_err().to_string().contains("more than 32 keys"));
    }
}
