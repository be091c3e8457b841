//! What both versions of SAML share: the proof key's `KeyInfo`, the signature and the encryption.

use super::draft::Draft;

use crate::dsig::{Form, key_info, sign_enveloped};

use crate::saml::TYPE_PREFIXES;
use crate::soap::Fault;
use crate::token::proof_key::ProofKey;
use crate::wss::token_reference;
use crate::xenc::write_key_for;
use crate::xml::Writer;
use crate::xml::ns::{DS, XSD};

const USUAL_BYTES: usize = 8 << 10;

/// Writes an assertion with this `KeyInfo`, and says where its signature belongs.
type WriteAssertion = fn(&mut Writer, &Draft<'_>, Option<&str>) -> usize;

/// The assertion declares every namespace that it needs, so it can be cut out as text.
pub(super) fn sign(write: WriteAssertion, draft: &Draft<'_>) -> Result<String, Fault> {
    let (key_info, mut signature_at) = (proof_key_info(draft.key)?, 0);
    let mut xml = Writer::render(|w| {
        w.reserve(USUAL_BYTES);
        signature_at = write(w, draft, key_info.as_deref());
    });
    let form = match &draft.profile.features().dialect {
        dialect if dialect.inclusive.is_some() => Form::Inclusive,
        dialect if dialect.is_typed => Form::Exclusive(Some(XSD.prefix)),
        _ => Form::Exclusive(draft.web_sso().map(|_| TYPE_PREFIXES)),
    };
    sign_enveloped(&mut xml, signature_at, draft.id, form, draft.signer)?;
    match (&draft.encryption, draft.web_sso()) {
        (None, _) => Ok(xml),
        // A service provider of Web SSO knows nothing of WS-Security.
        (Some(encryption), Some(_)) => encryption.apply(&xml, key_info::write_certificate),
        (Some(encryption), None) => encryption.apply(&xml, token_reference::write_for_certificate),
    }
}

fn proof_key_info(key: &ProofKey<'_>) -> Result<Option<String>, Fault> {
    Ok(Some(match key {
        ProofKey::Bearer => return Ok(None),
        ProofKey::Kept(key_info) => key_info.clone(),
        ProofKey::Public(key) => {
            Writer::render(|w| w.tag(DS, "KeyInfo").children(|w| key_info::write_key_value(w, key)))
        }
        ProofKey::Symmetric { key, recipient, .. } => {
            let encrypted = write_key_for(key, recipient, token_reference::write_for_certificate)?;
            Writer::render(|w| w.tag(DS, "KeyInfo").children(encrypted))
        }
    }))
}
