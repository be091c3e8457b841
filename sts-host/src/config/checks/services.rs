//! The rules for `[[services]]`.

use std::collections::HashSet;

use anyhow::{bail, ensure};
use sts_core::domain::Level;

use crate::config::browser::ServiceProfile;
use crate::config::values::Audience;
use crate::config::{Config, Service};

impl Config {
    pub(super) fn check_services(&self) -> anyhow::Result<()> {
        // The core compares only the domain's services, and these include TBAuth's passive clients.
        let mut ids = HashSet::new();
        for service in &self.services {
            let id = service.id.get_ref().as_str();
            ensure!(
                ids.insert(id),
                "{}: another service has the id {id:?}; merge the two",
                self.place(&service.id)
            );
            self.check_de_mail(service)?;
            if let Some(roles) = &service.roles {
                ensure!(
                    !roles.get_ref().is_empty(),
                    "{}: `roles` is empty; list the roles, or remove the line to admit every identity",
                    self.place(roles)
                );
            }
        }
        Ok(())
    }

    fn check_de_mail(&self, service: &Service) -> anyhow::Result<()> {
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
        ensure!(
            service.issuer.is_some(),
            "{place}: the profile \"de-mail\" needs `issuer`; add the provider's De-Mail address"
        );
        Ok(())
    }

    pub(super) fn check_browser_services(&self) -> anyhow::Result<()> {
        self.passive_clients().try_for_each(|service| self.check_passive_client(service))?;
        self.domain_services().try_for_each(|service| self.check_browser_service(service))
    }

    fn check_passive_client(&self, service: &Service) -> anyhow::Result<()> {
        let (place, surplus) = (self.place(&service.id), service.domain_setting());
        ensure!(
            service.profile == Some(ServiceProfile::TbAuth)
                || self.tbauth.is_some() && !service.reply_urls.is_empty() && surplus.is_none(),
            "{place}: [[services]] get their tokens from a [domain]; add that section with `issuer` and \
             `signing_key` (TBAuth's passive client has only `id` and `reply_urls`)"
        );
        if let Some(key) = surplus {
            bail!("{place}: the profile \"tbauth\" takes only `id` and `reply_urls`; remove `{key}`");
        }
        ensure!(
            !service.reply_urls.is_empty(),
            "{place}: the profile \"tbauth\" needs `reply_urls`; add them"
        );
        let Some(tbauth) = &self.tbauth else {
            bail!("{place}: the profile \"tbauth\" needs a client; add a [[tbauth.clients]] section")
        };
        let is_own = |audience: &Audience| audience.as_str() == service.id.get_ref().as_str();
        ensure!(
            tbauth.audiences.as_ref().is_none_or(|audiences| audiences.get_ref().iter().any(is_own)),
            "{place}: TBAuth issues no tokens for this service; add its `id` to `audiences`"
        );
        Ok(())
    }

    fn check_browser_service(&self, service: &Service) -> anyhow::Result<()> {
        let Service { reply_urls, online_services, .. } = service;
        if let Some(roles) =
            online_services.iter().flat_map(|it| &it.roles).find(|it| it.get_ref().is_empty())
        {
            bail!(
                "{}: `roles` is empty; list the roles, or remove it to admit every identity",
                self.place(roles)
            );
        }
        let problem = if service.strict && service.sso_profile().is_none() {
            "has `strict` but no `profile` to be strict about; add one, or remove `strict`"
        } else if reply_urls.is_empty() && service.wresult.is_some() {
            "has `wresult`, which is for WS-Federation; add `reply_urls`"
        } else {
            return Ok(());
        };
        bail!("{}: the service {problem}", self.place(&service.id))
    }
}

impl Service {
    /// A setting that only the domain could heed, if there is one.
    fn domain_setting(&self) -> Option<&'static str> {
        let settings = [
            ("encryption_certificate", self.encryption_certificate.is_some()),
            ("claims", !self.claims.is_empty()),
            ("roles", self.roles.is_some()),
            ("min_authentication", self.min_authentication.get() != Level::default()),
            ("min_registration", self.min_registration.get() != Level::default()),
            ("encrypt_assertions", self.encrypt_assertions.is_some()),
            ("wresult", self.wresult.is_some()),
            ("metadata", self.metadata.is_some()),
            ("profile", self.profile.is_some_and(|profile| profile != ServiceProfile::TbAuth)),
            ("display_name", self.display_name.is_some()),
            ("consent", self.consent.is_some()),
            ("strict", self.strict),
            ("online_services", !self.online_services.is_empty()),
        ];
        settings.into_iter().find_map(|(name, is_set)| is_set.then_some(name))
    }
}
