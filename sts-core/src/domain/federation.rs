//! Authenticates a subject by a peer's token, or by a certificate of an authority for requestors.

use chrono::{DateTime, TimeDelta, Utc};

use super::provenance::{Foreign, Origin, Provenance, Step};
use super::{Peer, Principal, Provider, Upstream, Visitor};
use crate::dsig::Verified;
use crate::pki::Certificate;
use crate::profile::authn_context::X509_CLASS;
use crate::saml::{Assertion, Authentication, Leeway};
use crate::soap::Fault;
use crate::wss::{Clock, PresentedCertificate};
use crate::xml::Element;

/// As many as may exchange one token for the next.
const MAX_ACTORS: usize = 8;
const MAX_ACTOR_BYTES: usize = 2048;

pub(crate) struct PeerToken {
    pub principal: Principal,
    pub assertion: Verified<Assertion>,
    pub signer: Certificate,
}

impl Provider {
    pub fn peer(&self, issuer: &str) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.issuer == issuer && !peer.is_requestors)
    }

    /// The peer or the requestors that this subject came from.
    pub(super) fn source_of(&self, foreign: &Foreign) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.issuer == foreign.issuer())
    }

    /// The peers to which browsers can be sent to sign in.
    pub fn upstreams(&self) -> impl Iterator<Item = (&Peer, &Upstream)> {
        self.peers.iter().filter_map(|peer| Some((peer, peer.upstream.as_ref()?)))
    }

    pub fn upstream(&self, issuer: &str) -> Option<(&Peer, &Upstream)> {
        self.upstreams().find(|(peer, _)| peer.issuer == issuer)
    }

    /// Checks a peer's token for this issuer. The caller must still see its key used.
    pub fn by_peer_token(
        &self,
        element: Element<'_>,
        issuer: &str,
        clock: Clock,
    ) -> Result<PeerToken, Fault> {
        let peer = self
            .peer(issuer)
            .ok_or_else(|| Fault::unauthenticated(format_args!("the issuer {issuer:?} is no peer")))?;
        let refuse =
            |why: &dyn std::fmt::Display| Fault::unauthenticated(format_args!("peer {issuer}: {why}"));
        let (assertion, signer) = peer.read(element, clock.now).map_err(|why| refuse(&why))?;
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
        Ok(PeerToken { principal, assertion, signer })
    }

    /// The holder of a certificate that no identity has, if an authority for requestors issued it.
    pub(super) fn by_authority(
        &self,
        presented: &PresentedCertificate,
        now: DateTime<Utc>,
    ) -> Result<Option<(Principal, Certificate)>, Fault> {
        let (PresentedCertificate::Whole(der), true) = (presented, self.requestors().next().is_some()) else {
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
                    self.check_not_disabled(&certificate)?;
                    let visitor = Visitor::of_certificate(&peer.issuer, &certificate, peer.caps);
                    let how = Authentication { instant: Some(now), class: Some(X509_CLASS.into()) };
                    return Ok(Some((self.receive_visitor(peer, visitor, Some(&how), now)?, certificate)));
                }
                Err(why) => {
                    refusal = Some(Fault::unauthenticated(format_args!("requestors {}: {why}", peer.issuer)))
                }
            }
        }
        refusal.map_or(Ok(None), Err)
    }

    /// Compares keys, since a certificate can be issued anew for one, and its ECDSA signature has a twin.
    fn check_not_disabled(&self, certificate: &Certificate) -> Result<(), Fault> {
        for lookup_key in certificate.lookup_keys() {
            for der in self.directory.disabled_certificates(&lookup_key)? {
                let known = self.certificates.parse(&der).map_err(Fault::unavailable)?;
                if known.public_key() == certificate.public_key() {
                    let cause =
                        format!("the key of {} belongs to a disabled identity", certificate.subject());
                    return Err(Fault::unauthenticated(cause));
                }
            }
        }
        Ok(())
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
        let account = visitor.account.clone();
        let refuse = |why: &str| Fault::unauthenticated(format_args!("{account}: {why}"));
        if visitor.actors().nth(MAX_ACTORS).is_some()
            || visitor.actors().any(|actor| actor.len() > MAX_ACTOR_BYTES)
        {
            return Err(refuse(&format!(
                "a token may name {MAX_ACTORS} actors of {MAX_ACTOR_BYTES} bytes each"
            )));
        }
        let mapped =
            peer.mapping.map(&visitor).map_err(|why| refuse(&format!("the mapping denies: {why}")))?;
        // A class that we do not believe must not go on in place of the level.
        let class = how.and_then(|how| how.class.clone()).filter(|class| {
            class.starts_with("urn:oasis:names:tc:SAML:")
                && stated.authentication == visitor.levels.authentication
                && peer.is_believed(class)
        });
        let authentication = Authentication {
            instant: how.and_then(|how| how.instant).map(|instant| instant.min(now)).or(Some(now)),
            class,
        };
        // With the peer's name, so that no service takes the actor for a delegate of ours.
        let steps =
            visitor.actors().rev().map(|actor| Step::Actor(format!("{actor} at {}", peer.issuer))).collect();
        let (levels, foreign) = (visitor.levels, Foreign::of(visitor));
        if let Some(link) = self.directory.link_of(&account)? {
            let identity = self
                .directory
                .identity(&link.id)?
                .ok_or_else(|| refuse(&format!("the linked identity {} is disabled", link.id)))?;
            let origin = |identity| Origin::Link { identity, generation: link.generation, visitor: foreign };
            let mut linked = Principal::of_identity(identity, levels.authentication, authentication, origin)?;
            linked.levels = linked.levels.min(levels);
            linked.provenance.steps = steps;
            return Ok(linked);
        }
        let name = self.visitors_name(peer, &foreign, mapped.subject()).map_err(|why| refuse(&why))?;
        let origin = if peer.is_requestors { Origin::Requestor(foreign) } else { Origin::Peer(foreign) };
        Ok(Principal {
            provenance: Provenance { origin, steps },
            name,
            levels,
            authentication,
            claims: mapped.claims,
            ancestors: Vec::new(),
            ends_at: None,
        })
    }

    fn requestors(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(|peer| peer.is_requestors)
    }
}
