//! A trust domain's identity provider: who its users are, whose word it takes, and which services get tokens about them.

mod browser;
mod delegate;
mod directory;
mod federation;
mod mapping;
mod names;
mod peer;
mod principal;
mod provenance;
mod relying_party;
mod sealing;
mod secrets;
mod selection;
mod standing;
mod state;
mod upstream;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use browser::OnlineService;
use chrono::{DateTime, TimeDelta, Utc};
pub use delegate::Delegate;
pub use directory::{
    ClaimTimes, Directory, Identity, Link, PasswordAttempt, PasswordVerdict, RegisteredCertificate,
};
pub use mapping::{Account, Mapped, Mapping, Visitor};
pub(crate) use names::MAIL_CLAIMS;
pub use peer::Peer;
pub(crate) use principal::{PASSWORD, Principal, X509};
pub(crate) use provenance::{Method, Origin};
pub use relying_party::RelyingParty;
pub(crate) use relying_party::{ACTOR, ROLE};
pub(crate) use secrets::Secrets;
pub(crate) use standing::SESSION_FAMILY;
pub(crate) use state::Remembered;
pub use upstream::Upstream;

pub use crate::crypto::Cipher;
use crate::crypto::SignatureAlgorithm;
use crate::dsig::key_info;
use crate::pki::{Certificate, CertificateCache, Decrypter, KeyPair, PreviousCertificates, Signer};
pub use crate::profile::Profile;
pub use crate::profile::de_mail::is_address as is_de_mail_address;
use crate::profile::{Lifetimes, SetupError, tbauth, within};
pub use crate::saml::Level;
use crate::soap::{Fault, FaultCode};
use crate::store::Store;
use crate::xml::ns::{DS, MD};
use crate::xml::{Writer, is_xml_text};

/// S.A.F.E. §4.1.3.
const LONGEST: Duration = Duration::from_hours(1);

/// The settings of an identity provider, for [`ServiceBuilder::domain`](crate::ServiceBuilder::domain).
///
/// ```no_run
/// # use std::sync::Arc;
/// # use sts_core::{SetupError, domain::*, keys::*};
/// # fn example(signing: KeyPair, decryption: KeyPair, records: Certificate, directory: Arc<dyn Directory>,
/// #     now: chrono::DateTime<chrono::Utc>) -> Result<Domain, SetupError> {
/// let records = RelyingParty::new("https://court.example/records")
///     .encryption_certificate(records)?
///     .min_authentication(Level::High)
///     .release("role");
/// let domain = Domain::new("https://court.example/idp", signing, directory, now)?
///     .decryption_key(decryption, now)?
///     .service(records);
/// # Ok(domain) }
/// ```
#[must_use]
pub struct Domain {
    issuer: String,
    signer: Signer,
    previous: PreviousCertificates,
    decrypters: Vec<Decrypter>,
    directory: Arc<dyn Directory>,
    services: Vec<RelyingParty>,
    delegates: Vec<Delegate>,
    peers: Vec<Peer>,
    default_lifetime: Option<Duration>,
    max_lifetime: Duration,
    session_lifetime: Duration,
}

impl Domain {
    /// An identity provider with this name. Signs once to see that the key is its certificate's.
    pub fn new(
        issuer: impl Into<String>,
        signing_key: KeyPair,
        directory: Arc<dyn Directory>,
        now: DateTime<Utc>,
    ) -> Result<Self, SetupError> {
        let issuer = issuer.into();
        if issuer == tbauth::ISSUER || !is_name(&issuer) {
            return Err(SetupError(format!("{issuer:?} cannot be a domain's issuer: use a URI of your own")));
        }
        check_in_time(signing_key.certificate(), now)?;
        Ok(Self {
            issuer,
            signer: signing_key.into_signer(SignatureAlgorithm::RsaSha256)?,
            previous: PreviousCertificates::default(),
            decrypters: Vec::new(),
            directory,
            services: Vec::new(),
            delegates: Vec::new(),
            peers: Vec::new(),
            default_lifetime: None,
            max_lifetime: LONGEST,
            session_lifetime: Duration::from_hours(8),
        })
    }

    /// The RSA key for which requests and proof keys are encrypted. S.A.F.E. needs one.
    pub fn decryption_key(mut self, key: KeyPair, now: DateTime<Utc>) -> Result<Self, SetupError> {
        check_in_time(key.certificate(), now)?;
        self.decrypters.insert(0, key.into_decrypter()?);
        Ok(self)
    }

    /// Counts tokens that this certificate's key signed as our own, until the given time.
    pub fn previous_certificate(mut self, certificate: Certificate, until: DateTime<Utc>) -> Self {
        self.previous.add(certificate, until);
        self
    }

    /// Still decrypts with this key, whose certificate may have expired. Set the current one as well.
    pub fn previous_decryption_key(mut self, key: KeyPair) -> Result<Self, SetupError> {
        if self.decrypters.iter().all(|known| known.certificate != *key.certificate()) {
            self.decrypters.push(key.into_decrypter()?);
        }
        Ok(self)
    }

    /// Issues tokens for this service. The domain's own issuer is one without being named.
    pub fn service(mut self, service: RelyingParty) -> Self {
        self.services.push(service);
        self
    }

