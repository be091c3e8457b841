//! The certificates of signing keys that have been replaced, and whose tokens may still be valid.

use chrono::{DateTime, Utc};

use super::Certificate;

#[derive(Debug, Default)]
pub(crate) struct PreviousCertificates(Vec<(Certificate, DateTime<Utc>)>);

impl PreviousCertificates {
    pub fn add(&mut self, certificate: Certificate, until: DateTime<Utc>) {
        self.0.push((certificate, until));
    }

    /// `current`, then those that are still accepted, each once.
    pub fn after<'a>(
        &'a self,
        current: impl IntoIterator<Item = &'a Certificate>,
        now: DateTime<Utc>,
    ) -> Vec<&'a Certificate> {
        let previous = self.0.iter().filter(|(_, until)| now < *until).map(|(certificate, _)| certificate);
        let mut all = Vec::new();
        for certificate in current.into_iter().chain(previous) {
            if !all.contains(&certificate) {
                all.push(certificate);
            }
        }
        all
    }

    pub fn contains(&self, certificate: &Certificate) -> bool {
        self.0.iter().any(|(previous, _)| previous == certificate)
    }
}
