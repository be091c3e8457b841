//! What a host needs to describe the service to clients, in WSDLs and their policies.

use sts_core::keys::Certificate;

/// Each part is absent unless it is set up.
pub struct Published {
    pub tbauth: Option<Authentication>,
    pub local_idps: Option<Authentication>,
    pub domain: Option<PublishedDomain>,
}

/// The ways in which registered clients prove who they are.
#[derive(Clone, Copy)]
pub struct Authentication {
    pub certificate: bool,
    pub password: bool,
}

/// What clients are told about the identity provider.
pub struct PublishedDomain {
    pub issuer: String,
    pub signing_certificate: Certificate,
    pub encryption_certificate: Option<Certificate>,
    /// Published after the current ones during a rollover.
    pub previous_signing_certificates: Vec<Certificate>,
    pub previous_encryption_certificates: Vec<Certificate>,
    /// The issuers whose tokens are accepted.
    pub peers: Vec<String>,
}
