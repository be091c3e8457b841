//! The certificates that a configuration names, and the warnings that it earns.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use sts_core::keys::Certificate;

use crate::config::Config;

pub const NOTICE: TimeDelta = TimeDelta::days(30);
/// Once these have expired, their own sections say what that leads to.
const EXPLAINED: [&str; 3] = ["client:", "service:", "peer:"];

/// A certificate that the configuration names.
#[derive(Clone)]
pub struct ConfiguredCertificate {
    /// `tls`, `back_channel_ca`, or a kind and a name: `key:NAME`, `previous:NAME`, `client:NAME`, `service:ID`, `peer:ISSUER`,
    /// `authority:NAME`. Several certificates may share one.
    pub label: String,
    /// The file and line that name it.
    pub place: String,
    pub certificate: Certificate,
}

/// What has been found so far, in the order of reading.
pub struct Inventory {
    pub certificates: Vec<ConfiguredCertificate>,
    /// What deserves attention but does not stop the start.
    pub warnings: Vec<String>,
}

impl Inventory {
    pub fn new(config: &Config) -> Self {
        Self { certificates: Vec::new(), warnings: exposed_secrets(config) }
    }
}

/// Warns of key and password files that every user of the machine can read.
fn exposed_secrets(config: &Config) -> Vec<String> {
    let of_keys = config.keys.values().flat_map(|key| [Some(key.key.get_ref()), key.password_file.as_ref()]);
    let of_clients = config.clients().iter().map(|client| Some(client.password_file.as_ref()?.get_ref()));
    let ldap = config.domain.as_ref().and_then(|domain| domain.ldap.as_ref());
    let of_ldap = ldap.map(|ldap| Some(ldap.password_file.as_ref()?.get_ref()));
    let is_exposed = |path: &Path| path.metadata().is_ok_and(|file| file.permissions().mode() & 0o004 != 0);
    (of_keys.chain(of_clients).chain(of_ldap).flatten().chain([config.server.key.get_ref()]))
        .map(|location| config.resolve(location))
        .filter(|path| is_exposed(path))
        .map(|path| format!("every user can read {}; restrict it with chmod 600", path.display()))
        .collect()
}

pub fn expiry_warnings(
    certificates: &[ConfiguredCertificate],
    now: DateTime<Utc>,
) -> impl Iterator<Item = String> {
    certificates.iter().filter_map(move |ConfiguredCertificate { label, place, certificate }| {
        let end = certificate.not_after();
        let (verb, remedy) = match end - now {
            left if left > NOTICE => return None,
            left if left >= TimeDelta::zero() => ("expires", "replace it before then"),
            _ if EXPLAINED.iter().any(|kind| label.starts_with(kind)) => return None,
            _ => ("expired", "replace or remove it"),
        };
        let (subject, end) = (certificate.subject(), end.to_rfc3339_opts(SecondsFormat::Secs, true));
        Some(format!("{place}: the certificate of {subject} {verb} at {end}; {remedy}"))
    })
}
