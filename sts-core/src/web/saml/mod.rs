//! SAML 2.0 Web SSO and Single Logout: towards our services, and towards upstream providers.

pub(super) mod authn_request;
mod binding;
pub(super) mod broker;
pub(super) mod logout;
pub(super) mod logout_request;
pub(super) mod metadata;
mod partner;
pub(super) mod response;
mod upstream_response;

use crate::domain::Provider;
use crate::pki::Signer;
use crate::profile::Profile;

const STATUS: &str = "urn:oasis:names:tc:SAML:2.0:status:";

/// The BundID wants PSS (§5.4).
pub(super) fn signer_for(provider: &Provider, profile: Option<Profile>) -> Signer {
    if profile == Some(Profile::BundId) { provider.signer.with_pss() } else { provider.signer.clone() }
}
