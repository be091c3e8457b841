//! Warns of certificates that are about to expire.

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};

use crate::http::generation::ConfiguredCertificate;

pub const NOTICE: TimeDelta = TimeDelta::days(30);
/// Once these have expired, their own sections say what that leads to.
const EXPLAINED: [&str; 3] = ["client:", "service:", "peer:"];

pub fn warnings(certificates: &[ConfiguredCertificate], now: DateTime<Utc>) -> impl Iterator<Item = String> {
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
