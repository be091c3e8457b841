//! `xenc:EncryptedKey`. `rsa-1_5` is not among its algorithms: its padding lets anyone decrypt who may
//! send messages.

use super::{EncryptionError, cipher_value, refused, write_cipher_value};
use crate::crypto::{Digest, Oaep, OaepDigest};
use crate::xml::ns::{DS, XENC, XENC11};
use crate::xml::{Element, Writer, within};

const OAEP_MGF1P: &str = "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p";
const OAEP: &str = "http://www.w3.org/2009/xmlenc11#rsa-oaep";
/// An RSA key of 8192 bits gives 1024.
const MAX_RSA_BYTES: usize = 2048;
/// Each HMAC hashes a long key anew, and a derivation takes up to a hundred.
const MAX_WRAPPED_BYTES: usize = 256;
const MASKS: [(OaepDigest, &str); 2] = [
    (OaepDigest::Sha1, "http://www.w3.org/2009/xmlenc11#mgf1sha1"),
    (OaepDigest::Sha256, "http://www.w3.org/2009/xmlenc11#mgf1sha256"),
];
const KEY_WRAPS: [(usize, &str); 3] = [
    (32, "http://www.w3.org/2001/04/xmlenc#kw-aes256"),
    (24, "http://www.w3.org/2001/04/xmlenc#kw-aes192"),
    (16, "http://www.w3.org/2001/04/xmlenc#kw-aes128"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyTransport {
    Rsa(RsaTransport),
    /// AES key wrap under a key of this many bytes.
    Wrap(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RsaTransport {
    pub oaep: Oaep,
    /// XML Encryption 1.1's `rsa-oaep` rather than `rsa-oaep-mgf1p`.
    explicit_mgf: bool,
}

impl RsaTransport {
    pub const COMMON: Self = Self { oaep: Oaep::COMMON, explicit_mgf: false };
}

pub(crate) struct EncryptedKey<'a> {
    pub transport: KeyTransport,
    pub key_info: Option<Element<'a>>,
    pub value: Vec<u8>,
}

impl<'a> EncryptedKey<'a> {
    pub fn read(element: Element<'a>) -> Result<Self, EncryptionError> {
        element.charge()?;
        let method = element.required(XENC, "EncryptionMethod")?;
        let transport = match method.required_attribute("Algorithm")? {
            uri @ (OAEP_MGF1P | OAEP) => KeyTransport::Rsa(read_oaep(method, uri == OAEP)?),
            uri => {
                let wrap = KEY_WRAPS.into_iter().find(|known| known.1 == uri);
                KeyTransport::Wrap(wrap.ok_or_else(|| refused("key transport", uri))?.0)
            }
        };
        let value = cipher_value(element)?;
        let limit = if matches!(transport, KeyTransport::Rsa(_)) { MAX_RSA_BYTES } else { MAX_WRAPPED_BYTES };
        within(value.len(), limit, "bytes in an encrypted key")?;
        Ok(Self { transport, key_info: element.optional(DS, "KeyInfo")?, value })
    }
}

fn read_oaep(method: Element<'_>, explicit_mgf: bool) -> Result<RsaTransport, EncryptionError> {
    if method.optional_text(XENC, "OAEPparams")?.is_some_and(|label| !label.is_empty()) {
        return Err(refused("OAEP parameter", "OAEPparams"));
    }
    let uri = |ns, name| {
        method.optional(ns, name)?.map(|element| element.required_attribute("Algorithm")).transpose()
    };
    let digest = match uri(DS, "DigestMethod")?.map(|uri| (uri, Digest::from_uri(uri))) {
        None | Some((_, Some(Digest::Sha1))) => OaepDigest::Sha1,
        Some((_, Some(Digest::Sha256))) => OaepDigest::Sha256,
        Some((other, _)) => return Err(refused("OAEP digest", other)),
    };
    let mask = match uri(XENC11, "MGF")?.filter(|_| explicit_mgf) {
        None => OaepDigest::Sha1,
        Some(uri) => {
            MASKS.into_iter().find(|known| known.1 == uri).ok_or_else(|| refused("OAEP mask", uri))?.0
        }
    };
    Ok(RsaTransport { oaep: Oaep::new(digest, mask), explicit_mgf })
}

/// Writes a key that is already encrypted. `data_ids` name what it decrypts.
pub(crate) fn write_key(
    w: &mut Writer,
    id: Option<&str>,
    transport: KeyTransport,
    value: &[u8],
    key_info: impl FnOnce(&mut Writer),
    data_ids: &[&str],
) {
    w.tag(XENC, "EncryptedKey").optional_attr("Id", id).children(|w| {
        write_method(w, transport);
        w.tag(DS, "KeyInfo").children(key_info);
        write_cipher_value(w, value);
        if !data_ids.is_empty() {
            write_data_references(w, data_ids);
        }
    });
}

pub(crate) fn write_data_references(w: &mut Writer, ids: &[&str]) {
    w.tag(XENC, "ReferenceList").children(|w| {
        ids.iter().for_each(|id| w.tag(XENC, "DataReference").attr("URI", &format!("#{id}")).empty());
    });
}

fn write_method(w: &mut Writer, transport: KeyTransport) {
    let method = w.tag(XENC, "EncryptionMethod");
    match transport {
        KeyTransport::Wrap(bytes) => {
            method
                .attr(
                    "Algorithm",
                    KEY_WRAPS.into_iter().find(|known| known.0 == bytes).map_or("", |known| known.1),
                )
                .empty();
        }
        KeyTransport::Rsa(RsaTransport { oaep, explicit_mgf }) => {
            let mask = MASKS.into_iter().find(|known| known.0 == oaep.mask_digest() && explicit_mgf);
            method.attr("Algorithm", if mask.is_some() { OAEP } else { OAEP_MGF1P }).children(|w| {
                w.tag(DS, "DigestMethod").attr("Algorithm", Digest::from(oaep.digest()).uri()).empty();
                if let Some((_, uri)) = mask {
                    w.tag(XENC11, "MGF").attr("Algorithm", uri).empty();
                }
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml::Document;

    #[test]
    fn a_keys_length_is_bounded_for_each_transport() {
        let rsa = KeyTransport::Rsa(RsaTransport::COMMON);
        for (transport, limit) in [(rsa, MAX_RSA_BYTES), (KeyTransport::Wrap(32), MAX_WRAPPED_BYTES)] {
            let is_read = |bytes| {
                let xml = Writer::render(|w| write_key(w, None, transport, &vec![0; bytes], |_| {}, &[]));
                EncryptedKey::read(Document::parse(&xml).unwrap().root()).is_ok()
            };
            assert!(is_read(limit) && !is_read(limit + 1));
        }
    }
}
