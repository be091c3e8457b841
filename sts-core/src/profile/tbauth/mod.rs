//! gematik's token-based authentication (gemSpec_TBAuth): assertions signed by a practice's SMC-B.

mod card;
mod client;
pub(crate) mod submission;
pub(crate) mod table;

use std::time::Duration;

pub(crate) use card::CLAIM;
pub use card::{Card, claims};
pub use client::Client;

use chrono::{DateTime, Utc};

use super::{FAMILY_LIFETIME, Lifetimes, SetupError};
use crate::pki::{Certificate, PreviousCertificates};

/// The issuer name of every assertion that an institution's card makes about itself.
pub const ISSUER: &str = "IDP TI-Plattform";
const NAME_FORMAT: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName";
pub(crate) const SMARTCARD: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:Smartcard";

/// Who may have tokens signed by which card, for whom and for how long.
///
/// ```no_run
/// # use sts_core::{SetupError, keys::*, tbauth::*};
/// # fn example(key: KeyPair, reception: Certificate, now: chrono::DateTime<chrono::Utc>) -> Result<TbAuth, SetupError> {
/// let client = Client::with_certificate("reception", reception, Card::new(key, now)?);
/// let tbauth = TbAuth::new().client(client).allow_audience("urn:example:service");
/// # Ok(tbauth) }
/// ```
#[derive(Debug)]
#[must_use]
pub struct TbAuth {
    pub(crate) clients: Vec<Client>,
    pub(crate) previous: PreviousCertificates,
    /// Each passive client's realm with an address.
    pub(crate) reply_urls: Vec<(String, String)>,
    audiences: Vec<String>,
    default_lifetime: Option<Duration>,
    max_lifetime: Duration,
}

impl TbAuth {
    /// No clients yet, any audience, and tokens of 30 minutes by default and 3 hours at most.
    pub fn new() -> Self {
        Self {
            clients: Vec::new(),
            previous: PreviousCertificates::default(),
            reply_urls: Vec::new(),
            audiences: Vec::new(),
            default_lifetime: None,
            max_lifetime: Duration::from_hours(3),
        }
    }

    /// Registers a client.
    pub fn client(mut self, client: Client) -> Self {
        self.clients.push(client);
        self
    }

    /// Counts tokens of this replaced card as ours until the given time. The clients of a card with the
    /// same Telematik-ID may renew and cancel them.
    pub fn previous_card(mut self, certificate: Certificate, until: DateTime<Utc>) -> Self {
        self.previous.add(certificate, until);
        self
    }

    /// Allows this audience. Once one is named, all that are not are refused.
    pub fn allow_audience(mut self, uri: impl Into<String>) -> Self {
        self.audiences.push(uri.into());
        self
    }

    /// Lets a registered client's browser take a bearer token for `realm` to this address. A realm's first
    /// address is its default.
    pub fn reply_url(mut self, realm: impl Into<String>, url: impl Into<String>) -> Result<Self, SetupError> {
        let url = url.into();
        super::check_address(&url)?;
        self.reply_urls.push((realm.into(), url));
        Ok(self)
    }

    /// How long a token lasts when the request does not say.
    pub fn default_lifetime(self, lifetime: Duration) -> Self {
        Self { default_lifetime: Some(lifetime), ..self }
    }

    /// What longer requests are shortened to; 24 hours at most.
    pub fn max_lifetime(self, max_lifetime: Duration) -> Self {
        Self { max_lifetime, ..self }
    }

    pub(crate) fn allows(&self, audience: &str) -> bool {
        self.audiences.is_empty() || self.audiences.iter().any(|allowed| allowed == audience)
    }

    pub(crate) fn has_local_idp(&self) -> bool {
        self.clients.iter().any(|client| client.local_issuer.is_some())
    }

    /// Checks that no local IdP could be taken for the domain with this issuer name.
    pub(crate) fn check_apart_from(&self, domain: &str) -> Result<(), SetupError> {
        self.clients.iter().try_for_each(|client| client.check_issuer_is_not(domain, "the domain"))
    }

    /// Checks the settings as a whole.
    pub(crate) fn check(&self) -> Result<Lifetimes, SetupError> {
        for (index, client) in self.clients.iter().enumerate() {
            self.clients.iter().take(index).try_for_each(|earlier| client.check_distinct(earlier))?;
        }
        Lifetimes::new(self.default_lifetime, self.max_lifetime, FAMILY_LIFETIME)
    }
}

impl Default for TbAuth {
    fn default() -> Self {
        Self::new()
    }
}
