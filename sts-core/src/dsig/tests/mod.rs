//! A signer for tests. It fills in any template, so it also makes the signatures that ours never would.

mod detached;
mod enveloped;
mod keys;
mod reading;

use openssl::ecdsa::EcdsaSig;
use openssl::hash::{MessageDigest, hash};
use openssl::pkey::PKey;
use openssl::rsa::Padding;
use openssl::sign::{RsaPssSaltlen, Signer};

use super::{ENVELOPED, SignatureError, refused};
use crate::crypto::Digest;
use crate::testing::Party;
use crate::xml::c14n::{Canonicalizer, EXCLUSIVE};
use crate::xml::ns::{self, DS};
use crate::xml::value::to_base64;
use crate::xml::{Document, Element, Writer, XmlError};

const MORE: &str = "http://www.w3.org/2001/04/xmldsig-more#";
const RSA_SHA1: &str = "http://www.w3.org/2000/09/xmldsig#rsa-sha1";
pub(crate) const HMAC_SHA1: &str = "http://www.w3.org/2000/09/xmldsig#hmac-sha1";

#[derive(Clone, Copy)]
pub(crate) enum Key<'a> {
    Of(&'a Party),
    Hmac(&'a [u8]),
}

impl Key<'_> {
    /// The URI of its algorithm with SHA-256.
    pub fn method(self) -> String {
        match self {
            Self::Of(party) if party.key.rsa().is_ok() => format!("{MORE}rsa-sha256"),
            Self::Of(_) => format!("{MORE}ecdsa-sha256"),
            Self::Hmac(_) => format!("{MORE}hmac-sha256"),
        }
    }

    /// Takes only the digest and the padding from `method`, so a key can sign under another kind's name.
    fn sign(self, method: &str, data: &[u8]) -> Vec<u8> {
        let key = match self {
            Self::Of(party) => party.key.clone(),
            Self::Hmac(secret) => PKey::hmac(secret).unwrap(),
        };
        let mut signer = Signer::new(digest_in(method), &key).unwrap();
        if method.ends_with("MGF1") {
            signer.set_rsa_padding(Padding::PKCS1_PSS).unwrap();
            signer.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH).unwrap();
        }
        let value = signer.sign_oneshot_to_vec(data).unwrap();
        if key.ec_key().is_err() {
            return value;
        }
        let value = EcdsaSig::from_der(&value).unwrap();
        [value.r(), value.s()].map(|half| half.to_vec_padded(32).unwrap()).concat()
    }
}

fn digest_in(uri: &str) -> MessageDigest {
    let name = ["sha1", "sha256", "sha384", "sha512"].into_iter().find(|name| uri.contains(name));
    MessageDigest::from_name(name.unwrap()).unwrap()
}

/// `content` in a root element `name` that declares the prefixes of these tests.
pub(crate) fn declared(name: &str, content: &str) -> String {
    let used =
        [DS, ns::XENC, ns::XENC11, ns::SAML1, ns::SAML2, ns::SOAP12, ns::WSA, ns::WSSE, ns::WSU, ns::WSC];
    let declarations = used.map(|ns| format!(" xmlns:{}='{}'", ns.prefix, ns.uri)).concat();
    format!("<{name}{declarations}>{content}</{name}>")
}

pub(crate) fn document(content: &str) -> String {
    declared("root", content)
}

/// Replaces the first `from`, which must be there.
#[track_caller]
pub(crate) fn edit(text: &str, from: &str, to: &str) -> String {
    assert!(text.contains(from), "{from} is not in {text}");
    text.replacen(from, to, 1)
}

/// The text of the element with this ID, or else of the first with this local name.
pub(crate) fn source(text: &str, id_or_name: &str) -> String {
    let document = Document::parse(text).unwrap();
    let found = document.root().find_id(id_or_name).unwrap_or_else(|_| first(&document, id_or_name));
    text.get(found.span()).unwrap().into()
}

pub(crate) fn first<'a>(document: &'a Document<'_>, name: &str) -> Element<'a> {
    document.root().descendants().find(|element| element.name() == name).unwrap()
}

pub(crate) fn x509_data(party: &Party) -> String {
    Writer::render(|w| super::key_info::write_certificate(w, &party.certificate))
}

pub(crate) fn key_value(party: &Party) -> String {
    Writer::render(|w| super::key_info::write_key_value(w, party.certificate.public_key()))
}

/// A reference whose digest [`sign`] fills in.
pub(crate) fn reference(uri: &str, transforms: &[&str]) -> String {
    let transforms: String =
        transforms.iter().map(|uri| format!("<ds:Transform Algorithm='{uri}'/>")).collect();
    format!(
        "<ds:Reference URI='{uri}'><ds:Transforms>{transforms}</ds:Transforms>\
         <ds:DigestMethod Algorithm='{}'/><ds:DigestValue/></ds:Reference>",
        Digest::Sha256.uri()
    )
}

