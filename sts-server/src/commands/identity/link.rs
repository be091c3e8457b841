//! `sts identity link` and `unlink`: tie a peer's subject to a local identity, and undo that.

use std::path::PathBuf;

use anyhow::{bail, ensure};
use serde_json::json;
use sts_core::domain::{Account, Visitor};
use sts_host::config::Config;
use sts_host::store;

use super::{Target, warn};
use crate::commands::describe;
use crate::commands::input;

const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// The peer's issuer, or the name of a [[requestors]] section
    #[arg(long, value_name = "NAME", required_unless_present = "token")]
    issuer: Option<String>,
    /// The subject's NameID there; for an institution's card, its Telematik-ID
    #[arg(long, value_name = "NAME", required_unless_present = "token")]
    subject: Option<String>,
    /// The NameID's NameQualifier, if the peer's tokens state one
    #[arg(long, value_name = "NAME")]
    qualifier: Option<String>,
    /// Take all three from a token, whose signature is not checked; - for standard input
    #[arg(long, value_name = "FILE", conflicts_with_all = ["issuer", "subject", "qualifier"])]
    token: Option<PathBuf>,
}

impl Args {
    pub fn link(&self) -> anyhow::Result<()> {
        let (config, account) = (Config::load(&self.target.common.config)?, self.account()?);
        // Only here: the link of a former peer must remain removable.
        config.require_peer(account.issuer())?;
        let (store, id) = (store::open(&config)?, &self.target.id);
        match store.link(id, &account)? {
            None => return Err(self.target.unknown(store.identity(id)?)),
            Some(holder) => {
                ensure!(&holder == id, "{account} is linked to {holder:?}; unlink it there first")
            }
        }
        if store.identity(id)?.is_some_and(|record| !record.enabled) {
            warn(&format!("{id} is disabled, so this subject is refused until you enable it"));
        }
        self.report("linked", "to", &account)
    }

    pub fn unlink(&self) -> anyhow::Result<()> {
        let (store, id, account) = (self.target.common.open()?, &self.target.id, self.account()?);
        if store.unlink(id, &account)? {
            return self.report("unlinked", "from", &account);
        }
        match store.linked(&account)? {
            Some(holder) => bail!("{account} is linked to {holder:?}, not to {id:?}"),
            None => bail!("{account} is not linked; `sts identity show` lists an identity's links"),
        }
    }

    fn account(&self) -> anyhow::Result<Account> {
        let Some(file) = &self.token else {
            let [issuer, subject, qualifier] = [&self.issuer, &self.subject, &self.qualifier]
                .map(|text| text.as_deref().unwrap_or_default().trim());
            ensure!(!subject.is_empty(), "--subject is empty; give the NameID of the peer's tokens");
            return Ok(Account::new(issuer, Some(qualifier), subject));
        };
        let assertion = input::assertion(file)?;
        let visitor = Visitor::new(&assertion);
        ensure!(
            !visitor.subject().is_empty() && assertion.subject_format() != Some(TRANSIENT),
            "{}: the subject's name is transient or missing, so no later token would match; \
             ask the peer for a lasting name",
            input::name(file)
        );
        Ok(visitor.account().clone())
    }

    fn report(&self, result: &str, preposition: &str, account: &Account) -> anyhow::Result<()> {
        let id = &self.target.id;
        let json = json!({"id": id, "result": result, "link": describe::account(account)});
        self.target.common.report(&json, &format!("{result} {account} {preposition} {id}"))
    }
}
