//! Private keys from PEM, DER and PKCS#12 files.

use std::fmt;

use openssl::ecdsa::EcdsaSig;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::{PKey, Private};
use zeroize::Zeroizing;

use super::{Certificate, pem};
use crate::crypto::{Contexts, KeyError, Oaep, PrivateKey, PublicKey, Purpose, SignatureAlgorithm};

/// A private key held in memory. OpenSSL erases it when it is dropped.
///
/// ```no_run
/// # use sts_core::keys::SoftwareKey;
/// # let file = Vec::new();
/// let key = SoftwareKey::parse(&file, Some("the file's password"))?;
/// println!("the file also holds {} certificates", key.certificates().len());
/// # Ok::<(), sts_core::keys::KeyError>(())
/// ```
pub struct SoftwareKey {
    key: PKey<Private>,
    certificates: Vec<Certificate>,
    contexts: Contexts<Private>,
}

impl SoftwareKey {
    /// Reads a key file in PEM, DER or PKCS#12. `password` opens an encrypted one.
    pub fn parse(file: &[u8], password: Option<&str>) -> Result<Self, KeyError> {
        if password.is_some_and(|password| password.contains('\0')) {
            return Err(unusable("the password contains a NUL character"));
        }
        let (key, mut certificates) = if let Some(text) = pem::tidy(file) {
            (from_pem(&text, password)?, Certificate::all_in_pem(&text).map_err(unusable)?)
        } else if let Ok(archive) = Pkcs12::from_der(file) {
            from_pkcs12(&archive, password)?
        } else {
            let encrypted =
                |_| PKey::private_key_from_pkcs8_passphrase(file, password.unwrap_or_default().as_bytes());
            let key = PKey::private_key_from_der(file).or_else(encrypted);
            (key.map_err(|_| unusable("no private key was found: expected PEM, DER or PKCS#12"))?, Vec::new())
        };
        let public =
            PublicKey::new(PKey::public_key_from_der(&key.public_key_to_der()?)?).map_err(unusable)?;
        certificates.sort_by_key(|certificate| *certificate.public_key() != public);
        Ok(Self { key, certificates, contexts: Contexts::default() })
    }

    /// The certificates that the file also held, the key's own first.
    pub fn certificates(&self) -> &[Certificate] {
        &self.certificates
    }

    /// The key as unencrypted PKCS#8, for handing to a TLS library.
    pub fn to_der(&self) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        Ok(Zeroizing::new(self.key.private_key_to_pkcs8()?))
    }
}

fn from_pem(text: &str, password: Option<&str>) -> Result<PKey<Private>, KeyError> {
    // Given no password at all, OpenSSL would ask on the terminal.
    PKey::private_key_from_pem_passphrase(text.as_bytes(), password.unwrap_or_default().as_bytes()).map_err(
        |_| {
            if !text.contains("PRIVATE KEY-----") {
                unusable("the PEM file holds no private key")
            } else if text.contains("ENCRYPTED") {
                locked(password)
            } else {
                unusable("the private key in the PEM file is damaged")
            }
        },
    )
}

fn from_pkcs12(
    archive: &Pkcs12,
    password: Option<&str>,
) -> Result<(PKey<Private>, Vec<Certificate>), KeyError> {
    let content = archive.parse2(password.unwrap_or_default()).map_err(|error| {
        if error.errors().iter().any(|error| error.reason() == Some("unsupported")) {
            unusable("the PKCS#12 file uses an obsolete cipher such as RC2: convert it with `openssl pkcs12 -legacy`")
        } else {
            locked(password)
        }
    })?;
    let certificates = content.cert.into_iter().chain(content.ca.into_iter().flatten());
    let certificates = certificates.map(|x509| Certificate::from_der(&x509.to_der()?).map_err(unusable));
    let key = content.pkey.ok_or_else(|| unusable("the PKCS#12 file holds no private key"))?;
    Ok((key, certificates.collect::<Result<_, _>>()?))
}

