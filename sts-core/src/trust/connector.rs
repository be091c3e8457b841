//! The authority of a TBAuth connector: a client gets tokens about its own card.

use std::borrow::Cow;

use chrono::{DateTime, Utc};

use super::{Authority, Grant, Issuer, KeyType, OwnToken, Rst, Terms, proof};
use crate::crypto::PublicKey;
use crate::pki::Certificate;
use crate::profile::Lifetimes;
use crate::profile::tbauth::{Client, ISSUER, SMARTCARD, TbAuth};
use crate::saml::{Attributes, Authentication, Draft, SamlVersion, Style};
use crate::soap::{Fault, FaultCode};
use crate::wss::Security;

pub(crate) struct ConnectorAuthority<'a> {
    pub settings: &'a TbAuth,
    pub lifetimes: Lifetimes,
    pub client: &'a Client,
    pub tls_certificate: Option<&'a [u8]>,
    pub security: Security<'a>,
    pub now: DateTime<Utc>,
}

impl Authority for ConnectorAuthority<'_> {
    fn issuer(&self) -> Issuer<'_> {
        // The caller's card is the likeliest signer, and each miss costs a verification.
        let cards =
            [self.client].into_iter().chain(&self.settings.clients).map(|client| client.card.certificate());
        Issuer { name: ISSUER, certificates: self.settings.previous.after(cards, self.now) }
    }

    fn lifetimes(&self) -> Lifetimes {
        self.lifetimes
    }

    fn grant(&self, request: &Rst<'_>, terms: Terms) -> Result<Grant<'_>, Fault> {
        let refuse = |cause| Err(Fault::new(FaultCode::InvalidRequest, cause));
        if request.saml_version()? != SamlVersion::V2_0 {
            return refuse("TBAuth issues only SAML 2.0 assertions (GS-A_5502)");
        }
        if request.key_type()?.is_some_and(|key_type| key_type != KeyType::PublicKey) {
            return refuse("TBAuth issues only holder-of-key assertions: use the KeyType PublicKey");
        }
        if request.delegation()?.is_some() {
            return refuse("a TBAuth assertion is about the card: OnBehalfOf and ActAs are not offered");
        }
        let audiences = vec![request.audience()?.to_owned()];
        let key_info = proof::public(&self.proof_key(request)?)?;
        card_grant(self.settings, self.client, terms, audiences, Some(key_info), None)
    }

    fn check_owner(&self, token: &OwnToken) -> Result<(), Fault> {
        let card = self.client.card.certificate();
        let is_predecessor = self.settings.previous.contains(&token.signer)
            && token.signer.telematik_id() == card.telematik_id();
        if token.signer == *card || is_predecessor {
            return Ok(());
        }
        Err(Fault::new(
            FaultCode::FailedAuthentication,
            "only a client of the card that signed a token may renew or cancel it",
        ))
    }

    fn regrant(&self, token: &OwnToken, _: &Rst<'_>, terms: Terms) -> Result<Grant<'_>, Fault> {
        let old = &token.assertion;
        let (Some(key_info), [audiences]) = (&old.key_info, old.audience_restrictions.as_slice()) else {
            return Err(Fault::new(
                FaultCode::UnableToRenew,
                "only a holder-of-key token for one service can be renewed",
            ));
        };
        let authenticated_at = old.authentication.as_ref().and_then(|authentication| authentication.instant);
        card_grant(
            self.settings,
            self.client,
            terms,
            audiences.clone(),
            Some(key_info.clone()),
            authenticated_at,
        )
    }
}

impl ConnectorAuthority<'_> {
    fn proof_key(&self, request: &Rst<'_>) -> Result<PublicKey, Fault> {
        let refuse = |cause: &dyn std::fmt::Display| {
            Fault::new(FaultCode::InvalidRequest, format!("no usable proof key: {cause}"))
        };
        Ok(match (request.use_key(self.security)?, self.client.certificate(), self.tls_certificate) {
            (Some(key), ..) => key,
            (None, Some(registered), _) => registered.public_key().clone(),
            (None, None, Some(der)) => {
                Certificate::from_der(der).map_err(|error| refuse(&error))?.public_key().clone()
            }
            (None, None, None) => {
                return Err(refuse(&"send UseKey, or connect with a TLS client certificate"));
            }
        })
    }
}

/// A token about the client's card.
pub(crate) fn card_grant<'a>(
    settings: &TbAuth,
    client: &'a Client,
    terms: Terms,
    audiences: Vec<String>,
    key_info: Option<String>,
    authenticated_at: Option<DateTime<Utc>>,
) -> Result<Grant<'a>, Fault> {
    if let Some(other) = audiences.iter().find(|audience| !settings.allows(audience)) {
        return Err(Fault::new(FaultCode::InvalidScope, format!("no tokens are issued for {other}")));
    }
    let card = &client.card.0;
    let key_type = if key_info.is_some() { KeyType::PublicKey } else { KeyType::Bearer };
    let draft = Draft {
        style: Style::TypedSaml2,
        id: terms.id.to_string(),
        issuer: ISSUER,
        issued_at: terms.issued_at,
        expires_at: terms.expires_at,
        name: Cow::Borrowed(&card.name),
        key_info,
        audiences,
        authentication: Authentication { instant: authenticated_at, class: Some(SMARTCARD.into()) },
        levels: None,
        advice: None,
        delivery: None,
        attributes: Attributes::Written(Cow::Borrowed(&card.attributes)),
    };
    Ok(Grant {
        draft,
        signer: &card.signer,
        token_type: SamlVersion::V2_0.token_type(),
        key_type,
        proof: None,
        encrypt_for: None,
        subject: None,
    })
}
