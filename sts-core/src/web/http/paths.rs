//! The addresses for browsers.

/// The routes for browsers, below the public URL.
pub const PATHS: &[&str] =
    &[WS_FEDERATION, SSO, SLO, METADATA, UPSTREAM_ACS, UPSTREAM_SLO, UPSTREAM_METADATA, SIGN_IN, SIGN_OUT];

pub(crate) const WS_FEDERATION: &str = "/wsfed";
pub(in crate::web) const SSO: &str = "/saml/sso";
pub(in crate::web) const SLO: &str = "/saml/slo";
pub(in crate::web) const METADATA: &str = "/saml/metadata";
pub(in crate::web) const UPSTREAM_ACS: &str = "/saml/upstream/acs";
pub(in crate::web) const UPSTREAM_SLO: &str = "/saml/upstream/slo";
pub(in crate::web) const UPSTREAM_METADATA: &str = "/saml/upstream/metadata";
pub(in crate::web) const SIGN_IN: &str = "/signin";
pub(in crate::web) const SIGN_OUT: &str = "/signout";
