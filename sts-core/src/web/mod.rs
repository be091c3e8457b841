//! Browsers: WS-Federation's passive profile and SAML Web SSO, with the pages that they need.
//!
//! Pass every request for one of [`PATHS`] to [`Service::browse`](crate::Service::browse), and send what it
//! gives. Sessions live in the [`Store`](crate::store::Store), so any node can serve any request.
//!
//! ```no_run
//! # fn example(service: sts_core::Service, cookies: &str, now: chrono::DateTime<chrono::Utc>) {
//! let request = sts_core::web::Request::new("GET", "/wsfed?wa=wsignin1.0&wtrealm=urn:portal", now);
//! let response = service.browse(request.cookies(cookies));
//! for (name, value) in response.headers() {
//!     println!("{name}: {value}");
//! }
//! # }
//! ```

mod assurance;
mod authenticate;
mod fields;
mod flow;
mod issue;
mod labels;
mod names;
mod pages;
mod refusal;
mod release;
mod request;
mod response;
mod saml;
mod session;
mod sign_in;
mod sign_out;
mod texts;
mod upstream_sessions;
mod visit;
mod ws_federation;

use chrono::TimeDelta;
pub use request::Request;
pub use response::Response;

use self::refusal::{Problem, Refusal, Result};
use self::response::Reply;
use self::visit::{Leaving, Visit};
use crate::domain::Provider;
use crate::profile::Lifetimes;
use crate::profile::tbauth::TbAuth;
use crate::vault::Vault;

/// The routes for browsers, below the public URL.
pub const PATHS: &[&str] =
    &[WS_FEDERATION, SSO, SLO, METADATA, UPSTREAM_ACS, UPSTREAM_SLO, UPSTREAM_METADATA, SIGN_IN, SIGN_OUT];
/// The largest form that is read.
pub const MAX_BODY_BYTES: usize = 256 << 10;

pub(crate) const WS_FEDERATION: &str = "/wsfed";
const SSO: &str = "/saml/sso";
const SLO: &str = "/saml/slo";
const METADATA: &str = "/saml/metadata";
const UPSTREAM_ACS: &str = "/saml/upstream/acs";
const UPSTREAM_SLO: &str = "/saml/upstream/slo";
const UPSTREAM_METADATA: &str = "/saml/upstream/metadata";
const SIGN_IN: &str = "/signin";
const SIGN_OUT: &str = "/signout";

/// Carries a sign-out to services without the browser, by SAML's SOAP binding.
pub trait BackChannel: Send + Sync {
    /// Posts each SOAP 1.1 message to its address, and gives each reply's body or why there is none, in
    /// order. A user is waiting, so all must end within a few seconds. It must verify TLS and follow no redirect.
    fn post_all(&self, messages: &[(&str, String)]) -> Vec<std::result::Result<Vec<u8>, String>>;
}

/// The parts of a service that browsers need.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub public_url: &'a str,
    pub domain: Option<&'a Provider>,
    pub tbauth: Option<&'a (TbAuth, Lifetimes)>,
    pub vault: &'a Vault,
    pub back_channel: Option<&'a dyn BackChannel>,
    pub clock_skew: TimeDelta,
}

pub(crate) fn answer(site: Site<'_>, request: &Request<'_>) -> Response {
    let mut visit = Visit::new(site, request);
    let reply = route(&mut visit).unwrap_or_else(|refusal| refusal.into_page(&mut visit));
    visit.finish(reply)
}

fn route(visit: &mut Visit<'_>) -> Result<Reply> {
    let request = visit.request;
    if [SLO, UPSTREAM_SLO, SIGN_OUT].contains(&request.path()) {
        visit.leaving = Some(Leaving::Asked);
    }
    if request.body.len() > MAX_BODY_BYTES {
        return Err(Refusal::new(
            Problem::TooLarge,
            format_args!("the form is larger than {MAX_BODY_BYTES} bytes"),
        ));
    }
    match (request.method, request.path()) {
        ("GET" | "HEAD", METADATA) => saml::metadata::identity_provider(visit),
        ("GET" | "HEAD", UPSTREAM_METADATA) => saml::metadata::service_provider(visit),
        ("GET" | "POST", WS_FEDERATION) => ws_federation::answer(visit),
        ("GET" | "POST", SSO) => saml::authn_request::receive(visit),
        ("GET" | "POST", SLO | UPSTREAM_SLO) => saml::logout::receive(visit),
        ("POST", UPSTREAM_ACS) => saml::broker::receive(visit),
        ("GET", UPSTREAM_ACS) => saml::broker::resume(visit),
        ("GET", SIGN_IN) => sign_in::resume(visit),
        ("POST", SIGN_IN) => authenticate::submit(visit),
        ("GET", SIGN_OUT) => sign_out::ask(visit),
        ("POST", SIGN_OUT) => sign_out::confirm(visit),
        (method, path) if PATHS.contains(&path) => {
            Err(Refusal::new(Problem::Method, format_args!("{path} does not take {method}")))
        }
        _ => Err(Refusal::new(Problem::NotFound, "nothing is at this address")),
    }
}
