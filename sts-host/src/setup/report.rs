//! What a set-up consists of, as `sts check` shows it. The field names are those of its JSON.

use std::collections::BTreeSet;

use chrono::SecondsFormat;
use serde::Serialize;
use sts_core::keys::Certificate;

#[derive(Serialize)]
pub struct Report {
    pub keys: Vec<KeyReport>,
    pub clients: Vec<ClientReport>,
    pub passive_clients: Vec<PassiveClientReport>,
    pub domain: Option<DomainReport>,
    /// What deserves attention but does not stop the start.
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
pub struct KeyReport {
    pub name: String,
    /// `file` or `pkcs11`.
    pub source: &'static str,
    /// Any of `card`, `signing_key`, `decryption_key` and `previous_decryption_key`.
    pub uses: Vec<&'static str>,
    /// Of a card only, like `telematik_id`.
    pub algorithm: Option<String>,
    pub telematik_id: Option<String>,
    pub certificate: CertificateReport,
}

#[derive(Serialize)]
pub struct ClientReport {
    pub name: String,
    pub card: String,
    /// `certificate` or `password`.
    pub authentication: &'static str,
    pub certificate: Option<CertificateReport>,
}

/// A service that gets a card's token through a browser.
#[derive(Serialize)]
pub struct PassiveClientReport {
    pub id: String,
    pub reply_urls: Vec<String>,
}

#[derive(Serialize)]
pub struct DomainReport {
    pub issuer: String,
    /// The directory's URL.
    pub ldap: Option<String>,
    pub certificate_sign_in: bool,
    pub services: Vec<ServiceReport>,
    pub peers: Vec<PeerReport>,
    pub attributes: Option<AttributesReport>,
}

#[derive(Serialize)]
pub struct AttributesReport {
    pub url: String,
    /// Those that have a permission.
    pub roles: BTreeSet<String>,
}

#[derive(Clone, Serialize)]
pub struct PeerReport {
    /// `peer` or `requestors`.
    pub kind: &'static str,
    pub name: String,
    pub certificates: Vec<CertificateReport>,
    pub authority: Option<String>,
    pub signers: Vec<String>,
    /// Those that its mapping can produce.
    pub claims: Vec<String>,
    pub max_authentication: String,
    pub max_registration: String,
    pub upstream: Option<UpstreamReport>,
}

#[derive(Clone, Serialize)]
pub struct UpstreamReport {
    pub metadata: String,
    pub profile: Option<&'static str>,
    pub methods: Vec<String>,
}

#[derive(Serialize)]
pub struct ServiceReport {
    pub id: String,
    pub claims: Vec<String>,
    pub min_authentication: String,
    pub min_registration: String,
    pub certificate: Option<CertificateReport>,
    pub reply_urls: Vec<String>,
    pub metadata: Option<String>,
    pub profile: Option<&'static str>,
    pub metadata_certificates: Vec<CertificateReport>,
}

#[derive(Clone, Serialize)]
pub struct CertificateReport {
    pub subject: String,
    pub key: String,
    pub not_after: String,
    pub fingerprint: String,
}

impl From<&Certificate> for CertificateReport {
    fn from(certificate: &Certificate) -> Self {
        Self {
            subject: certificate.subject().to_owned(),
            key: certificate.key_description(),
            not_after: certificate.not_after().to_rfc3339_opts(SecondsFormat::Secs, true),
            fingerprint: certificate.fingerprint(),
        }
    }
}
