//! The `[authorities.NAME]` sections: whose certificates are trusted, and where revocations are learned.

use serde::Deserialize;
use toml::{Spanned, Value};

use super::values::{Location, Period};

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
