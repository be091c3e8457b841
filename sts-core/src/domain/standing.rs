//! Whether all that a principal rests on still holds, and what it is worth now.

use std::collections::HashSet;
use std::fmt::Display;

use super::provenance::{Foreign, Local, Origin, Step};
use super::{Identity, Mapped, Peer, Principal, Provider};
use crate::saml::{Authentication, Claims, Levels};
use crate::soap::{Fault, FaultCode};

/// How the families of browser sign-ins start.
pub(crate) const SESSION_FAMILY: &str = "session-";

/// One authentication as it would turn out now.
struct Standing<'a> {
    identity: Option<Identity>,
    peer: Option<&'a Peer>,
    mapped: Option<Mapped>,
}

impl Provider {
    /// Brings a principal from a token or a session up to date. If they no longer count, the fault's code is
    /// `InvalidSecurityToken`.
    pub fn refresh(&self, principal: &mut Principal) -> Result<(), Fault> {
        for family in &principal.ancestors {
            if self.store.is_cancelled(family)? {
                return Err(ended("the token with which it was obtained has been cancelled"));
            }
        }
        self.update_subject(principal)?;
        for step in &principal.provenance.steps {
            match step {
                Step::Delegate { origin, .. } => {
                    let id = origin.identity().map_or("", |delegate| &delegate.id);
                    let standing = match self.is_delegate(id) {
                        true => self.standing(origin),
                        false => Err(ended("it is no longer a delegate")),
                    };
                    let standing = standing.map_err(|fault| of_delegate(id, fault))?;
                    principal.levels.authentication = standing.cap(principal.levels).authentication;
                }
                Step::DelegateById(id) => {
                    if !self.is_delegate(id) || self.directory.identity(id)?.is_none() {
                        return Err(of_delegate(
                            id,
                            ended("it has been disabled, or is no longer a delegate"),
                        ));
                    }
                }
                Step::Renewal(origin) => {
                    let standing = self.standing(origin)?;
                    standing.limit(&mut principal.levels, &mut principal.authentication);
                    if let (None, Some(mapped)) = (&standing.identity, &standing.mapped) {
                        intersect(&mut principal.claims, &mapped.claims);
                    }
                }
                Step::Actor(_) | Step::Unrecorded => {}
            }
        }
        Ok(())
    }

    fn update_subject(&self, principal: &mut Principal) -> Result<(), Fault> {
        let origin = &principal.provenance.origin;
        let standing = self.standing(origin)?;
        standing.limit(&mut principal.levels, &mut principal.authentication);
        match (standing.identity, standing.peer.zip(origin.foreign())) {
            (Some(identity), _) => {
                let is_in_session = principal.ancestors.iter().any(|it| it.starts_with(SESSION_FAMILY));
                let then = origin.identity().map(|local| &local.session_generation);
                if is_in_session && then != Some(&identity.session_generation) {
                    return Err(ended("its session has ended with a new password or TOTP secret"));
                }
                principal.claims = identity.claims;
            }
            (None, Some((peer, foreign))) => {
                let subject = standing.mapped.as_ref().map(|mapped| mapped.subject.as_deref());
                self.rename(&mut principal.name, peer, foreign, subject).map_err(ended)?;
                if let Some(mapped) = standing.mapped {
                    principal.claims = mapped.claims;
                }
            }
            (None, None) => return Err(ended("it has no subject")),
        }
        Ok(())
    }

    fn standing(&self, origin: &Origin) -> Result<Standing<'_>, Fault> {
        let identity = origin.identity().map(|local| self.current_identity(local)).transpose()?;
        let (peer, mapped) = origin.foreign().map(|foreign| self.map_again(foreign)).transpose()?.unzip();
        match origin {
            Origin::Link { identity, generation, visitor } => {
                let link = self.directory.link_of(&visitor.account())?;
                if link.is_none_or(|link| link.id != identity.id || link.generation != *generation) {
                    return Err(ended("its subject is no longer linked to the identity"));
                }
            }
            Origin::SignIn { .. } | Origin::Peer(_) | Origin::Requestor(_) => {}
        }
        Ok(Standing { identity, peer, mapped: mapped.flatten() })
    }

    fn current_identity(&self, local: &Local) -> Result<Identity, Fault> {
        let identity = self.directory.identity(&local.id)?.filter(|now| now.generation == local.generation);
        identity.ok_or_else(|| ended("its identity has been disabled or removed"))
    }

    fn map_again(&self, foreign: &Foreign) -> Result<(&Peer, Option<Mapped>), Fault> {
        let peer = self.source_of(foreign).ok_or_else(|| ended("its subject's peer is no longer trusted"))?;
        let visitor = foreign.visitor().map(|it| it.capped(peer.caps.authentication, peer.caps.registration));
        let mapped = visitor.map(|visitor| peer.mapping.map(&visitor)).transpose();
        // The cause may quote the mapping and the peer's claims.
        let denied = |why| {
            ended(format_args!("the mapping denies {}: {why}", foreign.account()))
                .with_public_reason("the token no longer holds: its subject is no longer admitted")
        };
        Ok((peer, mapped.map_err(denied)?))
    }
}

impl Standing<'_> {
    fn limit(&self, levels: &mut Levels, authentication: &mut Authentication) {
        *levels = self.cap(*levels);
        authentication.class.take_if(|class| self.peer.is_some_and(|peer| !peer.is_believed(class)));
    }

    fn cap(&self, mut levels: Levels) -> Levels {
        if let Some(identity) = &self.identity {
            levels.registration = levels.registration.min(identity.registration);
        }
        self.peer.map_or(levels, |peer| levels.min(peer.caps))
    }
}

fn intersect(claims: &mut Claims, other: &Claims) {
    claims.retain(|name, values| {
        let allowed: HashSet<_> = other.get(name).into_iter().flatten().collect();
        values.retain(|value| allowed.contains(value));
        !values.is_empty()
    });
}

fn ended(why: impl Display) -> Fault {
    Fault::new(FaultCode::InvalidSecurityToken, format_args!("the token no longer holds: {why}"))
}

/// An `OnBehalfOf` token does not name its delegate, so only the log does.
fn of_delegate(id: &str, fault: Fault) -> Fault {
    if fault.code == FaultCode::Server {
        return fault;
    }
    Fault::new(fault.code, format_args!("the delegate {id}: {}", fault.cause))
        .with_public_reason("the token no longer holds: the delegate that obtained it no longer counts")
}
