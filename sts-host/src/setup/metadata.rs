//! Reads the metadata files that services and upstream providers are configured with.

use anyhow::Context;
use chrono::{DateTime, SecondsFormat, Utc};
use sts_core::metadata::{Metadata, Role, RoleKind};
use toml::Spanned;

use super::inventory::NOTICE;
use crate::config::{Config, Location};
use crate::files;

/// One entity's part of a file.
pub struct PartnerMetadata {
    pub role: Role,
    /// What the entity calls itself.
    pub name: Option<String>,
    /// The line that names the file, and the file.
    pub place: String,
}

impl PartnerMetadata {
    /// The operator put the file there, so its signature is not looked at. Nor is its end: the library
    /// refuses the one partner whose metadata has lapsed, and the others are served.
    pub fn read(config: &Config, file: &Spanned<Location>, id: &str, kind: RoleKind) -> anyhow::Result<Self> {
        let bytes = files::read(&config.resolve(file.get_ref())).with_context(|| config.place(file))?;
        let place = format!("{}: {}", config.place(file), file.get_ref().as_str());
        let metadata = Metadata::parse(&bytes).with_context(|| place.clone())?;
        let entity = metadata.entity(id).with_context(|| match metadata.entities() {
            [only] => format!("{place} describes {:?}", only.id()),
            _ => place.clone(),
        })?;
        let role = entity.role(kind, DateTime::<Utc>::MIN_UTC).with_context(|| place.clone())?.clone();
        Ok(Self { role, name: entity.display_name().map(str::to_owned), place })
    }

    pub fn warning(&self, now: DateTime<Utc>) -> Option<String> {
        let end = self.role.valid_until().filter(|end| *end - now <= NOTICE)?;
        let (place, time) = (&self.place, end.to_rfc3339_opts(SecondsFormat::Secs, true));
        Some(match end <= now {
            true => format!(
                "{place}: the metadata expired at {time}, so this partner is refused; get a fresh copy"
            ),
            false => format!("{place}: the metadata expires at {time}; this partner then needs a fresh copy"),
        })
    }
}
