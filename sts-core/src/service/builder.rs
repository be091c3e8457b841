//! Sets a service up, and checks the settings as a whole.

use std::sync::Arc;
use std::time::Duration;

use super::{Endpoint, Service};
use crate::attributes::AttributeService;
use crate::domain::Domain;
use crate::profile::tbauth::TbAuth;
use crate::sealed_state::SealedState;
use crate::settings::{SetupError, check_clock_skew};
use crate::store::Store;
use crate::web::BackChannel;
use crate::wss::DEFAULT_SKEW;

/// The settings of a [`Service`] to come.
#[must_use]
pub struct ServiceBuilder {
    public_url: String,
    store: Arc<dyn Store>,
    tbauth: Option<TbAuth>,
    domain: Option<Domain>,
    attributes: Option<AttributeService>,
    clock_skew: Duration,
    max_message_bytes: usize,
    back_channel: Option<Arc<dyn BackChannel>>,
}

impl ServiceBuilder {
    pub(super) fn new(public_url: &str, store: Arc<dyn Store>) -> Self {
        let public_url = public_url.trim_end_matches('/').to_owned();
        Self {
            public_url,
            store,
            tbauth: None,
            domain: None,
            attributes: None,
            clock_skew: DEFAULT_SKEW,
            max_message_bytes: 1 << 20,
            back_channel: None,
        }
    }

    /// Serves [`Endpoint::Transport`](super::Endpoint::Transport), and with a local IdP also
    /// [`Endpoint::LocalIdp`](super::Endpoint::LocalIdp).
    pub fn tbauth(self, tbauth: TbAuth) -> Self {
        Self { tbauth: Some(tbauth), ..self }
    }

    /// Serves [`Endpoint::Trust`](super::Endpoint::Trust), and with a decryption key also
    /// [`Endpoint::Safe`](super::Endpoint::Safe).
    pub fn domain(self, domain: Domain) -> Self {
        Self { domain: Some(domain), ..self }
    }

    /// Serves [`Endpoint::Attributes`](super::Endpoint::Attributes) for a domain with a decryption key. Its
    /// address becomes a service of that domain, to which settings of the same id apply.
    pub fn attributes(self, attributes: AttributeService) -> Self {
        Self { attributes: Some(attributes), ..self }
    }

    /// How far callers' clocks may differ from ours: 2 minutes unless set, one hour at most.
    pub fn clock_skew(self, clock_skew: Duration) -> Self {
        Self { clock_skew, ..self }
    }

    /// The largest request that is read: 1 MiB unless set.
    pub fn max_message_bytes(self, max_message_bytes: usize) -> Self {
        Self { max_message_bytes, ..self }
    }

    /// Passes a browser's sign-out on over SOAP. Without one, only the browser carries it.
    pub fn back_channel(self, back_channel: Arc<dyn BackChannel>) -> Self {
        Self { back_channel: Some(back_channel), ..self }
    }

    /// Checks the settings and makes the service.
    pub fn build(self) -> Result<Service, SetupError> {
        let host = self.public_url.strip_prefix("https://");
        if host.is_none_or(|host| {
            host.is_empty() || host.contains(|c: char| c.is_whitespace() || "?#".contains(c))
        }) {
            return Err(SetupError::at(
                "public_url",
                format!("the public URL {:?} is not of the form https://host:port", self.public_url),
            ));
        }

        let own_service =
            self.attributes.as_ref().map(|_| [&self.public_url, Endpoint::Attributes.path()].concat());
        let domain = self.domain.map(|domain| domain.build(self.store.clone(), own_service)).transpose()?;
        if self.attributes.is_some() && domain.as_ref().is_none_or(|domain| domain.decrypters.is_empty()) {
            return Err(SetupError::at(
                "attributes",
                "the attribute service needs a domain with a decryption key",
            ));
        }
        self.attributes.iter().zip(&domain).try_for_each(|(attributes, domain)| attributes.check(domain))?;
        let issuer = domain.as_ref().map(|domain| domain.issuer.as_str());
        let tbauth = self.tbauth.map(|it| it.build(issuer)).transpose()?;
        Ok(Service {
            public_url: self.public_url,
            domain,
            attributes: self.attributes,
            sealed: SealedState::new(self.store.clone()),
            back_channel: self.back_channel,
            store: self.store,
            tbauth,
            clock_skew: check_clock_skew(self.clock_skew)?,
            max_message_bytes: self.max_message_bytes,
        })
    }
}
