//! Secret keys: AES as XML Encryption uses it, key wrap, HMAC and P_SHA1.

use std::fmt;
use std::sync::LazyLock;

use openssl::aes::{self, AesKey};
use openssl::cipher::{self, CipherRef};
use openssl::cipher_ctx::CipherCtx;
use zeroize::Zeroizing;

use super::{Digest, KeyError, random};

const GCM_TAG: usize = 16;
const BLOCK: usize = 16;

/// Fetched once, since OpenSSL would otherwise look each up on every use.
static AES: LazyLock<[[Option<cipher::Cipher>; 3]; 2]> = LazyLock::new(|| {
    ["GCM", "CBC"].map(|mode| {
        [128, 192, 256].map(|bits| cipher::Cipher::fetch(None, &format!("AES-{bits}-{mode}"), None).ok())
    })
});

/// A mode of AES.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cipher {
    /// AES-GCM, which also detects changes.
    Gcm,
    /// AES-CBC, for software that knows nothing newer.
    Cbc,
}

/// Key material that is erased when dropped.
#[derive(Clone)]
pub(crate) struct Secret(pub Zeroizing<Vec<u8>>);

impl Secret {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(Zeroizing::new(bytes))
    }

    pub fn random(length: usize) -> Result<Self, KeyError> {
        let mut secret = Self::new(vec![0; length]);
        super::fill_randomly(&mut secret.0)?;
        Ok(secret)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// RFC 2104 over OpenSSL's digests: its own HMAC interface costs more to set up than to run.
    pub fn hmac(&self, digest: Digest, data: &[u8]) -> Vec<u8> {
        let block = if matches!(digest, Digest::Sha1 | Digest::Sha256) { 64 } else { 128 };
        let hashed = (self.0.len() > block).then(|| Zeroizing::new(digest.of(&self.0)));
        let key = hashed.as_ref().unwrap_or(&self.0);
        let round = |pad: u8, data: &[u8]| {
            let mut input = Zeroizing::new(Vec::with_capacity(block + data.len()));
            input.extend(key.iter().chain([&0].into_iter().cycle()).take(block).map(|byte| byte ^ pad));
            input.extend_from_slice(data);
            digest.of(&input)
        };
        round(0x5C, &round(0x36, data))
    }

    /// `length` bytes of TLS 1.0's P_SHA1 (RFC 2246 §5), from `offset` on.
    pub fn p_sha1(&self, seed: &[u8], offset: usize, length: usize) -> Self {
        let mut output = Zeroizing::new(Vec::with_capacity(offset + length + 20));
        let mut chain = Zeroizing::new(seed.to_vec());
        while output.len() < offset + length {
            chain = Zeroizing::new(self.hmac(Digest::Sha1, &chain));
            output.extend_from_slice(&Zeroizing::new(self.hmac(Digest::Sha1, &[&chain, seed].concat())));
        }
        Self::new(output.get(offset..offset + length).unwrap_or_default().to_vec())
    }

    /// The nonce or IV, the ciphertext, and for GCM the tag. Only GCM binds `associated`.
    pub fn encrypt(&self, cipher: Cipher, associated: &[u8], plain: &[u8]) -> Result<Vec<u8>, KeyError> {
        let (aes, mut context) = (self.aes(cipher).ok_or_else(not_aes)?, CipherCtx::new()?);
        let mut sealed = Vec::with_capacity(plain.len() + 3 * BLOCK);
        sealed.extend(random::<BLOCK>()?.iter().take(aes.iv_length()));
        context.encrypt_init(Some(aes), Some(&self.0), Some(&sealed))?;
        if cipher == Cipher::Gcm {
            context.cipher_update(associated, None)?;
        }
        context.cipher_update_vec(plain, &mut sealed)?;
        context.cipher_final_vec(&mut sealed)?;
        if cipher == Cipher::Gcm {
            let mut tag = [0; GCM_TAG];
            context.tag(&mut tag)?;
            sealed.extend(tag);
        }
        Ok(sealed)
    }

    pub fn decrypt(&self, cipher: Cipher, associated: &[u8], data: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (aes, mut context) = (self.aes(cipher)?, CipherCtx::new().ok()?);
        let (iv, sealed) = data.split_at_checked(aes.iv_length())?;
        context.decrypt_init(Some(aes), Some(&self.0), Some(iv)).ok()?;
        // Large enough never to move, which would leave a copy behind.
        let mut plain = Zeroizing::new(Vec::with_capacity(sealed.len() + 2 * BLOCK));
        if cipher == Cipher::Gcm {
            let (sealed, tag) = sealed.split_last_chunk::<GCM_TAG>()?;
            context.cipher_update(associated, None).ok()?;
            context.cipher_update_vec(sealed, &mut plain).ok()?;
            context.set_tag(tag).ok()?;
            return context.cipher_final_vec(&mut plain).ok().map(|_| plain);
        }
        // XML Encryption fixes only the last byte of its padding, so PKCS#7's check would be wrong.
        context.set_padding(false);
        let length =
            context.cipher_update_vec(sealed, &mut plain).ok().filter(|&length| length == sealed.len())?;
        let padding = usize::from(*plain.get(length.checked_sub(1)?)?);
        plain.truncate(length.checked_sub(padding).filter(|_| (1..=BLOCK).contains(&padding))?);
        Some(plain)
    }

    /// AES key wrap (RFC 3394).
    pub fn wrap(&self, key: &Self) -> Result<Vec<u8>, KeyError> {
        let mut wrapped = vec![0; key.0.len() + 8];
        let wrapping = AesKey::new_encrypt(&self.0).map_err(|_| not_aes())?;
        aes::wrap_key(&wrapping, None, &mut wrapped, &key.0).map_err(|_| not_aes())?;
        Ok(wrapped)
    }

    pub fn unwrap(&self, wrapped: &[u8]) -> Option<Self> {
        let length = wrapped.len().checked_sub(8).filter(|length| *length >= 16 && length % 8 == 0)?;
        let mut key = Self::new(vec![0; length]);
        aes::unwrap_key(&AesKey::new_decrypt(&self.0).ok()?, None, &mut key.0, wrapped).ok()?;
        Some(key)
    }

    fn aes(&self, cipher: Cipher) -> Option<&'static CipherRef> {
        let size = [16, 24, 32].iter().position(|bytes| *bytes == self.0.len())?;
        AES.get(usize::from(cipher == Cipher::Cbc))?.get(size)?.as_deref()
    }
}

