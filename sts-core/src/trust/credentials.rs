//! What a domain accepts as proof of who is calling: a certificate, a token or a password.

use std::net::IpAddr;

use crate::domain::{PeerToken, Principal, Provider};
use crate::pki::Decrypter;
use crate::profile;
use crate::saml::claimed_issuer;
use crate::soap::Fault;
use crate::token::{Issuer, OwnToken};
use crate::wss::{
    Clock, Holder, KeyOwner, PresentedCertificate, Recipient, SecuredMessage, UsernameToken, proof_key,
};
use crate::xml::Element;
use crate::xml::ns::WSSE;

#[derive(Clone, Copy)]
pub(crate) struct Credentials<'a> {
    pub provider: &'a Provider,
    pub clock: Clock,
    pub address: Option<IpAddr>,
}

impl Recipient for Credentials<'_> {
    type Party = Principal;

    fn decrypters(&self) -> &[Decrypter] {
        &self.provider.decrypters
    }

    fn by_certificate(&self, presented: &PresentedCertificate) -> Result<Holder<Principal>, Fault> {
        let (principal, certificate) = self.provider.by_certificate(presented, self.clock.now)?;
        Ok(Holder::of_certificate(principal, certificate))
    }

    fn by_token(&self, element: Element<'_>) -> Result<Holder<Principal>, Fault> {
        let accept = || {
            // Unverified, the name only chooses the keys to verify with.
            let issuer = claimed_issuer(element);
            if issuer != self.provider.issuer {
                let PeerToken { principal: mut party, assertion, signer } =
                    self.provider.by_peer_token(element, &issuer, self.clock)?;
                if profile::of_issuer(&assertion.issuer).features().shares_issuer_name {
                    // Our own connector may have issued it, and may cancel it.
                    let token = OwnToken::new(assertion.clone(), &signer);
                    token.check_not_cancelled(&*self.provider.store)?;
                    party.ancestors.push(token.family);
                }
                return Ok(Holder {
                    party,
                    key: proof_key(&assertion, self.decrypters())?,
                    owner: KeyOwner::of(&assertion),
                });
            }
            let token = OwnToken::recognise(element, &Issuer::of(self.provider, self.clock.now))?;
            // The audience knows a symmetric proof key, and could otherwise speak for the subject here.
            token.assertion.check_audience(&self.provider.issuer).map_err(Fault::invalid_token)?;
            let party = token.authenticate(self.provider, self.clock)?;
            Ok(Holder {
                party,
                key: proof_key(&token.assertion, self.decrypters())?,
                owner: KeyOwner::of(&token.assertion),
            })
        };
        accept().map_err(Fault::into_unauthenticated)
    }
}

impl Credentials<'_> {
    /// The signer, or else the owner of the password. Where there are both, they must be one.
    pub fn caller(&self, message: &SecuredMessage<'_, Principal>) -> Result<Principal, Fault> {
        let password = message.security.0.optional(WSSE, "UsernameToken").map_err(Fault::insecure)?;
        match (&message.signer, password.map(|token| self.by_password(token)).transpose()?) {
            (Some(signer), Some(user)) if !signer.party.is_same_subject(&user) => Err(
                Fault::unauthenticated(format_args!("{} signed, but the password is {user}'s", signer.party)),
            ),
            (Some(signer), _) => Ok(signer.party.clone()),
            (None, Some(user)) => Ok(user),
            (None, None) => {
                let fault = Fault::unauthenticated("the message has no credential");
                Err(fault.with_public_reason(
                    "send a UsernameToken, or sign with a certificate's or a token's key",
                ))
            }
        }
    }

    fn by_password(&self, token: Element<'_>) -> Result<Principal, Fault> {
        self.provider.by_password(&UsernameToken::read(token)?, self.address, self.clock.now)
    }
}
