//! The SAML messages of services and upstream providers, in canonical form so that they can be signed.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{SecondsFormat, TimeDelta};
use sts_core::metadata::{Metadata, Role, RoleKind};
use uuid::Uuid;

use super::browser::Page;
use super::world::{BPK2, ISSUER, UPSTREAM, UPSTREAM_BUNDID, URL, World, certificate, minute};
use super::xml::{DS, encrypted, signed};

pub const SAML: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
const SAMLP: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
const ACS: &str = "/saml/upstream/acs";
pub const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";
pub const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";

/// Somebody whom an upstream provider has authenticated.
#[derive(Clone, Copy, Debug)]
pub enum Guest {
    /// With this persistent name.
    Named(&'static str),
    /// With this persistent name and this qualifier.
    Qualified(&'static str, &'static str),
    /// With this bPK2 and a transient name, as the BundID gives them.
    Citizen(&'static str),
}

impl Guest {
    pub fn provider(self) -> &'static str {
        if matches!(self, Self::Citizen(_)) { UPSTREAM_BUNDID } else { UPSTREAM }
    }
}

/// A partner takes every message by POST, at its own name.
pub(super) fn role(id: &str, kind: RoleKind) -> Role {
    let at = format!("Binding='urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST' Location='{id}'");
    let (descriptor, service) = match kind {
        RoleKind::Issuer => ("IDPSSODescriptor", "SingleSignOnService"),
        _ => ("SPSSODescriptor", "AssertionConsumerService index='0'"),
    };
    let key = key_info("partner");
    let file = format!(
        "<EntityDescriptor xmlns='urn:oasis:names:tc:SAML:2.0:metadata' entityID='{id}'>\
         <{descriptor} protocolSupportEnumeration='{SAMLP}'><KeyDescriptor>{key}</KeyDescriptor>\
         <SingleLogoutService {at}/><{service} {at}/></{descriptor}></EntityDescriptor>"
    );
    Metadata::parse(file.as_bytes()).unwrap().entity(id).unwrap().role(kind, minute(0)).unwrap().clone()
}

fn key_info(name: &str) -> String {
    let der = STANDARD.encode(certificate(name).der());
    format!("<KeyInfo xmlns=\"{DS}\"><X509Data><X509Certificate>{der}</X509Certificate></X509Data></KeyInfo>")
}

fn new_id() -> String {
    format!("_{}", Uuid::new_v4().simple())
}

fn status(code: &str) -> String {
    let start = |code: &str| format!("<StatusCode Value=\"urn:oasis:names:tc:SAML:2.0:status:{code}\">");
    match code {
        "Success" => format!("<Status>{}</StatusCode></Status>", start(code)),
        _ => format!("<Status>{}{}</StatusCode></StatusCode></Status>", start("Responder"), start(code)),
    }
}

pub fn name_id(format: &str, value: &str) -> String {
    format!("<NameID xmlns=\"{SAML}\" Format=\"{format}\">{value}</NameID>")
}

pub fn name_policy(format: &str) -> String {
    format!("<NameIDPolicy Format=\"{format}\"></NameIDPolicy>")
}

pub fn context(comparison: &str, class: &str) -> String {
    format!(
        "<RequestedAuthnContext Comparison=\"{comparison}\">\
         <AuthnContextClassRef xmlns=\"{SAML}\">{class}</AuthnContextClassRef></RequestedAuthnContext>"
    )
}

/// OSI's request for an identification that leaves no session.
pub const OSI_TRANSIENT: &str = "<Extensions><AuthnRequestExtension \
    xmlns=\"urn:dataport:osp:servicekonto:idp:authnRequestExtensions:V1_1\" transient=\"true\">\
    </AuthnRequestExtension></Extensions>";

impl World {
    fn time(&self, minutes: i64) -> String {
        (self.now + TimeDelta::minutes(minutes)).to_rfc3339_opts(SecondsFormat::Secs, true)
    }

    /// An unsigned message for `path`, and its ID. `attributes` may set that.
    fn message(
        &self,
        name: &str,
        (from, path): (&str, &str),
        attributes: &[(&str, &str)],
        content: &str,
    ) -> (String, String) {
        let (id, time, to) = (new_id(), self.time(0), [URL, path].concat());
        let common = [("Destination", &*to), ("ID", &id), ("IssueInstant", &time), ("Version", "2.0")];
        let all: std::collections::BTreeMap<_, _> = common.iter().chain(attributes).copied().collect();
        let written: String = all.iter().map(|(name, value)| format!(" {name}=\"{value}\"")).collect();
        let issuer = format!("<Issuer xmlns=\"{SAML}\">{from}</Issuer>");
        (format!("<{name} xmlns=\"{SAMLP}\"{written}>{issuer}{content}</{name}>"), all["ID"].into())
    }

