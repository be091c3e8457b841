//! Which parts of a message its sender has signed, directly or by endorsing another signature.

use std::rc::Rc;

use super::key_name::{BASE64, KeyName, X509};
use super::key_ring::{Key, KeyRing};
use super::{Holder, KeyOwner, Recipient, Security};
use crate::crypto::PublicKey;
use crate::dsig::{Dereferenced, Signature, Strictness, VerifyingKey};
use crate::soap::{Addressing, Envelope, Fault};
use crate::xml::ns::{DS, WSSE, WSU};
use crate::xml::{Element, c14n};

const MAX_SIGNATURES: usize = 4;

/// What a recipient requires of a message.
#[derive(Clone, Copy)]
pub(crate) struct RequiredProtection {
    /// The parts that a signer must have signed.
    pub signed: &'static [Part],
    /// Whether a message without a signature is passed on, as one with a password would be.
    pub may_be_unsigned: bool,
    pub encrypted_body: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Part {
    Timestamp,
    To,
    Action,
    MessageID,
    RelatesTo,
    Body,
}

impl RequiredProtection {
    /// S.A.F.E. §4.1.2: the message protects itself.
    pub const MESSAGE: Self = Self {
        signed: &[Part::Timestamp, Part::To, Part::Action, Part::MessageID, Part::Body],
        may_be_unsigned: false,
        encrypted_body: true,
    };
    /// TLS protects the message; the signature only shows the sender, the time and the addressee.
    pub const TRANSPORT: Self =
        Self { signed: &[Part::Timestamp, Part::To], may_be_unsigned: false, encrypted_body: false };

    pub(super) fn signs_message_id(self) -> bool {
        self.signed.iter().any(|part| matches!(part, Part::MessageID))
    }
}

/// The signatures of a Security header, each with its key.
pub(super) struct Signatures<'a, P> {
    pub all: Vec<(Signature<'a>, Key<P>)>,
    pub signer: Option<Rc<Holder<P>>>,
    security: Security<'a>,
}

/// A public key without a holder, whose signature covers the required parts.
pub(super) struct SupportingKey {
    pub key: PublicKey,
    /// Of its signature.
    pub fingerprint: [u8; 32],
}

pub(super) fn read_signatures(security: Security<'_>) -> Result<Vec<Signature<'_>>, Fault> {
    let elements = security.bounded(DS, "Signature", MAX_SIGNATURES)?;
    elements.into_iter().map(|element| Ok(Signature::read(element, Strictness::Current)?)).collect()
}

impl<'a, P> Signatures<'a, P> {
    pub fn with_keys(
        signatures: Vec<Signature<'a>>,
        security: Security<'a>,
        keys: &KeyRing<'_, impl Recipient<Party = P>>,
    ) -> Result<Self, Fault> {
        let with_key =
            |signature: Signature<'a>| keys.resolve(signature.key_info, security).map(|key| (signature, key));
        let mut all = signatures.into_iter().map(with_key).collect::<Result<Vec<_>, _>>()?;
        // Signatures with a holder are verified first, since anybody can make valid ones without.
        all.sort_by_key(|(_, key)| key.holder.is_none());
        let mut holders = all.iter().filter_map(|(_, key)| key.holder.as_ref());
        let signer = holders.next().cloned();
        // A certificate may be named in two ways, but two tokens may share an ID.
        let same = |a: &Rc<Holder<P>>, b: &Rc<Holder<P>>| {
            Rc::ptr_eq(a, b) || matches!(a.owner, KeyOwner::Certificate(_)) && a.owner == b.owner
        };
        if holders.any(|other| signer.as_ref().is_some_and(|first| !same(first, other))) {
            return Err(Fault::insecure("the message is signed with more than one credential"));
        }
        Ok(Self { all, signer, security })
    }

    /// What the signer claims to have signed. Nothing is verified.
    pub fn claimed(&self) -> Result<Vec<Element<'a>>, Fault> {
        let lists = self.all.iter().map(|(signature, _)| signature.claimed());
        Ok(self.of_signer(&lists.collect::<Result<Vec<_>, _>>()?))
    }

    /// Verifies every signature, and returns what the signer has signed.
    pub fn verify(&self) -> Result<Vec<Element<'a>>, Fault> {
        let lists = self.all.iter().map(|(signature, key)| {
            let verified = signature.verify(&key.material, |reference| self.dereference(reference))?;
            Ok(verified.into_iter().map(|element| element.into_inner()).collect())
        });
        Ok(self.of_signer(&lists.collect::<Result<Vec<_>, Fault>>()?))
    }