pub(crate) fn references(ids: &[&str]) -> String {
    ids.iter().map(|id| reference(&format!("#{id}"), &[EXCLUSIVE])).collect()
}

pub(crate) fn enveloped_reference(id: &str) -> String {
    reference(&format!("#{id}"), &[ENVELOPED, EXCLUSIVE])
}

/// A reference through the STR-Transform, to a token whose canonical form is `token`.
pub(crate) fn token_reference(id: &str, token: &str) -> String {
    let transform = format!(
        "<ds:Transforms><ds:Transform Algorithm='http://docs.oasis-open.org/wss/2004/01/\
         oasis-200401-wss-soap-message-security-1.0#STR-Transform'><wsse:TransformationParameters>\
         <ds:CanonicalizationMethod Algorithm='{EXCLUSIVE}'/></wsse:TransformationParameters></ds:Transform>"
    );
    let reference = edit(&reference(&format!("#{id}"), &[]), "<ds:Transforms>", &transform);
    fill(&reference, "DigestValue", &openssl::sha::sha256(token.as_bytes()))
}

/// A signature whose value [`sign`] fills in.
pub(crate) fn template(method: &str, references: &str, key_info: &str) -> String {
    format!(
        "<ds:Signature><ds:SignedInfo><ds:CanonicalizationMethod Algorithm='{EXCLUSIVE}'/>\
         <ds:SignatureMethod Algorithm='{method}'/>{references}</ds:SignedInfo><ds:SignatureValue/>\
         <ds:KeyInfo>{key_info}</ds:KeyInfo></ds:Signature>"
    )
}

/// Completes the one template in `text`.
pub(crate) fn sign(text: &str, key: Key<'_>) -> String {
    let mut text = text.to_owned();
    while text.contains("<ds:DigestValue/>") {
        text = fill(&text, "DigestValue", &next_digest(&text));
    }
    let document = Document::parse(&text).unwrap();
    let signed_info = parent_of_empty(&document, "SignatureValue").required(DS, "SignedInfo").unwrap();
    let child = |name| signed_info.required(DS, name).unwrap();
    let canonicalizer = Canonicalizer::read(child("CanonicalizationMethod")).unwrap().unwrap();
    let data = canonicalizer.render(signed_info, None).unwrap();
    let value = key.sign(child("SignatureMethod").attribute("Algorithm").unwrap(), data.as_bytes());
    fill(&text, "SignatureValue", &value)
}

fn next_digest(text: &str) -> Vec<u8> {
    let document = Document::parse(text).unwrap();
    let (root, reference) = (document.root(), parent_of_empty(&document, "DigestValue"));
    let transforms = || reference.required(DS, "Transforms").unwrap().children();
    let is_enveloped = transforms().any(|transform| transform.attribute("Algorithm") == Some(ENVELOPED));
    let omitted = reference.ancestors().nth(2).filter(|_| is_enveloped);
    let method = transforms().find_map(|transform| Canonicalizer::read(transform).unwrap());
    let method = method.unwrap_or_else(Canonicalizer::inclusive).without_comments();
    let canonical = match reference.attribute("URI").unwrap().strip_prefix('#') {
        Some(id) => method.render(root.find_id(id).unwrap(), omitted),
        None => method.render_document(root, omitted),
    };
    let digest = digest_in(reference.required(DS, "DigestMethod").unwrap().attribute("Algorithm").unwrap());
    hash(digest, canonical.unwrap().as_bytes()).unwrap().to_vec()
}

fn parent_of_empty<'a>(document: &'a Document<'_>, name: &str) -> Element<'a> {
    document
        .root()
        .descendants()
        .find(|it| it.is(DS, name) && it.text().is_empty())
        .unwrap()
        .parent()
        .unwrap()
}

fn fill(text: &str, name: &str, value: &[u8]) -> String {
    edit(text, &format!("<ds:{name}/>"), &format!("<ds:{name}>{}</ds:{name}>", to_base64(value)))
}

/// Changes the bytes in the first element `name`, which holds base64.
pub(crate) fn with_value(text: &str, name: &str, change: impl FnOnce(&mut Vec<u8>)) -> String {
    let document = Document::parse(text).unwrap();
    let element = first(&document, name);
    let mut value = element.base64().unwrap();
    change(&mut value);
    edit(text, &element.text(), &to_base64(&value))
}

pub(crate) fn missing<E: From<XmlError>>(parent: &str, child: &str) -> E {
    XmlError::Missing { parent: parent.into(), child: child.into() }.into()
}

pub(crate) fn repeated<E: From<XmlError>>(parent: &str, child: &str) -> E {
    XmlError::Repeated { parent: parent.into(), child: child.into() }.into()
}

fn ambiguous(id: &str) -> SignatureError {
    XmlError::AmbiguousId(id.into()).into()
}

fn changed(what: &str) -> SignatureError {
    SignatureError::Digest(what.into())
}
