//! Learns whether a certificate is revoked.

use chrono::{DateTime, Utc};
use sts_core::keys::{Certificate, Revocation};

use crate::config::RevocationMode;

pub struct Checker(pub RevocationMode);

impl Revocation for Checker {
    fn check(&self, _: &Certificate, _: &Certificate, _: DateTime<Utc>) -> Result<(), String> {
        if self.0 == RevocationMode::Off { Ok(()) } else { Err("no source gives its status".into()) }
    }
}
