//! Whom a domain's token is about: the caller, a delegate's user, or the subject of a renewed token.

use std::borrow::Cow;

use super::DomainPolicy;
use crate::domain::{Principal, RelyingParty};
use crate::soap::{Fault, FaultCode};
use crate::token::own_token::{Issuer, OwnToken};
use crate::token::request::{Delegation, TokenRequest, UserCredential};

impl<'a> DomainPolicy<'a> {
    pub(super) fn subject(
        &self,
        request: &TokenRequest<'_>,
        service: &RelyingParty,
    ) -> Result<Cow<'a, Principal>, Fault> {
        if let Some(token) = request.renews {
            return self.renewed(token).map(Cow::Owned);
        }
        match request.delegation.get()? {
            Some(delegation) => self.delegated(delegation, &service.id).map(Cow::Owned),
            None => Ok(Cow::Borrowed(self.caller)),
        }
    }

    fn renewed(&self, token: &OwnToken) -> Result<Principal, Fault> {
        let (mut subject, caller) = (token.subject(self.provider, self.clock.now)?, self.caller);
        // A weak credential must not keep a strong token alive.
        if caller.levels.authentication < subject.levels.authentication {
            subject.authentication = caller.authentication.clone();
        }
        subject.levels = subject.levels.min(caller.levels);
        subject.provenance.add_renewal(&caller.provenance);
        self.provider.refresh(&mut subject)?;
        for family in caller.ancestors.iter().filter(|&family| *family != token.family) {
            if !subject.ancestors.contains(family) {
                subject.ancestors.push(family.clone());
            }
        }
        Ok(subject)
    }

    /// The user whose token or password a delegate brings.
    fn delegated(&self, delegation: &Delegation<'_>, service: &str) -> Result<Principal, Fault> {
        let (provider, caller) = (self.provider, self.caller);
        // Whoever only acts for a delegate is not one.
        let id = caller.provenance.acting_identity().map(|local| &local.id);
        let mut rules = provider.delegates().iter();
        let rule =
            rules.find(|rule| Some(&rule.identity) == id && rule.services.iter().any(|it| it == service));
        let rule = rule.ok_or_else(|| {
            let cause = format!("{caller} may not ask for {service} in another's name");
            Fault::new(FaultCode::FailedAuthentication, cause)
        })?;
        let by_token = |element| {
            let token = OwnToken::recognise(element, &Issuer::of(provider, self.clock.now))?;
            if !rule.accepts.iter().any(|audience| token.assertion.check_audience(audience).is_ok()) {
                let audiences = token.assertion.audiences().join(", ");
                return Err(Fault::invalid_token(format_args!(
                    "{caller} may not bring a token for {audiences}"
                )));
            }
            token.authenticate(provider, self.clock)
        };
        let mut user = match delegation.credential.as_ref().map_err(Fault::clone)? {
            UserCredential::Password(token) => provider.by_password(token, self.address, self.clock.now)?,
            UserCredential::Token(element) => by_token(*element).map_err(Fault::into_unauthenticated)?,
        };
        // The token goes to the delegate, so it is worth no more than the delegate's own credential.
        user.levels.authentication = user.levels.authentication.min(caller.levels.authentication);
        user.ancestors.extend_from_slice(&caller.ancestors);
        user.end_by(caller.ends_at);
        user.provenance.add_delegate(&caller.provenance, delegation.names_actor);
        Ok(user)
    }
}
