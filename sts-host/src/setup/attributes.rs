//! Builds the attribute service from `[domain.attributes]`.

use std::sync::Arc;

use anyhow::Context;
use sts_core::attributes::{AttributeService, Permission, Registry};

use crate::config::{self, Config};

/// Without the section, nobody may do anything.
pub fn build(
    config: &Config,
    section: Option<&config::Attributes>,
    registry: Arc<dyn Registry>,
) -> anyhow::Result<AttributeService> {
    let service = AttributeService::new(registry);
    let Some(section) = section else { return Ok(service) };
    let service = section.permissions.iter().map(permission).fold(service, AttributeService::permit);
    // In the file's order, so that one line can free a claim for the next.
    let mut paths: Vec<_> = section.paths.iter().collect();
    paths.sort_by_key(|(_, claim)| claim.span().start);
    paths.into_iter().try_fold(service, |service, (path, claim)| {
        service.claim_at(path, claim.get_ref().as_str()).with_context(|| config.place(claim))
    })
}

fn permission(section: &config::Permission) -> Permission {
    let mut it = Permission::for_role(section.role.get_ref().as_str())
        .min_authentication(section.min_authentication.get());
    it = section.read.iter().map(|claim| claim.as_str()).fold(it, Permission::read);
    it = section.write.iter().map(|claim| claim.as_str()).fold(it, Permission::write);
    it = section.write_own.iter().map(|claim| claim.get_ref().as_str()).fold(it, Permission::write_own);
    it = section.grant.iter().map(|role| role.get_ref().as_str()).fold(it, Permission::grant);
    it = section.own_keys.iter().map(|level| level.get()).fold(it, Permission::manage_own_keys);
    it = section.keys.iter().map(|level| level.get()).fold(it, Permission::manage_keys);
    if section.manage_identities {
        it = it.manage_identities();
    }
    if section.read_keys { it.read_keys() } else { it }
}