    /// Accepts this peer's tokens as credentials.
    pub fn peer(mut self, peer: Peer) -> Self {
        self.peers.push(peer);
        self
    }

    /// Lets an identity ask in other people's names.
    pub fn delegate(mut self, delegate: Delegate) -> Self {
        self.delegates.push(delegate);
        self
    }

    /// How long a token lasts when the request does not say: 30 minutes unless set.
    pub fn default_lifetime(self, lifetime: Duration) -> Self {
        Self { default_lifetime: Some(lifetime), ..self }
    }

    /// What longer requests are shortened to; one hour at most.
    pub fn max_lifetime(self, max_lifetime: Duration) -> Self {
        Self { max_lifetime, ..self }
    }

    /// How long a browser stays signed in: 8 hours unless set, and 24 at most.
    pub fn session_lifetime(self, session_lifetime: Duration) -> Self {
        Self { session_lifetime, ..self }
    }

    /// Checks the settings as a whole. `own_service` is one that, like the issuer, has the domain's keys.
    pub(crate) fn build(
        self,
        store: Arc<dyn Store>,
        own_service: Option<String>,
    ) -> Result<Provider, SetupError> {
        let mut services = HashMap::new();
        for service in self.services {
            service.check()?;
            if let Some(twice) = services.insert(service.id.clone(), service) {
                return Err(SetupError(format!("the service {:?} is named twice", twice.id)));
            }
        }
        for id in own_service.iter().chain([&self.issuer]) {
            let own = services.entry(id.clone()).or_insert_with(|| RelyingParty::new(id));
            own.is_own = true;
            own.certificate = self.decrypters.first().map(|key| key.certificate.clone());
        }
        self.delegates.iter().try_for_each(|delegate| delegate.check(&services, &self.issuer))?;
        for (index, peer) in self.peers.iter().enumerate() {
            peer.check(&self.issuer, !self.decrypters.is_empty())?;
            if self.peers.iter().take(index).any(|earlier| earlier.issuer == peer.issuer) {
                return Err(SetupError(format!("the peer {:?} is named twice", peer.issuer)));
            }
        }
        Ok(Provider {
            peers: self.peers,
            lifetimes: Lifetimes::new(self.default_lifetime, self.max_lifetime, TimeDelta::hours(1))?,
            session_lifetime: within("session_lifetime", self.session_lifetime, TimeDelta::hours(24))?,
            issuer: self.issuer,
            signer: self.signer,
            previous: self.previous,
            decrypters: self.decrypters,
            directory: self.directory,
            delegates: self.delegates,
            services,
            secrets: Secrets::new(store.clone()),
            store,
            certificates: CertificateCache::default(),
        })
    }
}

/// A domain whose settings have been checked.
pub(crate) struct Provider {
    pub issuer: String,
    pub signer: Signer,
    previous: PreviousCertificates,
    /// The current key first.
    pub decrypters: Vec<Decrypter>,
    pub lifetimes: Lifetimes,
    pub session_lifetime: TimeDelta,
    pub store: Arc<dyn Store>,
    pub directory: Arc<dyn Directory>,
    services: HashMap<String, RelyingParty>,
    delegates: Vec<Delegate>,
    peers: Vec<Peer>,
    certificates: CertificateCache,
    pub secrets: Secrets,
}

impl Provider {
    pub fn service(&self, id: &str) -> Result<&RelyingParty, Fault> {
        self.services
            .get(id)
            .ok_or_else(|| Fault::new(FaultCode::InvalidScope, format!("no tokens are issued for {id}")))
    }

    /// The certificates whose signatures mark a token as ours.
    pub fn own_certificates(&self, now: DateTime<Utc>) -> Vec<&Certificate> {
        self.previous.after([&self.signer.certificate], now)
    }

    pub fn services(&self) -> impl Iterator<Item = &RelyingParty> {
        self.services.values()
    }

    /// The `KeyDescriptor`s of a role in metadata.
    pub fn write_keys(&self, w: &mut Writer, now: DateTime<Utc>) {
        let signing = self.own_certificates(now).into_iter().map(|certificate| ("signing", certificate));
        for (purpose, certificate) in
            signing.chain(self.decrypters.iter().map(|key| ("encryption", &key.certificate)))
        {
            let key = w.tag(MD, "KeyDescriptor").attr("use", purpose);
            key.children(|w| w.tag(DS, "KeyInfo").children(|w| key_info::write_certificate(w, certificate)));
        }
    }
}

/// Whether a token can state this text as a name, and a reader would get it back unchanged.
pub(crate) fn is_name(text: &str) -> bool {
    !text.is_empty() && text.trim() == text && is_xml_text(text)
}

fn check_in_time(certificate: &Certificate, now: DateTime<Utc>) -> Result<(), SetupError> {
    certificate
        .check_validity(now)
        .map_err(|error| SetupError(format!("the key of {} cannot be used: {error}", certificate.subject())))
}

impl fmt::Debug for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Domain").field("issuer", &self.issuer).finish_non_exhaustive()
    }
}

impl std::str::FromStr for Level {
    type Err = SetupError;

    fn from_str(name: &str) -> Result<Self, SetupError> {
        Self::from_name(name)
            .ok_or_else(|| SetupError(format!("unknown level {name:?}: use normal, high or veryhigh")))
    }
}
