//! Reads the certificates and revocation lists of the `[authorities]` sections.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Context;
use sts_core::keys::{Certificate, TrustAnchors};

use crate::config::{Authority, Config};
use crate::files;
use crate::revocation::Checker;

/// The authorities by name. No responder is contacted yet.
pub fn load(config: &Config) -> anyhow::Result<HashMap<String, TrustAnchors>> {
    config.authorities.iter().map(|(name, section)| Ok((name.clone(), read(config, section)?))).collect()
}

fn read(config: &Config, section: &Authority) -> anyhow::Result<TrustAnchors> {
    let certificates = |files: &[toml::Spanned<_>]| -> anyhow::Result<Vec<Certificate>> {
        let read = files.iter().map(|file| {
            files::certificates(&config.resolve(file.get_ref())).with_context(|| config.place(file))
        });
        Ok(read.collect::<Result<Vec<_>, _>>()?.concat())
    };
    let anchors =
        TrustAnchors::new(certificates(section.anchors.get_ref())?, Arc::new(checker(config, section)?));
    let anchors = certificates(&section.intermediates)?.into_iter().fold(anchors, TrustAnchors::intermediate);
    section.policies.iter().try_fold(anchors, |anchors, oid| {
        anchors.require_policy(oid.get_ref().trim()).with_context(|| config.place(oid))
    })
}

fn checker(_: &Config, section: &Authority) -> anyhow::Result<Checker> {
    Ok(Checker(section.revocation))
}
