//! The policy of a connector: a client gets tokens about its own card.

use chrono::{DateTime, Utc};

use super::own_token::{Issuer, OwnToken};
use super::policy::{Admission, Denial, IssuancePolicy};
use super::proof_key::unusable;
use super::request::TokenRequest;
use crate::crypto::PublicKey;
use crate::pki::Certificate;
use crate::profile::authn_context::SMARTCARD_CLASS;
use crate::profile::tbauth::{Client, Connector, ISSUER};
use crate::profile::{KeyType, Statement, TBAUTH, TokenKind};
use crate::saml::{Authentication, SamlVersion};
use crate::settings::Lifetimes;
use crate::soap::{Fault, FaultCode};
use crate::store::Store;

pub(crate) struct ConnectorPolicy<'a> {
    pub connector: &'a Connector,
    pub store: &'a dyn Store,
    pub client: &'a Client,
    pub tls_certificate: Option<&'a [u8]>,
    pub now: DateTime<Utc>,
}

impl<'a> IssuancePolicy<'a> for ConnectorPolicy<'a> {
    fn issuer(&self) -> Issuer<'a> {
        // The caller's card is the likeliest signer, and each miss costs a verification.
        let cards = [self.client]
            .into_iter()
            .chain(&self.connector.settings.clients)
            .map(|client| client.card.certificate());
        Issuer { name: ISSUER, certificates: self.connector.settings.previous.after(cards, self.now) }
    }

    fn lifetimes(&self) -> Lifetimes {
        self.connector.lifetimes
    }

    fn store(&self) -> &'a dyn Store {
        self.store
    }

    fn admit(&self, request: &TokenRequest<'_>, _: TokenKind) -> Result<Admission<'a>, Denial> {
        let (audiences, instant) = match request.renews.map(|token| &token.assertion) {
            None => (vec![request.audience.ok_or(Denial::NoAudience)?.into()], None),
            Some(old)
                if let (Some(_), [audiences]) = (&old.key_info, old.audience_restrictions.as_slice()) =>
            {
                (audiences.clone(), old.authentication.as_ref().and_then(|statement| statement.instant))
            }
            Some(_) => {
                let cause = "only a holder-of-key token for one service can be renewed";
                return Err(Fault::new(FaultCode::UnableToRenew, cause).into());
            }
        };
        let card = &self.client.card.0;
        Ok(self.sign_with_card(Statement {
            issuer: ISSUER.into(),
            audiences,
            name: card.name.clone(),
            authentication: Authentication { instant, class: Some(SMARTCARD_CLASS.into()) },
            levels: None,
            claims: card.claims.clone(),
        })?)
    }

    fn callers_key(&self) -> Result<PublicKey, Fault> {
        match (self.client.certificate(), self.tls_certificate) {
            (Some(registered), _) => Ok(registered.public_key().clone()),
            (None, Some(der)) => Ok(Certificate::from_der(der).map_err(unusable)?.public_key().clone()),
            (None, None) => Err(unusable("send UseKey, or connect with a TLS client certificate")),
        }
    }

    fn check_owner(&self, token: &OwnToken) -> Result<(), Fault> {
        let card = self.client.card.certificate();
        let is_predecessor = self.connector.settings.previous.contains(&token.signer)
            && token.signer.telematik_id() == card.telematik_id();
        if token.signer == *card || is_predecessor {
            return Ok(());
        }
        Err(Fault::new(
            FaultCode::FailedAuthentication,
            "only a client of the card that signed a token may renew or cancel it",
        ))
    }

    /// Other software may have signed another kind with the card. We issue only this one.
    fn kind_of_renewal(&self, _: &OwnToken) -> TokenKind {
        TokenKind {
            saml_version: Some(SamlVersion::V2_0),
            key_type: Some(KeyType::PublicKey),
            is_delegated: false,
        }
    }
}

impl<'a> ConnectorPolicy<'a> {
    /// Admits a statement to be signed by the client's card, if all its audiences are allowed.
    pub(super) fn sign_with_card(&self, statement: Statement) -> Result<Admission<'a>, Fault> {
        if let Some(other) =
            statement.audiences.iter().find(|audience| !self.connector.settings.allows(audience))
        {
            return Err(Fault::new(FaultCode::InvalidScope, format!("no tokens are issued for {other}")));
        }
        Ok(Admission {
            statement,
            optional: Vec::new(),
            ends_at: None,
            profile: TBAUTH,
            signer: &self.client.card.0.signer,
            subject: None,
            parties: None,
        })
    }
}
