//! The options that say what kind of token is wanted, and the calls that they make.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use sts_core::client::{Call, KeyType, SamlVersion};
use sts_host::config::parse_duration;
use sts_host::files;

use super::Connection;
use crate::commands::identity_card::KINDS;
use crate::commands::input;

/// A card has a fixed form and no key, and only its holder may ask for it.
const NOT_FOR_CARDS: [&str; 10] = [
    "use_key",
    "key_type",
    "key_size",
    "computed_key",
    "claim",
    "optional_claim",
    "on_behalf_of",
    "act_as",
    "assertion",
    "token_type",
];

#[derive(clap::Args)]
pub struct NewToken {
    /// How long the token should last, such as 30m or 1h; the service may shorten it
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pub(super) lifetime: Option<Duration>,
    /// Save the token here with its proof key, once for each token [default: print the token alone]
    #[arg(long, value_name = "FILE")]
    pub(super) out: Vec<PathBuf>,
}

#[derive(clap::Args)]
pub struct Issue {
    #[command(flatten)]
    pub(super) requested: RequestedToken,
    /// The service's endpoint, such as https://localhost:8443/sts/Transport
    #[arg(long, required_unless_present = "via")]
    pub(super) url: Option<String>,
    /// Instead of --url: your own identity provider, then each further one on the way to the audience
    #[arg(long, value_name = "URL", group = "encrypting", conflicts_with_all = ["url", "basic_user"])]
    pub(super) via: Vec<String>,
    #[command(flatten)]
    pub(super) new_token: NewToken,
    #[command(flatten)]
    pub(super) connection: Connection,
}

#[derive(clap::Args)]
pub struct RequestedToken {
    /// The service that the token is for; repeat it to get several tokens in one batch
    #[arg(long, value_name = "URI", required = true)]
    audience: Vec<String>,
    /// Bind the token to this certificate's key [TBAuth's default: the TLS client certificate's]
    #[arg(long, value_name = "CERT")]
    use_key: Option<PathBuf>,
    /// What the token's holder must prove
    #[arg(long, value_enum)]
    key_type: Option<Proof>,
    /// The size of a symmetric proof key
    #[arg(long, value_name = "BITS")]
    key_size: Option<u32>,
    /// Compute a symmetric proof key from both sides' entropy, instead of taking the service's
    #[arg(long)]
    computed_key: bool,
    /// A claim that the token must carry; repeatable
    #[arg(long, value_name = "URI")]
    claim: Vec<String>,
    /// A claim that the token should carry if it can; repeatable
    #[arg(long, value_name = "URI")]
    optional_claim: Vec<String>,
    /// Ask for a token about the subject of this token
    #[arg(long, value_name = "FILE", conflicts_with = "act_as")]
    on_behalf_of: Option<PathBuf>,
    /// Like --on-behalf-of, but the new token also names you as the actor
    #[arg(long, value_name = "FILE")]
    act_as: Option<PathBuf>,
    /// As a TBAuth local IdP, have this SAML 2.0 assertion signed by the card
    #[arg(long, value_name = "FILE")]
    assertion: Option<PathBuf>,
    /// The token's format
    #[arg(long, value_enum)]
    token_type: Option<Format>,
    /// Ask for this De-Mail identity card; --audience is its recipient's De-Mail address
    #[arg(long, value_name = "KIND", value_parser = KINDS.map(|(kind, _)| kind), conflicts_with_all = NOT_FOR_CARDS)]
    card: Option<String>,
    /// Which of your De-Mail addresses the card is to name [default: your first]
    #[arg(long, value_name = "ADDRESS", requires = "card")]
    de_mail_address: Option<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Proof {
    /// Nothing: whoever has the token can use it
    Bearer,
    /// That it has the private key to the token's public key
    Public,
    /// That it has a secret key, which the token holds encrypted for the service
    Symmetric,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// SAML 2.0
    Saml2,
    /// SAML 1.1
    Saml1,
}

impl RequestedToken {
    /// One call for each audience.
    pub fn calls(&self) -> anyhow::Result<Vec<Call>> {
        let mut call = self.with_proof(Call::issue(""))?;
        call = self.claim.iter().fold(call, Call::require_claim);
        call = self.optional_claim.iter().fold(call, Call::optional_claim);
        if let Some(path) = &self.on_behalf_of {
            call = call.on_behalf_of(&input::token(path)?);
        }
        if let Some(path) = &self.act_as {
            call = call.act_as(&input::token(path)?);
        }
        if let Some(path) = &self.assertion {
            call = call.assertion(&input::token(path)?);
        }
        if let Some(card) = &self.card {
            call = call.de_mail_card(card, self.de_mail_address.as_deref());
        }
        call = match self.token_type {
            Some(Format::Saml2) => call.token_type(SamlVersion::V2_0),
            Some(Format::Saml1) => call.token_type(SamlVersion::V1_1),
            None => call,
        };
        Ok(self.audience.iter().map(|audience| call.clone().audience(audience)).collect())
    }

    fn with_proof(&self, mut call: Call) -> anyhow::Result<Call> {
        if let Some(path) = &self.use_key {
            ensure!(
                matches!(self.key_type, None | Some(Proof::Public)),
                "only --key-type public has a public key: drop --use-key"
            );
            call = call.use_key(&files::certificate(path)?);
        }
        ensure!(
            self.key_size.is_none() && !self.computed_key
                || self.use_key.is_none() && matches!(self.key_type, None | Some(Proof::Symmetric)),
            "--key-size and --computed-key apply only to --key-type symmetric"
        );
        if let Some(bits) = self.key_size {
            call = call.key_size(bits);
        }
        if self.computed_key {
            call = call.computed_key();
        }
        Ok(match self.key_type {
            Some(Proof::Bearer) => call.key_type(KeyType::Bearer),
            Some(Proof::Public) => call.key_type(KeyType::PublicKey),
            Some(Proof::Symmetric) => call.key_type(KeyType::SymmetricKey),
            None => call,
        })
    }
}
