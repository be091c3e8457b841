//! Verifies a signature that stands beside what it signs, as in a WS-Security header.

use super::signature::Reference;
use super::verify::check_unambiguous;
use super::{Signature, SignatureError, Verified};
use crate::crypto::{PublicKey, Scheme, Secret, secrets_equal, sha256};
use crate::xml::{Element, XmlError};

/// References may overlap, but must not make us hash one message over and over.
const MAX_PASSES: usize = 3;

#[derive(Clone, Debug)]
pub(crate) enum VerifyingKey {
    Public(PublicKey),
    Secret(Secret),
}

/// The token behind a `SecurityTokenReference`.
pub(crate) enum Dereferenced<'a> {
    InMessage(Element<'a>),
    /// The canonical forms that signers give a certificate which the message only names.
    Absent(Vec<String>),
}

impl<'a> Signature<'a> {
    /// The elements that the signature claims to cover, as far as the document holds them. This proves
    /// nothing: it serves to refuse a message early.
    pub fn claimed(&self) -> Result<Vec<Element<'a>>, SignatureError> {
        let direct = self.references.iter().filter(|reference| !reference.str_transform);
        let found = direct.map(|reference| self.target(reference));
        found.filter(|found| !matches!(found, Err(SignatureError::Xml(XmlError::UnknownId(_))))).collect()
    }

    /// The elements that `key` has signed.
    pub fn verify(
        &self,
        key: &VerifyingKey,
        dereference: impl Fn(Element<'a>) -> Option<Dereferenced<'a>>,
    ) -> Result<Vec<Verified<Element<'a>>>, SignatureError> {
        self.check_value(key)?;
        let mut budget = MAX_PASSES * self.element.document_text().len();
        let mut covered = Vec::with_capacity(self.references.len());
        for reference in &self.references {
            let refuse = |why| SignatureError::Reference(reference.id.unwrap_or_default().into(), why);
            let mut target = self.target(reference)?;
            let changed = || SignatureError::Digest("a referenced token".into());
            let matches = |canonical: &String| {
                secrets_equal(&reference.digest.of(canonical.as_bytes()), &reference.value)
            };
            if reference.str_transform {
                match dereference(target).ok_or_else(|| refuse("leads to no token"))? {
                    Dereferenced::InMessage(token) => target = token,
                    Dereferenced::Absent(forms) if forms.iter().any(matches) => continue,
                    Dereferenced::Absent(_) => return Err(changed()),
                }
            }
            budget = budget
                .checked_sub(target.span().len())
                .ok_or_else(|| refuse("repeats too much of the others"))?;
            covered.push(if reference.str_transform {
                matches(&reference.canonicalizer.render_token(target)?)
                    .then_some(Verified(target))
                    .ok_or_else(changed)?
            } else {
                self.check_digest(reference, target)?
            });
        }
        Ok(covered)
    }

    /// Identifies this signature in a replay record. The second half of an ECDSA value is left out,
    /// since anybody can negate it.
    pub fn fingerprint(&self) -> Result<[u8; 32], SignatureError> {
        let half = self.value.get(..self.value.len() / 2).unwrap_or_default();
        Ok(sha256(&[self.canonical_signed_info()?.as_bytes(), half].concat()))
    }

    fn check_value(&self, key: &VerifyingKey) -> Result<(), SignatureError> {
        let signed_info = self.canonical_signed_info()?;
        let valid = match key {
            VerifyingKey::Public(key) => {
                self.check_strength(key)?;
                key.verifies(self.method, signed_info.as_bytes(), &self.value)
            }
            VerifyingKey::Secret(key) => {
                self.method.scheme == Scheme::Hmac
                    && secrets_equal(&key.hmac(self.method.digest, signed_info.as_bytes()), &self.value)
            }
        };
        if valid { Ok(()) } else { Err(SignatureError::Value) }
    }

    fn target(&self, reference: &Reference<'a>) -> Result<Element<'a>, SignatureError> {
        let id = reference.id.unwrap_or_default();
        let root = self.element.root();
        let target = match reference.id.map_or(Ok(root), |id| root.find_id(id)) {
            Err(ambiguous @ XmlError::AmbiguousId(_)) => {
                let first = root.with_id(id)?.next();
                let token = first.filter(|first| first.name() == "Assertion").ok_or(ambiguous)?;
                check_unambiguous(token, id).map(|()| token)?
            }
            found => found?,
        };
        // Otherwise the signature's own unsigned parts, such as KeyInfo, would count as signed.
        if self.element.ancestors().any(|around| around == target) {
            return Err(SignatureError::Reference(id.into(), "contains the signature itself"));
        }
        Ok(target)
    }
}
