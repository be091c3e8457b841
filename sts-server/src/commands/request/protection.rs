//! The options that sign and encrypt whole messages, as S.A.F.E. demands.

use std::path::PathBuf;

use anyhow::ensure;
use sts_core::Endpoint;
use sts_core::client::{Cipher, Client};
use sts_core::keys::Certificate;
use sts_host::files;

#[derive(clap::Args)]
#[command(next_help_heading = "Message security (S.A.F.E.)")]
pub struct Protection {
    /// Encrypt the request for this certificate of the service, and demand a signed and encrypted reply
    #[arg(long, value_name = "PEM", group = "encrypting")]
    encrypt_for: Option<PathBuf>,
    /// The certificate that must have signed the reply, or with --via the metadata; repeat to accept several
    #[arg(long, value_name = "PEM")]
    trust: Vec<PathBuf>,
    /// The mode of AES-256 [default: gcm]
    #[arg(long, value_enum, requires = "encrypting")]
    cipher: Option<Mode>,
    /// Sign with a key derived from the token's symmetric key instead of that key itself
    #[arg(long, requires = "token", conflicts_with = "key")]
    derive_keys: bool,
    /// Encrypt the signature too
    #[arg(long, requires = "encrypting")]
    encrypt_signature: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mode {
    Gcm,
    Cbc,
}

impl Protection {
    /// `can_sign` tells whether the caller's credential has a key.
    pub fn apply(&self, mut client: Client, url: &str, can_sign: bool) -> anyhow::Result<Client> {
        let is_safe = [Endpoint::Safe, Endpoint::Attributes]
            .iter()
            .any(|to| url.trim_end_matches('/').ends_with(to.path()));
        if is_safe || self.encrypt_for.is_some() || !self.trust.is_empty() {
            ensure!(
                self.encrypt_for.is_some() && !self.trust.is_empty(),
                "S.A.F.E. messages are signed and encrypted both ways: give the service's encryption \
                 certificate as --encrypt-for and its signing certificate as --trust"
            );
            ensure!(
                can_sign,
                "S.A.F.E. requests are signed: give --key or --token. A password works on /sts/trust"
            );
        }
        if let Some(path) = &self.encrypt_for {
            client = client.encrypt_for(files::certificate(path)?);
        }
        Ok(self.tune(self.trusted()?.into_iter().fold(client, Client::trust)))
    }

    pub fn trusted(&self) -> anyhow::Result<Vec<Certificate>> {
        self.trust.iter().map(|path| files::certificate(path)).collect()
    }

    /// Applies the options that name no certificate.
    pub fn tune(&self, mut client: Client) -> Client {
        if self.derive_keys {
            client = client.derive_keys();
        }
        if self.encrypt_signature {
            client = client.encrypt_signature();
        }
        match self.cipher {
            Some(Mode::Cbc) => client.cipher(Cipher::Cbc),
            Some(Mode::Gcm) | None => client.cipher(Cipher::Gcm),
        }
    }
}
