//! The rules for `[tbauth]` and its clients.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{bail, ensure};

use super::common::SECOND;
use crate::config::{Config, TbAuth};

impl Config {
    pub(super) fn check_limits(&self, tbauth: &TbAuth) -> anyhow::Result<()> {
        let hours = Duration::from_hours;
        let TbAuth { default_lifetime, max_lifetime, audiences, .. } = tbauth;
        let longest = max_lifetime.as_ref().map_or(hours(3), |max| max.get_ref().get());
        self.check_period(max_lifetime, SECOND..=hours(24), "`max_lifetime` must be from \"1s\" to \"24h\"")?;
        self.check_period(
            default_lifetime,
            SECOND..=longest,
            "`default_lifetime` must be from \"1s\" to `max_lifetime`, which is \"3h\" unless set",
        )?;
        match audiences {
            Some(audiences) if audiences.get_ref().is_empty() => bail!(
                "{}: `audiences` is empty; list the audiences, or remove the line to allow any",
                self.place(audiences)
            ),
            _ => Ok(()),
        }
    }

    pub(super) fn check_clients(&self) -> anyhow::Result<()> {
        ensure!(
            !self.clients().is_empty(),
            "{}: nobody could ask for a TBAuth token; add a [[tbauth.clients]] section with `name`, `certificate` and `card`",
            self.name()
        );
        let mut names = HashSet::new();
        for client in self.clients() {
            let name = client.name.get_ref();
            let place = || self.place(&client.name);
            ensure!(
                !name.trim().is_empty(),
                "{}: `name` is empty; give the client a name for the log",
                place()
            );
            ensure!(names.insert(name), "{}: another client is already named {name:?}; rename one", place());
            ensure!(
                client.certificate.is_some() != client.password_file.is_some(),
                "{}: give the client {name:?} exactly one of `certificate` and `password_file`",
                place()
            );
            self.check_key_exists("card", &client.card)?;
        }
        Ok(())
    }
}
