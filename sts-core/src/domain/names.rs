//! What tokens call a visitor. Two people never get the same `NameID` with the same qualifier.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use uuid::Uuid;

use super::provenance::Foreign;
use super::{Peer, Principal, Provider};
use crate::saml::NameId;
use crate::settings::is_name;
use crate::soap::Fault;

/// The claims from which a name of the format `emailAddress` is taken, the preferred one first.
pub(crate) const MAIL_CLAIMS: [&str; 4] = ["email", "mail", "EmailAddress", crate::profile::MAIL];

impl Provider {
    /// The name that a mapping gives, or else a new transient one.
    pub(super) fn visitors_name(
        &self,
        peer: &Peer,
        foreign: &Foreign,
        mapped: Option<&str>,
    ) -> Result<NameId, String> {
        let Some(value) = mapped else {
            let value = format!("_{}", Uuid::new_v4().simple());
            return Ok(NameId { value, format: Some(NameId::TRANSIENT.into()), qualifier: None });
        };
        if !is_name(value) {
            return Err(format!("a token cannot state the mapped subject {value:?}"));
        }
        // A name that is made of a transient one lasts no longer.
        let is_transient = foreign.is_transient() && foreign.is_named_in(value);
        Ok(NameId {
            value: value.into(),
            format: Some(if is_transient { NameId::TRANSIENT } else { NameId::UNSPECIFIED }.into()),
            qualifier: Some(self.qualifier(peer, foreign, value)?),
        })
    }

    /// Replaces a mapped name by what the mapping gives now, if that is known. Pseudonyms stay.
    pub(super) fn rename(
        &self,
        name: &mut NameId,
        peer: &Peer,
        foreign: &Foreign,
        mapped: Option<Option<&str>>,
    ) -> Result<(), String> {
        if name.format.as_deref() == Some(NameId::UNSPECIFIED) {
            *name = self.visitors_name(peer, foreign, mapped.unwrap_or(Some(&name.value)))?;
        }
        Ok(())
    }

    /// Where a visitor's `name` is unique: at their peer, or in one part of it. That keeps services from
    /// taking the name for a local one, or for one of the peer's own users.
    fn qualifier(&self, peer: &Peer, foreign: &Foreign, name: &str) -> Result<String, String> {
        let is_whole_authority = |part: &&str| {
            peer.is_requestors && peer.anchors.as_ref().is_some_and(|anchors| anchors.is_only(part))
        };
        let Some(part) = foreign.scope_of(name).filter(|part| !is_whole_authority(part)) else {
            return Ok(peer.issuer.clone());
        };
        self.part_of(peer, part)
    }

    fn part_of(&self, peer: &Peer, part: &str) -> Result<String, String> {
        let qualifier = join(&peer.issuer, part);
        if qualifier == self.issuer || self.peers.iter().any(|other| other.issuer == qualifier) {
            return Err(format!("the name's qualifier would be {qualifier:?}, which is an issuer's name"));
        }
        Ok(qualifier)
    }

    /// An e-mail address as the principal's name at a service. The inner error says why it is not theirs alone.
    pub fn name_by_address(
        &self,
        principal: &Principal,
        service: &str,
        address: &str,
    ) -> Result<Result<NameId, String>, Fault> {
        let qualifier = match (principal.local(), principal.provenance.origin.foreign()) {
            (Some(local), _) if self.was_first_with(&local.id, address)? => Ok(None),
            (None, Some(foreign)) if let Some(peer) = self.source_of(foreign) => {
                match &principal.name {
                    NameId { value, qualifier: Some(qualifier), .. } if value == address => {
                        Ok(Some(qualifier.clone()))
                    }
                    // A peer's users may share an address, so each gets a qualifier of their own.
                    _ => {
                        let who = principal.lasting_identifier().unwrap_or_else(|| principal.identifier());
                        let own = self.secrets.pseudonym(&[vec!["address", service], who].concat())?;
                        self.part_of(peer, &URL_SAFE_NO_PAD.encode(own.bytes())).map(Some)
                    }
                }
            }
            _ => Err("another identity has this e-mail address".into()),
        };
        Ok(qualifier.map(|qualifier| NameId {
            value: address.into(),
            format: Some(NameId::EMAIL.into()),
            qualifier,
        }))
    }

    /// Users may be allowed to write their own address. The earliest holder keeps it, so that copying a
    /// colleague's neither takes their place nor locks them out.
    fn was_first_with(&self, id: &str, address: &str) -> Result<bool, Fault> {
        let mut holders = Vec::new();
        for claim in MAIL_CLAIMS {
            holders.extend(self.directory.claim_holders(claim, address)?);
        }
        let own = holders.iter().filter(|(holder, _)| holder == id).map(|(_, since)| *since).min();
        let is_first =
            holders.iter().all(|(holder, since)| holder == id || own.is_some_and(|own| own < *since));
        Ok(is_first && (address == id || self.directory.identity(address)?.is_none()))
    }
}

/// The part holds no `!`, so no two pairs give one text.
fn join(issuer: &str, part: &str) -> String {
    format!("{issuer}!{}", part.replace('%', "%25").replace('!', "%21"))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    #[test]
    fn no_two_pairs_give_one_qualifier() {
        let texts = ["a", "a!b", "b", "b!c", "c", "a%21b", "b%21c", "%", "!", "%25"];
        let joined: HashSet<_> =
            texts.iter().flat_map(|issuer| texts.map(|part| super::join(issuer, part))).collect();
        assert_eq!(joined.len(), texts.len() * texts.len());
        assert_eq!(super::join("urn:b", "https://c.example/idp"), "urn:b!https://c.example/idp");
    }
}
