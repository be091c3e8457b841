//! Two running domains that trust each other, and the requests that the model's people send them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex};

use chrono::{DateTime, Utc};

use crate::attributes::{AttributeService, Conflict, Entry, Page, Permission, Registry, Term};
use crate::client::{Answer, Call, Client, ClientError, Credential, Exchange, Token};
use crate::crypto::SignatureAlgorithm;
use crate::domain::{
    Account, Delegate, Directory, Domain, Identity, Level, Link, Mapped, Peer, RegisteredCertificate,
    RelyingParty, Visitor,
};
use crate::dsig::{Form, key_info, sign_enveloped};
use crate::pki::Certificate;
use crate::store::StoreError;
use crate::testing::{Party, TestStore, minute};
use crate::xml::Writer;
use crate::xml::ns::{DS, FIMAK};
use crate::{Claims, Endpoint, Request, Service};

/// Each domain has these identities, with a key of this level and their id as their role.
pub const PEOPLE: [(&str, Level); 3] =
    [("judge", Level::VeryHigh), ("clerk", Level::Normal), (DELEGATE, Level::High)];
pub const DELEGATE: &str = "portal";
/// How far each domain believes the other.
pub const CAPS: [Level; 2] = [Level::High, Level::Normal];
pub const ISSUERS: [&str; 2] = ["urn:domain:a", "urn:domain:b"];
const URLS: [&str; 2] = ["https://a.example", "https://b.example"];

static SIGNERS: LazyLock<[Party; 2]> = LazyLock::new(|| ISSUERS.map(Party::ec));
static DECRYPTERS: LazyLock<[Party; 2]> = LazyLock::new(|| ISSUERS.map(Party::rsa));
static AUDITOR: LazyLock<Party> = LazyLock::new(|| Party::ec("auditor"));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    Issuer,
    OtherDomain,
    Attributes,
    /// The delegate may bring its tokens.
    Portal,
    Records,
}

pub struct Site {
    domain: usize,
    service: Service,
    auditor: Credential,
    pub people: Arc<People>,
    /// Whether the mapping gives a visitor the role `guest-ROLE` for each role at home.
    pub maps_roles: Arc<AtomicBool>,
}

impl Site {
    pub fn new(domain: usize) -> Self {
        let (people, maps_roles, other) =
            (Arc::new(People::default()), Arc::new(AtomicBool::new(true)), 1 - domain);
        people.add("auditor", &AUDITOR.certificate, Level::Normal);
        let is_generous = maps_roles.clone();
        let mapping = move |visitor: &Visitor| {
            let roles = visitor
                .claims()
                .get("role")
                .into_iter()
                .flatten()
                .filter(|_| is_generous.load(Ordering::Relaxed));
            let roles = roles.map(|role| format!("guest-{role}")).collect();
            Ok(Mapped::new(Claims::from([("role".into(), roles)])).named(visitor.subject()))
        };
        let peer =
            Peer::new(ISSUERS[other], Arc::new(mapping)).certificate(SIGNERS[other].certificate.clone());
        let mut settings =
            Domain::new(ISSUERS[domain], SIGNERS[domain].key_pair(), people.clone(), minute(0))
                .and_then(|it| it.decryption_key(DECRYPTERS[domain].key_pair(), minute(0)))
                .unwrap()
                .peer(peer.max_authentication(CAPS[domain]));
        let mut delegate = Delegate::new(DELEGATE).accepting(uri(domain, Audience::Portal));
        for audience in [Audience::OtherDomain, Audience::Attributes, Audience::Portal, Audience::Records] {
            let service = RelyingParty::new(uri(domain, audience)).release("role");
            settings = settings
                .service(service.encryption_certificate(DECRYPTERS[other].certificate.clone()).unwrap());
            delegate = delegate.service(uri(domain, audience));
        }
        let settings =
            settings.service(RelyingParty::new(ISSUERS[domain]).release("role")).delegate(delegate);
        let own_keys = Permission::for_role("*").manage_own_keys(Level::VeryHigh);
        let service = Service::builder(URLS[domain], Arc::new(TestStore::default()))
            .domain(settings)
            .attributes(AttributeService::new(people.clone()).permit(own_keys));
        Self {
            domain,
            service: service.build().unwrap(),
            auditor: super::credential(&AUDITOR),
            people,
            maps_roles,
        }
    }

    pub fn issue(&self, audience: Audience) -> Call {
        Call::issue(uri(self.domain, audience)).key_type(crate::client::KeyType::SymmetricKey)
    }

    /// The error is the fault's reason.
    pub fn call(&self, credential: Credential, call: &Call, now: DateTime<Utc>) -> Result<Answer, String> {
        let client = self.client(Endpoint::Trust, credential);
        self.send(Endpoint::Trust, &client.prepare(call, now).unwrap(), now)
    }

    pub fn is_valid(&self, token: &Token, now: DateTime<Utc>) -> bool {
        matches!(self.call(self.auditor.clone(), &Call::validate(token), now).unwrap(), Answer::Valid)
    }

