//! Builds the peers and requestors from the configuration, with their certificates and mappings.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Context;
use chrono::{DateTime, Utc};
use sts_core::domain::{Level, Peer, Upstream};
use sts_core::keys::TrustAnchors;
use sts_core::metadata::RoleKind;
use toml::Spanned;

use super::inventory::ConfiguredCertificate;
use super::metadata::PartnerMetadata;
use super::report::{PeerReport, UpstreamReport};
use crate::config::{self, Config, SsoProfile};
use crate::files;
use crate::mapping::CelMapping;

type Authorities = HashMap<String, TrustAnchors>;

/// The `[[peers]]` and `[[requestors]]` sections with their files read.
#[derive(Default)]
pub struct Peers {
    pub peers: Vec<Peer>,
    reports: Vec<PeerReport>,
    pub pinned: Vec<ConfiguredCertificate>,
    warnings: Vec<String>,
}

impl Peers {
    pub fn read(config: &Config, authorities: &Authorities, now: DateTime<Utc>) -> anyhow::Result<Self> {
        let mut all = Self::default();
        config.peers.iter().try_for_each(|section| all.read_peer(config, section, authorities, now))?;
        config.requestors.iter().try_for_each(|section| all.read_requestors(config, section, authorities))?;
        Ok(all)
    }

    /// One peer's expired certificate must not stop the start.
    pub fn warnings(&self, now: DateTime<Utc>) -> impl Iterator<Item = String> {
        let expired =
            self.pinned.iter().filter_map(move |ConfiguredCertificate { place, certificate, .. }| {
                let error = certificate.check_validity(now).err()?;
                Some(format!("{place}: tokens signed with this peer certificate are refused: {error}"))
            });
        expired.chain(self.warnings.iter().cloned())
    }

    pub fn describe(&self) -> Vec<PeerReport> {
        self.reports.clone()
    }

    fn read_peer(
        &mut self,
        config: &Config,
        section: &config::Peer,
        authorities: &Authorities,
        now: DateTime<Utc>,
    ) -> anyhow::Result<()> {
        let issuer = section.issuer.get_ref().as_str();
        let mapping = CelMapping::named_in(config, &section.mapping)?;
        let config::LevelCaps { authentication, registration } = section.caps();
        let mut report = PeerReport {
            authority: section.authority.as_ref().map(|name| name.get_ref().clone()),
            signers: section.signers.iter().map(|name| name.as_str().to_owned()).collect(),
            ..report("peer", issuer, &mapping, authentication, registration)
        };
        let mut peer = Peer::new(issuer, Arc::new(mapping))
            .max_authentication(authentication)
            .max_registration(registration);
        for file in &section.certificates {
            // Only the first of a chain: its authorities are not the peer.
            let certificate = files::certificate(&config.resolve(file.get_ref()))
                .with_context(|| format!("{}: peer {issuer:?}", config.place(file)))?;
            report.certificates.push((&certificate).into());
            self.pinned.push(ConfiguredCertificate {
                label: format!("peer:{issuer}"),
                place: format!("{}: {}", config.place(file), file.get_ref().as_str()),
                certificate: certificate.clone(),
            });
            peer = peer.certificate(certificate);
        }
        if let Some(name) = &section.authority {
            peer =
                report.signers.iter().fold(peer.anchors(anchors(config, name, authorities)?), Peer::signer);
        }
        if let Some(upstream) = &section.upstream {
            let metadata = PartnerMetadata::read(config, &upstream.metadata, issuer, RoleKind::Issuer)?;
            self.warnings.extend(metadata.warning(now));
            peer = peer.upstream(provider(upstream, &metadata)?);
            report.upstream = Some(UpstreamReport {
                metadata: upstream.metadata.get_ref().as_str().to_owned(),
                profile: upstream.profile.map(SsoProfile::name),
                methods: upstream.methods.iter().map(|method| method.as_str().to_owned()).collect(),
            });
        }
        if section.allow_sha1 {
            peer = peer.allow_sha1();
            self.warnings.push(format!(
                "{}: SHA-1 signatures can be forged; remove `allow_sha1` once the peer signs with SHA-256",
                config.place(&section.issuer)
            ));
        }
        self.peers.push(peer);
        self.reports.push(report);
        Ok(())
    }

    fn read_requestors(
        &mut self,
        config: &Config,
        section: &config::Requestors,
        authorities: &Authorities,
    ) -> anyhow::Result<()> {
        let name = section.name.get_ref().as_str();
        let mapping = CelMapping::named_in(config, &section.mapping)?;
        let (authentication, registration) = (section.authentication.get(), section.registration.get());
        self.reports.push(PeerReport {
            authority: Some(section.authority.get_ref().clone()),
            ..report("requestors", name, &mapping, authentication, registration)
        });
        let peer =
            Peer::requestors(name, anchors(config, &section.authority, authorities)?, Arc::new(mapping));
        self.peers.push(peer.max_authentication(authentication).max_registration(registration));
        Ok(())
    }
}

fn provider(section: &config::Upstream, metadata: &PartnerMetadata) -> anyhow::Result<Upstream> {
    let mut upstream = Upstream::new(&metadata.role).with_context(|| metadata.place.clone())?;
    if let Some(name) = section.display_name.as_ref().map(|name| name.as_str()).or(metadata.name.as_deref()) {
        upstream = upstream.display_name(name);
    }
    Ok(section.apply_to(upstream))
}

fn anchors(
    config: &Config,
    name: &Spanned<String>,
    authorities: &Authorities,
) -> anyhow::Result<TrustAnchors> {
    authorities.get(name.get_ref()).cloned().with_context(|| {
        let (place, name) = (config.place(name), name.get_ref());
        format!("{place}: there is no authority {name:?}; add an [authorities.{name}] section")
    })
}

fn report(
    kind: &'static str,
    name: &str,
    mapping: &CelMapping,
    authentication: Level,
    registration: Level,
) -> PeerReport {
    PeerReport {
        kind,
        name: name.to_owned(),
        certificates: Vec::new(),
        authority: None,
        signers: Vec::new(),
        upstream: None,
        claims: mapping.claim_names(),
        max_authentication: authentication.to_string(),
        max_registration: registration.to_string(),
    }
}
