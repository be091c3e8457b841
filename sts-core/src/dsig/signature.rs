//! Reads a `ds:Signature` and refuses what lies outside our profile, before any key is used.

use super::{SignatureError, refused};
use crate::crypto::{Digest, SignatureMethod};
use crate::xml::c14n::Canonicalizer;
use crate::xml::ns::{DS, WSSE};
use crate::xml::{Element, within};

pub(crate) const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
const STR_TRANSFORM: &str =
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-soap-message-security-1.0#STR-Transform";
const MAX_REFERENCES: usize = 24;
/// It is hashed once for each key that is tried, before anything is known about the signer.
const MAX_SIGNED_INFO_BYTES: usize = 32 << 10;

/// Which algorithms a signer may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strictness {
    Current,
    /// Also SHA-1, and the 1024-bit RSA keys of its time.
    Legacy,
}

/// A signature that has been read but not verified.
pub(crate) struct Signature<'a> {
    pub element: Element<'a>,
    pub method: SignatureMethod,
    pub key_info: Option<Element<'a>>,
    pub(super) strictness: Strictness,
    pub(super) signed_info: Element<'a>,
    pub(super) canonicalizer: Canonicalizer<'a>,
    pub(super) references: Vec<Reference<'a>>,
    pub value: Vec<u8>,
}

pub(super) struct Reference<'a> {
    /// `None` stands for the whole document.
    pub id: Option<&'a str>,
    pub enveloped: bool,
    /// Whether the digest is of the token that the target refers to (WS-Security §8.3).
    pub str_transform: bool,
    pub canonicalizer: Canonicalizer<'a>,
    pub digest: Digest,
    pub value: Vec<u8>,
}

impl<'a> Signature<'a> {
    pub fn read(element: Element<'a>, strictness: Strictness) -> Result<Self, SignatureError> {
        element.charge()?;
        let signed_info = element.required(DS, "SignedInfo")?;
        let named = signed_info.required(DS, "SignatureMethod")?;
        if let Some(length) = named.optional_text(DS, "HMACOutputLength")? {
            return Err(refused("HMACOutputLength", &length));
        }
        let uri = named.required_attribute("Algorithm")?;
        let method = SignatureMethod::from_uri(uri).ok_or_else(|| refused("signature algorithm", uri))?;
        if method.digest == Digest::Sha1 && strictness == Strictness::Current {
            return Err(SignatureError::Sha1(method.uri));
        }
        within(signed_info.all(DS, "Reference").count(), MAX_REFERENCES, "references in a signature")?;
        within(signed_info.span().len(), MAX_SIGNED_INFO_BYTES, "bytes in a SignedInfo")?;
        let references =
            signed_info.all(DS, "Reference").map(|reference| Reference::read(reference, strictness));
        let references = references.collect::<Result<Vec<_>, _>>()?;
        if references.is_empty() {
            return Err(signed_info.missing("Reference").into());
        }
        Ok(Self {
            element,
            method,
            key_info: element.optional(DS, "KeyInfo")?,
            strictness,
            signed_info,
            canonicalizer: canonicalizer(
                signed_info.required(DS, "CanonicalizationMethod")?,
                "canonicalisation",
            )?,
            references,
            value: element.required(DS, "SignatureValue")?.base64()?,
        })
    }
}

impl<'a> Reference<'a> {
    fn read(element: Element<'a>, strictness: Strictness) -> Result<Self, SignatureError> {
        let id = match element.required_attribute("URI")? {
            "" => None,
            uri => {
                let id = uri.strip_prefix('#').filter(|id| !id.is_empty() && !id.contains('('));
                Some(id.ok_or_else(|| SignatureError::ExternalReference(uri.into()))?)
            }
        };
        let mut transforms =
            element.optional(DS, "Transforms")?.into_iter().flat_map(Element::children).peekable();
        let enveloped =
            transforms.next_if(|transform| transform.attribute("Algorithm") == Some(ENVELOPED)).is_some();
        let through = transforms.next_if(|transform| transform.attribute("Algorithm") == Some(STR_TRANSFORM));
        let parameter = |transform: Element<'a>| {
            transform.required(WSSE, "TransformationParameters")?.required(DS, "CanonicalizationMethod")
        };
        let method = through.map(parameter).transpose()?.or_else(|| transforms.next());
        let method = method.map(|transform| canonicalizer(transform, "transform")).transpose()?;
        if let Some(further) = transforms.next() {
            return Err(refused(
                "transform after canonicalisation",
                further.required_attribute("Algorithm")?,
            ));
        }
        let uri = element.required(DS, "DigestMethod")?.required_attribute("Algorithm")?;
        let digest = Digest::from_uri(uri).ok_or_else(|| refused("digest", uri))?;
        if digest == Digest::Sha1 && strictness == Strictness::Current {
            return Err(SignatureError::Sha1(digest.uri()));
        }
        // Following a reference drops comments, whatever the transform says (XML Signature §4.4.3.3).
        let canonicalizer = method.unwrap_or_else(Canonicalizer::inclusive).without_comments();
        Ok(Self {
            id,
            enveloped,
            str_transform: through.is_some(),
            canonicalizer,
            digest,
            value: element.required(DS, "DigestValue")?.base64()?,
        })
    }
}

fn canonicalizer<'a>(method: Element<'a>, kind: &'static str) -> Result<Canonicalizer<'a>, SignatureError> {
    Canonicalizer::read(method)?
        .ok_or_else(|| refused(kind, method.attribute("Algorithm").unwrap_or_default()))
}
