//! `[domain.attributes]`: who may do what at the attribute service, and where it shows which claim.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;

use super::values::{Name, SecurityLevel};

/// `[domain.attributes]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [domain.attributes] section")]
pub struct Attributes {
    #[serde(default)]
    pub paths: BTreeMap<String, Spanned<Name>>,
    #[serde(default)]
    pub permissions: Vec<Permission>,
}

/// `[[domain.attributes.permissions]]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[domain.attributes.permissions]] section")]
pub struct Permission {
    pub role: Spanned<Name>,
    #[serde(default)]
    pub min_authentication: SecurityLevel,
    #[serde(default)]
    pub read: Vec<Name>,
    #[serde(default)]
    pub write: Vec<Name>,
    #[serde(default)]
    pub write_own: Vec<Spanned<Name>>,
    #[serde(default)]
    pub grant: Vec<Spanned<Name>>,
    #[serde(default)]
    pub manage_identities: bool,
    #[serde(default)]
    pub read_keys: bool,
    pub own_keys: Option<SecurityLevel>,
    pub keys: Option<SecurityLevel>,
}
