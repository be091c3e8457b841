//! The rules that no single value can check. The first one that is broken is reported.

mod common;
mod core;
mod domain;
mod peers;
mod services;
mod tbauth;

use std::time::Duration;

use anyhow::{bail, ensure};
use toml::Spanned;

use self::common::SECOND;
use super::Config;
use super::store::{POSTGRES_FORM, Store, StoreUrl};

impl Config {
    pub(super) fn check(&self) -> anyhow::Result<()> {
        self.check_store()?;
        self.check_keys()?;
        self.check_authorities()?;
        self.check_browser_services()?;
        self.check_services()?;
        self.check_domain()?;
        self.check_peers()?;
        ensure!(
            self.tbauth.is_some() || self.domain.is_some(),
            "{}: nobody could ask for a token; add a [[tbauth.clients]] section or a [domain] section",
            self.name()
        );
        self.check_core_rules()?;
        self.tbauth.iter().try_for_each(|tbauth| self.check_tbauth(tbauth))
    }

    fn check_store(&self) -> anyhow::Result<()> {
        let Store { url, password_file, ca, connections, timeout } = &self.store;
        let spans = [
            password_file.as_ref().map(Spanned::span),
            ca.as_ref().map(Spanned::span),
            connections.as_ref().map(Spanned::span),
            timeout.as_ref().map(Spanned::span),
        ];
        if let (StoreUrl::Sqlite(_), Some(span)) = (url, spans.into_iter().flatten().next()) {
            let place = self.source.place(span.start);
            bail!("{place}: this key is for PostgreSQL; remove it, or set `url` to {POSTGRES_FORM}");
        }
        if let Some(file) = ca {
            ensure!(self.store.uses_tls(), "{}: `url` turns TLS off; remove its `sslmode`", self.place(file));
        }
        if let Some(count) = connections {
            ensure!(
                (1..=256).contains(count.get_ref()),
                "{}: `connections` must be from 1 to 256",
                self.place(count)
            );
        }
        self.check_period(timeout, SECOND..=60 * SECOND, "`timeout` must be from \"1s\" to \"60s\"")
    }

    fn check_keys(&self) -> anyhow::Result<()> {
        self.keys.values().try_for_each(|key| {
            let range = Duration::from_secs(1)..=Duration::from_mins(1);
            self.check_period(&key.timeout, range, "`timeout` must be from \"1s\" to \"1m\"")
        })
    }
}
