//! The rules for `[[peers]]`, `[[requestors]]` and the `[authorities]` that certify them.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{bail, ensure};
use sts_core::tbauth;

use super::common::SECOND;
use crate::config::{Authority, Config, Peer, RevocationMode, SsoProfile, Upstream};

impl Config {
    pub(super) fn check_peers(&self) -> anyhow::Result<()> {
        let mut names = HashSet::new();
        for name in self.peer_names() {
            let (place, name) = (self.place(name), name.get_ref().as_str());
            let Some(domain) = &self.domain else {
                bail!(
                    "{place}: peers and requestors need a [domain]; add that section with `issuer` and `signing_key`"
                )
            };
            ensure!(
                name != domain.issuer.get_ref().as_str(),
                "{place}: {name:?} is this domain's own issuer; name the other side"
            );
            ensure!(
                names.insert(name),
                "{place}: another section is already for {name:?}; merge the two (`certificates` takes several files)"
            );
        }
        self.peers.iter().flat_map(|peer| &peer.upstream).try_for_each(|it| self.check_upstream(it))?;
        self.peers.iter().try_for_each(|peer| self.check_peer_keys(peer))
    }

    fn check_peer_keys(&self, peer: &Peer) -> anyhow::Result<()> {
        let is_cards = peer.issuer.get_ref().as_str() == tbauth::ISSUER;
        let problem = match (&peer.authority, peer.signers.is_empty()) {
            (None, _) if peer.certificates.is_empty() => "has no keys; add `certificates` or an `authority`",
            (None, false) => "has `signers` but no `authority` that certifies them; add it, or remove them",
            (Some(_), true) if !is_cards => {
                "needs `signers`, or everybody with a certificate of the authority could speak for it; \
                 list the subjects or Telematik-IDs of its signing certificates"
            }
            _ => return Ok(()),
        };
        bail!("{}: the peer {problem}", self.place(&peer.issuer))
    }

    fn check_upstream(&self, upstream: &Upstream) -> anyhow::Result<()> {
        let place = self.place(&upstream.metadata);
        ensure!(
            upstream.profile.is_some()
                || upstream.required_claims.is_empty() && upstream.optional_claims.is_empty(),
            "{place}: only a `profile` can ask for claims; add one, or remove `required_claims` and `optional_claims`"
        );
        ensure!(
            !matches!(upstream.profile, Some(SsoProfile::BundId))
                || self.domain.as_ref().is_some_and(|domain| domain.decryption_key.is_some()),
            "{place}: the BundID encrypts its assertions; add `decryption_key` to [domain]"
        );
        Ok(())
    }

    pub(super) fn check_authorities(&self) -> anyhow::Result<()> {
        for authority in self.authorities.values() {
            let Authority { anchors, timeout, max_age, .. } = authority;
            ensure!(
                !anchors.get_ref().is_empty(),
                "{}: `anchors` is empty; list the files of the authorities' certificates",
                self.place(anchors)
            );
            let (minute, year) = (Duration::from_mins(1), Duration::from_hours(365 * 24));
            self.check_period(timeout, SECOND..=minute, "`timeout` must be from \"1s\" to \"1m\"")?;
            self.check_period(max_age, SECOND..=year, "`max_age` must be from \"1s\" to \"365d\"")?;
            let source = authority.ocsp_url.as_ref().map(|url| self.place(url));
            let source = source.or_else(|| authority.crls.first().map(|list| self.place(list)));
            if let (RevocationMode::Off, Some(place)) = (authority.revocation, source) {
                bail!(
                    "{place}: this is never consulted, since `revocation` is \"off\"; remove one of the two"
                );
            }
        }
        Ok(())
    }
}
