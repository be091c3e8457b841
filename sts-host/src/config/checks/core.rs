//! Asks `sts-core` for its own rules, so that every command meets them before it reads a file or opens a key.

use std::sync::Arc;

use sts_core::domain::{Peer, Upstream, Visitor};
use sts_core::precheck;

use crate::config::{self, Config};

impl Config {
    pub(super) fn check_core_rules(&self) -> anyhow::Result<()> {
        let mut skew = self.server.clock_skew.iter().map(|skew| skew.get_ref().get());
        let clients: Vec<_> = self.clients().iter().map(|it| (it.name.get_ref().as_str(), None)).collect();
        skew.try_for_each(|skew| precheck::check_clock_skew(skew).map(drop))
            .and(self.tbauth_without_cards()?.map_or(Ok(()), |tbauth| tbauth.check_lifetimes()))
            .and(precheck::check_clients(&clients))
            .map_err(|error| self.locate(error))?;
        let Some(domain) = &self.domain else { return Ok(()) };
        let services = self.domain_services().map(|it| {
            Ok(self
                .relying_party(it)?
                .with_unread(it.encryption_certificate.is_some(), it.metadata.is_some()))
        });
        // Of requestors, only the name can break a rule.
        let requestors =
            self.requestors.iter().map(|it| named(it.name.get_ref().as_str()).with_unread(true, false));
        let peers = self.peers.iter().map(unread_peer).chain(requestors).collect();
        self.outline(domain, services.collect::<anyhow::Result<_>>()?, peers).map(drop)
    }
}

fn named(name: &str) -> Peer {
    Peer::new(name, Arc::new(|_: &Visitor| Err("the mapping has not been read".into())))
}

fn unread_peer(section: &config::Peer) -> Peer {
    let peer = named(section.issuer.get_ref().as_str());
    let peer = section.signers.iter().map(|name| name.as_str()).fold(peer, Peer::signer);
    let peer = section.upstream.iter().map(|it| it.apply_to(Upstream::unread())).fold(peer, Peer::upstream);
    peer.with_unread(!section.certificates.is_empty(), section.authority.is_some())
}
