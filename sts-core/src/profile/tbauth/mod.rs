//! gematik's token-based authentication (gemSpec_TBAuth): assertions signed by a practice's SMC-B.

mod card;
pub(crate) mod client;
mod rules;
pub(crate) mod submission;
mod table;

use std::time::Duration;

pub use card::{Card, ISSUER, claims};
pub use client::Client;
pub(super) use rules::TbAuthRules;

use chrono::{DateTime, Utc};

use crate::pki::{Certificate, PreviousCertificates};
use crate::settings::{Lifetimes, SetupError, check_address, check_each};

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
    pub(crate) reply_urls: Vec<ReplyUrl>,
    audiences: Vec<String>,
    default_lifetime: Option<Duration>,
    max_lifetime: Option<Duration>,
}

/// Where a passive client's browser may take a token for `realm`.
#[derive(Debug)]
pub(crate) struct ReplyUrl {
    pub realm: String,
    pub url: String,
}

/// TBAuth's settings once they have been checked.
pub(crate) struct Connector {
    pub settings: TbAuth,
    pub lifetimes: Lifetimes,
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
            max_lifetime: None,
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
        check_address(&url)?;
        self.reply_urls.push(ReplyUrl { realm: realm.into(), url });
        Ok(self)
    }

    /// How long a token lasts when the request does not say.
    pub fn default_lifetime(self, lifetime: Duration) -> Self {
        Self { default_lifetime: Some(lifetime), ..self }
    }

    /// What longer requests are shortened to; 24 hours at most.
    pub fn max_lifetime(self, max_lifetime: Duration) -> Self {
        Self { max_lifetime: Some(max_lifetime), ..self }
    }

    pub(crate) fn allows(&self, audience: &str) -> bool {
        self.audiences.is_empty() || self.audiences.iter().any(|allowed| allowed == audience)
    }

    pub(crate) fn has_local_idp(&self) -> bool {
        self.clients.iter().any(|client| client.local_issuer.is_some())
    }

    /// Checks the settings as a whole. No local IdP may be taken for the `domain` with this issuer name.
    pub(crate) fn build(self, domain: Option<&str>) -> Result<Connector, SetupError> {
        let clients: Vec<_> = self.clients.iter().map(|it| (it.name.as_str(), it.certificate())).collect();
        client::check_clients(&clients)?;
        check_each("tbauth.clients", &self.clients, |client| {
            let apart = domain.map_or(Ok(()), |domain| client.check_issuer_is_not(domain, "the domain"));
            apart.map_err(|error| error.within("local_issuer"))
        })?;
        Ok(Connector { lifetimes: self.lifetimes()?, settings: self })
    }

    #[doc(hidden)]
    pub fn check_lifetimes(&self) -> Result<(), SetupError> {
        self.lifetimes().map(drop)
    }

    fn lifetimes(&self) -> Result<Lifetimes, SetupError> {
        Lifetimes::new(self.default_lifetime, self.max_lifetime, 3, 24)
            .map_err(|error| error.within("tbauth"))
    }
}

impl Default for TbAuth {
    fn default() -> Self {
        Self::new()
    }
}
