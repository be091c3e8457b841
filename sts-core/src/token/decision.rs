//! The one decision on a token: its family and lifetime, its admission, its format and its key.

use super::format::{self, Encryption, Format};
use super::grant::Grant;
use super::own_token::OwnToken;
use super::policy::{Denial, IssuancePolicy};
use super::proof_key::ProofKey;
use super::request::TokenRequest;
use super::token_id::TokenId;
use super::validity::Validity;
use crate::profile::{KeyType, TokenKind};
use crate::saml::SamlVersion;
use crate::settings::FAMILY_LIFETIME;
use crate::soap::{Fault, FaultCode};

/// Nothing is signed or stored before the grant is minted.
pub(crate) fn decide<'a>(
    policy: &dyn IssuancePolicy<'a>,
    request: &TokenRequest<'_>,
) -> Result<Grant<'a>, Denial> {
    let (now, endpoint) = (request.clock.now, request.endpoint.features());
    let id = match request.renews {
        Some(token) => successor(policy, token, request)?,
        None => TokenId::first(now + FAMILY_LIFETIME)?,
    };
    let mut validity = Validity::settle(id, request, policy.lifetimes())?;
    let (format, kind) = match request.renews.map(|token| policy.kind_of_renewal(token)) {
        Some(kind) => (format::named(kind.saml_version.map(SamlVersion::token_type))?, kind),
        None => (request.format()?, request.kind()?),
    };

    // Where the endpoint has only one key type, the service's profile is asked about that one.
    let admission =
        policy.admit(request, TokenKind { key_type: endpoint.key_type.or(kind.key_type), ..kind })?;
    request.endpoint.check_kind(kind)?;
    validity.end_by(admission.ends_at);

    let (features, parties) = (admission.profile.features(), admission.parties.as_ref());
    if let Some(parties) = parties.filter(|_| features.is_returnable) {
        parties.subject.check_sealable()?;
    }
    let key_type = kind.key_type.or(endpoint.key_type).or(features.key_type).unwrap_or(KeyType::SymmetricKey);
    let key = ProofKey::settle(key_type, request, policy, parties)?;
    let encryption = match parties.and_then(|parties| Some((parties, parties.service.cipher()?))) {
        Some((parties, cipher)) => Some(Encryption {
            recipient: parties.service.recipient(now)?,
            cipher,
            secrets: Some(&parties.provider.secrets).filter(|_| features.is_returnable),
        }),
        None => None,
    };
    let spellings = format.token_types();
    let as_requested =
        request.token_type.get().ok().flatten().and_then(|uri| spellings.iter().find(|it| **it == uri));
    let token_type = features.token_type.or(as_requested.or(spellings.first()).copied()).unwrap_or_default();
    Ok(Grant { admission, validity, format, token_type, key_type, key, encryption, skew: request.clock.skew })
}

impl TokenRequest<'_> {
    fn format(&self) -> Result<&'static dyn Format, Fault> {
        format::named(self.token_type.get()?.map(AsRef::as_ref))
    }

    pub fn kind(&self) -> Result<TokenKind, Fault> {
        let (saml_version, key_type) = (self.format()?.saml_version(), self.key_type.get()?.copied());
        Ok(TokenKind { saml_version, key_type, is_delegated: self.delegation.get()?.is_some() })
    }
}

/// The next ID in the family of a token that the caller may renew.
fn successor(
    policy: &dyn IssuancePolicy<'_>,
    token: &OwnToken,
    request: &TokenRequest<'_>,
) -> Result<TokenId, Fault> {
    policy.check_owner(token)?;
    token.check_in_force(request.clock, policy.store())?;
    if let Some(Err(error)) = request.audience.map(|audience| token.assertion.check_audience(audience)) {
        return Err(Fault::new(FaultCode::InvalidScope, error));
    }
    let cause = if token.id.is_final {
        "the token was asked for with Renewing Allow=\"false\": ask for a new one"
    } else if token.id.family_end <= request.clock.now {
        "the time for renewals is over: ask for a new token"
    } else {
        return Ok(token.id.next()?);
    };
    Err(Fault::new(FaultCode::UnableToRenew, cause))
}
