//! The whole configuration, and the questions that span its sections.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};
use serde::Deserialize;
use toml::Spanned;

use super::authorities::Authority;
use super::browser::ServiceProfile;
use super::domain::{Domain, Service};
use super::limits::Limits;
use super::peers::{Peer, PeerRules, Requestors};
use super::sections::{Client, Key, Log, Server, TbAuth};
use super::source::Source;
use super::store::Store;
use super::values::Name;

/// A configuration whose values and cross-references are sound. The files that it names are not read yet.
///
/// It has no `Debug`, because a key's URI may hold a PIN.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub server: Server,
    #[serde(default)]
    pub log: Log,
    #[serde(default)]
    pub store: Store,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub keys: BTreeMap<String, Key>,
    #[serde(default)]
    pub authorities: BTreeMap<String, Authority>,
    pub tbauth: Option<TbAuth>,
    pub domain: Option<Domain>,
    #[serde(default)]
    pub services: Vec<Service>,
    #[serde(default)]
    pub peers: Vec<Peer>,
    #[serde(default)]
    pub requestors: Vec<Requestors>,
    #[serde(skip)]
    pub(super) source: Source,
}

impl Config {
    /// The directory that relative paths start from.
    pub fn directory(&self) -> &Path {
        self.source.path.parent().unwrap_or(Path::new(""))
    }

    /// The file that a path in the configuration stands for.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.directory().join(path)
    }

    /// TBAuth's clients; none if it is not set up.
    pub fn clients(&self) -> &[Client] {
        self.tbauth.as_ref().map_or(&[], |tbauth| &tbauth.clients)
    }

    /// A value or section as the file gives it, by its dotted name. It may hold a secret.
    pub fn setting(&self, name: &str) -> Option<toml::Value> {
        let file = toml::Value::Table(self.source.text.parse().ok()?);
        name.split('.').try_fold(&file, |table, key| table.get(key)).cloned()
    }

    /// The configuration file's name, for an error that no single line causes.
    pub fn name(&self) -> String {
        self.source.path.display().to_string()
    }

    /// The file and line of a value, to start an error message with.
    pub fn place<T>(&self, value: &Spanned<T>) -> String {
        self.source.place(value.span().start)
    }

    /// Those that get their tokens from the domain.
    pub fn domain_services(&self) -> impl Iterator<Item = &Service> {
        self.services.iter().filter(|service| !self.is_passive_client(service))
    }

    /// Those that get a card's token through a TBAuth client's browser.
    pub fn passive_clients(&self) -> impl Iterator<Item = &Service> {
        self.services.iter().filter(|service| self.is_passive_client(service))
    }

    /// Whether the domain's users may sign in with a certificate in their browser.
    pub fn has_certificate_sign_in(&self) -> bool {
        self.domain.as_ref().is_some_and(|domain| domain.certificate_sign_in.unwrap_or(true))
            && self.domain_services().any(Service::takes_browsers)
    }

    fn is_passive_client(&self, service: &Service) -> bool {
        self.domain.is_none() || service.profile == Some(ServiceProfile::TbAuth)
    }

    /// The peers' issuers and the requestors' names, which share one namespace.
    pub fn peer_names(&self) -> impl Iterator<Item = &Spanned<Name>> {
        self.peers.iter().map(|peer| &peer.issuer).chain(self.requestors.iter().map(|group| &group.name))
    }

    pub fn requestors_named(&self, name: &str) -> Option<&Requestors> {
        self.requestors.iter().find(|group| group.name.get_ref().as_str() == name)
    }

    /// For the peer or requestors that a command names.
    pub fn require_peer(&self, name: &str) -> anyhow::Result<PeerRules> {
        if let Some(peer) = self.peers.iter().find(|peer| peer.issuer.get_ref().as_str() == name) {
            return Ok(PeerRules { mapping: self.resolve(peer.mapping.get_ref()), caps: peer.caps() });
        }
        if let Some(group) = self.requestors_named(name) {
            return Ok(PeerRules { mapping: self.resolve(group.mapping.get_ref()), caps: group.caps() });
        }
        let known: Vec<_> = self.peer_names().map(|name| format!("{:?}", name.get_ref().as_str())).collect();
        ensure!(!known.is_empty(), "{} has no peers; add a [[peers]] section", self.name());
        bail!("{} has no peer {name:?}, only {}", self.name(), known.join(" and "))
    }
}
