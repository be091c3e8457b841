//! The options that say how to reach the service, and the client that they make.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use secrecy::ExposeSecret;
use sts_core::client::{Client, SoapVersion, TrustVersion};
use sts_core::keys::SoftwareKey;
use sts_host::config::parse_duration;
use sts_host::files;
use sts_host::outbound::{self, HttpClient, Identity};
use zeroize::Zeroizing;

use super::credential::Caller;
use super::protection::Protection;
use crate::commands::soap_client::SoapClient;

#[derive(clap::Args)]
pub struct Connection {
    /// Trust only these certificates for servers; repeatable [default: the system's CAs]
    #[arg(long, value_name = "PEM")]
    ca: Vec<PathBuf>,
    /// The TLS client certificate [default: the one in the key's file]
    #[arg(long, value_name = "PEM", requires = "tls_key")]
    tls_certificate: Option<PathBuf>,
    /// The TLS client key: PEM, DER or PKCS#12
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The password of an encrypted --tls-key
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_key_password_file: Option<PathBuf>,
    /// The SOAP version [default: 1.1 for /sts/Transport, else 1.2]
    #[arg(long, value_enum, value_name = "VERSION")]
    soap: Option<Soap>,
    /// The WS-Trust version [default: 1.3]
    #[arg(long, value_enum, value_name = "VERSION")]
    trust_version: Option<Trust>,
    /// Give up after this long
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "30s")]
    timeout: Duration,
    /// Show both messages on standard error, with passwords and proof keys hidden
    #[arg(long)]
    pub(super) verbose: bool,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub(super) caller: Caller,
    #[command(flatten)]
    pub(super) protection: Protection,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Soap {
    #[value(name = "1.1")]
    V1_1,
    #[value(name = "1.2")]
    V1_2,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Trust {
    /// The OASIS standard
    #[value(name = "1.3")]
    V1_3,
    /// The draft of February 2005
    #[value(name = "2005")]
    February2005,
}

impl Connection {
    pub fn open(&self, url: &str) -> anyhow::Result<SoapClient> {
        // Before any prompt, and before `--verbose` could show a password in the URL.
        outbound::parse_url(url)?;
        let mut client = self.protection.apply(self.client(url), url, self.caller.signs())?;
        let https = self.https()?;
        if let Some(credential) = self.caller.credential()? {
            client = client.credential(credential);
        }
        Ok(SoapClient { https, url: url.into(), client, basic: self.caller.basic()?, verbose: self.verbose })
    }

    pub(super) fn https(&self) -> anyhow::Result<HttpClient> {
        let anchors =
            self.ca.iter().map(|path| files::certificates(path)).collect::<Result<Vec<_>, _>>()?.concat();
        let identity = self.tls_key.as_deref().map(|key| self.identity(key)).transpose()?;
        HttpClient::new((!self.ca.is_empty()).then_some(&anchors), identity.as_ref(), self.timeout)
    }

    pub(super) fn client(&self, url: &str) -> Client {
        let client = Client::new(url);
        let client = match self.soap {
            Some(Soap::V1_1) => client.soap_version(SoapVersion::V1_1),
            Some(Soap::V1_2) => client.soap_version(SoapVersion::V1_2),
            None => client,
        };
        match self.trust_version {
            Some(Trust::February2005) => client.trust_version(TrustVersion::February2005),
            Some(Trust::V1_3) | None => client,
        }
    }

    fn identity(&self, key_file: &Path) -> anyhow::Result<Identity> {
        let password = self.tls_key_password_file.as_deref().map(files::read_secret).transpose()?;
        let password = password.as_ref().map(|password| password.expose_secret());
        let key = SoftwareKey::parse(&Zeroizing::new(files::read(key_file)?), password)
            .with_context(|| format!("cannot use {} as the TLS key", key_file.display()))?;
        let chain = match &self.tls_certificate {
            Some(path) => files::certificates(path)?,
            None => key.certificates().to_vec(),
        };
        ensure!(!chain.is_empty(), "{} holds no certificate; add --tls-certificate", key_file.display());
        Ok(Identity { key, chain })
    }
}
