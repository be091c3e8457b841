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

mod http;
mod pages;
mod routes;
mod saml;
mod session;
mod sign_in;
mod sign_out;
mod ws_federation;

pub use http::{BackChannel, MAX_BODY_BYTES, PATHS, Request, Response};
pub(crate) use http::{Site, paths::WS_FEDERATION};
pub(crate) use routes::answer;

#[cfg(test)]
mod tests;
