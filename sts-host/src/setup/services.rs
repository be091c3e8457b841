//! Builds one of the domain's services from its section, its certificate and its metadata.

use anyhow::Context;
use chrono::{DateTime, Utc};
use sts_core::domain::RelyingParty;
use sts_core::keys::Certificate;
use sts_core::metadata::RoleKind;

use super::inventory::ConfiguredCertificate;
use super::metadata::PartnerMetadata;
use super::report::ServiceReport;
use crate::config::{self, Config, SsoProfile};
use crate::files;

/// A `[[services]]` section with its files read.
pub struct Service<'a> {
    section: &'a config::Service,
    /// Its `encryption_certificate`.
    certificate: Option<ConfiguredCertificate>,
    metadata: Option<PartnerMetadata>,
}

impl<'a> Service<'a> {
    pub fn read(config: &Config, section: &'a config::Service) -> anyhow::Result<(Self, RelyingParty)> {
        let id = section.id.get_ref().as_str();
        let mut service = Self { section, certificate: None, metadata: None };
        let mut party = config.relying_party(section)?;
        if let Some(file) = &section.encryption_certificate {
            let place = || format!("{}: service {id:?}", config.place(file));
            let certificate = files::certificate(&config.resolve(file.get_ref())).with_context(place)?;
            party = party.encryption_certificate(certificate.clone()).with_context(place)?;
            service.certificate = Some(service.configured(certificate, config.place(file)));
        }
        if let Some(file) = &section.metadata {
            let metadata = PartnerMetadata::read(config, file, id, RoleKind::RelyingParty)?;
            party = party.saml(&metadata.role).with_context(|| metadata.place.clone())?;
            if let (None, Some(name)) = (&section.display_name, &metadata.name) {
                party = party.display_name(name);
            }
            service.metadata = Some(metadata);
        }
        Ok((service, party))
    }

    pub fn warnings(&self, now: DateTime<Utc>) -> impl Iterator<Item = String> {
        let expired =
            self.certificates().filter_map(move |ConfiguredCertificate { place, certificate, .. }| {
                let error = certificate.check_validity(now).err()?;
                Some(format!("{place}: renew the service's certificate: {error}"))
            });
        expired.chain(self.metadata.as_ref().and_then(|metadata| metadata.warning(now)))
    }

    pub fn certificates(&self) -> impl Iterator<Item = ConfiguredCertificate> {
        self.certificate.iter().cloned().chain(self.metadata_certificates())
    }

    fn configured(&self, certificate: Certificate, place: String) -> ConfiguredCertificate {
        ConfiguredCertificate {
            label: format!("service:{}", self.section.id.get_ref().as_str()),
            place,
            certificate,
        }
    }

    /// Each once, and for encryption only if `encryption_certificate` does not take their place.
    fn metadata_certificates(&self) -> impl Iterator<Item = ConfiguredCertificate> {
        self.metadata.iter().flat_map(|PartnerMetadata { role, place, .. }| {
            let is_used = |it: &&Certificate| self.certificate.is_none() && !role.signing().contains(it);
            role.signing()
                .iter()
                .chain(role.encryption().iter().filter(is_used))
                .map(|it| self.configured(it.clone(), place.clone()))
        })
    }

    pub fn describe(&self) -> ServiceReport {
        let section = self.section;
        ServiceReport {
            id: section.id.get_ref().as_str().to_owned(),
            claims: section.claims.iter().map(|claim| claim.as_str().to_owned()).collect(),
            min_authentication: section.min_authentication.get().to_string(),
            min_registration: section.min_registration.get().to_string(),
            certificate: self.certificate.as_ref().map(|it| (&it.certificate).into()),
            reply_urls: section.reply_urls.iter().map(|url| url.get_ref().clone()).collect(),
            metadata: section.metadata.as_ref().map(|file| file.get_ref().as_str().to_owned()),
            profile: section
                .sso_profile()
                .map(SsoProfile::name)
                .or(section.issuer.as_ref().map(|_| "de-mail")),
            metadata_certificates: self.metadata_certificates().map(|it| (&it.certificate).into()).collect(),
        }
    }
}
