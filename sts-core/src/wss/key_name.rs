//! Reads which key a `ds:KeyInfo` or a `wsse:SecurityTokenReference` names. Nothing is trusted here.

use der::asn1::AnyRef;
use der::{Decode, Encode};

use super::Security;
use crate::crypto::{Digest, PublicKey};
use crate::dsig::key_info;
use crate::pki::{Certificate, CertificateName};
use crate::saml::is_assertion;
use crate::soap::{Fault, FaultCode};
use crate::xenc::EncryptedKey;
use crate::xml::ns::{DS, WSSE, XENC};
use crate::xml::{Element, XmlError, check_id, within};

pub(super) const BASE64: &str =
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-soap-message-security-1.0#Base64Binary";
pub(super) const X509: &str =
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-x509-token-profile-1.0#X509v3";
pub(super) const THUMBPRINT: &str =
    "http://docs.oasis-open.org/wss/oasis-wss-soap-message-security-1.1#ThumbprintSHA1";

const MAX_BINARY_TOKEN_BYTES: usize = 64 << 10;
/// A thumbprint, a key identifier or a serial number.
const MAX_IDENTIFIER_BYTES: usize = 256;
/// Each byte of the longest name may be written as three.
const MAX_ISSUER_BYTES: usize = 12 << 10;

/// A certificate as a message gives it.
#[derive(Clone, Debug)]
pub(crate) enum PresentedCertificate {
    Whole(Vec<u8>),
    Named(CertificateName),
}

pub(super) enum KeyName<'a> {
    Certificate(PresentedCertificate),
    /// A key that says nothing about its owner.
    Bare(PublicKey),
    /// An assertion, an `EncryptedKey` or a `DerivedKeyToken`.
    Token(Element<'a>),
    /// An ID that no token of the header has.
    Absent(String),
}

impl PresentedCertificate {
    pub fn is(&self, certificate: &Certificate) -> bool {
        match self {
            Self::Whole(der) => der == certificate.der(),
            Self::Named(name) => name.matches(certificate),
        }
    }

    /// Its key in the cache of credentials. It cannot collide with another form's, or with a token's text.
    pub(super) fn identifier(&self) -> Vec<u8> {
        match self {
            Self::Whole(der) => [b"\0", der.as_slice()].concat(),
            Self::Named(name) => format!("{name:?}").into_bytes(),
        }
    }

    /// The key under which a directory finds the certificates that may match.
    pub fn lookup_key(&self) -> String {
        match self {
            Self::Whole(der) => CertificateName::Thumbprint(Digest::Sha1.of(der)).lookup_key(),
            Self::Named(name) => name.lookup_key(),
        }
    }
}

impl std::fmt::Display for PresentedCertificate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Whole(der) => match Certificate::describe(der) {
                Ok(description) => write!(f, "the certificate of {description}"),
                Err(error) => write!(f, "an unreadable certificate ({error})"),
            },
            Self::Named(name) => write!(f, "the certificate with {name}"),
        }
    }
}

impl<'a> KeyName<'a> {
    /// `holder` is a `KeyInfo`, or another element with a reference in it.
    pub fn read(holder: Element<'a>, security: Option<Security<'a>>) -> Result<Self, Fault> {
        holder.charge().map_err(Fault::insecure)?;
        let reference = holder.optional(WSSE, "SecurityTokenReference").map_err(Fault::insecure)?;
        Self::within(reference.unwrap_or(holder), security)
    }

    /// `holder` is the direct parent of the name.
    pub fn within(holder: Element<'a>, security: Option<Security<'a>>) -> Result<Self, Fault> {
        let is_name = |child: &Element<'_>| !child.is(DS, "KeyName");
        let name = holder
            .children()
            .find(is_name)
            .ok_or_else(|| unavailable(format_args!("{} names no key", holder.name())))?;
        let base64 = || identifier(name).map_err(Fault::insecure);
        let named = |name| Ok(Self::Certificate(PresentedCertificate::Named(name)));
        if name.is(WSSE, "KeyIdentifier") {
            match kind(name) {
                "ThumbprintSHA1" => named(CertificateName::Thumbprint(base64()?)),
                "X509SubjectKeyIdentifier" => named(CertificateName::KeyIdentifier(base64()?)),
                "X509v3" => Ok(Self::Certificate(PresentedCertificate::Whole(
                    name.base64().map_err(Fault::insecure)?,
                ))),
                "SAMLID" | "SAMLAssertionID" => Self::by_id(&name.trimmed(), security),
                "EncryptedKeySHA1" => by_cipher_digest(&base64()?, security).map(Self::Token),
                other => Err(unsupported(format_args!("a KeyIdentifier of the type {other:?}"))),
            }
        } else if name.is(WSSE, "Reference") || name.is(DS, "RetrievalMethod") {
            let uri = name.required_attribute("URI").map_err(Fault::insecure)?;
            Self::by_id(uri.strip_prefix('#').unwrap_or(uri), security)
        } else if name.is(WSSE, "Embedded") {
            Self::of_token(name.only_child().map_err(Fault::insecure)?)
        } else if name.is(DS, "X509Data") {
            x509_data(name).map(Self::Certificate).map_err(Fault::insecure)
        } else if name.is(DS, "KeyValue") {
            key_info::public_key(holder)?.map(Self::Bare).ok_or_else(|| unavailable("KeyValue is empty"))
        } else {
            Self::of_token(name)
        }
    }

