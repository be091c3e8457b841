//! A token that has been decided on, and its minting.

use chrono::{DateTime, TimeDelta, Utc};

use super::format::{Delivery, Draft, Encryption, Format};
use super::policy::Admission;
use super::proof_key::{ProofKey, ProofToken};
use super::validity::Validity;
use crate::profile::{KeyType, Statement};
use crate::saml::SamlVersion;
use crate::soap::Fault;

pub(crate) struct Grant<'a> {
    pub(super) admission: Admission<'a>,
    pub(super) validity: Validity,
    pub(super) format: &'static dyn Format,
    pub(super) token_type: &'static str,
    pub(super) key_type: KeyType,
    pub(super) key: ProofKey<'a>,
    pub(super) encryption: Option<Encryption<'a>>,
    /// How long after its end some node may still take the token to be in force.
    pub(super) skew: TimeDelta,
}

/// A signed token, with what a reply and the audit record repeat of it.
pub(crate) struct Issued {
    pub text: String,
    pub id: String,
    /// The name under which the store knows its family.
    pub family: String,
    pub audience: Option<String>,
    pub subject: Option<String>,
    pub issued_at: DateTime<Utc>,
    pub expires_at: DateTime<Utc>,
    pub saml_version: Option<SamlVersion>,
    pub token_type: &'static str,
    pub key_type: KeyType,
    pub proof: Option<ProofToken>,
}

impl Grant<'_> {
    pub fn statement(&self) -> &Statement {
        &self.admission.statement
    }

    /// The attributes that the user may hold back.
    pub fn optional(&self) -> &[String] {
        &self.admission.optional
    }

    /// Leaves out the optional attributes to which the user has not agreed.
    pub fn hold_back(&mut self, is_agreed: impl Fn(&str) -> bool) {
        let Admission { statement, optional, profile, .. } = &mut self.admission;
        for attribute in optional.iter().filter(|attribute| !is_agreed(attribute)) {
            statement.claims.retain(|claim, _| profile.attribute_of(claim) != attribute);
        }
    }

    pub fn mint(self, delivery: &Delivery<'_>) -> Result<Issued, Fault> {
        let Admission { statement, profile, signer, subject, parties, .. } = self.admission;
        let Validity { id: token_id, issued_at, expires_at } = self.validity;
        // A certificate can expire while the service runs.
        let lapsed =
            |error| Fault::unavailable(format_args!("{} cannot sign: {error}", signer.certificate.subject()));
        signer.certificate.check_validity(issued_at).map_err(lapsed)?;
        let id = token_id.to_string();
        let state = parties
            .filter(|_| profile.features().is_returnable)
            .map(|parties| parties.provider.seal(&parties.subject, &id, expires_at + self.skew));
        let draft = Draft {
            id: &id,
            issued_at,
            expires_at,
            statement: &statement,
            key: &self.key,
            state: state.transpose()?,
            signer: &profile.signer(signer),
            encryption: self.encryption,
            profile,
            delivery,
        };
        Ok(Issued {
            text: self.format.write(&draft)?,
            id,
            family: token_id.family_under(&statement.issuer, &signer.certificate),
            audience: statement.audiences.into_iter().next(),
            subject,
            issued_at,
            expires_at,
            saml_version: self.format.saml_version(),
            token_type: self.token_type,
            key_type: self.key_type,
            proof: self.key.into_proof_token(),
        })
    }
}
