//! The authority of a trust domain: tokens about the caller, for the services that admit them.

use std::borrow::Cow;

use super::encrypted_token;
use super::own_token::invalid;
use super::proof::{self, ProofToken};
use super::request::Delegation;
use super::{Authority, Credentials, Encryption, Grant, Issuer, KeyType, OwnToken, Rst, Terms};
use crate::crypto::PublicKey;
use crate::domain::{Principal, RelyingParty};
use crate::profile::Lifetimes;
use crate::saml::{Attributes, Claims, Draft, SamlVersion, Style};
use crate::soap::{Fault, FaultCode, SoapVersion};
use crate::wss::{Security, token_reference};
use crate::xml::ns::WSSE;
use crate::xml::{Document, Element};

pub(crate) struct DomainAuthority<'a> {
    pub credentials: Credentials<'a>,
    pub caller: &'a Principal,
    /// The public key that signed the request.
    pub signing_key: Option<&'a PublicKey>,
    /// Other keys that have signed this very request.
    pub proved_keys: &'a [PublicKey],
    pub security: Security<'a>,
    /// S.A.F.E. §4.1.3.
    pub symmetric_only: bool,
    /// Of the reply.
    pub soap: SoapVersion,
}

/// A token's form, and how its holder is confirmed.
struct Shape {
    version: SamlVersion,
    key_type: KeyType,
    key_info: Option<String>,
    proof: Option<ProofToken>,
}

