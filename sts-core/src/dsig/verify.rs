//! Verifies signatures. Nothing outside `dsig` can make a [`Verified`].

use std::ops::Deref;

use super::signature::Reference;
use super::{Signature, SignatureError, Strictness, key_info, refused};
use crate::crypto::{Digest, PublicKey, PublicKeyError, Scheme, SignatureMethod, secrets_equal};
use crate::pki::Certificate;
use crate::xml::ns::DS;
use crate::xml::{Element, XmlError};

const MIN_LEGACY_RSA_BITS: u32 = 1024;

/// The node that a valid signature digested, or a value that was read from that node alone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verified<T>(pub(super) T);

impl<T> Deref for Verified<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> Verified<T> {
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<'a> Verified<Element<'a>> {
    /// A child of the signed element. The enveloped signature is the one part that was not digested.
    pub fn child(self, child: Element<'a>) -> Option<Self> {
        (child.parent() == Some(self.0) && !child.is(DS, "Signature")).then_some(Self(child))
    }

    /// Reads the element. `read` is no closure, so it cannot capture unverified data.
    pub fn read<T, E>(self, read: fn(Element<'a>) -> Result<T, E>) -> Result<Verified<T>, E> {
        read(self.0).map(Verified)
    }
}

/// Verifies the signature that `element` carries over itself, and says which trusted certificate made it.
///
/// The reference is never looked up: it must name `element`.
pub(crate) fn verify_enveloped<'a, 'c>(
    element: Element<'a>,
    trusted: impl IntoIterator<Item = &'c Certificate>,
    strictness: Strictness,
) -> Result<(Verified<Element<'a>>, &'c Certificate), SignatureError> {
    let signature =
        element.optional(DS, "Signature")?.ok_or_else(|| SignatureError::Unsigned(element.name().into()))?;
    let signature = Signature::read(signature, strictness)?;
    if signature.method.scheme == Scheme::Hmac {
        return Err(refused("signature algorithm", signature.method.uri));
    }
    let not_enveloped = || SignatureError::NotEnveloped(element.name().into());
    let [reference] = signature.references.as_slice() else { return Err(not_enveloped()) };
    let covers_parent = match reference.id {
        Some(id) => check_unambiguous(element, id).map(|()| element.has_id(id))?,
        None => element.parent().is_none(),
    };
    if !covers_parent
        || !reference.enveloped
        || reference.str_transform
        || signature.element.all(DS, "Object").next().is_some()
    {
        return Err(not_enveloped());
    }
    let signed_info = signature.canonical_signed_info()?;
    let mut trusted = trusted.into_iter();
    let signer =
        trusted.find(|c| c.public_key().verifies(signature.method, signed_info.as_bytes(), &signature.value));
    let signer = signer.ok_or_else(|| signature.wrong_key())?;
    signature.check_strength(signer.public_key())?;
    Ok((signature.check_digest(reference, element)?, signer))
}

/// A token may stand in both header and body, so an ID may recur on an exact copy, and only there.
pub(super) fn check_unambiguous(element: Element<'_>, id: &str) -> Result<(), XmlError> {
    let mut holders = element.root().with_id(id)?;
    let (Some(first), second) = (holders.next(), holders.next()) else { return Ok(()) };
    if holders.next().is_some() || !second.map_or(Ok(true), |second| first.is_copy_of(second))? {
        return Err(XmlError::AmbiguousId(id.into()));
    }
    Ok(())
}

/// Checks a signature over bytes, as SAML's Redirect binding has it, and says whose it is.
pub(crate) fn verify_octets<'c>(
    octets: &[u8],
    algorithm: &str,
    value: &[u8],
    trusted: impl IntoIterator<Item = &'c Certificate>,
) -> Result<&'c Certificate, SignatureError> {
    let method =
        SignatureMethod::from_uri(algorithm).ok_or_else(|| refused("signature algorithm", algorithm))?;
    if method.digest == Digest::Sha1 {
        return Err(SignatureError::Sha1(method.uri));
    }
    let signer = trusted.into_iter().find(|c| c.public_key().verifies(method, octets, value));
    let signer = signer.ok_or_else(|| SignatureError::WrongKey(", or the query was changed".into()))?;
    Ok(signer.public_key().check_strength().map(|()| signer)?)
}

impl<'a> Signature<'a> {
    pub(super) fn canonical_signed_info(&self) -> Result<String, SignatureError> {
        Ok(self.canonicalizer.render(self.signed_info, None)?)
    }

    pub(super) fn check_strength(&self, key: &PublicKey) -> Result<(), PublicKeyError> {
        match self.strictness {
            Strictness::Legacy if key.bits() >= MIN_LEGACY_RSA_BITS => Ok(()),
            _ => key.check_strength(),
        }
    }

    pub(super) fn check_digest(
        &self,
        reference: &Reference<'a>,
        target: Element<'a>,
    ) -> Result<Verified<Element<'a>>, SignatureError> {
        let omitted = reference.enveloped.then_some(self.element);
        let canonical = match reference.id {
            Some(_) => reference.canonicalizer.render(target, omitted)?,
            None => reference.canonicalizer.render_document(target, omitted)?,
        };
        if secrets_equal(&reference.digest.of(canonical.as_bytes()), &reference.value) {
            Ok(Verified(target))
        } else {
            Err(SignatureError::Digest(format!("the {}", target.name())))
        }
    }

    /// Tells an untrusted key's signature from a damaged one, since their remedies differ.
    fn wrong_key(&self) -> SignatureError {
        let named = self.key_info.and_then(|key_info| key_info::certificate(key_info).ok().flatten());
        let hint = named.map(|named| {
            let signed_info = self.canonical_signed_info().unwrap_or_default();
            if named.public_key().verifies(self.method, signed_info.as_bytes(), &self.value) {
                format!(", but by {} (SHA-256 fingerprint {})", named.subject(), named.fingerprint())
            } else {
                ", nor by the certificate that it names: SignedInfo or SignatureValue was changed, if only by reformatting"
                    .to_owned()
            }
        });
        SignatureError::WrongKey(hint.unwrap_or_default())
    }
}
