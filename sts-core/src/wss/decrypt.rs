//! Finds the encrypted parts of a message, and puts their plaintext in their place.

use std::ops::Range;

use zeroize::Zeroizing;

use super::key_name::unavailable;
use super::key_ring::{KeyRing, MAX_ENCRYPTED_KEYS};
use super::{Recipient, Security};
use crate::crypto::Secret;
use crate::soap::{Envelope, Fault, FaultCode};
use crate::xenc::{EncryptedData, EncryptedKey};
use crate::xml::ns::{SAML2, XENC};
use crate::xml::{Document, Element, check_id, value, within};

const MAX_PARTS: usize = 8;
const MAX_DATA_REFERENCES: usize = 32;

/// The Body's content, or one child of the Security header.
pub(super) struct EncryptedPart<'a> {
    /// What the plaintext replaces.
    place: Element<'a>,
    pub data: EncryptedData<'a>,
    pub in_body: bool,
}

/// A message in the clear.
pub(super) struct Plaintext {
    pub text: Zeroizing<String>,
    /// Where the decrypted elements stand.
    pub decrypted: Vec<Range<usize>>,
}

/// The parts in document order. Their algorithms are checked, and no key is used.
pub(super) fn find_parts<'a>(
    envelope: &Envelope<'a>,
    security: Security<'a>,
) -> Result<Vec<EncryptedPart<'a>>, Fault> {
    let mut parts = Vec::new();
    for place in security.0.children().chain(envelope.body.children()) {
        let in_body = place.parent() == Some(envelope.body);
        let data = match place.is(SAML2, "EncryptedAssertion") && !in_body {
            true => place.required(XENC, "EncryptedData").map_err(Fault::insecure)?,
            false if place.is(XENC, "EncryptedData") => place,
            false => continue,
        };
        if parts.len() == MAX_PARTS || in_body && envelope.body.only_child().is_err() {
            return Err(Fault::insecure(format_args!(
                "at most {MAX_PARTS} parts may be encrypted, and the Body only as a whole"
            )));
        }
        parts.push(EncryptedPart { place, data: EncryptedData::read(data)?, in_body });
    }
    for key in security.bounded(XENC, "EncryptedKey", MAX_ENCRYPTED_KEYS)? {
        EncryptedKey::read(key)?;
    }
    let lists = security.0.children().flat_map(|child| {
        child.all(XENC, "ReferenceList").chain(child.is(XENC, "ReferenceList").then_some(child))
    });
    for (index, id) in lists.flat_map(listed).enumerate() {
        within(index + 1, MAX_DATA_REFERENCES, "references to encrypted data").map_err(Fault::insecure)?;
        check_id(id).map_err(Fault::insecure)?;
        if !parts.iter().any(|part| part.data.element.has_id(id)) {
            return Err(Fault::insecure(format_args!(
                "{id:?} is listed as encrypted, and is neither the Body's content nor in the Security header"
            )));
        }
    }
    Ok(parts)
}

fn listed(list: Element<'_>) -> impl Iterator<Item = &str> {
    list.all(XENC, "DataReference")
        .filter_map(|reference| reference.attribute("URI"))
        .map(|uri| uri.trim_start_matches('#'))
}

/// The keys of the parts. `None` stands for one that may belong to a token that is still encrypted.
pub(super) fn keys<'a>(
    parts: &[EncryptedPart<'a>],
    security: Security<'a>,
    ring: &KeyRing<'_, impl Recipient>,
) -> Result<Vec<Option<Secret>>, Fault> {
    // Stop at a refused credential: refusals are not cached, so each part would check it again.
    let find = |part: &EncryptedPart<'a>| match part.key(security, ring) {
        Err(fault) if fault.code != FaultCode::SecurityTokenUnavailable => Err(fault),
        key => Ok(key),
    };
    let found = parts.iter().map(find).collect::<Result<Vec<_>, _>>()?;
    let may_hold_token = parts.iter().zip(&found).any(|(part, key)| !part.in_body && key.is_ok());
    let defer = |key: Result<Secret, Fault>| match key {
        Err(fault) if may_hold_token && fault.code == FaultCode::SecurityTokenUnavailable => Ok(None),
        key => key.map(Some),
    };
    found.into_iter().map(defer).collect()
}

/// Decrypts all parts of `text`. The caller must give the same fault for every failure.
pub(super) fn decrypt(
    text: &str,
    parts: &[EncryptedPart<'_>],
    mut keys: Vec<Option<Secret>>,
    ring: &KeyRing<'_, impl Recipient>,
) -> Result<Plaintext, Fault> {
    if keys.iter().any(Option::is_none) {
        let interim = splice(text, parts, &keys)?;
        let document = interim.parse()?;
        let security = Security::read(&Envelope::read(document.root())?)?;
        for (part, key) in parts.iter().zip(&mut keys).filter(|(_, key)| key.is_none()) {
            *key = Some(part.key(security, ring)?);
        }
    }
    splice(text, parts, &keys)
}

fn splice(text: &str, parts: &[EncryptedPart<'_>], keys: &[Option<Secret>]) -> Result<Plaintext, Fault> {
    let mut clear =
        Plaintext { text: Zeroizing::new(String::with_capacity(text.len())), decrypted: Vec::new() };
    let mut copied = 0;
    for (part, key) in parts.iter().zip(keys) {
        let Some(key) = key else { continue };
        let plain = part.data.decrypt(key).map_err(|cause| Fault::new(FaultCode::FailedCheck, cause))?;
        clear.text.push_str(text.get(copied..part.place.span().start).unwrap_or_default());
        let start = clear.text.len() + plain.len() - plain.trim_start_matches([' ', '\t', '\n']).len();
        clear.decrypted.push(start..start + value::trim(&plain).len());
        clear.text.push_str(&plain);
        copied = part.place.span().end;
    }
    clear.text.push_str(text.get(copied..).unwrap_or_default());
    Ok(clear)
}

impl Plaintext {
    pub fn parse(&self) -> Result<Document<'_>, Fault> {
        // The parser's message could quote plaintext.
        Document::parse(&self.text)
            .map_err(|_| Fault::new(FaultCode::FailedCheck, "the decrypted data is not well-formed XML"))
    }
}

impl<'a> EncryptedPart<'a> {
    fn key<'s>(&self, security: Security<'s>, ring: &KeyRing<'_, impl Recipient>) -> Result<Secret, Fault>
    where
        'a: 's,
    {
        security.0.all(XENC, "EncryptedKey").try_for_each(Element::charge).map_err(Fault::insecure)?;
        let lists_part = |key: &Element<'_>| {
            key.all(XENC, "ReferenceList").flat_map(listed).any(|id| self.data.element.has_id(id))
        };
        let beside: Option<Element<'s>> = self.place.all(XENC, "EncryptedKey").next();
        match (security.0.all(XENC, "EncryptedKey").find(lists_part).or(beside), self.data.key_info) {
            (Some(key), _) => ring.open(key, security),
            (None, Some(key_info)) => ring.resolve(Some(key_info), security)?.secret().cloned(),
            (None, None) => Err(unavailable("an EncryptedData names no key, and no EncryptedKey lists it")),
        }
    }
}
