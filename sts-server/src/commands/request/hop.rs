//! One identity provider of a chain: its endpoint, and the name and keys that its metadata gives.

use anyhow::{Context, anyhow, bail, ensure};
use chrono::Utc;
use sts_core::Endpoint;
use sts_core::client::{Answer, Client};
use sts_core::keys::Certificate;
use sts_core::metadata::{FEDERATION_PATH, Metadata, RoleKind};
use sts_core::verify::Verifier;
use sts_host::outbound::HttpClient;

use crate::output::escape;

pub struct Hop {
    /// The endpoint. It follows from what the user typed, so metadata cannot send a credential elsewhere.
    pub url: String,
    pub issuer: String,
    signers: Vec<Certificate>,
    recipient: Option<Certificate>,
    is_pinned: bool,
}

impl Hop {
    /// `url` is an endpoint, or a base URL that stands for its `/sts/trust`. If there are `pins`, one of
    /// them must have signed the metadata.
    pub fn discover(https: &HttpClient, url: &str, pins: &[Certificate]) -> anyhow::Result<Self> {
        let url = url.trim_end_matches('/');
        let split = |endpoint: Endpoint| Some((url.strip_suffix(endpoint.path())?, endpoint));
        let (base, endpoint) =
            split(Endpoint::Safe).or(split(Endpoint::Trust)).unwrap_or((url, Endpoint::Trust));
        let address = format!("{base}{FEDERATION_PATH}");
        let reply = https.get(&address)?;
        ensure!(
            reply.status().is_success(),
            "{address} answered HTTP {}; give an identity provider's base URL, /sts/trust or /sts/safe",
            reply.status()
        );
        // Metadata and its errors are somebody else's text.
        Self::read(format!("{base}{}", endpoint.path()), reply.body(), pins)
            .map_err(|error| anyhow!("{address}: {}", escape(&format!("{error:#}"))))
    }

    fn read(url: String, document: &[u8], pins: &[Certificate]) -> anyhow::Result<Self> {
        let metadata = match pins {
            [] => Metadata::parse(document)?,
            pins => Metadata::verify(document, pins).context("no certificate of --trust has signed it")?,
        };
        let [entity] = metadata.entities() else { bail!("it must describe exactly one identity provider") };
        let now = Utc::now();
        let role = entity.role(RoleKind::Issuer, now)?;
        let signers = role.signing().iter().filter(|signer| pins.is_empty() || pins.contains(signer));
        let signers: Vec<_> = signers.cloned().collect();
        ensure!(!signers.is_empty(), "it names no signing certificate, or none of --trust");
        let recipient = role.encryption().iter().find(|certificate| certificate.check_validity(now).is_ok());
        Ok(Self {
            url,
            issuer: entity.id().into(),
            signers,
            recipient: recipient.cloned(),
            is_pinned: !pins.is_empty(),
        })
    }

    /// `can_sign` tells whether the credential has a key.
    pub fn protect(&self, client: Client, can_sign: bool) -> anyhow::Result<Client> {
        if !self.url.ends_with(Endpoint::Safe.path()) {
            return Ok(client);
        }
        ensure!(
            can_sign,
            "S.A.F.E. requests are signed: give --key or --token. A password works on /sts/trust"
        );
        let recipient = self
            .recipient
            .clone()
            .context("its metadata has no valid encryption certificate; use /sts/trust")?;
        Ok(self.signers.iter().cloned().fold(client.encrypt_for(recipient), Client::trust))
    }

    /// Replies of `/sts/trust` are not signed, so pins are held against the tokens that can be read.
    pub fn check(&self, answer: &Answer) -> anyhow::Result<()> {
        match answer {
            Answer::Batch(answers) => answers.iter().try_for_each(|answer| self.check(answer)),
            Answer::Token(token) if self.is_pinned && token.assertion().is_some() => {
                let verdict = Verifier::new(self.signers.clone()).verify(token.xml().as_bytes(), Utc::now());
                verdict.map(drop).map_err(|error| {
                    anyhow!("its token does not pass --trust: {}", escape(&error.to_string()))
                })
            }
            _ => Ok(()),
        }
    }
}
