//! Turns a peer's word into a principal of this domain.

use chrono::{DateTime, TimeDelta, Utc};
use uuid::Uuid;

use super::principal::X509;
use super::{Peer, Principal, Provider, Upstream, Visitor, is_name};
use crate::dsig::Verified;
use crate::pki::Certificate;
use crate::saml::{Assertion, Authentication, Leeway, NameId};
use crate::soap::Fault;
use crate::wss::{Clock, Presented};
use crate::xml::Element;

impl Provider {
    pub fn peer(&self, issuer: &str) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.issuer == issuer && !peer.is_requestors)
    }

    /// The peers to which browsers can be sent to sign in.
    pub fn upstreams(&self) -> impl Iterator<Item = (&Peer, &Upstream)> {
        self.peers.iter().filter_map(|peer| Some((peer, peer.upstream.as_ref()?)))
    }

    pub fn upstream(&self, issuer: &str) -> Option<(&Peer, &Upstream)> {
        self.upstreams().find(|(peer, _)| peer.issuer == issuer)
    }

    /// The subject of a peer's token for this issuer. The caller must still see its key used.
    pub fn by_peer_token(
        &self,
        element: Element<'_>,
        issuer: &str,
        clock: Clock,
    ) -> Result<(Principal, Verified<Assertion>), Fault> {
        let peer = self
            .peer(issuer)
            .ok_or_else(|| Fault::unauthenticated(format_args!("the issuer {issuer:?} is no peer")))?;
        let refuse =
            |why: &dyn std::fmt::Display| Fault::unauthenticated(format_args!("peer {issuer}: {why}"));
        let assertion = peer.read(element, clock.now).map_err(|why| refuse(&why))?;
        assertion.check_audience(&self.issuer).map_err(|why| refuse(&why))?;
        // Our token ends with this one, so it must not have ended yet.
        let end = assertion
            .check_conditions(clock.now, Leeway { early: clock.skew, late: TimeDelta::zero() })
            .map_err(|why| refuse(&why))?;
        if let Some(rule) = assertion.other_conditions.first() {
            return Err(refuse(&format_args!("a token with the condition {rule} is not exchanged")));
        }
        let mut principal = self.receive_visitor(
            peer,
            Visitor::new(&assertion),
            assertion.authentication.as_ref(),
            clock.now,
        )?;
        principal.end_by(Some(end));
        Ok((principal, assertion))
    }

    /// The holder of a certificate that no identity has, if an authority for requestors issued it.
    pub(super) fn by_authority(
        &self,
        presented: &Presented,
        now: DateTime<Utc>,
    ) -> Result<Option<(Principal, Certificate)>, Fault> {
        let (Presented::Whole(der), true) = (presented, self.requestors().next().is_some()) else {
            return Ok(None);
        };
        let certificate = self.certificates.parse(der).map_err(Fault::insecure)?;
        let mut refusal = None;
        for peer in self
            .requestors()
            .filter(|peer| peer.anchors.as_ref().is_some_and(|anchors| anchors.covers(&certificate)))
        {
            match peer.check_signer(&certificate, now) {
                Ok(()) => {
                    let visitor = Visitor::of_certificate(&peer.issuer, &certificate, peer.caps);
                    let how = Authentication { instant: Some(now), class: Some(X509.into()) };
                    return Ok(Some((self.receive_visitor(peer, visitor, Some(&how), now)?, certificate)));
                }
                Err(why) => {
                    refusal = Some(Fault::unauthenticated(format_args!("requestors {}: {why}", peer.issuer)))
                }
            }
        }
        refusal.map_or(Ok(None), Err)
    }

    pub(super) fn check_not_revoked(
        &self,
        registered: &Certificate,
        now: DateTime<Utc>,
    ) -> Result<(), Fault> {
        let mut anchors = self.requestors().filter_map(|peer| peer.anchors.as_ref());
        anchors.try_for_each(|anchors| anchors.check_pinned(registered, now)).map_err(Fault::unauthenticated)
    }

    /// Applies the peer's caps and mapping, and then an operator's link.
    pub fn receive_visitor(
        &self,
        peer: &Peer,
        visitor: Visitor,
        how: Option<&Authentication>,
        now: DateTime<Utc>,
    ) -> Result<Principal, Fault> {
        let stated = visitor.levels;
        let visitor = visitor.capped(peer.caps.authentication, peer.caps.registration);
        let refuse = |why: &str| Fault::unauthenticated(format_args!("{}: {why}", visitor.account));
        let mapped =
            peer.mapping.map(&visitor).map_err(|why| refuse(&format!("the mapping denies: {why}")))?;
        // A class that we do not believe must not go on in place of the level.
        let class = how.and_then(|how| how.class.clone()).filter(|class| {
            class.starts_with("urn:oasis:names:tc:SAML:")
                && stated.authentication == visitor.levels.authentication
        });
        let authentication = Authentication {
            instant: how.and_then(|how| how.instant).map(|instant| instant.min(now)).or(Some(now)),
            class,
        };
        if let Some(id) = self.directory.linked(&visitor.account)? {
            let identity = self
                .directory
                .identity(&id)?
                .ok_or_else(|| refuse(&format!("the linked identity {id} is disabled")))?;
            let local = Principal::of(identity, visitor.levels.authentication, "", now)?;
            return Ok(Principal {
                levels: local.levels.min(visitor.levels),
                authentication,
                account: Some(visitor.account),
                ..local
            });
        }
        let name = match mapped.subject {
            // The qualifier keeps services from taking this name for a local one.
            Some(value) if is_name(&value) => NameId {
                value,
                format: Some(NameId::UNSPECIFIED.into()),
                qualifier: Some(peer.issuer.clone()),
            },
            Some(value) => return Err(refuse(&format!("a token cannot state the mapped subject {value:?}"))),
            None => NameId {
                value: format!("_{}", Uuid::new_v4().simple()),
                format: Some(NameId::TRANSIENT.into()),
                qualifier: None,
            },
        };
        Ok(Principal {
            local: None,
            name,
            levels: visitor.levels,
            account: Some(visitor.account),
            authentication,
            claims: mapped.claims,
            actor: None,
            ancestors: Vec::new(),
            ends_at: None,
        })
    }

    /// Checks that a principal's peer is still trusted, and their link unchanged.
    pub(super) fn refresh_visitor(
        &self,
        principal: &mut Principal,
    ) -> Result<Result<(), &'static str>, Fault> {
        let Some(account) = &principal.account else { return Ok(Ok(())) };
        let Some(peer) = self.peers.iter().find(|peer| peer.issuer == account.issuer()) else {
            return Ok(Err("its subject's peer is no longer trusted"));
        };
        if principal
            .local
            .as_ref()
            .map(|local| self.directory.linked(account).map(|id| id.as_ref() != Some(&local.id)))
            .transpose()?
            == Some(true)
        {
            return Ok(Err("its subject is no longer linked to the identity"));
        }
        principal.levels = principal.levels.min(peer.caps);
        Ok(Ok(()))
    }

    fn requestors(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(|peer| peer.is_requestors)
    }
}