    fn by_id(id: &str, security: Option<Security<'a>>) -> Result<Self, Fault> {
        check_id(id).map_err(Fault::insecure)?;
        let mut found =
            security.into_iter().flat_map(|security| security.0.children()).filter(|token| token.has_id(id));
        match (found.next(), found.next()) {
            (Some(token), None) => Self::of_token(token),
            (None, _) => Ok(Self::Absent(id.into())),
            _ => Err(Fault::insecure(XmlError::AmbiguousId(id.into()))),
        }
    }

    fn of_token(token: Element<'a>) -> Result<Self, Fault> {
        if token.is(WSSE, "BinarySecurityToken") {
            return certificate_of(token).map(|der| Self::Certificate(PresentedCertificate::Whole(der)));
        }
        if is_assertion(token) || token.is(XENC, "EncryptedKey") || token.name() == "DerivedKeyToken" {
            return Ok(Self::Token(token));
        }
        Err(unsupported(format_args!("a key in a {}", token.name())))
    }
}

/// The certificate of a `BinarySecurityToken`. A PKIPath ends with it.
pub(super) fn certificate_of(token: Element<'_>) -> Result<Vec<u8>, Fault> {
    let bytes = within(token.span().len(), MAX_BINARY_TOKEN_BYTES, "bytes in a BinarySecurityToken")
        .and_then(|()| token.charge())
        .and_then(|()| token.base64())
        .map_err(Fault::insecure)?;
    match kind(token) {
        "X509v3" | "X509v1" => Ok(bytes),
        "X509PKIPathv1" => {
            let last = Vec::<AnyRef<'_>>::from_der(&bytes).ok().and_then(|path| path.last()?.to_der().ok());
            last.ok_or_else(|| Fault::insecure("the PKIPath cannot be read"))
        }
        other => Err(unsupported(format_args!("a BinarySecurityToken of the type {other:?}"))),
    }
}

/// The end of a `ValueType`: clients disagree on which version's URI precedes it.
fn kind(element: Element<'_>) -> &str {
    element.attribute("ValueType").unwrap_or_default().rsplit('#').next().unwrap_or_default()
}

fn identifier(element: Element<'_>) -> Result<Vec<u8>, XmlError> {
    let bytes = element.base64()?;
    within(bytes.len(), MAX_IDENTIFIER_BYTES, "bytes in a key identifier").map(|()| bytes)
}

fn x509_data(data: Element<'_>) -> Result<PresentedCertificate, XmlError> {
    if let Some(certificate) = data.all(DS, "X509Certificate").next() {
        return certificate.base64().map(PresentedCertificate::Whole);
    }
    if let Some(element) = data.optional(DS, "X509SKI")? {
        return Ok(PresentedCertificate::Named(CertificateName::KeyIdentifier(identifier(element)?)));
    }
    let pair = data.required(DS, "X509IssuerSerial")?;
    let text = |name, limit, what| {
        let text = pair.required(DS, name)?.trimmed();
        within(text.len(), limit, what).map(|()| text.into_owned())
    };
    Ok(PresentedCertificate::Named(CertificateName::IssuerSerial {
        issuer: text("X509IssuerName", MAX_ISSUER_BYTES, "bytes in an issuer's name")?,
        serial: text("X509SerialNumber", MAX_IDENTIFIER_BYTES, "digits in a serial number")?,
    }))
}

fn by_cipher_digest<'a>(digest: &[u8], security: Option<Security<'a>>) -> Result<Element<'a>, Fault> {
    let mut keys = security.into_iter().flat_map(|security| security.0.all(XENC, "EncryptedKey"));
    let found =
        keys.find(|&key| EncryptedKey::read(key).is_ok_and(|key| Digest::Sha1.of(&key.value) == digest));
    found.ok_or_else(|| unavailable("no EncryptedKey of this message has the EncryptedKeySHA1"))
}

pub(super) fn unavailable(cause: impl std::fmt::Display) -> Fault {
    Fault::new(FaultCode::SecurityTokenUnavailable, cause)
}

fn unsupported(what: impl std::fmt::Display) -> Fault {
    Fault::new(FaultCode::UnsupportedSecurityToken, format!("{what} is not supported"))
}
