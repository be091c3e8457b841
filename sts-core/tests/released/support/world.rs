//! The settings under which the fixtures were written. They may gain entries, but none may change.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use sts_core::attributes::{AttributeService, Permission};
use sts_core::domain::{
    Delegate, Domain, Mapped, OnlineService, Peer, Profile, RelyingParty, Upstream, Visitor,
};
use sts_core::keys::{Certificate, KeyPair, Revocation, SoftwareKey, TrustAnchors};
use sts_core::metadata::RoleKind;
use sts_core::{Claims, Service, tbauth};

use super::fixture;
use super::memory::{Memory, People, Staff};
use super::partner::role;

pub const URL: &str = "https://sts.example";
pub const ISSUER: &str = "https://sts.example/idp";
pub const PASSWORD: &str = "correct horse battery";
pub const CODE: &str = "123456";

/// SAML services without a profile.
pub const SHOP: &str = "https://shop.example/sp";
pub const LIBRARY: &str = "https://library.example/sp";
pub const OSI: &str = "https://osi.example/sp";
/// The capital and the port are no part of its sector.
pub const BUNDID: &str = "https://Antrag.example:8443/sp";
/// WS-Federation realms, of the domain and of TBAuth.
pub const PORTAL: &str = "https://portal.example/app";
pub const PRACTICE: &str = "https://practice.example/app";
/// Providers to which browsers are sent.
pub const UPSTREAM: &str = "https://upstream.example/idp";
pub const UPSTREAM_BUNDID: &str = "https://bund.example/idp";

pub const BPK: &str = "urn:oid:1.2.40.0.10.2.1.1.149";
pub const BPK2: &str = "urn:oid:1.3.6.1.4.1.25484.494450.3";
pub const MAILBOX: &str = "urn:oid:2.5.4.18";

/// The service, what it remembers, and one browser.
pub struct World {
    pub service: Service,
    pub store: Arc<Memory>,
    pub people: Arc<People>,
    pub now: DateTime<Utc>,
    pub cookies: RefCell<BTreeMap<String, String>>,
    /// What others hold: tokens, links, form fields.
    pub kept: RefCell<BTreeMap<String, String>>,
}

pub fn minute(minutes: i64) -> DateTime<Utc> {
    "2030-01-01T00:00:00Z".parse::<DateTime<Utc>>().unwrap() + TimeDelta::minutes(minutes)
}

pub fn pem(name: &str) -> Vec<u8> {
    std::fs::read(fixture::path(&format!("keys/{name}.pem"))).unwrap()
}

pub fn certificate(name: &str) -> Certificate {
    Certificate::parse(&pem(name)).unwrap()
}

pub fn key_pair(name: &str) -> KeyPair {
    KeyPair::new(Arc::new(SoftwareKey::parse(&pem(name), None).unwrap()), certificate(name))
}

impl World {
    /// With an empty store, at minute 0.
    pub fn new() -> Self {
        let (store, people) = (Arc::new(Memory::default()), Arc::new(People::default()));
        let card = tbauth::Card::new(key_pair("card"), minute(0)).unwrap();
        let reception = tbauth::Client::with_certificate("reception", certificate("partner"), card);
        let readers = Permission::for_role("*").read("court").read("post");
        let service = Service::builder(URL, store.clone())
            .domain(domain(people.clone()))
            .tbauth(tbauth::TbAuth::new().client(reception).reply_url(PRACTICE, PRACTICE).unwrap())
            .attributes(AttributeService::new(Arc::new(Staff)).permit(readers))
            .build()
            .unwrap();
        Self { service, store, people, now: minute(0), cookies: RefCell::default(), kept: RefCell::default() }
    }
}

fn domain(people: Arc<People>) -> Domain {
    let saml = |id| RelyingParty::new(id).saml(&role(id, RoleKind::RelyingParty)).unwrap();
    let osi = ["Username", "Pseudonym", "GivenNames", "FamilyNames", "PlaceOfResidence", "DateOfBirth"]
        .into_iter()
        .fold(saml(OSI).profile(Profile::Osi), RelyingParty::release)
        .online_service(OnlineService::new(7, "parking", "urn:example:parking"));
    let bundid = [BPK, BPK2, MAILBOX].into_iter().fold(saml(BUNDID), RelyingParty::release);
    let upstream = |id| Upstream::new(&role(id, RoleKind::Issuer)).unwrap().method("eID");
    let peer = |id| Peer::new(id, Arc::new(map)).certificate(certificate("partner"));
    let anchors = TrustAnchors::new([certificate("authority")], Arc::new(NoneRevoked));
    Domain::new(ISSUER, key_pair("sts"), people, minute(0))
        .and_then(|domain| domain.decryption_key(key_pair("sts"), minute(0)))
        .unwrap()
        .service(saml(SHOP).release("role"))
        .service(saml(LIBRARY))
        .service(osi)
        .service(bundid.profile(Profile::BundId))
        .service(RelyingParty::new(PORTAL).reply_url(PORTAL).unwrap().release("role"))
        .delegate(Delegate::new("portal").accepting(PORTAL).service(SHOP))
        .peer(peer(UPSTREAM).upstream(upstream(UPSTREAM)))
        .peer(peer(UPSTREAM_BUNDID).upstream(upstream(UPSTREAM_BUNDID).profile(Profile::BundId)))
        .peer(Peer::requestors("urn:example:requestors", anchors, Arc::new(map)))
}

fn map(visitor: &Visitor) -> Result<Mapped, String> {
    if visitor.subject() == "unwelcome" {
        return Err("not on the list".into());
    }
    let claims = [
        ("role", vec!["guest", "juror"]),
        ("GivenNames", vec!["Gast"]),
        ("FamilyNames", vec!["Muster"]),
        ("PlaceOfResidence.City", vec!["Bonn"]),
        ("DateOfBirth", vec!["1970-01-01"]),
    ];
    let claims = claims.map(|(name, values)| (name.into(), values.into_iter().map(String::from).collect()));
    Ok(Mapped::new(Claims::from(claims)).named(visitor.subject()))
}

struct NoneRevoked;

impl Revocation for NoneRevoked {
    fn check(&self, _: &Certificate, _: &Certificate, _: DateTime<Utc>) -> Result<(), String> {
        Ok(())
    }
}
