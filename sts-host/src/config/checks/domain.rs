//! The rules for `[domain]` and the sections within it.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{bail, ensure};

use super::common::SECOND;
use crate::config::{Config, Domain, Ldap};

impl Config {
    pub(super) fn check_domain(&self) -> anyhow::Result<()> {
        let Some(domain) = &self.domain else { return Ok(()) };
        for name in [&domain.signing_key].into_iter().chain(&domain.decryption_key) {
            self.check_key_exists("key", name)?;
        }
        for name in domain.previous_decryption_keys.iter().flatten() {
            self.check_key_exists("key", name)?;
            ensure!(
                domain.decryption_key.is_some(),
                "{}: `previous_decryption_keys` needs a current key; add `decryption_key`",
                self.place(name)
            );
        }
        let range = SECOND..=Duration::from_hours(24);
        self.check_period(&domain.throttle.window, range, "`window` must be from \"1s\" to \"24h\"")?;
        self.check_delegates(domain)?;
        self.check_attributes(domain)?;
        domain.ldap.as_ref().map_or(Ok(()), |ldap| self.check_ldap(ldap))
    }

    fn check_delegates(&self, domain: &Domain) -> anyhow::Result<()> {
        let mut identities = HashSet::new();
        for delegate in &domain.delegates {
            let identity = delegate.identity.get_ref().as_str();
            ensure!(
                identities.insert(identity),
                "{}: {identity:?} is already a delegate; merge the two sections",
                self.place(&delegate.identity)
            );
            ensure!(
                !delegate.services.get_ref().is_empty(),
                "{}: `services` is empty; list the services that the delegate may ask for",
                self.place(&delegate.services)
            );
        }
        Ok(())
    }

    /// Refuses what would have no effect, so that nobody relies on it.
    fn check_attributes(&self, domain: &Domain) -> anyhow::Result<()> {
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

    fn check_ldap(&self, ldap: &Ldap) -> anyhow::Result<()> {
        let (url, place) = (ldap.url.get_ref(), self.place(&ldap.url));
        ensure!(
            !(url.is_tls && ldap.starttls),
            "{place}: ldaps:// has TLS from the start; remove `starttls`"
        );
        if !url.is_tls && !ldap.starttls {
            const REMEDY: &str = "use ldaps://, or add `starttls = true`";
            ensure!(url.is_loopback, "{place}: passwords would cross the network in the clear; {REMEDY}");
            if let Some(ca) = &ldap.ca {
                bail!("{}: `ca` has no effect without TLS; {REMEDY}", self.place(ca));
            }
        }
        match (&ldap.bind_dn, &ldap.password_file) {
            (Some(name), None) => bail!("{}: add the `password_file` of this account", self.place(name)),
            (None, Some(file)) => bail!("{}: add the `bind_dn` that has this password", self.place(file)),
            _ => {}
        }
        let range = SECOND..=Duration::from_mins(1);
        self.check_period(&ldap.timeout, range, "`timeout` must be from \"1s\" to \"1m\"")
    }
}
