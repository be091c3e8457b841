//! An upstream provider, whose answers a test can alter.

use std::sync::Arc;

use super::SUBSTANTIAL;
use super::browser::Page;
use super::partner::{Message, PERSISTENT, SAML, role, sign, status};
use super::world::{ISSUER, URL, certificate};
use super::xml::encrypted;
use crate::domain::{Mapped, Peer, Upstream, Visitor};

pub const UPSTREAM: &str = "https://upstream.example";

/// Its mapping keeps the name and the claims, adds the levels as the claim `role`, and denies `unwelcome`.
pub fn peer(set_up: impl FnOnce(Upstream) -> Upstream) -> Peer {
    let mapping = |visitor: &Visitor| {
        let mut claims = visitor.claims().clone();
        claims
            .insert("role".into(), vec![format!("{}/{}", visitor.authentication(), visitor.registration())]);
        match visitor.subject() {
            "unwelcome" => Err("not on the list".into()),
            name => Ok(Mapped::new(claims).named(name)),
        }
    };
    let upstream = set_up(Upstream::new(&role(UPSTREAM, |file| file)).unwrap());
    Peer::new(UPSTREAM, Arc::new(mapping)).certificate(certificate("partner")).upstream(upstream)
}

/// Unless it is changed, an unsigned `Response` with a signed assertion about `guest`.
#[derive(Clone)]
pub struct Answer<'w> {
    pub response: Message<'w>,
    assertion: String,
    key: Option<&'static str>,
    is_encrypted: bool,
}

impl<'w> Page<'w> {
    #[track_caller]
    pub fn go_upstream(&self) -> Self {
        self.world.get(&self.link_to(UPSTREAM).unwrap_or_else(|| panic!("no way upstream in {self:?}")))
    }

    /// The answer to the `AuthnRequest` that this page posts.
    #[track_caller]
    pub fn answer(&self) -> Answer<'w> {
        let request = self.message().attribute("AuthnRequest", "ID");
        let mut response = self.world.message("Response", UPSTREAM, &status("Success")).signed_by(None);
        response.relay_state = self.field("RelayState");
        let [now, soon, later] = [0, 5, 10].map(|minutes| self.world.time(minutes));
        let assertion = format!(
            "<Assertion xmlns='{SAML}' ID='{request}a' IssueInstant='{now}' Version='2.0'>\
             <Issuer>{UPSTREAM}</Issuer><Subject><NameID Format='{PERSISTENT}'>guest</NameID>\
             <SubjectConfirmation Method='urn:oasis:names:tc:SAML:2.0:cm:bearer'><SubjectConfirmationData \
             InResponseTo='{request}' NotOnOrAfter='{soon}' Recipient='{URL}/saml/upstream/acs'/>\
             </SubjectConfirmation></Subject><Conditions NotBefore='{now}' NotOnOrAfter='{later}'>\
             <AudienceRestriction><Audience>{ISSUER}</Audience></AudienceRestriction></Conditions>\
             <AuthnStatement AuthnInstant='{now}' SessionIndex='there'><AuthnContext>\
             <AuthnContextClassRef>{SUBSTANTIAL}</AuthnContextClassRef></AuthnContext>\
             </AuthnStatement></Assertion>"
        );
        Answer {
            response: response.with("InResponseTo", &request),
            assertion,
            key: Some("partner"),
            is_encrypted: false,
        }
    }
}

impl<'w> Answer<'w> {
    /// Changes the assertion before it is signed.
    #[track_caller]
    pub fn swap(self, from: &str, to: &str) -> Self {
        assert!(self.assertion.contains(from), "no {from} in {}", self.assertion);
        Self { assertion: self.assertion.replace(from, to), ..self }
    }

    pub fn claim(self, name: &str, value: &str) -> Self {
        let attribute =
            format!("<Attribute Name='{name}'><AttributeValue>{value}</AttributeValue></Attribute>");
        self.swap(
            "</Assertion>",
            &format!("<AttributeStatement>{attribute}</AttributeStatement></Assertion>"),
        )
    }

    pub fn signed_by(self, assertion: Option<&'static str>, response: Option<&'static str>) -> Self {
        Self { key: assertion, response: self.response.signed_by(response), ..self }
    }

    pub fn encrypted(self) -> Self {
        Self { is_encrypted: true, ..self }
    }

    /// The `Response` with its assertion.
    pub fn message(&self) -> Message<'w> {
        let (mut response, assertion) = (self.response.clone(), sign(&self.assertion, self.key));
        response.content += &match self.is_encrypted {
            true => {
                format!("<EncryptedAssertion xmlns='{SAML}'>{}</EncryptedAssertion>", encrypted(&assertion))
            }
            false => assertion,
        };
        response
    }

    pub fn send(&self) -> Page<'w> {
        self.message().send()
    }
}
