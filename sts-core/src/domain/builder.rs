//! Sets a domain up.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::outline::Outline;
use super::{Delegate, Directory, Peer, Provider, RelyingParty, Secrets};
use crate::crypto::SignatureAlgorithm;
use crate::pki::{Certificate, CertificateCache, Decrypter, KeyPair, PreviousCertificates, Signer};
use crate::profile;
use crate::settings::{SetupError, is_name};
use crate::store::Store;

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
    outline: Outline,
    signer: Signer,
    previous: PreviousCertificates,
    decrypters: Vec<Decrypter>,
    directory: Arc<dyn Directory>,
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
        if profile::of_issuer(&issuer).features().shares_issuer_name || !is_name(&issuer) {
            return Err(SetupError::new(format!(
                "{issuer:?} cannot be a domain's issuer: use a URI of your own"
            )));
        }
        check_in_time(signing_key.certificate(), now)?;
        Ok(Self {
            outline: Outline { issuer, ..Outline::default() },
            signer: signing_key.into_signer(SignatureAlgorithm::RsaSha256)?,
            previous: PreviousCertificates::default(),
            decrypters: Vec::new(),
            directory,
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
        self.outline.services.push(service);
        self
    }

    /// Accepts this peer's tokens as credentials.
    pub fn peer(mut self, peer: Peer) -> Self {
        self.outline.peers.push(peer);
        self
    }

    /// Lets an identity ask in other people's names.
    pub fn delegate(mut self, delegate: Delegate) -> Self {
        self.outline.delegates.push(delegate);
        self
    }

    /// How long a token lasts when the request does not say: 30 minutes unless set.
    pub fn default_lifetime(mut self, lifetime: Duration) -> Self {
        self.outline.default_lifetime = Some(lifetime);
        self
    }

    /// What longer requests are shortened to; one hour at most.
    pub fn max_lifetime(mut self, max_lifetime: Duration) -> Self {
        self.outline.max_lifetime = Some(max_lifetime);
        self
    }

    /// How long a browser stays signed in: 8 hours unless set, and 24 at most.
    pub fn session_lifetime(mut self, session_lifetime: Duration) -> Self {
        self.outline.session_lifetime = Some(session_lifetime);
        self
    }

    /// Takes the place of the lifetimes and all services, delegates and peers.
    #[doc(hidden)]
    pub fn outline(self, outline: Outline) -> Self {
        Self { outline: Outline { issuer: self.outline.issuer, ..outline }, ..self }
    }

    /// Checks the settings as a whole. `own_service` is one that, like the issuer, has the domain's keys.
    pub(crate) fn build(
        self,
        store: Arc<dyn Store>,
        own_service: Option<String>,
    ) -> Result<Provider, SetupError> {
        self.outline.check(!self.decrypters.is_empty(), own_service.as_deref())?;
        let (lifetimes, session_lifetime) = (self.outline.lifetimes()?, self.outline.session_lifetime()?);
        let Outline { issuer, services, delegates, peers, .. } = self.outline;
        let mut services: HashMap<_, _> = services.into_iter().map(|it| (it.id.clone(), it)).collect();
        for id in own_service.iter().chain([&issuer]) {
            let own = services.entry(id.clone()).or_insert_with(|| RelyingParty::new(id));
            own.is_own = true;
            own.certificate = self.decrypters.first().map(|key| key.certificate.clone());
        }
        Ok(Provider {
            issuer,
            services,
            delegates,
            peers,
            lifetimes,
            session_lifetime,
            signer: self.signer,
            previous: self.previous,
            decrypters: self.decrypters,
            directory: self.directory,
            secrets: Secrets::new(store.clone()),
            store,
            certificates: CertificateCache::default(),
        })
    }
}

fn check_in_time(certificate: &Certificate, now: DateTime<Utc>) -> Result<(), SetupError> {
    certificate.check_validity(now).map_err(|error| {
        SetupError::new(format!("the key of {} cannot be used: {error}", certificate.subject()))
    })
}

impl fmt::Debug for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Domain").field("issuer", &self.outline.issuer).finish_non_exhaustive()
    }
}
