//! The options that say who asks: a password, a key with its certificate, or an earlier token.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use secrecy::{ExposeSecret, SecretString};
use sts_core::client::Credential;
use sts_core::keys::KeyPair;
use sts_host::{files, keys};

use crate::commands::input;
use crate::commands::soap_client::BasicAuth;
use crate::output;

#[derive(clap::Args)]
#[command(next_help_heading = "Who asks")]
pub struct Caller {
    /// Authenticate by a UsernameToken under this name
    #[arg(long, value_name = "NAME", group = "named", conflicts_with_all = ["key", "token"])]
    user: Option<String>,
    /// Authenticate by HTTP Basic under this name, as TBAuth clients do
    #[arg(long, value_name = "NAME", group = "named")]
    basic_user: Option<String>,
    /// The user's password [default: ask]
    #[arg(long, value_name = "FILE", requires = "named")]
    password_file: Option<PathBuf>,
    /// Sign the request with this key: a PEM, DER or PKCS#12 file, or a pkcs11: URI
    #[arg(long, value_name = "FILE|URI")]
    key: Option<String>,
    /// The certificate of --key [default: the one in the key's file or PKCS#11 token]
    #[arg(long, value_name = "PEM", requires = "key")]
    certificate: Option<PathBuf>,
    /// The password of an encrypted --key
    #[arg(long, value_name = "FILE", requires = "key")]
    key_password_file: Option<PathBuf>,
    /// Authenticate by a token saved with --out; add --key if it is bound to a public key
    #[arg(long, value_name = "FILE")]
    token: Option<PathBuf>,
}

impl Caller {
    /// Whether the credential has a key to sign with.
    pub fn signs(&self) -> bool {
        self.key.is_some() || self.token.is_some()
    }

    /// What goes into the message's Security header.
    pub fn credential(&self) -> anyhow::Result<Option<Credential>> {
        if let Some(user) = &self.user {
            return Ok(Some(Credential::password(user, self.password(user)?.expose_secret())));
        }
        // The token first, so that a mistyped path costs no PIN.
        let token = self.token.as_deref().map(input::token).transpose()?;
        let key = self.key.as_deref().map(|key| self.key_pair(key)).transpose()?;
        Ok(Some(match (token, key) {
            (Some(token), Some(key)) => Credential::token_with_key(&token, key)?,
            (Some(token), None) => {
                ensure!(
                    token.proof_key().is_some(),
                    "the file of --token holds no proof key. Save a symmetric token with --out, or add \
                     --key for a public one; a bearer token is no credential"
                );
                Credential::token(&token)?
            }
            (None, Some(key)) => Credential::certificate(key)?,
            (None, None) => return Ok(None),
        }))
    }

    pub fn basic(&self) -> anyhow::Result<Option<BasicAuth>> {
        let Some(user) = &self.basic_user else { return Ok(None) };
        ensure!(!user.contains(':'), "--basic-user takes the name alone, which cannot hold a colon");
        Ok(Some(BasicAuth { user: user.clone(), password: self.password(user)? }))
    }

    fn password(&self, user: &str) -> anyhow::Result<SecretString> {
        match &self.password_file {
            Some(path) => files::read_secret(path),
            None => rpassword::prompt_password(format!("Password for {}: ", output::escape(user)))
                .map(SecretString::from)
                .context("cannot ask for the password; use --password-file"),
        }
    }

    fn key_pair(&self, key: &str) -> anyhow::Result<KeyPair> {
        let source = keys::Source {
            key,
            certificate: self.certificate.as_deref(),
            password_file: self.key_password_file.as_deref(),
            sessions: None,
            timeout: None,
            base: Path::new(""),
            pin_prompt: input::pin_prompt(),
        };
        source.load().context("cannot use --key")
    }
}
