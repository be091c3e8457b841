//! The metadata and the protocol messages of services and upstream providers.

use std::collections::BTreeMap;
use std::sync::Mutex;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;

use super::browser::{Page, query};
use super::upstream::UPSTREAM;
use super::world::{URL, World, certificate, pem};
use super::xml::{DS, Xml, signed};
use crate::domain::RelyingParty;
use crate::metadata::{Metadata, Role, RoleKind};
use crate::testing::minute;
use crate::web::BackChannel;
use crate::xml::Document;
use crate::xml::c14n::Canonicalizer;

pub(super) const SAML: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
const SAMLP: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
pub const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";
pub const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
pub const EMAIL: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress";

/// A partner with the key `partner`, whose metadata has passed through `edit`.
pub fn role(id: &str, edit: impl FnOnce(String) -> String) -> Role {
    let at =
        |path| format!("Binding='urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST' Location='{id}/{path}'");
    let (kind, descriptor, endpoints) = match id {
        UPSTREAM => (RoleKind::Issuer, "IDPSSODescriptor", format!("<SingleSignOnService {}/>", at("sso"))),
        _ => (
            RoleKind::RelyingParty,
            "SPSSODescriptor",
            format!(
                "<AssertionConsumerService index='0' {}/>\
                 <AssertionConsumerService index='1' isDefault='true' {}/>\
                 <AttributeConsumingService index='3'><RequestedAttribute Name='email'/>\
                 <RequestedAttribute Name='salary'/></AttributeConsumingService>",
                at("other"),
                at("acs")
            ),
        ),
    };
    let file = edit(format!(
        "<EntityDescriptor xmlns='urn:oasis:names:tc:SAML:2.0:metadata' entityID='{id}'><{descriptor} \
         protocolSupportEnumeration='{SAMLP}'><KeyDescriptor><KeyInfo xmlns='{DS}'><X509Data>\
         <X509Certificate>{}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>\
         <SingleLogoutService {}/>{endpoints}</{descriptor}></EntityDescriptor>",
        STANDARD.encode(certificate("partner").der()),
        at("slo")
    ));
    Metadata::parse(file.as_bytes()).unwrap().entities()[0].role(kind, minute(0)).unwrap().clone()
}

pub fn saml_service(id: &str) -> RelyingParty {
    RelyingParty::new(id).saml(&role(id, |file| file)).unwrap()
}

pub fn name_id(format: &str, value: &str) -> String {
    format!("<NameID xmlns='{SAML}' Format='{format}'>{value}</NameID>")
}

pub fn subject(format: &str, value: &str) -> String {
    format!("<Subject xmlns='{SAML}'>{}</Subject>", name_id(format, value))
}

pub fn name_policy(format: &str) -> String {
    format!("<NameIDPolicy Format='{format}'/>")
}

pub fn context(comparison: &str, class: &str) -> String {
    let class = format!("<AuthnContextClassRef xmlns='{SAML}'>{class}</AuthnContextClassRef>");
    format!("<RequestedAuthnContext Comparison='{comparison}'>{class}</RequestedAuthnContext>")
}

/// `codes` are local names from the top level down, separated by spaces.
pub fn status(codes: &str) -> String {
    let nest = |inner, code| {
        format!("<StatusCode Value='urn:oasis:names:tc:SAML:2.0:status:{code}'>{inner}</StatusCode>")
    };
    format!("<Status>{}</Status>", codes.rsplit(' ').fold(String::new(), nest))
}

/// The element, signed if there is a key.
pub(super) fn sign(xml: &str, key: Option<&str>) -> String {
    let document = Document::parse(xml).unwrap();
    let canonical = Canonicalizer::exclusive().render(document.root(), None).unwrap();
    key.map_or(canonical.clone(), |key| signed(&canonical, document.root().attribute("ID").unwrap(), key))
}

/// A partner's protocol message. Unless it is changed, it is valid and signed.
#[derive(Clone)]
pub struct Message<'w> {
    world: &'w World,
    name: &'static str,
    path: &'static str,
    pub issuer: String,
    attributes: BTreeMap<&'static str, String>,
    pub content: String,
    key: Option<&'static str>,
    pub relay_state: String,
}