fn not_aes() -> KeyError {
    KeyError::Unusable("the key's size is not one of AES's".into())
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

#[cfg(test)]
mod tests {
    use openssl::hash::MessageDigest;
    use openssl::pkey::PKey;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(128))]
        #[test]
        fn hmac_agrees_with_openssl(key in prop::collection::vec(any::<u8>(), 1..200), data: Vec<u8>) {
            for digest in [Digest::Sha1, Digest::Sha256, Digest::Sha384, Digest::Sha512] {
                let (theirs, md) = (PKey::hmac(&key).unwrap(), MessageDigest::from_nid(digest.md().type_()).unwrap());
                let expected = openssl::sign::Signer::new(md, &theirs).unwrap().sign_oneshot_to_vec(&data).unwrap();
                prop_assert_eq!(Secret::new(key.clone()).hmac(digest, &data), expected);
            }
        }

        #[test]
        fn only_what_was_encrypted_comes_back(data: Vec<u8>) {
            let key = Secret::new(vec![7; 32]);
            for cipher in [Cipher::Gcm, Cipher::Cbc] {
                let sealed = key.encrypt(cipher, b"", &data).unwrap();
                prop_assert_eq!(&*key.decrypt(cipher, b"", &sealed).unwrap(), &data);
                prop_assert!(key.decrypt(cipher, b"", &sealed[1..]).is_none());
            }
            prop_assert!(key.decrypt(Cipher::Gcm, b"b", &key.encrypt(Cipher::Gcm, b"a", &data).unwrap()).is_none());
            prop_assert!(key.unwrap(&data).is_none());
        }
    }
}
