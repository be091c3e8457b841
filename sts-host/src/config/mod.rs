//! The configuration file: its sections, and errors that name the line to correct.

mod attributes;
mod authorities;
mod browser;
mod builders;
mod checks;
mod domain;
mod duration;
mod file;
mod ldap;
mod limits;
mod peers;
mod place;
mod sections;
mod source;
mod store;
#[cfg(test)]
mod tests;
mod values;

use std::path::Path;

pub use self::attributes::{Attributes, Permission};
pub use self::authorities::{Authority, RevocationMode};
pub use self::browser::{OnlineService, SsoProfile, Upstream, Wresult};
pub use self::domain::{Delegate, Domain, Service, Throttle};
pub use self::duration::parse_duration;
pub use self::file::Config;
pub use self::ldap::{Filter, Ldap};
pub use self::limits::Limits;
pub use self::peers::{LevelCaps, Peer, PeerRules, Requestors};
pub use self::sections::{Client, Key, Log, LogFormat, Server, TbAuth};
use self::source::Source;
pub use self::store::{PostgresUrl, Store, StoreUrl};
pub use self::values::Location;
use crate::files;

impl Config {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        Self::parse(path, files::read_text(path)?)
    }

    /// Reads `text` as if it stood in the file at `path`.
    pub fn parse(path: &Path, text: String) -> anyhow::Result<Self> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let source = Source { path: path.to_owned(), text };
        let config: Self = toml::from_str(&source.text).map_err(|error| source.explain(&error))?;
        let config = Self { source, ..config };
        config.check()?;
        Ok(config)
    }
}
