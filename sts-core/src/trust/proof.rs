//! The key that a token's holder must prove: chosen by us, computed by both, or the caller's own.

use super::{Rst, TrustVersion};
use crate::crypto::{PublicKey, Secret};
use crate::dsig::key_info;
use crate::pki::Certificate;
use crate::soap::{Fault, FaultCode};
use crate::wss::token_reference;
use crate::xenc::write_key_for;
use crate::xml::ns::DS;
use crate::xml::{Element, Writer};

/// S.A.F.E. §4.1.3 sets the lower bound.
const KEY_BITS: std::ops::RangeInclusive<usize> = 256..=512;
const ENTROPY_BYTES: std::ops::RangeInclusive<usize> = 16..=1024;

/// What the caller needs to know a symmetric key.
pub(crate) enum ProofToken {
    Key(Secret),
    Computed { our_entropy: Secret, bits: usize },
}

fn invalid(cause: impl std::fmt::Display) -> Fault {
    Fault::new(FaultCode::InvalidRequest, cause)
}

/// The `KeyInfo` for a public proof key.
pub(super) fn public(key: &PublicKey) -> Result<String, Fault> {
    key.check_strength().map_err(|error| invalid(format_args!("no usable proof key: {error}")))?;
    Ok(Writer::render(|w| w.tag(DS, "KeyInfo").children(|w| key_info::write_key_value(w, key))))
}

/// A new symmetric key: its `KeyInfo` for the service, and its form for the caller.
pub(super) fn symmetric(request: &Rst<'_>, service: &Certificate) -> Result<(String, ProofToken), Fault> {
    let bits = request.parameter("KeySize")?.map(Element::number).transpose()?.unwrap_or(*KEY_BITS.start());
    if !KEY_BITS.contains(&bits) || bits % 8 != 0 {
        return Err(invalid(format_args!(
            "a KeySize of {bits} is refused: use 256 to 512 bits, in whole bytes"
        )));
    }
    let ours = Secret::random(bits / 8)?;
    let (key, proof) = match callers_entropy(request)? {
        // WS-Trust 1.3 §4.4.4.
        Some(theirs) => {
            (theirs.p_sha1(ours.bytes(), 0, bits / 8), ProofToken::Computed { our_entropy: ours, bits })
        }
        None => (ours.clone(), ProofToken::Key(ours)),
    };
    let encrypted = write_key_for(&key, service, token_reference::write_for_certificate)?;
    Ok((Writer::render(|w| w.tag(DS, "KeyInfo").children(encrypted)), proof))
}

fn callers_entropy(request: &Rst<'_>) -> Result<Option<Secret>, Fault> {
    let algorithm = request.parameter("ComputedKeyAlgorithm")?.map(Element::trimmed);
    if let Some(other) = algorithm
        .filter(|uri| !TrustVersion::ALL.iter().any(|version| version.local_name(uri) == Some("CK/PSHA1")))
    {
        return Err(invalid(format_args!("the ComputedKeyAlgorithm {other} is not offered")));
    }
    let Some(entropy) = request.own("Entropy")? else { return Ok(None) };
    let secret = Secret::new(entropy.required(request.version.ns(), "BinarySecret")?.base64()?);
    if !ENTROPY_BYTES.contains(&secret.bytes().len()) {
        return Err(invalid("Entropy must have 16 to 1024 bytes"));
    }
    Ok(Some(secret))
}

impl ProofToken {
    pub fn write(&self, w: &mut Writer, version: TrustVersion) {
        let wst = version.ns();
        let secret = |w: &mut Writer, kind, secret: &Secret| {
            w.tag(wst, "BinarySecret").attr("Type", &version.uri(kind)).base64(secret.bytes())
        };
        let bits = match self {
            Self::Key(key) => {
                w.tag(wst, "RequestedProofToken").children(|w| secret(w, "SymmetricKey", key));
                key.bytes().len() * 8
            }
            Self::Computed { our_entropy, bits } => {
                w.tag(wst, "RequestedProofToken")
                    .children(|w| w.tag(wst, "ComputedKey").text(&version.uri("CK/PSHA1")));
                w.tag(wst, "Entropy").children(|w| secret(w, "Nonce", our_entropy));
                *bits
            }
        };
        w.tag(wst, "KeySize").text(&bits.to_string());
    }
}
