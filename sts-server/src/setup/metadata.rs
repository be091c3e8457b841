//! Reads the metadata files that services and upstream providers are configured with.

use anyhow::Context;
use chrono::{DateTime, SecondsFormat, Utc};
use sts_core::metadata::{Metadata, Role, RoleKind};
use toml::Spanned;

use super::expiry::NOTICE;
use crate::config::{Config, Location};
use crate::files;

/// One entity's part of a file.
pub struct Described {
    pub role: Role,
    /// What the entity calls itself.
    pub name: Option<String>,
    /// The line that names the file, and the file.
    pub place: String,
}

impl Described {
    /// The operator put the file there, so its signature is not looked at.
    pub fn read(
        config: &Config,
        file: &Spanned<Location>,
        id: &str,
        kind: RoleKind,
        now: DateTime<Utc>,
    ) -> anyhow::Result<Self> {
        let bytes = files::read(&config.resolve(file.get_ref())).with_context(|| config.place(file))?;
        let place = format!("{}: {}", config.place(file), file.get_ref().as_str());
        let metadata = Metadata::parse(&bytes).with_context(|| place.clone())?;
        let entity = metadata.entity(id).with_context(|| match metadata.entities() {
            [only] => format!("{place} describes {:?}", only.id()),
            _ => place.clone(),
        })?;
        let role = entity.role(kind, now).with_context(|| place.clone())?.clone();
        Ok(Self { role, name: entity.display_name().map(str::to_owned), place })
    }

    pub fn warning(&self, now: DateTime<Utc>) -> Option<String> {
        let end = self.role.valid_until().filter(|end| *end - now <= NOTICE)?;
        let end = end.to_rfc3339_opts(SecondsFormat::Secs, true);
        Some(format!(
            "{}: the metadata expires at {end}; a start or reload after that needs a fresh copy",
            self.place
        ))
    }
}
