//! The policy of a trust domain: tokens about the caller, or about a delegate's user, for the services that
//! admit them.

mod claims;
mod name;
mod subject;

use std::net::IpAddr;

pub(crate) use name::{persistent_name, transient_name};

use super::format::open_encrypted;
use super::own_token::{Issuer, OwnToken};
use super::policy::{Admission, Denial, IssuancePolicy, Parties};
use super::proof_key::unusable;
use super::request::TokenRequest;
use crate::crypto::PublicKey;
use crate::domain::{Principal, Provider, RelyingParty};
use crate::profile::{Case, ROLE, Statement, TokenKind};
use crate::saml::Authentication;
use crate::settings::Lifetimes;
use crate::soap::{Fault, FaultCode};
use crate::store::Store;
use crate::wss::Clock;
use crate::xml::{Document, Element};

pub(crate) struct DomainPolicy<'a> {
    pub provider: &'a Provider,
    pub caller: &'a Principal,
    /// The public key that signed the request.
    pub signing_key: Option<&'a PublicKey>,
    /// By which a delegate's wrong passwords are throttled.
    pub address: Option<IpAddr>,
    pub clock: Clock,
}

impl<'a> IssuancePolicy<'a> for DomainPolicy<'a> {
    fn issuer(&self) -> Issuer<'a> {
        Issuer::of(self.provider, self.clock.now)
    }

    fn lifetimes(&self) -> Lifetimes {
        self.provider.lifetimes
    }

    fn store(&self) -> &'a dyn Store {
        &*self.provider.store
    }

    fn admit(&self, request: &TokenRequest<'_>, kind: TokenKind) -> Result<Admission<'a>, Denial> {
        let (provider, service) = (self.provider, self.service(request, kind)?);
        let parties = Parties { provider, service, subject: self.subject(request, service)? };
        let (profile, subject, sign_in) = (service.rules(), &*parties.subject, request.sign_in);
        let case = Case {
            issuer: &provider.issuer,
            service: &service.id,
            settings: &service.settings,
            claims: &subject.claims,
            levels: subject.levels,
            user_name: subject.local().map(|local| local.id.as_str()),
            is_direct: subject.provenance.is_direct(),
            methods: sign_in.map_or(&[], |it| it.methods),
            is_transient: sign_in.is_some_and(|it| it.is_transient),
            online_service: sign_in.and_then(|it| it.online_service),
            stated_claims: request.stated_claims.get().map(|claims| claims.map_or(&[][..], Vec::as_slice)),
            pseudonyms: &|sector| name::pseudonym(provider, subject, sector),
            claim_times: &|id| Ok(provider.directory.claim_times(id)?),
            now: self.clock.now,
        };
        let held = profile.claims(&case)?;
        self.check_admitted(service, subject)?;
        let mut claims = claims::released(service, subject, &held)?;
        let name = name::choose(&parties, sign_in, &claims)?;
        let optional = claims::select(profile, &case, request, &name, &mut claims)?;

        let level = profile.level(subject.levels);
        let class = match profile.features().scale {
            Some(scale) => Some(scale.class(level)),
            None => sign_in.and_then(|it| it.context.class(level, it.methods)),
        };
        let Authentication { instant, class: own_class } = subject.authentication.clone();
        let mut statement = Statement {
            issuer: provider.issuer.clone(),
            audiences: vec![service.id.clone()],
            name,
            authentication: Authentication { instant, class: class.or(own_class) },
            levels: Some(subject.levels),
            claims,
        };
        profile.finish(&case, &mut statement)?;
        Ok(Admission {
            statement,
            optional,
            ends_at: subject.ends_at.into_iter().chain(self.caller.ends_at).min(),
            profile,
            signer: &provider.signer,
            subject: Some(subject.to_string()),
            parties: Some(parties),
        })
    }

    fn callers_key(&self) -> Result<PublicKey, Fault> {
        self.signing_key.cloned().ok_or_else(|| unusable("send UseKey, or sign with a private key"))
    }

    fn recognise(&self, target: Element<'_>) -> Result<OwnToken, Fault> {
        match open_encrypted(target, &self.provider.secrets)? {
            Some(plain) => OwnToken::recognise(Document::parse(&plain)?.root(), &self.issuer()),
            None => OwnToken::recognise(target, &self.issuer()),
        }
    }

    fn check_standing(&self, token: &OwnToken) -> Result<(), Fault> {
        token.current_subject(self.provider, self.clock.now).map(drop)
    }

    fn check_owner(&self, token: &OwnToken) -> Result<(), Fault> {
        if self.caller.is_same_subject(&token.subject(self.provider, self.clock.now)?) {
            return Ok(());
        }
        Err(Fault::new(FaultCode::FailedAuthentication, "only a token's subject may renew it"))
    }

    fn check_may_cancel(&self, token: &OwnToken) -> Result<(), Fault> {
        let subject = token.subject(self.provider, self.clock.now)?;
        let delegate = self.caller.provenance.acting_identity();
        if self.caller.is_same_subject(&subject)
            || delegate.is_some_and(|it| subject.provenance.has_delegate(&it.id))
        {
            return Ok(());
        }
        let cause = "only a token's subject, or the delegate that obtained it, may cancel it";
        Err(Fault::new(FaultCode::FailedAuthentication, cause))
    }
}

impl<'a> DomainPolicy<'a> {
    /// The service, if its profile offers such a token by this protocol.
    fn service(&self, request: &TokenRequest<'_>, kind: TokenKind) -> Result<&'a RelyingParty, Denial> {
        let service = self.provider.service(match request.renews {
            Some(token) => token.assertion.audiences().first().unwrap_or(&""),
            None => request.audience.ok_or(Denial::NoAudience)?,
        })?;
        let features = service.rules().features();
        if features.protocol.is_some_and(|only| only != request.protocol)
            || request.renews.is_some() && !features.is_returnable
        {
            let cause = format!("{} gets tokens only in the way of its profile", service.id);
            return Err(Fault::new(FaultCode::InvalidScope, cause).into());
        }
        service.rules().check_kind(kind)?;
        Ok(service)
    }

    fn check_admitted(&self, service: &RelyingParty, subject: &Principal) -> Result<(), Fault> {
        service.check_metadata(self.clock.now)?;
        // Whoever has such a token can post it to the service, and so sign in without the code.
        if service.browser.is_set_up()
            && let Some(id) = self.provider.skipped_code(subject)?
        {
            let cause = format!(
                "{id} has a one-time code, so its password alone gets no token for {}: sign in with a browser or a certificate",
                service.id
            );
            return Err(Fault::new(FaultCode::FailedAuthentication, cause));
        }
        let refuse =
            |why: &str| Fault::new(FaultCode::FailedAuthentication, format!("for {}, {why}", service.id));
        subject.levels.check(service.minimum).map_err(|why| refuse(&why))?;
        let mut roles = subject.claims.get(ROLE).into_iter().flatten();
        if !service.roles.is_empty() && !roles.any(|role| service.roles.contains(role)) {
            return Err(refuse("the subject has none of the required roles"));
        }
        Ok(())
    }
}
