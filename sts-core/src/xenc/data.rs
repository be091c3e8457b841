//! `xenc:EncryptedData`.

use zeroize::Zeroizing;

use super::{EncryptionError, cipher_value, refused, write_cipher_value};
use crate::crypto::{Cipher, KeyError, Secret};
use crate::xml::ns::{DS, XENC};
use crate::xml::{self, Element, Writer};

const CIPHERS: [(Cipher, usize, &str); 6] = [
    (Cipher::Gcm, 32, "http://www.w3.org/2009/xmlenc11#aes256-gcm"),
    (Cipher::Gcm, 24, "http://www.w3.org/2009/xmlenc11#aes192-gcm"),
    (Cipher::Gcm, 16, "http://www.w3.org/2009/xmlenc11#aes128-gcm"),
    (Cipher::Cbc, 32, "http://www.w3.org/2001/04/xmlenc#aes256-cbc"),
    (Cipher::Cbc, 24, "http://www.w3.org/2001/04/xmlenc#aes192-cbc"),
    (Cipher::Cbc, 16, "http://www.w3.org/2001/04/xmlenc#aes128-cbc"),
];

/// What the plaintext replaces.
#[derive(Clone, Copy)]
pub(crate) enum Content {
    Element,
    Children,
}

pub(crate) struct EncryptedData<'a> {
    pub element: Element<'a>,
    pub cipher: Cipher,
    pub key_bytes: usize,
    pub key_info: Option<Element<'a>>,
    pub value: Vec<u8>,
}

impl<'a> EncryptedData<'a> {
    pub fn read(element: Element<'a>) -> Result<Self, EncryptionError> {
        let uri = element.required(XENC, "EncryptionMethod")?.required_attribute("Algorithm")?;
        let (cipher, key_bytes, _) =
            CIPHERS.into_iter().find(|known| known.2 == uri).ok_or_else(|| refused("cipher", uri))?;
        Ok(Self {
            element,
            cipher,
            key_bytes,
            key_info: element.optional(DS, "KeyInfo")?,
            value: cipher_value(element)?,
        })
    }

    /// The plaintext, which closes every element that it opens and no other. It must be parsed where the
    /// ciphertext stood, since it may use the namespaces declared around it.
    pub fn decrypt(&self, key: &Secret) -> Result<Zeroizing<String>, String> {
        let plain = (key.bytes().len() == self.key_bytes)
            .then(|| key.decrypt(self.cipher, b"", &self.value))
            .flatten();
        let plain = plain.ok_or("the data does not decrypt with its key")?;
        // The IV gives a forger a single CBC block of their choice, and with it a way to test guesses.
        if plain.len() <= 16 {
            return Err("the decrypted data is too short to be a message part".into());
        }
        // The parser's message could quote plaintext.
        xml::decode_fragment(&plain)
            .map(Zeroizing::new)
            .map_err(|_| "the decrypted data is not well-formed XML".into())
    }
}

/// Encrypts `plain`, which should declare every namespace that it uses.
pub(crate) fn write_data(
    id: Option<&str>,
    content: Content,
    plain: &str,
    cipher: Cipher,
    key: &Secret,
    key_info: impl FnOnce(&mut Writer),
) -> Result<String, KeyError> {
    let value = key.encrypt(cipher, b"", plain.as_bytes())?;
    Ok(write_ciphertext(id, content, &value, cipher, key.bytes().len(), key_info))
}

/// An `EncryptedData` around what has been encrypted with a key of `key_bytes`.
pub(crate) fn write_ciphertext(
    id: Option<&str>,
    content: Content,
    value: &[u8],
    cipher: Cipher,
    key_bytes: usize,
    key_info: impl FnOnce(&mut Writer),
) -> String {
    let uri = CIPHERS
        .into_iter()
        .find(|known| (known.0, known.1) == (cipher, key_bytes))
        .map_or("", |known| known.2);
    let kind = match content {
        Content::Element => "http://www.w3.org/2001/04/xmlenc#Element",
        Content::Children => "http://www.w3.org/2001/04/xmlenc#Content",
    };
    Writer::render(|w| {
        w.reserve(value.len() / 3 * 4 + 2048);
        w.tag(XENC, "EncryptedData").optional_attr("Id", id).attr("Type", kind).children(|w| {
            w.tag(XENC, "EncryptionMethod").attr("Algorithm", uri).empty();
            w.tag(DS, "KeyInfo").children(key_info);
            write_cipher_value(w, value);
        });
    })
}
