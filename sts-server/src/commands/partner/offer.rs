//! Fetches metadata, and picks from it the entity that the operator means.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use chrono::{DateTime, Utc};
use sts_core::metadata::{Entity, Metadata, Role, RoleKind};
use sts_host::files;
use sts_host::outbound::HttpClient;

use crate::output;

const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_MEBIBYTES: u64 = 64;

#[derive(clap::Args)]
pub struct Source {
    /// WS-Federation or SAML metadata: a file or an https URL
    #[arg(value_name = "METADATA")]
    location: String,
    /// The entityID to take from an aggregate
    #[arg(long, value_name = "ID")]
    entity: Option<String>,
    /// Trust only these certificates for the URL's TLS [default: the system's]
    #[arg(long, value_name = "PEM")]
    ca: Option<PathBuf>,
    /// Demand that this certificate's key has signed the metadata
    #[arg(long, value_name = "PEM")]
    signed_by: Option<PathBuf>,
}

/// What one entity says about itself in one role.
pub struct Offer {
    pub id: String,
    pub name: Option<String>,
    pub role: Role,
    pub is_verified: bool,
    /// The whole file, as it came.
    pub document: Vec<u8>,
}

impl Source {
    pub fn read(&self, kind: RoleKind, now: DateTime<Utc>) -> anyhow::Result<Offer> {
        let signers = self.signed_by.as_deref().map(files::certificates).transpose()?;
        let file = self.fetch()?;
        let offer = || {
            let metadata = match &signers {
                Some(signers) => Metadata::verify(&file, signers)?,
                None => Metadata::parse(&file)?,
            };
            let entity = self.choose(&metadata, kind)?;
            anyhow::Ok(Offer {
                id: entity.id().to_owned(),
                name: entity.display_name().map(str::to_owned),
                role: entity.role(kind, now)?.clone(),
                is_verified: signers.is_some(),
                document: file.clone(),
            })
        };
        offer().with_context(|| self.location.clone())
    }

    fn fetch(&self) -> anyhow::Result<Vec<u8>> {
        let url = &self.location;
        if !url.contains("://") {
            return files::read(Path::new(url));
        }
        ensure!(url.starts_with("https://"), "metadata is fetched over https:// only; or name a file");
        let anchors = self.ca.as_deref().map(files::certificates).transpose()?;
        let reply =
            HttpClient::new(anchors.as_deref(), None, TIMEOUT)?.reply_limit(MAX_MEBIBYTES).get(url)?;
        ensure!(
            reply.status().is_success(),
            "{url} answered {}; give the metadata's own address, which often ends in {}",
            reply.status(),
            sts_core::metadata::FEDERATION_PATH
        );
        Ok(reply.into_body())
    }

    fn choose<'a>(&self, metadata: &'a Metadata, kind: RoleKind) -> anyhow::Result<&'a Entity> {
        let choices: Vec<_> = metadata.entities().iter().filter(|entity| entity.has_role(kind)).collect();
        let problem = match (&self.entity, choices.as_slice()) {
            (_, []) => bail!("it describes no {kind}"),
            (None, [only]) => return Ok(metadata.entity(only.id())?),
            (Some(id), _) if choices.iter().any(|entity| entity.id() == id) => {
                return Ok(metadata.entity(id)?);
            }
            (Some(id), _) => format!("it has no {kind} {id:?}"),
            (None, _) => format!("it describes more than one {kind}"),
        };
        let line = |entity: &&Entity| {
            let line = format!("{}  {}", entity.id(), entity.display_name().unwrap_or_default());
            format!("\n  {}", output::escape(line.trim_end()))
        };
        bail!("{problem}; choose one with --entity:{}", choices.iter().map(line).collect::<String>())
    }
}
