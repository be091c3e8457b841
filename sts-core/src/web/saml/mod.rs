//! The front door of SAML 2.0 Web SSO and Single Logout: towards our services, and towards upstream providers.

pub(super) mod authn_request;
mod binding;
pub(super) mod broker;
pub(super) mod logout;
pub(super) mod logout_request;
pub(super) mod metadata;
mod partner;
pub(super) mod response;
mod status;
mod upstream_response;
