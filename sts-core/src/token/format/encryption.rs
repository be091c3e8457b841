//! A token that is encrypted for its service, and that its subject can still bring back to us.
//!
//! The content key derives from the store's secret and a salt. The `Id` of the `EncryptedData` is
//! `_<salt>.<tag>`, where the tag authenticates the ciphertext: only what we encrypted is ever decrypted, so
//! AES-CBC gives no oracle. Tokens in circulation depend on this form.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use zeroize::Zeroizing;

use crate::crypto::{Cipher, Digest, Secret, secrets_equal};
use crate::domain::Secrets;
use crate::pki::Certificate;
use crate::sealed_state::random_name;
use crate::soap::{Fault, FaultCode};
use crate::xenc::{Content, EncryptedData, encrypt_element, write_ciphertext, write_key_for};
use crate::xml::ns::{SAML2, XENC};
use crate::xml::{Element, Writer};

/// For whom a token is encrypted.
pub(crate) struct Encryption<'a> {
    pub recipient: &'a Certificate,
    pub cipher: Cipher,
    /// With these, we can open it too.
    pub secrets: Option<&'a Secrets>,
}

impl Encryption<'_> {
    /// The `EncryptedData` of this assertion. `name_key` names the service's certificate.
    pub(super) fn apply(
        &self,
        assertion: &str,
        name_key: fn(&mut Writer, &Certificate),
    ) -> Result<String, Fault> {
        let Self { recipient, cipher, secrets } = *self;
        let Some(secrets) = secrets else {
            return Ok(encrypt_element(assertion, cipher, recipient, name_key)?);
        };
        let salt = random_name()?;
        let key = content_key(secrets, &salt)?;
        let value = key.encrypt(cipher, b"", assertion.as_bytes())?;
        let id = format!("_{salt}.{}", tag(secrets, &salt, cipher, &value)?);
        let key_info = write_key_for(&key, recipient, name_key)?;
        Ok(write_ciphertext(Some(&id), Content::Element, &value, cipher, key.bytes().len(), key_info))
    }
}

/// The assertion within `token`, if that is encrypted. One that we cannot open may still be good, so the
/// fault is no verdict on it.
pub(in crate::token) fn open(
    token: Element<'_>,
    secrets: &Secrets,
) -> Result<Option<Zeroizing<String>>, Fault> {
    let element = match token.is(SAML2, "EncryptedAssertion") {
        true => token.required(XENC, "EncryptedData")?,
        false if token.is(XENC, "EncryptedData") => token,
        false => return Ok(None),
    };
    let closed = || {
        let cause =
            "the token is encrypted, and not as this store has issued it: only its service can open it";
        Fault::new(FaultCode::InvalidRequest, cause)
    };
    let data = EncryptedData::read(element).map_err(|_| closed())?;
    let id = element.attribute("Id").and_then(|id| id.strip_prefix('_')?.split_once('.'));
    let (salt, stated) = id.ok_or_else(closed)?;
    if !secrets_equal(tag(secrets, salt, data.cipher, &data.value)?.as_bytes(), stated.as_bytes()) {
        return Err(closed());
    }
    data.decrypt(&content_key(secrets, salt)?).map(Some).map_err(|_| closed())
}

fn content_key(secrets: &Secrets, salt: &str) -> Result<Secret, Fault> {
    secrets.key_for(&["token content", salt])
}

fn tag(secrets: &Secrets, salt: &str, cipher: Cipher, ciphertext: &[u8]) -> Result<String, Fault> {
    let mode = if cipher == Cipher::Gcm { "gcm" } else { "cbc" };
    let key = secrets.key_for(&["token ciphertext", mode, salt])?;
    Ok(URL_SAFE_NO_PAD.encode(key.hmac(Digest::Sha256, ciphertext)))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::testing::{Party, TestStore};
    use crate::xml::Document;
    use crate::xml::value::to_base64;

    const ASSERTION: &str = "<Assertion>longer than one block of the cipher</Assertion>";

    #[test]
    fn only_the_very_ciphertext_that_we_made_is_opened() {
        let (secrets, service) = (Secrets::new(Arc::new(TestStore::default())), Party::rsa("service"));
        let opened = |xml: &str| {
            open(Document::parse(xml).unwrap().root(), &secrets).map(|it| it.unwrap().to_string())
        };
        for cipher in [Cipher::Gcm, Cipher::Cbc] {
            let for_service = Encryption { recipient: &service.certificate, cipher, secrets: None };
            let xml =
                Encryption { secrets: Some(&secrets), ..for_service }.apply(ASSERTION, |_, _| {}).unwrap();
            assert_eq!(opened(&xml).unwrap(), ASSERTION);

            let foreign = opened(&for_service.apply(ASSERTION, |_, _| {}).unwrap()).unwrap_err();
            assert_eq!(foreign.code, FaultCode::InvalidRequest);
            let value = EncryptedData::read(Document::parse(&xml).unwrap().root()).unwrap().value;
            for position in 0..value.len() {
                let mut changed = value.clone();
                changed[position] ^= 1;
                assert_eq!(
                    opened(&xml.replace(&to_base64(&value), &to_base64(&changed))).unwrap_err(),
                    foreign
                );
            }
        }
    }
}
