//! XML Encryption, in the narrow profile that WS-Security and SAML need.

mod data;
mod key;
mod recipient;

pub(crate) use data::{Content, EncryptedData, write_ciphertext, write_data};
pub(crate) use key::{EncryptedKey, KeyTransport, RsaTransport, write_data_references, write_key};
pub(crate) use recipient::{encrypt_element, write_key_for};

use crate::xml::ns::XENC;
use crate::xml::{Element, XmlError};

/// Why encrypted data or an encrypted key is refused before any key is used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum EncryptionError {
    #[error(transparent)]
    Xml(#[from] XmlError),
    #[error("the {kind} {uri} is not accepted")]
    Algorithm { kind: &'static str, uri: String },
}

fn refused(kind: &'static str, uri: &str) -> EncryptionError {
    EncryptionError::Algorithm { kind, uri: uri.into() }
}

/// A `CipherReference` is never followed.
fn cipher_value(element: Element<'_>) -> Result<Vec<u8>, XmlError> {
    element.required(XENC, "CipherData")?.required(XENC, "CipherValue")?.base64()
}

fn write_cipher_value(w: &mut crate::xml::Writer, value: &[u8]) {
    w.tag(XENC, "CipherData").children(|w| w.tag(XENC, "CipherValue").base64(value));
}

#[cfg(test)]
mod tests;
