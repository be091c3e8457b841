//! The key that a token's holder must prove: chosen by us, computed by both, or the caller's own.

use std::fmt::Display;

use super::policy::{IssuancePolicy, Parties};
use super::request::TokenRequest;
use crate::crypto::{PublicKey, Secret};
use crate::pki::Certificate;
use crate::profile::KeyType;
use crate::soap::Fault;

/// S.A.F.E. §4.1.3 sets the lower bound.
const KEY_BITS: std::ops::RangeInclusive<usize> = 256..=512;
const ENTROPY_BYTES: std::ops::RangeInclusive<usize> = 16..=1024;

pub(crate) enum ProofKey<'a> {
    Bearer,
    Public(PublicKey),
    Symmetric {
        key: Secret,
        recipient: &'a Certificate,
        proof: ProofToken,
    },
    /// As the renewed token has written it.
    Kept(String),
}

/// What the caller needs to know a symmetric key.
pub(crate) enum ProofToken {
    Key(Secret),
    Computed { our_entropy: Secret, bits: usize },
}

impl<'a> ProofKey<'a> {
    pub(super) fn settle(
        key_type: KeyType,
        request: &TokenRequest<'_>,
        policy: &dyn IssuancePolicy<'a>,
        parties: Option<&Parties<'a>>,
    ) -> Result<Self, Fault> {
        let own = parties.filter(|parties| parties.service.is_own);
        if let Some(old) = request.renews.map(|token| &token.assertion) {
            // Version 0.1 took any key.
            if let Some((own, key)) = own.zip(old.proof_key.as_ref())
                && own.provider.is_from_version_0_1(old)?
            {
                check_proved(key, request, &own.service.id)
                    .map_err(|fault| Fault::invalid_token(fault.cause))?;
            }
            return Ok(old.key_info.clone().map_or(Self::Bearer, Self::Kept));
        }
        match key_type {
            KeyType::Bearer => Ok(Self::Bearer),
            KeyType::PublicKey => {
                let key = request.use_key.get()?.cloned().map_or_else(|| policy.callers_key(), Ok)?;
                key.check_strength().map_err(unusable)?;
                own.iter().try_for_each(|own| check_proved(&key, request, &own.service.id))?;
                Ok(Self::Public(key))
            }
            KeyType::SymmetricKey => {
                let parties = parties.ok_or_else(|| {
                    Fault::invalid_request("this issuer has no key of the service to encrypt for")
                })?;
                Self::symmetric(request, parties.service.recipient(request.clock.now)?)
            }
        }
    }

    fn symmetric(request: &TokenRequest<'_>, recipient: &'a Certificate) -> Result<Self, Fault> {
        let bits = *request.key_bits.get()?.unwrap_or(KEY_BITS.start());
        if !KEY_BITS.contains(&bits) || bits % 8 != 0 {
            return Err(Fault::invalid_request(format_args!(
                "a KeySize of {bits} is refused: use 256 to 512 bits, in whole bytes"
            )));
        }
        let ours = Secret::random(bits / 8)?;
        let (key, proof) = match request.entropy.get()? {
            Some(theirs) if !ENTROPY_BYTES.contains(&theirs.bytes().len()) => {
                return Err(Fault::invalid_request("Entropy must have 16 to 1024 bytes"));
            }
            // WS-Trust 1.3 §4.4.4.
            Some(theirs) => {
                (theirs.p_sha1(ours.bytes(), 0, bits / 8), ProofToken::Computed { our_entropy: ours, bits })
            }
            None => (ours.clone(), ProofToken::Key(ours)),
        };
        Ok(Self::Symmetric { key, recipient, proof })
    }

    pub(super) fn into_proof_token(self) -> Option<ProofToken> {
        match self {
            Self::Symmetric { proof, .. } => Some(proof),
            Self::Bearer | Self::Public(_) | Self::Kept(_) => None,
        }
    }
}

/// A token for one of our own services is a credential. With somebody else's key in it, whatever that key signs
/// could be made to count as the caller's. Other services judge for themselves.
fn check_proved(key: &PublicKey, request: &TokenRequest<'_>, service: &str) -> Result<(), Fault> {
    if request.proved_keys.contains(key) {
        return Ok(());
    }
    Err(Fault::invalid_request(format_args!(
        "a token for {service} takes only a key that is proved: sign Timestamp and To with the key in UseKey, anew for each request"
    )))
}

pub(super) fn unusable(cause: impl Display) -> Fault {
    Fault::invalid_request(format_args!("no usable proof key: {cause}"))
}
