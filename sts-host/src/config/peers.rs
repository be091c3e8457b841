//! `[[peers]]` and `[[requestors]]`: whose tokens and certificates are credentials here.

use std::path::PathBuf;

use serde::Deserialize;
use sts_core::domain::Level;
use toml::Spanned;

use super::Upstream;
use super::values::{Location, Name, SecurityLevel};

/// `[[peers]]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[peers]] section")]
pub struct Peer {
    pub issuer: Spanned<Name>,
    #[serde(default)]
    pub certificates: Vec<Spanned<Location>>,
    pub authority: Option<Spanned<String>>,
    #[serde(default)]
    pub signers: Vec<Name>,
    pub mapping: Spanned<Location>,
    max_authentication: Option<SecurityLevel>,
    max_registration: Option<SecurityLevel>,
    #[serde(default)]
    pub allow_sha1: bool,
    pub upstream: Option<Upstream>,
}

/// `[[requestors]]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[requestors]] section")]
pub struct Requestors {
    pub name: Spanned<Name>,
    pub authority: Spanned<String>,
    pub mapping: Spanned<Location>,
    #[serde(default)]
    pub authentication: SecurityLevel,
    #[serde(default)]
    pub registration: SecurityLevel,
}

/// The highest levels that are believed of a peer's subjects.
pub struct LevelCaps {
    pub authentication: Level,
    pub registration: Level,
}

/// What becomes of the subjects of a peer, or of requestors.
pub struct PeerRules {
    pub mapping: PathBuf,
    pub caps: LevelCaps,
}

impl Peer {
    pub fn caps(&self) -> LevelCaps {
        let cap = |level: &Option<SecurityLevel>| level.as_ref().map_or(Level::VeryHigh, SecurityLevel::get);
        LevelCaps { authentication: cap(&self.max_authentication), registration: cap(&self.max_registration) }
    }
}

impl Requestors {
    pub fn caps(&self) -> LevelCaps {
        LevelCaps { authentication: self.authentication.get(), registration: self.registration.get() }
    }
}
