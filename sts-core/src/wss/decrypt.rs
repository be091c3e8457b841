//! Finds the encrypted pieces of a message, and puts their plaintext in their place.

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

const MAX_PIECES: usize = 8;
const MAX_DATA_REFERENCES: usize = 32;

/// The Body's content, or one child of the Security header.
pub(super) struct Piece<'a> {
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

/// The pieces in document order. Their algorithms are checked, and no key is used.
pub(super) fn pieces<'a>(envelope: &Envelope<'a>, security: Security<'a>) -> Result<Vec<Piece<'a>>, Fault> {
    let mut pieces = Vec::new();
    for place in security.0.children().chain(envelope.body.children()) {
        let in_body = place.parent() == Some(envelope.body);
        let data = match place.is(SAML2, "EncryptedAssertion") && !in_body {
            true => place.required(XENC, "EncryptedData").map_err(Fault::insecure)?,
            false if place.is(XENC, "EncryptedData") => place,
            false => continue,
        };
        if pieces.len() == MAX_PIECES || in_body && envelope.body.only_child().is_err() {
            return Err(Fault::insecure(format_args!(
                "at most {MAX_PIECES} parts may be encrypted, and the Body only as a whole"
            )));
        }
        pieces.push(Piece { place, data: EncryptedData::read(data)?, in_body });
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
        if !pieces.iter().any(|piece| piece.data.element.has_id(id)) {
            return Err(Fault::insecure(format_args!(
                "{id:?} is listed as encrypted, and is neither the Body's content nor in the Security header"
            )));
        }
    }
    Ok(pieces)
}

fn listed(list: Element<'_>) -> impl Iterator<Item = &str> {
    list.all(XENC, "DataReference")
        .filter_map(|reference| reference.attribute("URI"))
        .map(|uri| uri.trim_start_matches('#'))
}

/// The keys of the pieces. One stays open if it belongs to a token that may itself be encrypted.
pub(super) fn keys<'a>(
    pieces: &[Piece<'a>],
    security: Security<'a>,
    ring: &KeyRing<'_, impl Recipient>,
) -> Result<Vec<Option<Secret>>, Fault> {
    // A refused credential is not remembered, so the next piece would have it judged again.
    let find = |piece: &Piece<'a>| match piece.key(security, ring) {
        Err(fault) if fault.code != FaultCode::SecurityTokenUnavailable => Err(fault),
        key => Ok(key),
    };
    let found = pieces.iter().map(find).collect::<Result<Vec<_>, _>>()?;
    let hides_token = pieces.iter().zip(&found).any(|(piece, key)| !piece.in_body && key.is_ok());
    let defer = |key: Result<Secret, Fault>| match key {
        Err(fault) if hides_token && fault.code == FaultCode::SecurityTokenUnavailable => Ok(None),
        key => key.map(Some),
    };
    found.into_iter().map(defer).collect()
}

/// Decrypts all pieces of `text`. No failure of this may be told apart from outside.
pub(super) fn decrypt(
    text: &str,
    pieces: &[Piece<'_>],
    mut keys: Vec<Option<Secret>>,
    ring: &KeyRing<'_, impl Recipient>,
) -> Result<Plaintext, Fault> {
    if keys.iter().any(Option::is_none) {
        let interim = splice(text, pieces, &keys)?;
        let document = interim.parse()?;
        let security = Security::read(&Envelope::read(document.root())?)?;
        for (piece, key) in pieces.iter().zip(&mut keys).filter(|(_, key)| key.is_none()) {
            *key = Some(piece.key(security, ring)?);
        }
    }
    splice(text, pieces, &keys)
}

fn splice(text: &str, pieces: &[Piece<'_>], keys: &[Option<Secret>]) -> Result<Plaintext, Fault> {
    let mut clear =
        Plaintext { text: Zeroizing::new(String::with_capacity(text.len())), decrypted: Vec::new() };
    let mut copied = 0;
    for (piece, key) in pieces.iter().zip(keys) {
        let Some(key) = key else { continue };
        let plain = piece.data.decrypt(key).map_err(|cause| Fault::new(FaultCode::FailedCheck, cause))?;
        clear.text.push_str(text.get(copied..piece.place.span().start).unwrap_or_default());
        let start = clear.text.len() + plain.len() - plain.trim_start_matches([' ', '\t', '\n']).len();
        clear.decrypted.push(start..start + value::trim(&plain).len());
        clear.text.push_str(&plain);
        copied = piece.place.span().end;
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

impl<'a> Piece<'a> {
    fn key<'s>(&self, security: Security<'s>, ring: &KeyRing<'_, impl Recipient>) -> Result<Secret, Fault>
    where
        'a: 's,
    {
        security.0.all(XENC, "EncryptedKey").try_for_each(Element::charge).map_err(Fault::insecure)?;
        let lists_us = |key: &Element<'_>| {
            key.all(XENC, "ReferenceList").flat_map(listed).any(|id| self.data.element.has_id(id))
        };
        let beside: Option<Element<'s>> = self.place.all(XENC, "EncryptedKey").next();
        match (security.0.all(XENC, "EncryptedKey").find(lists_us).or(beside), self.data.key_info) {
            (Some(key), _) => ring.open(key, security),
            (None, Some(key_info)) => ring.resolve(Some(key_info), security)?.secret().cloned(),
            (None, None) => Err(unavailable("an EncryptedData names no key, and no EncryptedKey lists it")),
        }
    }
}
