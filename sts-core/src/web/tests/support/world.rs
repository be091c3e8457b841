//! The service under test, what it remembers, and the time.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};

use super::browser::Browser;
use super::memory::{Memory, PASSWORD, People};
use super::partner::{SoapPartners, saml_service};
use super::xml::Xml;
use crate::client::{Answer, Call, Client, Credential, Token};
use crate::domain::{Domain, Identity, RelyingParty};
use crate::keys::{Certificate, KeyPair, SoftwareKey};
use crate::testing::minute;
use crate::{Endpoint, Request, Service, tbauth};

pub const URL: &str = "https://sts.example";
pub const ISSUER: &str = "urn:example:sts";
/// SAML services.
pub const SHOP: &str = "https://shop.example";
pub const LIBRARY: &str = "https://library.example";
/// WS-Federation realms, of the domain and of TBAuth.
pub const PORTAL: &str = "https://portal.example";
pub const PRACTICE: &str = "https://practice.example";

pub struct World {
    pub(super) service: RefCell<Service>,
    pub store: Arc<Memory>,
    pub people: Arc<People>,
    pub soap: Arc<SoapPartners>,
    pub browser: RefCell<Browser>,
    pub(super) now: Cell<DateTime<Utc>>,
    /// How many messages the partners have written.
    pub(super) messages: Cell<u32>,
}

/// A key with its certificate: `sts`, `card`, `partner` or `erika`.
pub(super) fn pem(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/released/fixtures/keys/{name}.pem", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub fn certificate(name: &str) -> Certificate {
    Certificate::parse(&pem(name)).unwrap()
}

pub fn portal() -> RelyingParty {
    let with_url = |service: RelyingParty, path| service.reply_url(format!("{PORTAL}/{path}")).unwrap();
    ["in", "other"].into_iter().fold(RelyingParty::new(PORTAL), with_url).release("role")
}

fn build(
    (store, people, soap): (&Arc<Memory>, &Arc<People>, &Arc<SoapPartners>),
    set_up: impl FnOnce(Domain) -> Domain,
) -> Service {
    let [signing, decryption, card] = ["sts", "sts", "card"]
        .map(|name| KeyPair::new(Arc::new(SoftwareKey::parse(&pem(name), None).unwrap()), certificate(name)));
    let domain = Domain::new(ISSUER, signing, people.clone(), minute(0)).unwrap();
    let card = tbauth::Card::new(card, minute(0)).unwrap();
    let reception = tbauth::Client::with_certificate("reception", certificate("partner"), card);
    Service::builder(URL, store.clone())
        .domain(set_up(domain.decryption_key(decryption, minute(0)).unwrap()))
        .tbauth(
            tbauth::TbAuth::new().client(reception).reply_url(PRACTICE, format!("{PRACTICE}/in")).unwrap(),
        )
        .back_channel(soap.clone())
        .build()
        .unwrap()
}

impl World {
    /// With the shop, the library and the portal.
    pub fn new() -> Self {
        Self::serving([saml_service(SHOP).release("role"), saml_service(LIBRARY), portal()])
    }

    pub fn serving(services: impl IntoIterator<Item = RelyingParty>) -> Self {
        Self::with(|domain| services.into_iter().fold(domain, Domain::service))
    }

    pub fn with(set_up: impl FnOnce(Domain) -> Domain) -> Self {
        let (store, people, soap) = Default::default();
        let service = build((&store, &people, &soap), set_up).into();
        let (browser, messages) = Default::default();
        Self { service, store, people, soap, browser, now: minute(0).into(), messages }
    }

    /// Replaces the domain's settings, and keeps the store.
    pub fn reload(&self, set_up: impl FnOnce(Domain) -> Domain) {
        self.service.replace(build((&self.store, &self.people, &self.soap), set_up));
    }

    pub fn pass(&self, minutes: i64) {
        self.now.set(self.now.get() + TimeDelta::minutes(minutes));
        self.store.purge(self.now.get());
    }

    /// The time this many minutes from now.
    pub fn time(&self, minutes: i64) -> String {
        (self.now.get() + TimeDelta::minutes(minutes)).to_rfc3339_opts(SecondsFormat::Secs, true)
    }

    /// Replaces an identity, or disables it.
    pub fn set_identity(&self, id: &str, identity: Option<Identity>) {
        let mut enabled = self.people.enabled.lock().unwrap();
        enabled.remove(id);
        enabled.extend(identity.map(|identity| (id.into(), identity)));
    }

    /// What WS-Trust's Validate says about the token in a `wresult`.
    pub fn is_valid(&self, result: &Xml) -> bool {
        let (is_tbauth, now) = (result.text("Address") == PRACTICE, self.now.get());
        let endpoint = if is_tbauth { Endpoint::Transport } else { Endpoint::Trust };
        let mut client = Client::new([URL, endpoint.path()].concat());
        if !is_tbauth {
            client = client.credential(Credential::password("otto", PASSWORD));
        }
        let exchange =
            client.prepare(&Call::validate(&Token::parse(result.0.as_bytes()).unwrap()), now).unwrap();
        let reception = certificate("partner");
        let request =
            Request::new(endpoint, exchange.body().as_bytes(), now).tls_client_certificate(reception.der());
        let reply = self.service.borrow().handle(request);
        matches!(exchange.read_reply(reply.body().as_bytes(), now).unwrap(), Answer::Valid)
    }
}
