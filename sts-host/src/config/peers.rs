//! `[[peers]]` and `[[requestors]]`: whose tokens and certificates are credentials here.

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::{bail, ensure};
use serde::Deserialize;
use sts_core::domain::Level;
use sts_core::tbauth;
use toml::Spanned;

use super::values::{Location, Name, SecurityLevel};
use super::{Config, Upstream};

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

impl Peer {
    /// The highest authentication and registration levels that are believed.
    pub fn caps(&self) -> (Level, Level) {
        let cap = |level: &Option<SecurityLevel>| level.as_ref().map_or(Level::VeryHigh, SecurityLevel::get);
        (cap(&self.max_authentication), cap(&self.max_registration))
    }
}

impl Config {
    /// The peers' issuers and the requestors' names, which share one namespace.
    pub fn peer_names(&self) -> impl Iterator<Item = &Spanned<Name>> {
        self.peers.iter().map(|peer| &peer.issuer).chain(self.requestors.iter().map(|group| &group.name))
    }

    pub fn requestors_named(&self, name: &str) -> Option<&Requestors> {
        self.requestors.iter().find(|group| group.name.get_ref().as_str() == name)
    }

    /// The mapping file and the level caps of the peer or requestors that a command names.
    pub fn require_peer(&self, name: &str) -> anyhow::Result<(PathBuf, (Level, Level))> {
        if let Some(peer) = self.peers.iter().find(|peer| peer.issuer.get_ref().as_str() == name) {
            return Ok((self.resolve(peer.mapping.get_ref()), peer.caps()));
        }
        if let Some(group) = self.requestors_named(name) {
            return Ok((
                self.resolve(group.mapping.get_ref()),
                (group.authentication.get(), group.registration.get()),
            ));
        }
        let known: Vec<_> = self.peer_names().map(|name| format!("{:?}", name.get_ref().as_str())).collect();
        ensure!(!known.is_empty(), "{} has no peers; add a [[peers]] section", self.name());
        bail!("{} has no peer {name:?}, only {}", self.name(), known.join(" and "))
    }

    pub(super) fn check_peers(&self) -> anyhow::Result<()> {
        let mut names = HashSet::new();
        for name in self.peer_names() {
            let (place, name) = (self.place(name), name.get_ref().as_str());
            let Some(domain) = &self.domain else {
                bail!(
                    "{place}: peers and requestors need a [domain]; add that section with `issuer` and `signing_key`"
                )
            };
            ensure!(
                name != domain.issuer.get_ref().as_str(),
                "{place}: {name:?} is this domain's own issuer; name the other side"
            );
            ensure!(
                names.insert(name),
                "{place}: another section is already for {name:?}; merge the two (`certificates` takes several files)"
            );
        }
        self.peers.iter().flat_map(|peer| &peer.upstream).try_for_each(|it| self.check_upstream(it))?;
        self.peers.iter().try_for_each(|peer| self.check_peer_keys(peer))
    }

    fn check_peer_keys(&self, peer: &Peer) -> anyhow::Result<()> {
        let is_cards = peer.issuer.get_ref().as_str() == tbauth::ISSUER;
        let problem = match (&peer.authority, peer.signers.is_empty()) {
            (None, _) if peer.certificates.is_empty() => "has no keys; add `certificates` or an `authority`",
            (None, false) => "has `signers` but no `authority` that certifies them; add it, or remove them",
            (Some(_), true) if !is_cards => {
                "needs `signers`, or everybody with a certificate of the authority could speak for it; \
                 list the subjects or Telematik-IDs of its signing certificates"
            }
            _ => return Ok(()),
        };
        bail!("{}: the peer {problem}", self.place(&peer.issuer))
    }
}