fn locked(password: Option<&str>) -> KeyError {
    unusable(match password {
        Some(_) => "the password does not open the key file",
        None => "the key file is encrypted and needs its password",
    })
}

fn unusable(cause: impl fmt::Display) -> KeyError {
    KeyError::Unusable(cause.to_string())
}

impl PrivateKey for SoftwareKey {
    fn may_block(&self) -> bool {
        false
    }

    fn decrypt(&self, oaep: Oaep, ciphertext: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let mut plain = Zeroizing::new(Vec::new());
        self.contexts
            .with(
                &self.key,
                Purpose::Transport(oaep),
                |new| new.decrypt_init(),
                |context| context.decrypt_to_vec(ciphertext, &mut plain),
            )?
            .map_err(|_| unusable("the key does not decrypt it"))?;
        Ok(plain)
    }

    fn sign(&self, algorithm: SignatureAlgorithm, digest: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
        let is_ec = self.key.id() == openssl::pkey::Id::EC;
        if is_ec != (algorithm == SignatureAlgorithm::EcdsaSha256) {
            return Err(unusable(format_args!("the key cannot sign with {algorithm}")));
        }
        let mut signature = Vec::new();
        self.contexts.with(
            &self.key,
            Purpose::Signature(algorithm.into()),
            |new| new.sign_init(),
            |context| context.sign_to_vec(digest, &mut signature),
        )??;
        if !is_ec {
            return Ok(signature);
        }
        let (signature, width) = (EcdsaSig::from_der(&signature)?, self.key.bits().div_ceil(8).cast_signed());
        Ok([signature.r().to_vec_padded(width)?, signature.s().to_vec_padded(width)?].concat())
    }
}

impl fmt::Debug for SoftwareKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SoftwareKey").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use openssl::symm::Cipher;
    use openssl::x509::X509;

    use super::*;
    use crate::crypto::sha256;
    use crate::testing::Party;

    #[test]
    fn every_kind_of_key_file_gives_the_same_key() {
        let party = Party::ec("a");
        let (key, cipher) = (&party.key, Cipher::aes_256_cbc());
        let pem = String::from_utf8(key.private_key_to_pem_pkcs8().unwrap()).unwrap();
        let x509 = X509::from_der(party.certificate.der()).unwrap();
        let open = [
            format!("\u{FEFF}{}", pem.replace('\n', "\r\n")).into_bytes(),
            key.private_key_to_der().unwrap(),
        ];
        let encrypted = [
            key.private_key_to_pem_pkcs8_passphrase(cipher, "geheim ß".as_bytes()).unwrap(),
            key.ec_key().unwrap().private_key_to_pem_passphrase(cipher, "geheim ß".as_bytes()).unwrap(),
            Pkcs12::builder().pkey(key).cert(&x509).build2("geheim ß").unwrap().to_der().unwrap(),
        ];
        for file in open.iter().chain(&encrypted) {
            assert!(SoftwareKey::parse(file, Some("geheim ß")).unwrap().key.public_eq(key));
        }
        for file in &encrypted {
            assert_eq!(SoftwareKey::parse(file, None).unwrap_err(), locked(None));
            assert_eq!(SoftwareKey::parse(file, Some("wrong")).unwrap_err(), locked(Some("")));
        }
        assert_eq!(
            SoftwareKey::parse(&encrypted[2], Some("geheim ß")).unwrap().certificates(),
            [party.certificate]
        );
    }

    #[test]
    fn ecdsa_values_keep_their_leading_zeros() {
        let (party, algorithm) = (Party::ec("a"), SignatureAlgorithm::EcdsaSha256);
        let key = party.software_key();
        let mut signatures = (0..20_000).map(|_| key.sign(algorithm, &sha256(b"data")).unwrap());
        for half in [0, 32] {
            let signature = signatures.find(|value| value.len() != 64 || value[half] == 0).unwrap();
            assert!(party.certificate.public_key().verifies(algorithm.into(), b"data", &signature));
        }
    }
}
