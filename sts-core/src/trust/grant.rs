//! A token that has been agreed to, and its minting.

use chrono::{DateTime, Utc};

use super::proof::ProofToken;
use super::{Encryption, KeyType};
use crate::dsig::key_info;
use crate::pki::Signer;
use crate::saml::{Draft, SamlVersion};
use crate::soap::Fault;
use crate::wss::token_reference;
use crate::xml::Writer;
use crate::xml::ns::SAML2;

pub(crate) struct Grant<'a> {
    pub draft: Draft<'a>,
    pub signer: &'a Signer,
    pub token_type: &'static str,
    pub key_type: KeyType,
    pub proof: Option<ProofToken>,
    pub encrypt_for: Option<Encryption<'a>>,
    /// Who the token is about, for the audit record.
    pub subject: Option<String>,
}

/// A signed token, with what the response repeats of it.
pub(crate) struct Issued {
    pub id: String,
    pub audience: Option<String>,
    pub subject: Option<String>,
    pub xml: String,
    pub(super) version: SamlVersion,
    pub(super) issued_at: DateTime<Utc>,
    pub expires_at: DateTime<Utc>,
    pub(super) token_type: &'static str,
    pub(super) key_type: KeyType,
    pub(super) proof: Option<ProofToken>,
}

impl Grant<'_> {
    pub fn mint(self) -> Result<Issued, Fault> {
        let Self { draft, signer, token_type, key_type, proof, encrypt_for, subject } = self;
        // A certificate can expire while the service runs.
        let lapsed =
            |error| Fault::unavailable(format_args!("{} cannot sign: {error}", signer.certificate.subject()));
        signer.certificate.check_validity(draft.issued_at).map_err(lapsed)?;
        let (mut xml, version) = (draft.sign(signer)?, draft.style.version());
        if let Some(encryption) = encrypt_for {
            // Browsers' services know nothing of WS-Security.
            let name_key = match draft.delivery {
                Some(_) => key_info::write_certificate,
                None => token_reference::write_for_certificate,
            };
            xml = encryption.apply(&xml, name_key)?;
            if version == SamlVersion::V2_0 {
                xml = Writer::render(|w| w.tag(SAML2, "EncryptedAssertion").children(|w| w.raw(&xml)));
            }
        }
        Ok(Issued {
            xml,
            version,
            id: draft.id,
            audience: draft.audiences.into_iter().next(),
            issued_at: draft.issued_at,
            expires_at: draft.expires_at,
            token_type,
            key_type,
            proof,
            subject,
        })
    }
}
