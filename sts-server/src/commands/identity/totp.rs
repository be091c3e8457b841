//! `sts identity totp`: gives an identity a secret for one-time codes, or takes it away.

use anyhow::{bail, ensure};
use serde_json::json;
use sts_host::config::Config;
use sts_host::model::TotpSecret;
use sts_host::store::{self, Existing};

use super::{Target, warn};
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Replace the secret that it has; the old authenticator stops working
    #[arg(long)]
    replace: bool,
    /// Remove its secret, so that the password alone signs in
    #[arg(long, conflicts_with = "replace")]
    remove: bool,
}

impl Args {
    pub fn run(&self) -> anyhow::Result<()> {
        let Target { id, common } = &self.target;
        let config = Config::load(&common.config)?;
        let store = store::open(&config)?;
        let record = self.target.find(&*store)?;
        if self.remove {
            let removed = record.totp.is_some() && store.set_totp(id, None, Existing::Replace)?;
            ensure!(removed, "{id:?} has no TOTP secret");
            return common.report(
                &json!({"id": id, "result": "removed"}),
                &format!("removed the TOTP secret of {id}"),
            );
        }
        let secret = TotpSecret::generate()?;
        let existing = if self.replace { Existing::Replace } else { Existing::Refuse };
        if !store.set_totp(id, Some(&secret), existing)? {
            self.target.find(&*store)?;
            bail!("{id:?} already has a TOTP secret; to make a new one, add --replace");
        }
        if record.password_hash.is_none() {
            warn(&format!("{id:?} has no password, and a code is asked for only after one"));
        }
        let result = if record.totp.is_some() { "replaced" } else { "enrolled" };
        // Apps split their label at a colon, which an IPv6 address has.
        let issuer = config.server.public_url.get_ref().host().replace(':', "-");
        let (base32, uri) = (secret.base32(), secret.uri(&issuer, id));
        if common.json {
            return output::json(&json!({"id": id, "result": result, "secret": *base32, "uri": *uri}));
        }
        let mut table = output::Table::default();
        table.row("Secret", &*base32);
        table.row("URI", &*uri);
        table.print(&format!("Enter this in the authenticator of {id}; it is not shown again."))
    }
}
