//! Federation metadata: the keys and addresses that identity providers and services publish.
//!
//! Reads the format that WS-Federation 1.2 and SAML 2.0 share. To publish it, see
//! [`Service::federation_metadata`](crate::Service::federation_metadata).
//!
//! ```no_run
//! # use sts_core::{keys::Certificate, metadata::*};
//! # fn example(file: &[u8], operator: Certificate, now: chrono::DateTime<chrono::Utc>) -> Result<(), MetadataError> {
//! let metadata = Metadata::verify(file, &[operator])?;
//! for certificate in metadata.entity("https://td-a.example/idp")?.role(RoleKind::Issuer, now)?.signing() {
//!     println!("{}", certificate.fingerprint());
//! }
//! # Ok(()) }
//! ```

mod read;
mod role;

use std::fmt;

use chrono::{DateTime, Utc};
pub use role::Role;
pub(crate) use role::{Location, POST, REDIRECT, SOAP};

use crate::dsig::{SignatureError, Strictness, verify_enveloped};
use crate::pki::Certificate;
use crate::xml::value::format_time;
use crate::xml::{Document, XmlError, decode};

/// Where WS-Federation clients look for a server's metadata.
pub const FEDERATION_PATH: &str = "/FederationMetadata/2007-06/FederationMetadata.xml";

/// The entities of an `EntityDescriptor` or of an aggregate, however deeply it is nested.
///
/// ```no_run
/// # use sts_core::metadata::*;
/// # let file = Vec::new();
/// for entity in Metadata::parse(&file)?.entities() {
///     println!("{} issues tokens: {}", entity.id(), entity.has_role(RoleKind::Issuer));
/// }
/// # Ok::<(), MetadataError>(())
/// ```
#[derive(Debug)]
pub struct Metadata {
    entities: Vec<Entity>,
}

/// One organisation's provider or service.
#[derive(Debug)]
pub struct Entity {
    id: String,
    name: Option<String>,
    /// A role's fault is kept for whoever asks for it, so that one member cannot spoil an aggregate.
    issuer: Option<Result<Role, MetadataError>>,
    relying_party: Option<Result<Role, MetadataError>>,
}

/// What an entity can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RoleKind {
    /// A security token service or SAML identity provider.
    Issuer,
    /// An application service or SAML service provider.
    RelyingParty,
}

/// Why metadata cannot be used.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct MetadataError(String);

impl Metadata {
    /// Reads a document without looking at its signature: the caller must trust it for another reason.
    pub fn parse(file: &[u8]) -> Result<Self, MetadataError> {
        read::metadata(Document::parse(&decode(file)?)?.root())
    }

    /// Reads a document that one of these certificates' keys has signed as a whole. Their dates do not count.
    pub fn verify(file: &[u8], signers: &[Certificate]) -> Result<Self, MetadataError> {
        let text = decode(file)?;
        let document = Document::parse(&text)?;
        let (signed, _) = verify_enveloped(document.root(), signers, Strictness::Current)?;
        Ok(signed.read(read::metadata)?.into_inner())
    }

    /// All entities, in document order.
    pub fn entities(&self) -> &[Entity] {
        &self.entities
    }

    /// The one entity with this ID.
    pub fn entity(&self, id: &str) -> Result<&Entity, MetadataError> {
        let mut found = self.entities.iter().filter(|entity| entity.id == id);
        match (found.next(), found.next()) {
            (Some(entity), None) => Ok(entity),
            (Some(_), Some(_)) => Err(MetadataError(format!("the entity {id:?} is described twice"))),
            (None, _) => Err(MetadataError(format!("there is no entity {id:?}"))),
        }
    }
}

impl Entity {
    /// Its `entityID`: a provider's issuer name, or a service's audience.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// What it calls itself for people, in English where there is a choice.
    pub fn display_name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Whether it describes this role, usable or not.
    pub fn has_role(&self, kind: RoleKind) -> bool {
        self.described(kind).is_some()
    }

    /// This role, unless a `validUntil` on it or around it has passed.
    pub fn role(&self, kind: RoleKind, now: DateTime<Utc>) -> Result<&Role, MetadataError> {
        let refuse = |why: &dyn fmt::Display| MetadataError(format!("the entity {:?}: {why}", self.id));
        let role = self.described(kind).ok_or_else(|| refuse(&format_args!("it is no {kind}")))?;
        let role = role.as_ref().map_err(|error| refuse(error))?;
        match role.valid_until() {
            Some(end) if end <= now => {
                Err(refuse(&format_args!("its metadata expired at {}; get a fresh copy", format_time(end))))
            }
            _ => Ok(role),
        }
    }

    fn described(&self, kind: RoleKind) -> Option<&Result<Role, MetadataError>> {
        match kind {
            RoleKind::Issuer => self.issuer.as_ref(),
            RoleKind::RelyingParty => self.relying_party.as_ref(),
        }
    }
}

impl fmt::Display for RoleKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Issuer => "token issuer",
            Self::RelyingParty => "relying party",
        })
    }
}

impl From<XmlError> for MetadataError {
    fn from(error: XmlError) -> Self {
        Self(error.to_string())
    }
}

impl From<SignatureError> for MetadataError {
    fn from(error: SignatureError) -> Self {
        Self(error.to_string())
    }
}
