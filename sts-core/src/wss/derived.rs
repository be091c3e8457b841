//! Derived keys (WS-SecureConversation §7), in the namespaces of 1.3 and of February 2005.

use crate::crypto::{KeyError, Secret, random};
use crate::soap::{Fault, FaultCode};
use crate::xml::ns::{Ns, WSC, WSC_2005, WSU};
use crate::xml::{Element, Writer, XmlError, value};

const LABEL: &str = "WS-SecureConversationWS-SecureConversation";
/// A shorter key could be guessed by someone who does not know its source.
const LENGTHS: std::ops::RangeInclusive<usize> = 16..=64;
const MAX_OFFSET: usize = 1024;
const MAX_SEED_BYTES: usize = 1024;
const SHA1_BYTES: usize = 20;
/// What the two HMACs of a round hash besides the seed.
const BYTES_PER_ROUND: usize = 256;

/// How to get from one key to another.
pub(super) struct Derivation {
    pub ns: Ns,
    label: Option<String>,
    nonce: Vec<u8>,
    offset: usize,
    length: usize,
}

impl Derivation {
    pub fn fresh(ns: Ns, length: usize) -> Result<Self, KeyError> {
        Ok(Self { ns, label: None, nonce: random::<16>()?.to_vec(), offset: 0, length })
    }

    /// Reads a `DerivedKeyToken`; `None` if the element is something else.
    pub fn of_token(token: Element<'_>) -> Result<Option<Self>, Fault> {
        let Some(ns) = [WSC, WSC_2005].into_iter().find(|&ns| token.is(ns, "DerivedKeyToken")) else {
            return Ok(None);
        };
        if let Some(other) =
            token.attribute("Algorithm").filter(|uri| uri.strip_prefix(ns.uri) != Some("/dk/p_sha1"))
        {
            return Err(Fault::new(
                FaultCode::UnsupportedAlgorithm,
                format!("the key derivation {other} is not accepted"),
            ));
        }
        let read = || {
            let number = |name| token.optional(ns, name)?.map(Element::number).transpose();
            let length = number("Length")?.unwrap_or(32);
            let offset = number("Offset")?
                .or(number("Generation")?.map(|generation| generation.saturating_mul(length)));
            let label = token.optional(ns, "Label")?.map(|label| label.text().into_owned());
            Ok::<_, XmlError>(Self {
                ns,
                label,
                nonce: token.required(ns, "Nonce")?.base64()?,
                offset: offset.unwrap_or(0),
                length,
            })
        };
        token.charge().and_then(|()| read()).map_err(Fault::insecure)?.checked(token).map(Some)
    }

    /// Reads the derivation that a nonce on a `SecurityTokenReference` implies (§7.3).
    pub fn implied_by(reference: Element<'_>) -> Result<Option<Self>, Fault> {
        let found =
            [WSC, WSC_2005].into_iter().find_map(|ns| Some((ns, reference.attribute_in(ns, "Nonce")?)));
        let Some((ns, nonce)) = found else { return Ok(None) };
        let nonce = value::from_base64(nonce).ok_or_else(|| Fault::insecure("the Nonce is not base64"))?;
        let length = reference.attribute_in(ns, "Length").map_or(32, |length| length.parse().unwrap_or(0));
        Self { ns, label: None, nonce, offset: 0, length }.checked(reference).map(Some)
    }

    pub fn apply(&self, source: &Secret) -> Secret {
        source.p_sha1(
            &[self.label.as_deref().unwrap_or(LABEL).as_bytes(), &self.nonce].concat(),
            self.offset,
            self.length,
        )
    }

    /// The `ValueType` of a reference to the token.
    pub fn value_type(&self) -> String {
        format!("{}/dk", self.ns.uri)
    }

    pub fn write(&self, w: &mut Writer, id: &str, source: impl FnOnce(&mut Writer)) {
        w.tag(self.ns, "DerivedKeyToken").attr_in(WSU, "Id", id).children(|w| {
            source(w);
            w.tag(self.ns, "Offset").text(&self.offset.to_string());
            w.tag(self.ns, "Length").text(&self.length.to_string());
            w.tag(self.ns, "Nonce").base64(&self.nonce);
        });
    }

    fn checked(self, element: Element<'_>) -> Result<Self, Fault> {
        let seed = self.nonce.len() + self.label.as_ref().map_or(0, String::len);
        if LENGTHS.contains(&self.length) && self.offset <= MAX_OFFSET && seed <= MAX_SEED_BYTES {
            let rounds = (self.offset + self.length).div_ceil(SHA1_BYTES);
            return element
                .charge_bytes(rounds * (seed + BYTES_PER_ROUND))
                .map(|()| self)
                .map_err(Fault::insecure);
        }
        Err(Fault::insecure(format_args!(
            "a derived key has 16 to 64 bytes, an offset of at most {MAX_OFFSET}, and a label and nonce of at most {MAX_SEED_BYTES} bytes"
        )))
    }
}