impl World {
    /// The IDs of a test's messages are `_1`, `_2` and so on.
    pub fn message(&self, name: &'static str, issuer: &str, content: &str) -> Message<'_> {
        let path = match (name, issuer) {
            ("AuthnRequest", _) => "/saml/sso",
            ("Response", _) => "/saml/upstream/acs",
            (_, UPSTREAM) => "/saml/upstream/slo",
            _ => "/saml/slo",
        };
        self.messages.set(self.messages.get() + 1);
        let attributes = BTreeMap::from([
            ("ID", format!("_{}", self.messages.get())),
            ("Version", "2.0".into()),
            ("IssueInstant", self.time(0)),
            ("Destination", [URL, path].concat()),
        ]);
        let (issuer, content, relay_state) = (issuer.into(), content.into(), "relay & <state>".into());
        Message { world: self, name, path, issuer, attributes, content, key: Some("partner"), relay_state }
    }

    pub fn authn_request(&self, service: &str, content: &str) -> Message<'_> {
        self.message("AuthnRequest", service, content)
    }

    /// The first page that a service's `AuthnRequest` leads to.
    pub fn ask(&self, service: &str, content: &str) -> Page<'_> {
        self.authn_request(service, content).send()
    }
}

impl<'w> Message<'w> {
    /// Sets an attribute. An empty value removes it.
    pub fn with(mut self, attribute: &'static str, value: &str) -> Self {
        self.attributes.insert(attribute, value.into());
        self
    }

    pub fn signed_by(self, key: Option<&'static str>) -> Self {
        Self { key, ..self }
    }

    fn unsigned_xml(&self) -> String {
        let Self { name, issuer, content, .. } = self;
        let set = self.attributes.iter().filter(|(_, value)| !value.is_empty());
        let attributes: String = set.map(|(name, value)| format!(" {name}='{value}'")).collect();
        format!(
            "<{name} xmlns='{SAMLP}'{attributes}><Issuer xmlns='{SAML}'>{issuer}</Issuer>{content}</{name}>"
        )
    }

    fn field(&self) -> &'static str {
        if self.name.ends_with("Request") { "SAMLRequest" } else { "SAMLResponse" }
    }

    /// Has the browser post it, after `tamper` has seen the signed text.
    pub fn post(&self, tamper: impl FnOnce(String) -> String) -> Page<'w> {
        let encoded = STANDARD.encode(tamper(sign(&self.unsigned_xml(), self.key)));
        self.world.post_cross_site(self.path, &[(self.field(), &encoded), ("RelayState", &self.relay_state)])
    }

    pub fn send(&self) -> Page<'w> {
        self.post(|xml| xml).follow()
    }

    /// Its URL in the Redirect binding.
    pub fn url(&self) -> String {
        let deflated =
            STANDARD.encode(miniz_oxide::deflate::compress_to_vec(self.unsigned_xml().as_bytes(), 6));
        let mut fields = query(&[(self.field(), &deflated), ("RelayState", &self.relay_state)]);
        if let Some(key) = self.key.map(|name| PKey::private_key_from_pem(&pem(name)).unwrap()) {
            fields +=
                &format!("&{}", query(&[("SigAlg", "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256")]));
            let value =
                Signer::new(MessageDigest::sha256(), &key).unwrap().sign_oneshot_to_vec(fields.as_bytes());
            fields += &format!("&{}", query(&[("Signature", &STANDARD.encode(value.unwrap()))]));
        }
        format!("{}?{fields}", self.path)
    }
}

/// The services' SOAP endpoints for Single Logout.
#[derive(Default)]
pub struct SoapPartners {
    pub received: Mutex<Vec<(String, Xml)>>,
    /// A text in their answer, and what replaces it.
    pub flaw: Mutex<(&'static str, &'static str)>,
}

impl BackChannel for SoapPartners {
    fn post_all(&self, messages: &[(&str, String)]) -> Vec<Result<Vec<u8>, String>> {
        let answer = |(url, envelope): &(&str, String)| {
            let (request, (from, to)) = (Xml(envelope.clone()), *self.flaw.lock().unwrap());
            let [id, now] = ["ID", "IssueInstant"].map(|name| request.attribute("LogoutRequest", name));
            self.received.lock().unwrap().push((url.to_string(), request));
            let reply = format!(
                "<Envelope xmlns='http://schemas.xmlsoap.org/soap/envelope/'><Body><LogoutResponse \
                 xmlns='{SAMLP}' ID='_soap' InResponseTo='{id}' IssueInstant='{now}' Version='2.0'>\
                 {}</LogoutResponse></Body></Envelope>",
                status("Success")
            );
            Ok(reply.replace(from, to).into_bytes())
        };
        messages.iter().map(answer).collect()
    }
}
