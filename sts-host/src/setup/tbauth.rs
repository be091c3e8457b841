//! Builds the TBAuth profile from the configuration: its cards, its clients and its limits.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Context;
use chrono::{DateTime, Utc};
use secrecy::{ExposeSecret, SecretString};
use sts_core::keys::Certificate;
use sts_core::precheck;
use sts_core::tbauth::{Card, Client, TbAuth};

use super::inventory::ConfiguredCertificate;
use super::keys::{Cards, Keys};
use super::published::Authentication;
use super::report::{ClientReport, PassiveClientReport};
use super::rollover::{self, CardNames, CurrentKey, Rollover};
use crate::config::{self, Config};
use crate::files;

const DEFAULT_MAX_LIFETIME: Duration = Duration::from_hours(3);

/// The configured clients, each with its credential read from its file.
pub struct Clients<'a> {
    config: &'a Config,
    entries: Vec<Entry<'a>>,
}

struct Entry<'a> {
    section: &'a config::Client,
    credential: Credential,
    /// The line that names the credential, and the client's name.
    place: String,
}

enum Credential {
    Certificate(Certificate),
    Password(SecretString),
}

impl<'a> Clients<'a> {
    pub fn read(config: &'a Config) -> anyhow::Result<Self> {
        let entries = config.clients().iter().map(|section| Entry::read(config, section));
        let entries: Vec<_> = entries.collect::<Result<_, _>>()?;
        let clients: Vec<_> =
            entries.iter().map(|it| (it.section.name.get_ref().as_str(), it.certificate())).collect();
        precheck::check_clients(&clients).map_err(|error| config.locate(error))?;
        Ok(Self { config, entries })
    }

    pub fn certificates(&self) -> Vec<&Certificate> {
        self.entries.iter().filter_map(Entry::certificate).collect()
    }

    pub fn configured(&self) -> impl Iterator<Item = ConfiguredCertificate> {
        self.entries.iter().filter_map(|entry| {
            Some(ConfiguredCertificate {
                label: format!("client:{}", entry.section.name.get_ref()),
                place: entry.place.clone(),
                certificate: entry.certificate()?.clone(),
            })
        })
    }

    /// How they prove who they are, if there are any.
    pub fn authentication(&self) -> Option<Authentication> {
        authentication(self.entries.iter())
    }

    /// How the local IdPs among them prove who they are, if there are any.
    pub fn local_idps(&self) -> Option<Authentication> {
        authentication(self.entries.iter().filter(|entry| entry.section.local_issuer.is_some()))
    }

    /// One client's expired certificate is no reason to keep the others from working.
    pub fn warnings(&self, now: DateTime<Utc>) -> Vec<String> {
        let expired = self.entries.iter().filter_map(|entry| {
            let error = entry.certificate()?.check_validity(now).err()?;
            Some(format!("{} will be refused: {error}", entry.place))
        });
        expired.collect()
    }

    pub fn describe(&self) -> Vec<ClientReport> {
        let describe = |entry: &Entry| ClientReport {
            name: entry.section.name.get_ref().clone(),
            card: entry.section.card.get_ref().clone(),
            authentication: if entry.certificate().is_some() { "certificate" } else { "password" },
            certificate: entry.certificate().map(Into::into),
        };
        self.entries.iter().map(describe).collect()
    }
}

impl<'a> Entry<'a> {
    fn read(config: &Config, section: &'a config::Client) -> anyhow::Result<Self> {
        let file = section.certificate.as_ref().or(section.password_file.as_ref());
        let file =
            file.with_context(|| format!("{}: the client has no credential", config.place(&section.name)))?;
        let place = format!("{}: client {:?}", config.place(file), section.name.get_ref());
        let path = config.resolve(file.get_ref());
        let credential = match section.certificate {
            Some(_) => files::certificate(&path).map(Credential::Certificate),
            None => files::read_secret(&path).map(Credential::Password),
        };
        Ok(Self { section, credential: credential.with_context(|| place.clone())?, place })
    }