    /// Signs a message, and has the browser post it with the `RelayState` "relay".
    fn send(&self, name: &str, route: (&str, &str), attributes: &[(&str, &str)], content: &str) -> Page {
        let (xml, id) = self.message(name, route, attributes, content);
        let field = if name.ends_with("Request") { "SAMLRequest" } else { "SAMLResponse" };
        let message = STANDARD.encode(signed(&xml, &id, "partner"));
        self.post_from_afar(route.1, &[(field, &message), ("RelayState", "relay")])
    }

    pub fn authn_request(&self, service: &str, attributes: &[(&str, &str)], content: &str) -> Page {
        self.send("AuthnRequest", (service, "/saml/sso"), attributes, content)
    }

    /// The first page that a service's request leads to.
    pub fn start(&self, service: &str, content: &str) -> Page {
        self.follow(self.authn_request(service, &[], content))
    }

    /// A `LogoutRequest` with the ID `_logout`.
    pub fn logout_request(&self, service: &str, name: &str, index: Option<&str>) -> Page {
        let index = index.map(|index| format!("<SessionIndex>{index}</SessionIndex>")).unwrap_or_default();
        let content = name_id(PERSISTENT, name) + &index;
        self.send("LogoutRequest", (service, "/saml/slo"), &[("ID", "_logout")], &content)
    }

    pub fn logout_response(&self, party: &str, request_id: &str, code: &str) -> Page {
        let path = if party == UPSTREAM { "/saml/upstream/slo" } else { "/saml/slo" };
        self.send("LogoutResponse", (party, path), &[("InResponseTo", request_id)], &status(code))
    }

    /// The provider's answer to the request with this ID and `RelayState`: a guest, or a status code.
    pub fn upstream_response(&self, (request_id, state): (&str, &str), answer: Result<Guest, &str>) -> Page {
        let confirmation = format!(
            "<SubjectConfirmation Method=\"urn:oasis:names:tc:SAML:2.0:cm:bearer\"><SubjectConfirmationData \
             InResponseTo=\"{request_id}\" NotOnOrAfter=\"{}\" Recipient=\"{URL}{ACS}\">\
             </SubjectConfirmationData></SubjectConfirmation>",
            self.time(5)
        );
        let content = match answer.map(|guest| (guest, self.assertion(guest, &confirmation))) {
            Ok((Guest::Citizen(_), assertion)) => {
                let data = encrypted(&assertion);
                format!("{}<EncryptedAssertion xmlns='{SAML}'>{data}</EncryptedAssertion>", status("Success"))
            }
            Ok((_, assertion)) => status("Success") + &assertion,
            Err(code) => status(code),
        };
        let route = (answer.map_or(UPSTREAM, Guest::provider), ACS);
        let (xml, id) = self.message("Response", route, &[("InResponseTo", request_id)], &content);
        let xml = if answer.is_ok() { xml } else { signed(&xml, &id, "partner") };
        self.post_from_afar(ACS, &[("SAMLResponse", &STANDARD.encode(xml)), ("RelayState", state)])
    }

    /// The provider's token for WS-Trust, bound to the partner's key.
    pub fn peer_token(&self, guest: Guest) -> String {
        let confirmation = format!(
            "<SubjectConfirmation Method=\"urn:oasis:names:tc:SAML:2.0:cm:holder-of-key\">\
             <SubjectConfirmationData>{}</SubjectConfirmationData></SubjectConfirmation>",
            key_info("partner")
        );
        self.assertion(guest, &confirmation)
    }

    /// It lasts 20 minutes.
    fn assertion(&self, guest: Guest, confirmation: &str) -> String {
        let (id, issuer, now, end) = (new_id(), guest.provider(), self.time(0), self.time(20));
        let (format, qualifier, name) = match guest {
            Guest::Named(name) => (PERSISTENT, String::new(), name.into()),
            Guest::Qualified(name, by) => (PERSISTENT, format!(" NameQualifier=\"{by}\""), name.into()),
            Guest::Citizen(_) => (TRANSIENT, String::new(), new_id()),
        };
        let claims = match guest {
            Guest::Citizen(bpk2) => format!(
                "<AttributeStatement><Attribute Name=\"{BPK2}\"><AttributeValue>{bpk2}</AttributeValue>\
                 </Attribute></AttributeStatement>"
            ),
            _ => String::new(),
        };
        let xml = format!(
            "<Assertion xmlns=\"{SAML}\" ID=\"{id}\" IssueInstant=\"{now}\" Version=\"2.0\">\
             <Issuer>{issuer}</Issuer><Subject>\
             <NameID Format=\"{format}\"{qualifier} SPNameQualifier=\"{ISSUER}\">{name}</NameID>\
             {confirmation}</Subject><Conditions NotBefore=\"{now}\" NotOnOrAfter=\"{end}\"><AudienceRestriction>\
             <Audience>{ISSUER}</Audience></AudienceRestriction></Conditions>\
             <AuthnStatement AuthnInstant=\"{now}\" SessionIndex=\"upstream-index\"><AuthnContext>\
             <AuthnContextClassRef>http://eidas.europa.eu/LoA/substantial</AuthnContextClassRef>\
             </AuthnContext></AuthnStatement>{claims}</Assertion>"
        );
        signed(&xml, &id, "partner")
    }
}
