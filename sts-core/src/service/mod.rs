//! The service: a request's bytes and transport facts go in, a reply and an audit record come out.

mod attributes;
mod builder;
mod domain;
mod exchange;
mod federation_metadata;
mod request;
mod response;
mod transport;

use std::fmt;
use std::sync::Arc;

pub use builder::ServiceBuilder;
use chrono::{DateTime, TimeDelta, Utc};
use exchange::Exchange;
pub use request::{Endpoint, Request};
pub use response::Response;

use crate::attributes::AttributeService;
use crate::crypto::KeyError;
use crate::domain::Provider;
use crate::profile::tbauth::Connector;
use crate::sealed_state::SealedState;
use crate::soap::{Fault, FaultCode};
use crate::store::Store;
use crate::web::{self, BackChannel};

/// A security token service without I/O of its own. Share one between threads.
///
/// ```no_run
/// # use std::sync::Arc;
/// # use sts_core::{Endpoint, Request, Service, keys::*, store::Store, tbauth::*};
/// # fn example(key: KeyPair, reception: Certificate, store: Arc<dyn Store>, body: &[u8], peer: &[u8],
/// #     now: chrono::DateTime<chrono::Utc>) -> Result<(), sts_core::SetupError> {
/// let card = Card::new(key, now)?;
/// let service = Service::builder("https://konnektor.konlan", store)
///     .tbauth(TbAuth::new().client(Client::with_certificate("reception", reception, card)))
///     .build()?;
///
/// let response = service.handle(Request::new(Endpoint::Transport, body, now).tls_client_certificate(peer));
/// println!("HTTP {}: {}", response.status(), response.body());
/// # Ok(()) }
/// ```
pub struct Service {
    public_url: String,
    store: Arc<dyn Store>,
    tbauth: Option<Connector>,
    domain: Option<Provider>,
    attributes: Option<AttributeService>,
    clock_skew: TimeDelta,
    max_message_bytes: usize,
    sealed: SealedState,
    back_channel: Option<Arc<dyn BackChannel>>,
}

impl Service {
    /// Starts setting up a service that callers reach under `public_url`, such as `https://host:8443`.
    pub fn builder(public_url: &str, store: Arc<dyn Store>) -> ServiceBuilder {
        ServiceBuilder::new(public_url, store)
    }

    /// Whether this endpoint is set up.
    pub fn serves(&self, endpoint: Endpoint) -> bool {
        match endpoint {
            Endpoint::Transport => self.tbauth.is_some(),
            Endpoint::LocalIdp => self.tbauth.as_ref().is_some_and(|it| it.settings.has_local_idp()),
            Endpoint::Safe => self.domain.as_ref().is_some_and(|domain| !domain.decrypters.is_empty()),
            Endpoint::Trust => self.domain.is_some(),
            Endpoint::Attributes => self.attributes.is_some(),
        }
    }

    /// The domain's signed WS-Federation 1.2 metadata, valid for 28 days; `None` without a domain.
    ///
    /// Each call signs, so keep the result for a while.
    pub fn federation_metadata(&self, now: DateTime<Utc>) -> Option<Result<String, KeyError>> {
        let served = [Endpoint::Trust, Endpoint::Safe].into_iter().filter(|endpoint| self.serves(*endpoint));
        let addresses: Vec<_> = served.map(|endpoint| [&self.public_url, endpoint.path()].concat()).collect();
        let passive = self.serves_browsers().then(|| [&self.public_url, web::WS_FEDERATION].concat());
        Some(federation_metadata::write(self.domain.as_ref()?, &addresses, passive.as_deref(), now))
    }

    /// Whether some service has an address to which browsers bring its tokens.
    fn serves_browsers(&self) -> bool {
        self.tbauth.as_ref().is_some_and(|it| !it.settings.reply_urls.is_empty())
            || self
                .domain
                .as_ref()
                .is_some_and(|domain| domain.services().any(|service| service.browser.is_set_up()))
    }

    /// Answers a browser at one of [`web::PATHS`]. Blocks while a key, the store or the back channel does.
    ///
    /// ```no_run
    /// # fn example(service: sts_core::Service, form: &[u8], cookies: &str, now: chrono::DateTime<chrono::Utc>) {
    /// let response = service.browse(sts_core::web::Request::new("POST", "/signin", now).body(form).cookies(cookies));
    /// println!("HTTP {}: {:?}", response.status(), response.audit());
    /// # }
    /// ```
    pub fn browse(&self, request: web::Request<'_>) -> web::Response {
        let site = web::Site {
            public_url: &self.public_url,
            domain: self.domain.as_ref(),
            tbauth: self.tbauth.as_ref(),
            sealed: &self.sealed,
            back_channel: self.back_channel.as_deref(),
            clock_skew: self.clock_skew,
        };
        web::answer(site, &request)
    }

    /// Answers a request, with a SOAP fault if need be. Blocks while a key or the store does.
    pub fn handle(&self, request: Request<'_>) -> Response {
        let mut exchange = Exchange::new(&request, &self.public_url, self.clock_skew);
        if request.body.len() > self.max_message_bytes {
            let cause = format!("the message is larger than {} bytes", self.max_message_bytes);
            return exchange.refuse(Fault::new(FaultCode::InvalidRequest, cause)).with_status(413);
        }
        let reply = match (request.endpoint, &self.tbauth, &self.domain) {
            (Endpoint::Transport | Endpoint::LocalIdp, Some(connector), _)
                if self.serves(request.endpoint) =>
            {
                transport::answer(&mut exchange, connector, &*self.store)
            }
            (Endpoint::Safe | Endpoint::Trust, _, Some(provider)) if self.serves(request.endpoint) => {
                domain::answer(&mut exchange, provider)
            }
            (Endpoint::Attributes, _, Some(provider)) if let Some(settings) = &self.attributes => {
                attributes::answer(&mut exchange, settings, provider, &self.sealed)
            }
            _ => Err(Fault::new(FaultCode::DestinationUnreachable, "this endpoint is not set up")),
        };
        match reply {
            Ok(body) => exchange.reply(body),
            Err(fault) => exchange.refuse(fault),
        }
    }
}

impl fmt::Debug for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Service").field("public_url", &self.public_url).finish_non_exhaustive()
    }
}

#[cfg(test)]
pub(crate) mod tests;
