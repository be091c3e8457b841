//! Loads a private key with its certificate, from a file or a PKCS#11 token.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use secrecy::{ExposeSecret, SecretString};
use sts_core::keys::{Certificate, KeyPair, PrivateKey, SoftwareKey};
use sts_hsm::{Options, TokenKey, Uri};
use zeroize::Zeroizing;

use crate::files;

/// Asks for the PIN of the token with this label, and may decline.
pub type PinPrompt = fn(&str) -> Option<SecretString>;

/// A private key and its certificate.
pub(crate) struct OpenKey {
    pub key: Arc<dyn PrivateKey>,
    pub certificate: Certificate,
}

/// Where a key and what goes with it are found.
pub struct Source<'a> {
    /// A path or a `pkcs11:` URI. It may hold a PIN, so no message repeats it.
    pub key: &'a str,
    /// Needed unless the key's file or token holds the certificate.
    pub certificate: Option<&'a Path>,
    pub password_file: Option<&'a Path>,
    pub sessions: Option<usize>,
    pub timeout: Option<Duration>,
    /// The directory that relative paths start from, also those inside the URI.
    pub base: &'a Path,
    /// For a URI that gives no PIN.
    pub pin_prompt: Option<PinPrompt>,
}

/// Whether `key` names a key in a token rather than a file.
pub fn is_uri(key: &str) -> bool {
    key.trim_start().split_once(':').is_some_and(|(scheme, _)| scheme.eq_ignore_ascii_case("pkcs11"))
}

/// Reads a PEM, DER or PKCS#12 key file.
pub fn read_file(key: &str, password_file: Option<&Path>, base: &Path) -> anyhow::Result<SoftwareKey> {
    // A file that is not found is named in the error, which must not happen to these two.
    ensure!(
        !key.contains("-----BEGIN"),
        "this is the key itself; save it in a file and give that file's path"
    );
    ensure!(!key.contains("pin-value="), "a key in a token is named by a URI that starts with pkcs11:");
    let path = base.join(key);
    let bytes = Zeroizing::new(files::read(&path)?);
    let password = password_file.map(|file| files::read_secret(&base.join(file))).transpose()?;
    SoftwareKey::parse(&bytes, password.as_ref().map(ExposeSecret::expose_secret))
        .with_context(|| path.display().to_string())
}

impl Source<'_> {
    pub fn load(&self) -> anyhow::Result<KeyPair> {
        self.open().map(|OpenKey { key, certificate }| KeyPair::new(key, certificate))
    }

    pub(crate) fn open(&self) -> anyhow::Result<OpenKey> {
        // First, so that a mistyped path costs no login.
        let certificate =
            self.certificate.map(|file| files::certificate(&self.base.join(file))).transpose()?;
        if is_uri(self.key) { self.load_from_token(certificate) } else { self.load_from_file(certificate) }
    }

    fn load_from_file(&self, certificate: Option<Certificate>) -> anyhow::Result<OpenKey> {
        ensure!(self.sessions.is_none(), "`sessions` applies only to a key in a PKCS#11 token; remove it");
        ensure!(self.timeout.is_none(), "`timeout` applies only to a key in a PKCS#11 token; remove it");
        let key = read_file(self.key, self.password_file, self.base)?;
        let certificate = certificate
            .or_else(|| key.certificates().first().cloned())
            .with_context(|| format!("{} holds no certificate; name the certificate's file too", self.key))?;
        Ok(OpenKey { key: Arc::new(key), certificate })
    }

    fn load_from_token(&self, certificate: Option<Certificate>) -> anyhow::Result<OpenKey> {
        ensure!(
            self.password_file.is_none(),
            "a password file applies only to a key file; for a token, add pin-source=file:PATH to the URI"
        );
        let uri = self.key.trim().parse::<Uri>()?.relative_to(self.base);
        let mut options = Options::new();
        if let Some(sessions) = self.sessions {
            options = options.sessions(sessions);
        }
        if let Some(timeout) = self.timeout {
            options = options.timeout(timeout);
        }
        if let Some(prompt) = self.pin_prompt {
            options = options.pin_prompt(prompt);
        }
        let key = TokenKey::open(&uri, options)?;
        let certificate = match certificate {
            Some(certificate) => certificate,
            None => {
                let der = key.certificate_der()?;
                let der = der.context(
                    "the token holds no certificate for this key; name the certificate's file too",
                )?;
                Certificate::from_der(&der).context("the certificate in the token")?
            }
        };
        Ok(OpenKey { key: Arc::new(key), certificate })
    }
}

#[cfg(test)]
mod tests {
    use openssl::pkcs12::Pkcs12;
    use openssl::symm::Cipher;

    use super::*;
    use crate::testing::{BRAINPOOL, Site};

    fn load(
        site: &Site,
        key: &str,
        certificate: Option<&str>,
        password: Option<&str>,
    ) -> Result<KeyPair, String> {
        let (certificate, password_file) = (certificate.map(Path::new), password.map(Path::new));
        let source = Source {
            key,
            certificate,
            password_file,
            sessions: None,
            timeout: None,
            base: &site.path(""),
            pin_prompt: None,
        };
        source.load().map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn a_pkcs12_file_brings_its_certificate_and_needs_its_password() {
        let site = Site::new();
        let (key, certificate) = site.party("own", BRAINPOOL);
        let bundle = Pkcs12::builder().pkey(&key).cert(&certificate).build2("sesame").unwrap();
        site.write("own.p12", bundle.to_der().unwrap());
        site.write("right", "sesame\r\n");
        site.write("wrong", "barley\n");
        let pair = load(&site, "own.p12", None, Some("right")).unwrap();
        assert_eq!(pair.certificate().der(), certificate.to_der().unwrap());
        let error = load(&site, "own.p12", None, Some("wrong")).err().unwrap();
        assert!(
            error.contains("own.p12") && error.contains("password") && !error.contains("barley"),
            "{error}"
        );
    }

    #[test]
    fn an_encrypted_pem_key_needs_its_password_and_a_certificate() {
        let site = Site::new();
        let (key, _) = site.party("own", BRAINPOOL);
        site.write(
            "own.key",
            key.private_key_to_pem_pkcs8_passphrase(Cipher::aes_256_cbc(), b"sesame").unwrap(),
        );
        site.write("password", "sesame");
        assert!(load(&site, "own.key", Some("own.pem"), Some("password")).is_ok());
        assert!(load(&site, "own.key", Some("own.pem"), None).err().unwrap().contains("password"));
        assert!(
            load(&site, "own.key", None, Some("password")).err().unwrap().contains("holds no certificate")
        );
    }

    #[test]
    fn a_secret_given_in_place_of_a_path_is_not_repeated() {
        let site = Site::new();
        for key in [
            "-----BEGIN PRIVATE KEY-----s3cret",
            "pkcs:token=a?pin-value=s3cret",
            "pkcs11:x?pin-value=s3cret",
        ] {
            let error = load(&site, key, None, None).err().unwrap();
            assert!(!error.contains("s3cret"), "{error}");
        }
    }
}
