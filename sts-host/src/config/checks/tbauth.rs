//! The rules for `[tbauth]` and its clients.

use anyhow::{bail, ensure};

use crate::config::{Config, TbAuth};

impl Config {
    pub(super) fn check_tbauth(&self, tbauth: &TbAuth) -> anyhow::Result<()> {
        if let Some(audiences) = tbauth.audiences.as_ref().filter(|it| it.get_ref().is_empty()) {
            let place = self.place(audiences);
            bail!("{place}: `audiences` is empty; list the audiences, or remove the line to allow any");
        }
        ensure!(
            !self.clients().is_empty(),
            "{}: nobody could ask for a TBAuth token; add a [[tbauth.clients]] section with `name`, `certificate` and `card`",
            self.name()
        );
        for client in self.clients() {
            let name = client.name.get_ref();
            let place = || self.place(&client.name);
            ensure!(
                !name.trim().is_empty(),
                "{}: `name` is empty; give the client a name for the log",
                place()
            );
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