impl Authority for DomainAuthority<'_> {
    fn issuer(&self) -> Issuer<'_> {
        self.credentials.issuer()
    }

    fn lifetimes(&self) -> Lifetimes {
        self.credentials.provider.lifetimes
    }

    fn grant(&self, request: &Rst<'_>, terms: Terms) -> Result<Grant<'_>, Fault> {
        let service = self.credentials.provider.service(request.audience()?)?;
        if let Some(issuer) = &service.de_mail_issuer {
            return self.identity_card(request, terms, (service, issuer));
        }
        let subject = match request.delegation()? {
            Some(delegation) => Cow::Owned(self.delegated(&delegation, service)?),
            None => Cow::Borrowed(self.caller),
        };
        let claims =
            request.select(service, self.credentials.provider.admit(service, &subject, terms.issued_at)?)?;
        self.draft(request, terms, (&subject, service), claims, self.shape(request, service)?)
    }

    fn check_standing(&self, token: &OwnToken) -> Result<(), Fault> {
        self.credentials.current_subject_of(token).map(drop)
    }

    fn recognise(&self, target: Element<'_>) -> Result<OwnToken, Fault> {
        match encrypted_token::open(target, &self.credentials.provider.secrets)? {
            Some(plain) => OwnToken::recognise(Document::parse(&plain)?.root(), &self.issuer()),
            None => OwnToken::recognise(target, &self.issuer()),
        }
    }

    fn check_may_cancel(&self, token: &OwnToken) -> Result<(), Fault> {
        let subject = self.credentials.subject_of(token)?;
        let delegate = self.caller.provenance.acting_identity();
        if self.caller.is_same_subject(&subject)
            || delegate.is_some_and(|it| subject.provenance.has_delegate(&it.id))
        {
            return Ok(());
        }
        let cause = "only a token's subject, or the delegate that obtained it, may cancel it";
        Err(Fault::new(FaultCode::FailedAuthentication, cause))
    }

    fn check_owner(&self, token: &OwnToken) -> Result<(), Fault> {
        if self.caller.is_same_subject(&self.credentials.subject_of(token)?) {
            return Ok(());
        }
        Err(Fault::new(FaultCode::FailedAuthentication, "only a token's subject may renew it"))
    }

    fn regrant(&self, token: &OwnToken, request: &Rst<'_>, mut terms: Terms) -> Result<Grant<'_>, Fault> {
        let (old, caller) = (&token.assertion, self.caller);
        let service = self.credentials.provider.service(old.audiences().first().unwrap_or(&""))?;
        let mut subject = self.credentials.subject_of(token)?;
        // A weak credential must not keep a strong token alive.
        if caller.levels.authentication < subject.levels.authentication {
            subject.authentication = caller.authentication.clone();
        }
        subject.levels = subject.levels.min(caller.levels);
        subject.provenance.add_renewal(&caller.provenance);
        self.credentials.provider.refresh(&mut subject)?;
        for family in caller.ancestors.iter().filter(|&family| *family != token.family) {
            if !subject.ancestors.contains(family) {
                subject.ancestors.push(family.clone());
            }
        }
        terms.end_by(caller.ends_at);
        let mut claims = self.credentials.provider.admit(service, &subject, terms.issued_at)?;
        RelyingParty::narrow(&mut claims, |name| old.claims.contains_key(name));
        let key_type = match (&old.key_info, &old.proof_key) {
            (None, _) => KeyType::Bearer,
            (_, Some(_)) => KeyType::PublicKey,
            _ => KeyType::SymmetricKey,
        };
        self.check_offered(key_type)?;
        // Version 0.1 took any key.
        if let Some(key) = old.proof_key.as_ref().filter(|_| service.is_own)
            && self.credentials.provider.is_from_version_0_1(old)?
        {
            self.check_proved(key, service).map_err(|fault| invalid(fault.cause))?;
        }
        let shape = Shape { version: old.version, key_type, key_info: old.key_info.clone(), proof: None };
        self.draft(request, terms, (&subject, service), claims, shape)
    }
}

impl DomainAuthority<'_> {
    fn check_offered(&self, key_type: KeyType) -> Result<(), Fault> {
        if self.symmetric_only && key_type != KeyType::SymmetricKey {
            return Err(Fault::new(
                FaultCode::InvalidRequest,
                "S.A.F.E. issues only tokens of the KeyType SymmetricKey",
            ));
        }
        Ok(())
    }

    /// With somebody else's key in a credential, whatever that key signs could be made to count as the
    /// caller's. Other services judge for themselves.
    fn check_proved(&self, key: &PublicKey, service: &RelyingParty) -> Result<(), Fault> {
        if !service.is_own || self.signing_key == Some(key) || self.proved_keys.contains(key) {
            return Ok(());
        }
        let cause = format!(
            "a token for {} takes only a key that is proved: sign Timestamp and To with the key in UseKey, anew for each request",
            service.id
        );
        Err(Fault::new(FaultCode::InvalidRequest, cause))
    }

    fn shape(&self, request: &Rst<'_>, service: &RelyingParty) -> Result<Shape, Fault> {
        let (version, key_type) =
            (request.saml_version()?, request.key_type()?.unwrap_or(KeyType::SymmetricKey));
        self.check_offered(key_type)?;
        let (key_info, proof) = match key_type {
            KeyType::Bearer => (None, None),
            KeyType::PublicKey => {
                let missing = || {
                    Fault::new(
                        FaultCode::InvalidRequest,
                        "no usable proof key: send UseKey, or sign with a private key",
                    )
                };
                let key = request
                    .use_key(self.security)?
                    .or_else(|| self.signing_key.cloned())
                    .ok_or_else(missing)?;
                let key_info = proof::public(&key)?;
                self.check_proved(&key, service)?;
                (Some(key_info), None)
            }
            KeyType::SymmetricKey => {
                let (key_info, proof) =
                    proof::symmetric(request, service.recipient(self.credentials.clock.now)?)?;
                (Some(key_info), Some(proof))
            }
        };
        Ok(Shape { version, key_type, key_info, proof })
    }

    /// The user whose token or password a delegate brings.
    fn delegated(&self, delegation: &Delegation<'_>, service: &RelyingParty) -> Result<Principal, Fault> {
        let rule = self.credentials.provider.delegate(self.caller, &service.id)?;
        let brought = token_reference::follow(delegation.token, self.security)?;
        let by_token = || {
            let token = OwnToken::recognise(brought, &self.issuer())?;
            if !rule.accepts.iter().any(|audience| token.assertion.check_audience(audience).is_ok()) {
                return Err(invalid(format_args!(
                    "{} may not bring a token for {}",
                    self.caller,
                    token.assertion.audiences().join(", ")
                )));
            }
            self.credentials.descendant_of(&token)
        };
        let mut user = match brought.is(WSSE, "UsernameToken") {
            true => self.credentials.by_password(brought)?,
            false => by_token().map_err(Fault::into_unauthenticated)?,
        };
        // The token goes to the delegate, so it is worth no more than the delegate's own credential.
        user.levels.authentication = user.levels.authentication.min(self.caller.levels.authentication);
        user.ancestors.extend_from_slice(&self.caller.ancestors);
        user.end_by(self.caller.ends_at);
        user.provenance.add_delegate(&self.caller.provenance, delegation.names_actor);
        Ok(user)
    }

    fn draft<'s>(
        &'s self,
        request: &Rst<'_>,
        mut terms: Terms,
        (subject, service): (&Principal, &'s RelyingParty),
        claims: Claims,
        shape: Shape,
    ) -> Result<Grant<'s>, Fault> {
        let (provider, id) = (self.credentials.provider, terms.id.to_string());
        if service.profile.is_some() || service.de_mail_issuer.is_some() {
            return Err(Fault::new(
                FaultCode::InvalidScope,
                format!("{} gets tokens only in the way of its profile", service.id),
            ));
        }
        terms.end_by(subject.ends_at);
        let draft = Draft {
            style: Style::Plain(shape.version),
            advice: Some(provider.seal(subject, &id, terms.expires_at + self.credentials.clock.skew)?),
            id,
            issuer: &provider.issuer,
            issued_at: terms.issued_at,
            expires_at: terms.expires_at,
            name: Cow::Owned(subject.name.clone()),
            key_info: shape.key_info,
            audiences: vec![service.id.clone()],
            authentication: subject.authentication.clone(),
            levels: Some(subject.levels),
            delivery: None,
            attributes: Attributes::Claims(Cow::Owned(claims)),
        };
        Ok(Grant {
            draft,
            signer: &provider.signer,
            token_type: request.spelling_of(shape.version),
            key_type: shape.key_type,
            proof: shape.proof,
            encrypt_for: service
                .encryption(terms.issued_at)?
                .map(|to| Encryption::for_service_and_us(to, &provider.secrets)),
            subject: Some(subject.to_string()),
        })
    }
}
