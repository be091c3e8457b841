//! The keys under `[keys]`, each opened once however many uses it has.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Context;
use chrono::{DateTime, TimeDelta, Utc};
use sts_core::keys::{Certificate, KeyPair, PrivateKey};
use sts_core::tbauth::Card;

use super::inventory::ConfiguredCertificate;
use super::report::KeyReport;
use super::rollover::drops_previous;
use crate::config::{self, Config};
use crate::files;
use crate::keys::{self, OpenKey, PinPrompt};

pub type Cards<'a> = BTreeMap<&'a str, Card>;

/// Gets a key with its name under `[keys]`, and gives the one to use in its place.
pub type KeyWrapper = fn(&str, Arc<dyn PrivateKey>) -> Arc<dyn PrivateKey>;

/// What a host adds to the opening of keys. By default nobody is asked, and keys are used as they are.
#[derive(Clone, Copy, Default)]
pub struct KeyHooks {
    pub pin_prompt: Option<PinPrompt>,
    pub wrap: Option<KeyWrapper>,
}

pub struct Keys<'a> {
    config: &'a Config,
    pairs: BTreeMap<&'a str, LoadedKey<'a>>,
    previous: Vec<(&'a str, ConfiguredCertificate)>,
}

struct LoadedKey<'a> {
    section: &'a config::Key,
    pair: KeyPair,
}

impl<'a> Keys<'a> {
    pub fn load(config: &'a Config, hooks: KeyHooks) -> anyhow::Result<Self> {
        // First, so that a mistyped path costs no login.
        let mut previous = Vec::new();
        for (name, section) in &config.keys {
            for file in section.previous_certificates.iter().flatten() {
                let place = config.place(file);
                let certificate =
                    files::certificate(&config.resolve(file.get_ref())).context(place.clone())?;
                previous.push((
                    name.as_str(),
                    ConfiguredCertificate { label: format!("previous:{name}"), place, certificate },
                ));
            }
        }
        let mut pairs = BTreeMap::new();
        for (name, section) in &config.keys {
            let pair = hooks.load(config, name, section).with_context(|| place(config, name, section))?;
            pairs.insert(name.as_str(), LoadedKey { section, pair });
        }
        Ok(Self { config, pairs, previous })
    }

    pub fn pair(&self, name: &str) -> anyhow::Result<KeyPair> {
        self.give(name, anyhow::Ok)
    }

    /// A key's `previous_certificates`, each with the time at which its last possible token ends.
    pub fn previous_certificates(
        &self,
        name: &str,
        grace: TimeDelta,
    ) -> impl Iterator<Item = (Certificate, DateTime<Utc>)> {
        let own = self.previous.iter().filter(move |(key, _)| *key == name);
        own.map(move |(_, previous)| (previous.certificate.clone(), previous.certificate.not_after() + grace))
    }

    pub fn drops_previous(&self, name: &str) -> bool {
        self.config.keys.get(name).is_some_and(|section| drops_previous(&section.previous_certificates))
    }

    /// Hands a key to `take`, whose error then names the key and its line.
    pub fn give<T, E: Into<anyhow::Error>>(
        &self,
        name: &str,
        take: impl FnOnce(KeyPair) -> Result<T, E>,
    ) -> anyhow::Result<T> {
        let LoadedKey { section, pair } =
            self.pairs.get(name).with_context(|| format!("there is no key {name:?}"))?;
        take(pair.clone()).map_err(|error| error.into().context(place(self.config, name, section)))
    }

    pub fn pairs(&self) -> BTreeMap<String, KeyPair> {
        self.pairs.iter().map(|(&name, LoadedKey { pair, .. })| (name.to_owned(), pair.clone())).collect()
    }

    pub fn certificates(&self) -> impl Iterator<Item = ConfiguredCertificate> {
        let current = self.pairs.iter().map(|(name, LoadedKey { section, pair })| ConfiguredCertificate {
            label: format!("key:{name}"),
            place: self.config.place(&section.key),
            certificate: pair.certificate().clone(),
        });
        current.chain(self.previous.iter().map(|(_, previous)| previous.clone()))
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let unused = self.pairs.iter().filter(|(name, _)| self.uses(name).is_empty());
        let unused = unused.map(|(name, LoadedKey { section, .. })| {
            format!("{}: nothing uses the key {name:?}", self.config.place(&section.key))
        });
        let signs = |name| self.uses(name).iter().any(|purpose| matches!(*purpose, "card" | "signing_key"));
        let idle = self.previous.iter().filter(move |(name, _)| !signs(name));
        unused.chain(idle.map(|(name, previous)| {
            format!(
                "{}: the key {name:?} signs nothing, so its `previous_certificates` have no effect",
                previous.place
            )
        }))
    }

    pub fn describe(&self, cards: &Cards) -> Vec<KeyReport> {
        let describe = |(&name, LoadedKey { section, pair }): (&&str, &LoadedKey)| KeyReport {
            name: name.to_owned(),
            source: if keys::is_uri(section.key.get_ref().as_str()) { "pkcs11" } else { "file" },
            uses: self.uses(name),
            algorithm: cards.get(name).map(|card| card.algorithm().to_string()),
            telematik_id: cards.get(name).map(|card| card.telematik_id().to_owned()),
            certificate: pair.certificate().into(),
        };
        self.pairs.iter().map(describe).collect()
    }

    fn uses(&self, name: &str) -> Vec<&'static str> {
        let domain = self.config.domain.as_ref();
        let decryption_key = domain.and_then(|domain| domain.decryption_key.as_ref());
        let mut previous =
            domain.into_iter().flat_map(|domain| domain.previous_decryption_keys.iter().flatten());
        let uses = [
            ("card", self.config.clients().iter().any(|client| client.card.get_ref() == name)),
            ("signing_key", domain.is_some_and(|domain| domain.signing_key.get_ref() == name)),
            ("decryption_key", decryption_key.is_some_and(|key| key.get_ref() == name)),
            ("previous_decryption_key", previous.any(|key| key.get_ref() == name)),
        ];
        uses.into_iter().filter_map(|(purpose, applies)| applies.then_some(purpose)).collect()
    }
}

fn place(config: &Config, name: &str, section: &config::Key) -> String {
    format!("{}: key {name:?}", config.place(&section.key))
}

impl KeyHooks {
    /// Opens the key of one section.
    pub fn load(self, config: &Config, name: &str, section: &config::Key) -> anyhow::Result<KeyPair> {
        let source = keys::Source {
            key: section.key.get_ref().as_str(),
            certificate: section.certificate.as_ref().map(AsRef::as_ref),
            password_file: section.password_file.as_ref().map(AsRef::as_ref),
            sessions: section.sessions.as_ref().map(|sessions| sessions.get()),
            timeout: section.timeout.as_ref().map(|timeout| timeout.get_ref().get()),
            base: config.directory(),
            pin_prompt: self.pin_prompt,
        };
        let OpenKey { mut key, certificate } = source.open()?;
        if let Some(wrap) = self.wrap {
            key = wrap(name, key);
        }
        let key = KeyPair::new(key, certificate);
        Ok(match &section.algorithm {
            Some(algorithm) => key.with_algorithm(algorithm.get()),
            None => key,
        })
    }
}
