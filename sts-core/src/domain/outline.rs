//! A domain's settings apart from its keys and its directory, and the rules that hold between them.

use std::collections::HashSet;
use std::time::Duration;

use chrono::TimeDelta;

use super::{Delegate, Peer, RelyingParty};
use crate::settings::{Lifetimes, SetupError, check_each, check_period};

/// S.A.F.E. §4.1.3.
const LONGEST_HOURS: u64 = 1;

/// What a [`Domain`](super::Domain) is given one by one.
#[derive(Default)]
#[doc(hidden)]
pub struct Outline {
    pub issuer: String,
    pub services: Vec<RelyingParty>,
    pub delegates: Vec<Delegate>,
    pub peers: Vec<Peer>,
    pub default_lifetime: Option<Duration>,
    pub max_lifetime: Option<Duration>,
    pub session_lifetime: Option<Duration>,
}

impl Outline {
    /// `own_service` is the attribute service's URL, which delegates may then name without its being listed.
    pub fn check(&self, can_decrypt: bool, own_service: Option<&str>) -> Result<(), SetupError> {
        self.check_lists(can_decrypt, own_service)
            .and_then(|()| self.lifetimes().and(self.session_lifetime()).map(drop))
            .map_err(|error| error.within("domain"))
    }

    /// What is allowed, but will probably not work.
    pub fn warnings(&self) -> impl Iterator<Item = SetupError> {
        self.peers.iter().enumerate().filter_map(|(index, peer)| {
            let features =
                peer.upstream.as_ref().filter(|it| it.online_service_id.is_none())?.rules().features();
            let problem = format!("{} demands an `online_service_id`", features.name);
            features
                .takes_online_service_id
                .then(|| SetupError::at(format!("domain.peers.{index}.upstream"), problem))
        })
    }

    pub(super) fn lifetimes(&self) -> Result<Lifetimes, SetupError> {
        Lifetimes::new(self.default_lifetime, self.max_lifetime, LONGEST_HOURS, LONGEST_HOURS)
    }

    pub(super) fn session_lifetime(&self) -> Result<TimeDelta, SetupError> {
        check_period("session_lifetime", self.session_lifetime.unwrap_or(Duration::from_hours(8)), 24)
    }

    fn check_lists(&self, can_decrypt: bool, own_service: Option<&str>) -> Result<(), SetupError> {
        let (mut services, mut peers) = (HashSet::new(), HashSet::new());
        check_each("services", &self.services, |service| match services.insert(service.id.as_str()) {
            true => service.check(),
            false => Err(SetupError::at(
                "id",
                format!("another service has the id {:?}; merge the two", service.id),
            )),
        })?;
        services.extend(own_service.into_iter().chain([self.issuer.as_str()]));
        check_each("delegates", &self.delegates, |delegate| delegate.check(&services, &self.issuer))?;
        check_each("peers", &self.peers, |peer| match peers.insert(&peer.issuer) {
            true => peer.check(&self.issuer, can_decrypt),
            false => Err(SetupError::new(format!(
                "another peer is already for {:?}; merge the two (`certificates` takes several)",
                peer.issuer
            ))),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::Cipher;

    #[test]
    fn a_mistake_names_its_setting() {
        type Edit = fn(&mut Outline);
        let edits: [(Edit, Option<&str>); 7] = [
            (|it| it.delegates.push(Delegate::new("portal").service("urn:a")), None),
            (|it| it.max_lifetime = Some(Duration::from_hours(2)), Some("domain.max_lifetime")),
            (|it| it.session_lifetime = Some(Duration::ZERO), Some("domain.session_lifetime")),
            (|it| it.services.push(RelyingParty::new("urn:a")), Some("domain.services.1.id")),
            (
                |it| it.services.push(RelyingParty::new("a@b.example").de_mail("b")),
                Some("domain.services.1.issuer"),
            ),
            (
                |it| it.services.push(RelyingParty::new("urn:b").encrypt_assertions(Cipher::Gcm)),
                Some("domain.services.1.encrypt_assertions"),
            ),
            (
                |it| it.delegates.push(Delegate::new("portal").service("urn:a").service("urn:b")),
                Some("domain.delegates.0.services.1"),
            ),
        ];
        for (edit, setting) in edits {
            let mut outline = Outline {
                issuer: "urn:idp".into(),
                services: vec![RelyingParty::new("urn:a")],
                ..Outline::default()
            };
            edit(&mut outline);
            assert_eq!(outline.check(true, None).err().as_ref().map(SetupError::setting), setting.map(Some));
        }
    }
}
