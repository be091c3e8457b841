//! The rules for `[[peers]]`, `[[requestors]]` and the `[authorities]` that certify them.

use std::time::Duration;

use anyhow::{bail, ensure};

use super::common::SECOND;
use crate::config::{Authority, Config, RevocationMode};

impl Config {
    pub(super) fn check_peers(&self) -> anyhow::Result<()> {
        if let (None, Some(name)) = (&self.domain, self.peer_names().next()) {
            let place = self.place(name);
            bail!(
                "{place}: peers and requestors need a [domain]; add that section with `issuer` and `signing_key`"
            );
        }
        for peer in &self.peers {
            ensure!(
                peer.authority.is_some() || peer.signers.is_empty(),
                "{}: the peer has `signers` but no `authority` that certifies them; add it, or remove them",
                self.place(&peer.issuer)
            );
            if let Some(upstream) = peer.upstream.as_ref().filter(|it| it.profile.is_none()) {
                ensure!(
                    upstream.required_claims.is_empty() && upstream.optional_claims.is_empty(),
                    "{}: only a `profile` can ask for claims; add one, or remove `required_claims` and `optional_claims`",
                    self.place(&upstream.metadata)
                );
            }
        }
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
