//! What a token must remember about its subject and cannot say openly, sealed into its `Advice`.
//!
//! So Issue stores nothing, unless a peer has stated so many claims that the token would grow unwieldy. The
//! [rows](super::state) are a DER sequence, encrypted with AES-GCM under a key for that one token. Tokens in
//! circulation depend on this form.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{DateTime, Utc};
use der::{Decode, Encode};

use super::provenance::{Origin, Step};
use super::state::{PROVENANCE, read, rows};
use super::{Principal, Provider};
use crate::crypto::{Cipher, sha256};
use crate::dsig::Verified;
use crate::saml::{Assertion, Claims};
use crate::soap::{Fault, FaultCode};

const PREFIX: &str = "_state1.";
const PURPOSE: &str = "token state";
/// Each costs a look into the store whenever the token is used.
const MAX_ANCESTORS: usize = 8;
const MAX_STEPS: usize = 32;
/// More of peers' claims than this go into the store, and a row of this name says so.
const MAX_INLINE_BYTES: usize = 2048;
const STORED_CLAIMS: &str = "stored claims";

impl Principal {
    pub fn check_sealable(&self) -> Result<(), Fault> {
        let excess =
            |what| Fault::new(FaultCode::RequestFailed, format!("at most {what}: authenticate anew"));
        if self.ancestors.len() > MAX_ANCESTORS {
            return Err(excess(format!("{MAX_ANCESTORS} tokens may be exchanged one for the next")));
        }
        if self.provenance.steps.len() > MAX_STEPS {
            return Err(excess(format!(
                "{MAX_STEPS} delegates, actors and ways in may stand behind a token"
            )));
        }
        Ok(())
    }
}

impl Provider {
    /// An `xs:NCName` that only [`Self::unseal`] can read, and only in the token with this ID. No node takes
    /// that token to be in force after `until`.
    pub fn seal(&self, principal: &Principal, token_id: &str, until: DateTime<Utc>) -> Result<String, Fault> {
        let rows = match self.store_claims(principal, token_id, until)? {
            Some(rest) => [rows(&rest)?, vec![vec![STORED_CLAIMS.into()]]].concat(),
            None => rows(principal)?,
        };
        let plain = rows.to_der().map_err(Fault::unavailable)?;
        let sealed = self.secrets.key_for(&[PURPOSE, token_id])?.encrypt(Cipher::Gcm, b"", &plain)?;
        Ok(format!("{PREFIX}{}", URL_SAFE_NO_PAD.encode(sealed)))
    }

    /// The subject of one of our tokens, as they were at its issue.
    pub fn unseal(
        &self,
        assertion: &Verified<Assertion>,
        now: DateTime<Utc>,
    ) -> Result<Option<Principal>, Fault> {
        let Some(mut rows) = self.open(assertion)? else { return Ok(None) };
        let has_stored_claims = rows.pop_if(|row| *row == [STORED_CLAIMS]).is_some();
        let stated = assertion.name.clone().zip(assertion.authentication.clone());
        let Some(mut principal) = stated.and_then(|(name, how)| read(name, how, &rows)) else {
            return Ok(None);
        };
        let provenance = &mut principal.provenance;
        // No delegate has ever been given a token for the issuer.
        if matches!(provenance.origin, Origin::SignIn { .. })
            && assertion.check_audience(&self.issuer).is_ok()
        {
            provenance.steps.retain(|step| *step != Step::Unrecorded);
        }
        // An expired token can only be cancelled, which needs no claims.
        if has_stored_claims && assertion.not_on_or_after.is_none_or(|end| now < end) {
            let Some(stored) = self.stored_claims(&assertion.id)? else { return Ok(None) };
            provenance.stated_claims().zip(stored).for_each(|(claims, stored)| *claims = stored);
        }
        Ok(Some(principal))
    }

    pub fn is_from_version_0_1(&self, assertion: &Verified<Assertion>) -> Result<bool, Fault> {
        Ok(!self
            .open(assertion)?
            .iter()
            .flatten()
            .any(|row| row.first().is_some_and(|kind| kind == PROVENANCE)))
    }

    fn open(&self, assertion: &Verified<Assertion>) -> Result<Option<Vec<Vec<String>>>, Fault> {
        let key = self.secrets.key_for(&[PURPOSE, &assertion.id])?;
        let open = || {
            let text = assertion.advice.iter().find_map(|id| id.strip_prefix(PREFIX))?;
            Vec::from_der(&key.decrypt(Cipher::Gcm, b"", &URL_SAFE_NO_PAD.decode(text).ok()?)?).ok()
        };
        Ok(open())
    }

    /// The principal without its peers' claims, if those have gone into the store.
    fn store_claims(
        &self,
        principal: &Principal,
        token_id: &str,
        until: DateTime<Utc>,
    ) -> Result<Option<Principal>, Fault> {
        if principal.provenance.origins().all(|origin| origin.foreign().is_none()) {
            return Ok(None);
        }
        let mut rest = principal.clone();
        let claims: Vec<_> = rest.provenance.stated_claims().map(std::mem::take).collect();
        let plain = serde_json::to_vec(&claims).map_err(Fault::unavailable)?;
        if plain.len() <= MAX_INLINE_BYTES {
            return Ok(None);
        }
        let sealed = self.secrets.key_for(&[STORED_CLAIMS, token_id])?.encrypt(Cipher::Gcm, b"", &plain)?;
        // An embedder's store need not keep records. The claims then stay in the token.
        let is_stored = self.store.swap_record(&record_key(token_id), None, Some(&sealed), until) == Ok(true);
        Ok(is_stored.then_some(rest))
    }

    fn stored_claims(&self, token_id: &str) -> Result<Option<Vec<Claims>>, Fault> {
        let key = self.secrets.key_for(&[STORED_CLAIMS, token_id])?;
        let plain =
            self.store.record(&record_key(token_id))?.and_then(|it| key.decrypt(Cipher::Gcm, b"", &it));
        Ok(plain.and_then(|plain| serde_json::from_slice(&plain).ok()))
    }
}

fn record_key(token_id: &str) -> [u8; 32] {
    sha256([STORED_CLAIMS, "\0", token_id].concat().as_bytes())
}
