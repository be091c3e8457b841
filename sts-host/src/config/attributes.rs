//! `[domain.attributes]`: who may do what at the attribute service, and where it shows which claim.

use std::collections::BTreeMap;

use anyhow::ensure;
use serde::Deserialize;
use toml::Spanned;

use super::values::{Name, SecurityLevel};
use super::{Config, Domain};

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

impl Config {
    /// Refuses what would have no effect, so that nobody relies on it.
    pub(super) fn check_attributes(&self, domain: &Domain) -> anyhow::Result<()> {
        for permission in domain.attributes.iter().flat_map(|section| &section.permissions) {
            ensure!(
                domain.decryption_key.is_some(),
                "{}: the attribute service's messages are encrypted; add `decryption_key` to [domain]",
                self.place(&permission.role)
            );
            for claim in &permission.write_own {
                let name = claim.get_ref().as_str();
                ensure!(
                    !["role", "roles"].contains(&name.to_lowercase().as_str()) && name != "registration",
                    "{}: nobody may change their own {name:?}; remove it from `write_own`",
                    self.place(claim)
                );
            }
            for role in &permission.grant {
                let place = self.place(role);
                ensure!(role.get_ref().as_str() != "*", "{place}: `grant` takes no \"*\"; list the roles");
                ensure!(
                    permission.role.get_ref().as_str() != "*",
                    "{place}: `grant` cannot be for everybody; name a `role`"
                );
                ensure!(
                    permission.keys.is_none(),
                    "{place}: whoever has `keys` could sign in as those they `grant` a role; use two roles"
                );
            }
        }
        Ok(())
    }
}