    /// Checks that `covered` holds the same nodes that will be read.
    pub fn check(
        &self,
        covered: &[Element<'a>],
        envelope: &Envelope<'a>,
        required: RequiredProtection,
    ) -> Result<(), Fault> {
        if self.signer.is_none() {
            // Beside a password, WCF signs with the key that it wants in the token.
            let passes = required.may_be_unsigned
                && self.all.iter().all(|(_, key)| key.is_public())
                && self.all.len() <= 1;
            return passes.then_some(()).ok_or_else(|| {
                Fault::insecure("the message is not signed with a certificate's or a token's key")
            });
        }
        self.check_parts(covered, envelope, required)
    }

    /// The result proves something only after [`Self::verify`].
    pub fn supporting(
        &self,
        envelope: &Envelope<'a>,
        required: RequiredProtection,
    ) -> Result<Vec<SupportingKey>, Fault> {
        let mut found = Vec::new();
        for (signature, key) in &self.all {
            if let (VerifyingKey::Public(public), None) = (&key.material, &key.holder)
                && self.check_parts(&signature.claimed()?, envelope, required).is_ok()
            {
                found.push(SupportingKey { key: public.clone(), fingerprint: signature.fingerprint()? });
            }
        }
        Ok(found)
    }

    fn check_parts(
        &self,
        covered: &[Element<'a>],
        envelope: &Envelope<'a>,
        required: RequiredProtection,
    ) -> Result<(), Fault> {
        let addressing = Addressing::read(envelope)?;
        for part in required.signed {
            let element = match part {
                Part::Timestamp => self.security.0.optional(WSU, "Timestamp").map_err(Fault::insecure)?,
                Part::To => addressing.named_destination(),
                Part::Action => addressing.action,
                Part::MessageID => addressing.message_id,
                Part::RelatesTo => addressing.relates_to,
                Part::Body => Some(envelope.body),
            };
            if !element.is_some_and(|element| covered.contains(&element)) {
                let state = if element.is_some() { "is not signed" } else { "is missing" };
                let all: Vec<_> = required.signed.iter().map(|part| format!("{part:?}")).collect();
                return Err(Fault::insecure(format_args!(
                    "{part:?} {state}: the signature must cover {}",
                    all.join(", ")
                )));
            }
        }
        Ok(())
    }

    /// What the signer's signatures cover, and those that they endorse. `lists` has one entry for each
    /// signature. An endorsement counts only over a whole signature, whose digests bind the parts.
    fn of_signer(&self, lists: &[Vec<Element<'a>>]) -> Vec<Element<'a>> {
        let signatures = || self.all.iter().zip(lists);
        let own: Vec<_> = signatures()
            .filter(|((_, key), _)| key.holder.is_some())
            .flat_map(|(_, list)| list)
            .copied()
            .collect();
        let endorsed = signatures()
            .filter(|((signature, _), _)| own.contains(&signature.element))
            .flat_map(|(_, list)| list);
        endorsed.chain(&own).copied().collect()
    }

    /// WS-Security §8.3.
    fn dereference(&self, reference: Element<'a>) -> Option<Dereferenced<'a>> {
        if !reference.is(WSSE, "SecurityTokenReference") {
            return None;
        }
        if let Ok(token) = super::token_reference::follow(reference, self.security) {
            return Some(Dereferenced::InMessage(token));
        }
        let (KeyName::Certificate(named), KeyOwner::Certificate(certificate)) =
            (KeyName::within(reference, None).ok()?, &self.signer.as_ref()?.owner)
        else {
            return None;
        };
        let prefix =
            Some(c14n::prefix_of(reference)).filter(|prefix| !prefix.is_empty() && named.is(certificate))?;
        // WSS4J adds an EncodingType that the standard leaves out.
        let forms = [String::new(), format!(" EncodingType=\"{BASE64}\"")].map(|encoding| {
            let name = format!("{prefix}:BinarySecurityToken");
            format!(
                r#"<{name} xmlns="" xmlns:{prefix}="{}"{encoding} ValueType="{X509}">{}</{name}>"#,
                WSSE.uri,
                certificate.base64()
            )
        });
        Some(Dereferenced::Absent(forms.into()))
    }
}