    /// Whether the holder of `token` could add `key` to the identity that the token names.
    pub fn add_key(&self, token: &Token, key: &Party, now: DateTime<Utc>) -> bool {
        let (name, mut end) = ("addAuthenticationKeyRequest", 0);
        let mut request = Writer::render(|w| {
            w.tag(FIMAK, name).attr("ID", "request").children(|w| {
                w.tag(FIMAK, "psoID").attr("ID", token.assertion().unwrap().subject().unwrap()).empty();
                w.tag(DS, "KeyInfo").children(|w| key_info::write_certificate(w, &key.certificate));
                end = w.position();
            })
        });
        let signer = key.key_pair().into_signer(SignatureAlgorithm::RsaSha256).unwrap();
        sign_enveloped(&mut request, end, "request", Form::Exclusive(None), &signer).unwrap();
        let client = self
            .client(Endpoint::Attributes, Credential::token(token).unwrap())
            .encrypt_for(DECRYPTERS[self.domain].certificate.clone())
            .trust(SIGNERS[self.domain].certificate.clone());
        let exchange = client.prepare_message(&format!("{}:{name}", FIMAK.uri), &request, now).unwrap();
        matches!(self.send(Endpoint::Attributes, &exchange, now), Ok(Answer::Message(xml)) if xml.contains(r#"status="success""#))
    }

    fn client(&self, endpoint: Endpoint, credential: Credential) -> Client {
        Client::new([URLS[self.domain], endpoint.path()].concat()).credential(credential)
    }

    fn send(&self, endpoint: Endpoint, exchange: &Exchange, now: DateTime<Utc>) -> Result<Answer, String> {
        let response = self.service.handle(Request::new(endpoint, exchange.body().as_bytes(), now));
        match exchange.read_reply(response.body().as_bytes(), now) {
            Err(ClientError::Fault { .. }) => Err(format!("{:?}", response.audit())),
            answer => Ok(answer.unwrap()),
        }
    }
}

fn uri(domain: usize, audience: Audience) -> String {
    match audience {
        Audience::Issuer => ISSUERS[domain].into(),
        Audience::OtherDomain => ISSUERS[1 - domain].into(),
        Audience::Attributes => [URLS[domain], Endpoint::Attributes.path()].concat(),
        Audience::Portal | Audience::Records => format!("{}/{audience:?}", URLS[domain]),
    }
}

/// A domain's identities and links.
#[derive(Default)]
pub struct People {
    /// Each with its generation, or `None` while it is disabled.
    pub entries: Mutex<BTreeMap<String, (Entry, Option<usize>)>>,
    /// By the name of the other domain's identity.
    pub links: Mutex<BTreeMap<String, Link>>,
}

impl People {
    pub fn add(&self, id: &str, certificate: &Certificate, level: Level) {
        let mut entry = Entry::new(id, Level::Normal, Claims::from([("role".into(), vec![id.into()])]));
        entry.certificates.push((certificate.der().to_vec(), level));
        self.entries.lock().unwrap().insert(id.into(), (entry, Some(0)));
    }
}

fn identity((entry, generation): &(Entry, Option<usize>)) -> Option<Identity> {
    Some(Identity::new(&entry.id, generation.as_ref()?.to_string(), entry.registration, entry.claims.clone()))
}

impl Directory for People {
    fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError> {
        Ok(self.entries.lock().unwrap().get(id).and_then(identity))
    }

    fn certificates(&self, lookup_key: &str) -> Result<Vec<RegisteredCertificate>, StoreError> {
        let mut found = Vec::new();
        for holder in self.entries.lock().unwrap().values() {
            for (der, level) in &holder.0.certificates {
                let thumbprint = crate::wss::PresentedCertificate::Whole(der.clone()).lookup_key();
                let owner = identity(holder).filter(|_| thumbprint == lookup_key);
                found.extend(owner.map(|owner| RegisteredCertificate::new(der.clone(), *level, owner)));
            }
        }
        Ok(found)
    }

    fn link_of(&self, account: &Account) -> Result<Option<Link>, StoreError> {
        Ok(self.links.lock().unwrap().get(account.name()).filter(|_| account.qualifier().is_none()).cloned())
    }
}

impl Registry for People {
    fn entry(&self, id: &str) -> Result<Option<Entry>, StoreError> {
        Ok(self.entries.lock().unwrap().get(id).filter(|it| it.1.is_some()).map(|it| it.0.clone()))
    }

    fn search(&self, _: &[Term], _: Option<&str>, _: usize) -> Result<Page, StoreError> {
        Err(StoreError::new("nobody may search"))
    }

    fn swap(&self, _: Option<&Entry>, new: Option<&Entry>) -> Result<Result<(), Conflict>, StoreError> {
        let new = new.unwrap();
        self.entries.lock().unwrap().get_mut(&new.id).unwrap().0 = new.clone();
        Ok(Ok(()))
    }
}
