//! Keys and elements encrypted for the holder of a certificate, outside a Security header.

use super::{Content, KeyTransport, RsaTransport, write_data, write_key};
use crate::crypto::{Cipher, KeyError, Oaep, Secret};
use crate::pki::Certificate;
use crate::xml::Writer;

/// An `xenc:EncryptedKey` that only `recipient` can open. `key_info` names the certificate.
pub(crate) fn write_key_for(
    key: &Secret,
    recipient: &Certificate,
    key_info: fn(&mut Writer, &Certificate),
) -> Result<impl FnOnce(&mut Writer), KeyError> {
    let value = recipient.encryption_key().map_err(KeyError::Unusable)?.encrypt(Oaep::COMMON, key)?;
    Ok(move |w: &mut Writer| {
        write_key(w, None, KeyTransport::Rsa(RsaTransport::COMMON), &value, |w| key_info(w, recipient), &[])
    })
}

/// An `xenc:EncryptedData` that carries its own key.
pub(crate) fn encrypt_element(
    element: &str,
    cipher: Cipher,
    recipient: &Certificate,
    key_info: fn(&mut Writer, &Certificate),
) -> Result<String, KeyError> {
    let key = Secret::random(32)?;
    write_data(None, Content::Element, element, cipher, &key, write_key_for(&key, recipient, key_info)?)
}
