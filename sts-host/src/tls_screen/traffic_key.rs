//! The key under which the other side of TLS 1.3 sends its certificates (RFC 8446, 5.2 and 7.3).

use std::sync::{Arc, LazyLock, OnceLock};

use data_encoding::HEXLOWER_PERMISSIVE;
use openssl::error::ErrorStack;
use openssl::ex_data::Index;
use openssl::md::{Md, MdRef};
use openssl::nid::Nid;
use openssl::pkey::Id;
use openssl::pkey_ctx::{HkdfMode, PkeyCtx};
use openssl::ssl::{Ssl, SslContextBuilder, SslRef};
use openssl::symm::{Cipher, decrypt_aead};
use zeroize::Zeroizing;

/// The suites of TLS 1.3 whose records we can open. They are also OpenSSL's defaults.
pub const READABLE_SUITES: &str =
    "TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256";

const IV_BYTES: usize = 12;
const TAG_BYTES: usize = 16;

/// Empty until OpenSSL has the secret, and then `None` if no key could be derived from it.
pub type Expected = Arc<OnceLock<Option<TrafficKey>>>;

static SLOT: LazyLock<Result<Index<Ssl, Expected>, ErrorStack>> = LazyLock::new(Ssl::new_ex_index);

pub struct TrafficKey {
    cipher: Cipher,
    key: Zeroizing<Vec<u8>>,
    iv: Zeroizing<Vec<u8>>,
}

/// Where this connection's key will be, if its context shares it.
pub fn expect(connection: &mut SslRef) -> Result<Expected, ErrorStack> {
    let key = Expected::default();
    connection.set_ex_data(SLOT.clone()?, key.clone());
    Ok(key)
}

/// OpenSSL gives out secrets only as lines for a key log. We keep none that protects HTTP.
pub fn share_traffic_keys(context: &mut SslContextBuilder) {
    context.set_keylog_callback(|connection, line| {
        let label = match connection.is_server() {
            true => "CLIENT_HANDSHAKE_TRAFFIC_SECRET ",
            false => "SERVER_HANDSHAKE_TRAFFIC_SECRET ",
        };
        let expected = SLOT.as_ref().ok().and_then(|&slot| connection.ex_data(slot));
        if let Some((secret, expected)) = line.strip_prefix(label).zip(expected) {
            expected.get_or_init(|| TrafficKey::of(connection, secret));
        }
    });
}

/// A decrypted record.
pub struct Plaintext {
    /// Its real content type.
    pub kind: u8,
    pub content: Vec<u8>,
}

impl TrafficKey {
    fn of(connection: &SslRef, random_and_secret: &str) -> Option<Self> {
        let (suite, (_, secret)) = (connection.current_cipher()?, random_and_secret.split_once(' ')?);
        let secret = Zeroizing::new(HEXLOWER_PERMISSIVE.decode(secret.as_bytes()).ok()?);
        let digest = Md::from_nid(suite.handshake_digest()?.type_())?;
        // CCM is opened in another way.
        let known = [Nid::AES_128_GCM, Nid::AES_256_GCM, Nid::CHACHA20_POLY1305];
        let cipher = suite.cipher_nid().filter(|cipher| known.contains(cipher))?;
        Self::derive(Cipher::from_nid(cipher)?, digest, &secret)
    }

    pub fn derive(cipher: Cipher, digest: &MdRef, secret: &[u8]) -> Option<Self> {
        let key = expand_label(digest, secret, b"tls13 key", cipher.key_len())?;
        Some(Self { cipher, key, iv: expand_label(digest, secret, b"tls13 iv", IV_BYTES)? })
    }

    pub fn open(&self, sequence: u64, header: &[u8], body: &[u8]) -> Option<Plaintext> {
        let (text, tag) = body.split_last_chunk::<TAG_BYTES>()?;
        let mut plain =
            decrypt_aead(self.cipher, &self.key, Some(&self.nonce(sequence)), header, text, tag).ok()?;
        plain.truncate(plain.iter().rposition(|&byte| byte != 0)? + 1);
        Some(Plaintext { kind: plain.pop()?, content: plain })
    }

    #[cfg(test)]
    pub fn seal(&self, sequence: u64, header: &[u8], plain: &[u8]) -> Vec<u8> {
        let (nonce, mut tag) = (self.nonce(sequence), [0; TAG_BYTES]);
        let text = openssl::symm::encrypt_aead(self.cipher, &self.key, Some(&nonce), header, plain, &mut tag);
        [&text.unwrap(), &tag[..]].concat()
    }

    fn nonce(&self, sequence: u64) -> Vec<u8> {
        let padded = [0; IV_BYTES - 8].into_iter().chain(sequence.to_be_bytes());
        self.iv.iter().zip(padded).map(|(iv, count)| iv ^ count).collect()
    }
}

fn expand_label(digest: &MdRef, secret: &[u8], label: &[u8], size: usize) -> Option<Zeroizing<Vec<u8>>> {
    let info = [&[0, u8::try_from(size).ok()?, u8::try_from(label.len()).ok()?], label, &[0]].concat();
    let (mut hkdf, mut output) = (PkeyCtx::new_id(Id::HKDF).ok()?, Zeroizing::new(vec![0; size]));
    hkdf.derive_init().ok()?;
    hkdf.set_hkdf_mode(HkdfMode::EXPAND_ONLY).ok()?;
    hkdf.set_hkdf_md(digest).ok()?;
    hkdf.set_hkdf_key(secret).ok()?;
    hkdf.add_hkdf_info(&info).ok()?;
    hkdf.derive(Some(&mut output)).ok()?;
    Some(output)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_key_is_that_of_the_first_handshake_in_rfc_8448() {
        let hex = |text: &str| HEXLOWER_PERMISSIVE.decode(text.as_bytes()).unwrap();
        let secret = hex("b3eddb126e067f35a780b3abf45e2d8f3b1a950738f52e9600746a0e27a55a21");
        let derived = TrafficKey::derive(Cipher::aes_128_gcm(), Md::sha256(), &secret).unwrap();
        assert_eq!(*derived.key, hex("dbfaa693d1762c5b666af5d950258d01"));
        assert_eq!(derived.nonce(0), hex("5bd3c71b836e0b76bb73265f"));
        assert_eq!(derived.nonce(0x0102), hex("5bd3c71b836e0b76bb73275d"));
    }
}