    fn certificate(&self) -> Option<&Certificate> {
        match &self.credential {
            Credential::Certificate(certificate) => Some(certificate),
            Credential::Password(_) => None,
        }
    }

    fn client(&self, cards: &Cards) -> anyhow::Result<Client> {
        let name = self.section.name.get_ref().as_str();
        let card =
            cards.get(self.section.card.get_ref().as_str()).context("its card is not configured")?.clone();
        Ok(match &self.credential {
            Credential::Certificate(certificate) => Client::with_certificate(name, certificate.clone(), card),
            Credential::Password(password) => Client::with_password(name, password.expose_secret(), card)?,
        })
    }
}

fn authentication<'a>(entries: impl Iterator<Item = &'a Entry<'a>>) -> Option<Authentication> {
    let by_certificate: Vec<_> = entries.map(|entry| entry.certificate().is_some()).collect();
    (!by_certificate.is_empty()).then(|| Authentication {
        certificate: by_certificate.contains(&true),
        password: by_certificate.contains(&false),
    })
}

/// Signs once with every key that a client names as its card.
pub fn load_cards<'a>(config: &'a Config, keys: &Keys, now: DateTime<Utc>) -> anyhow::Result<Cards<'a>> {
    let names: BTreeSet<_> = config.clients().iter().map(|client| client.card.get_ref().as_str()).collect();
    names.into_iter().map(|name| Ok((name, keys.give(name, |key| Card::new(key, now))?))).collect()
}

/// The cards, and those that they replaced. A card without a successor was removed, and its tokens end.
pub fn rollover(
    config: &Config,
    keys: &Keys,
    cards: &Cards,
    before: &Rollover<CardNames>,
    now: DateTime<Utc>,
) -> anyhow::Result<Rollover<CardNames>> {
    let lifetime = config.tbauth.as_ref().and_then(|section| section.max_lifetime.as_ref());
    let grace = rollover::grace(config, lifetime.map_or(DEFAULT_MAX_LIFETIME, |max| max.get_ref().get()))?;
    let mut current = Vec::new();
    for (&name, card) in cards {
        let names = CardNames { key: name.to_owned(), telematik_id: card.telematik_id().to_owned() };
        current.push(CurrentKey { certificate: keys.pair(name)?.certificate().clone(), detail: names });
    }
    let mut previous = before.outstanding(now);
    previous.retain(|old| {
        let follows =
            |new: &&CardNames| new.key == old.detail.key || new.telematik_id == old.detail.telematik_id;
        let mut successors = current.iter().map(|card| &card.detail).filter(follows).peekable();
        successors.peek().is_some() && !successors.any(|new| keys.drops_previous(&new.key))
    });
    Ok(Rollover { current, grace, previous })
}

pub fn describe_passive_clients(config: &Config) -> Vec<PassiveClientReport> {
    let describe = |service: &config::Service| PassiveClientReport {
        id: service.id.get_ref().as_str().to_owned(),
        reply_urls: service.reply_urls.iter().map(|url| url.get_ref().clone()).collect(),
    };
    config.passive_clients().map(describe).collect()
}

pub fn with_cards(
    mut profile: TbAuth,
    clients: &Clients,
    keys: &Keys,
    cards: &Cards,
    rollover: &Rollover<CardNames>,
) -> anyhow::Result<TbAuth> {
    let configured = cards.keys().flat_map(|name| keys.previous_certificates(name, rollover.grace));
    let is_current =
        |certificate: &Certificate| rollover.current.iter().any(|card| card.certificate == *certificate);
    let replaced = rollover.previous.iter().map(|card| (card.certificate.clone(), card.until));
    for (certificate, until) in configured.chain(replaced).filter(|(certificate, _)| !is_current(certificate))
    {
        profile = profile.previous_card(certificate, until);
    }
    for entry in &clients.entries {
        let mut client = entry.client(cards).with_context(|| entry.place.clone())?;
        if let Some(issuer) = &entry.section.local_issuer {
            client =
                client.local_idp(issuer.get_ref().as_str()).with_context(|| clients.config.place(issuer))?;
        }
        profile = profile.client(client);
    }
    Ok(profile)
}
