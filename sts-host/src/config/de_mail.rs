//! The rules for a `[[services]]` section that receives De-Mail identity cards.

use anyhow::{bail, ensure};
use sts_core::domain::is_de_mail_address;

use super::browser::ServiceProfile;
use super::{Config, Service};

impl Config {
    pub(super) fn check_de_mail(&self, service: &Service) -> anyhow::Result<()> {
        let (id, place) = (service.id.get_ref().as_str(), self.place(&service.id));
        if service.profile != Some(ServiceProfile::DeMail) {
            ensure!(
                id.contains(':'),
                "{place}: {id:?} is not one URI; write it like \"urn:example:a\", or add `profile = \"de-mail\"`"
            );
            ensure!(
                service.issuer.is_none(),
                "{place}: only `profile = \"de-mail\"` takes an `issuer`; add the profile, or remove `issuer`"
            );
            return Ok(());
        }
        let Some(issuer) = &service.issuer else {
            bail!("{place}: the profile \"de-mail\" needs `issuer`; add the provider's De-Mail address")
        };
        for (address, place) in [(id, &place), (issuer.get_ref().as_str(), &self.place(issuer))] {
            ensure!(
                is_de_mail_address(address),
                "{place}: {address:?} is no De-Mail address; write it like \"name@de-mail.example\""
            );
        }
        ensure!(
            !service.takes_browsers(),
            "{place}: no browser carries a De-Mail card; remove `reply_urls` and `metadata`"
        );
        Ok(())
    }
}
