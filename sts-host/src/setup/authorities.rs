//! Reads the certificates and revocation lists of the `[authorities]` sections.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use chrono::TimeDelta;
use sts_core::keys::{Certificate, Revocation, TrustAnchors};

use super::inventory::ConfiguredCertificate;
use crate::config::{Authority, Config, RevocationMode};
use crate::files;
use crate::revocation::{Checker, Settings, Source, Unchecked, Url, check_form};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

/// The authorities by name. No responder is contacted yet.
pub fn load(config: &Config) -> anyhow::Result<HashMap<String, TrustAnchors>> {
    config.authorities.iter().map(|(name, section)| Ok((name.clone(), read(config, section)?))).collect()
}

/// The anchors and intermediates of all authorities.
pub fn certificates(config: &Config) -> anyhow::Result<Vec<ConfiguredCertificate>> {
    let mut all = Vec::new();
    for (name, section) in &config.authorities {
        for file in section.anchors.get_ref().iter().chain(&section.intermediates) {
            let place = config.place(file);
            let found = files::certificates(&config.resolve(file.get_ref())).context(place.clone())?;
            all.extend(found.into_iter().map(|certificate| ConfiguredCertificate {
                label: format!("authority:{name}"),
                place: place.clone(),
                certificate,
            }));
        }
    }
    Ok(all)
}

fn read(config: &Config, section: &Authority) -> anyhow::Result<TrustAnchors> {
    let certificates = |files: &[toml::Spanned<_>]| -> anyhow::Result<Vec<Certificate>> {
        let read = files.iter().map(|file| {
            files::certificates(&config.resolve(file.get_ref())).with_context(|| config.place(file))
        });
        Ok(read.collect::<Result<Vec<_>, _>>()?.concat())
    };
    let anchors = TrustAnchors::new(certificates(section.anchors.get_ref())?, revocation(config, section)?);
    let anchors = certificates(&section.intermediates)?.into_iter().fold(anchors, TrustAnchors::intermediate);
    section.policies.iter().try_fold(anchors, |anchors, oid| {
        anchors.require_policy(oid.get_ref().trim()).with_context(|| config.place(oid))
    })
}

fn revocation(config: &Config, section: &Authority) -> anyhow::Result<Arc<dyn Revocation>> {
    if section.revocation == RevocationMode::Off {
        return Ok(Arc::new(Unchecked));
    }
    let responder =
        section.ocsp_url.as_ref().map(|url| Url::parse(url.get_ref()).with_context(|| config.place(url)));
    let lists = section
        .crls
        .iter()
        .map(|list| source(config, list.get_ref().as_str()).with_context(|| config.place(list)));
    Ok(Arc::new(Checker::new(Settings {
        best_effort: section.revocation == RevocationMode::BestEffort,
        responder: responder.transpose()?,
        lists: lists.collect::<Result<_, _>>()?,
        timeout: section.timeout.as_ref().map_or(DEFAULT_TIMEOUT, |timeout| timeout.get_ref().get()),
        max_age: section.max_age.as_ref().map(|age| TimeDelta::from_std(age.get_ref().get())).transpose()?,
    })))
}

fn source(config: &Config, location: &str) -> anyhow::Result<Source> {
    if location.contains("://") {
        return Url::parse(location).map(Source::Url);
    }
    let path = config.resolve(location);
    check_form(&files::read(&path)?).with_context(|| path.display().to_string())?;
    Ok(Source::File(path))
}
