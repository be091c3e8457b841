//! The `[authorities.NAME]` sections: whose certificates are trusted, and where revocations are learned.

use std::time::Duration;

use anyhow::{bail, ensure};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::values::{Location, Period};
use super::{Config, SECOND};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Authority {
    pub anchors: Spanned<Vec<Spanned<Location>>>,
    #[serde(default)]
    pub intermediates: Vec<Spanned<Location>>,
    #[serde(default)]
    pub policies: Vec<Spanned<String>>,
    #[serde(default)]
    pub revocation: RevocationMode,
    pub ocsp_url: Option<Spanned<String>>,
    /// Files or URLs.
    #[serde(default)]
    pub crls: Vec<Spanned<Location>>,
    pub timeout: Option<Spanned<Period>>,
    pub max_age: Option<Spanned<Period>>,
}

/// What becomes of a certificate whose status is not known.
#[derive(Clone, Copy, Default, Deserialize, PartialEq, Eq)]
#[serde(try_from = "Value")]
pub enum RevocationMode {
    #[default]
    Required,
    BestEffort,
    Off,
}

impl TryFrom<Value> for RevocationMode {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value.as_str().map(str::trim) {
            Some("required") => Ok(Self::Required),
            Some("best-effort") => Ok(Self::BestEffort),
            Some("off") => Ok(Self::Off),
            _ => Err("write \"required\", \"best-effort\" or \"off\""),
        }
    }
}

impl Config {
    pub(super) fn check_authorities(&self) -> anyhow::Result<()> {
        for authority in self.authorities.values() {
            let Authority { anchors, timeout, max_age, .. } = authority;
            ensure!(
                !anchors.get_ref().is_empty(),
                "{}: `anchors` is empty; list the files of the authorities' certificates",
                self.place(anchors)
            );
            let (minute, year) = (Duration::from_mins(1), Duration::from_hours(365 * 24));
            self.check_period(timeout, SECOND..=minute, "`timeout` must be from \"1s\" to \"1m\"")?;
            self.check_period(max_age, SECOND..=year, "`max_age` must be from \"1s\" to \"365d\"")?;
            let source = authority.ocsp_url.as_ref().map(|url| self.place(url));
            let source = source.or_else(|| authority.crls.first().map(|list| self.place(list)));
            if let (RevocationMode::Off, Some(place)) = (authority.revocation, source) {
                bail!(
                    "{place}: this is never consulted, since `revocation` is \"off\"; remove one of the two"
                );
            }
        }
        Ok(())
    }
}
