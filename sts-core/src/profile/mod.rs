//! Profiles: each one's rules on who may ask and what a token looks like. They do no I/O.

pub(crate) mod bundid;
pub(crate) mod de_mail;
pub(crate) mod osi;
pub mod tbauth;

use std::time::Duration;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::crypto::KeyError;

/// No token of a family is valid longer than this after the first one's issue.
pub(crate) const FAMILY_LIFETIME: TimeDelta = TimeDelta::hours(24);
const DEFAULT_LIFETIME: Duration = Duration::from_mins(30);

/// The rules by which a service is told about its users, or an upstream provider is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// The SAML interface of the OSI Servicekonto.
    Osi,
    /// The SAML interface of the BundID.
    BundId,
}

/// A claim that a request asks for, and whether it fails without it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Wish {
    pub name: String,
    pub required: bool,
}

/// Checks that a browser may be sent to this address with a token.
pub(crate) fn check_address(url: &str) -> Result<(), SetupError> {
    let is_loopback = |host: &str| {
        let name = host.trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix(':').unwrap_or(host);
        ["localhost", "127.0.0.1", "[::1]"].contains(&name)
    };
    let is_fit = origin(url).and_then(|origin| origin.split_once("://")).is_some_and(|(scheme, host)| {
        let is_host =
            !host.is_empty() && host.bytes().all(|b| b.is_ascii_alphanumeric() || b".-_:[]".contains(&b));
        is_host && (scheme == "https" || scheme == "http" && is_loopback(host))
    });
    if is_fit && url.bytes().all(|byte| byte.is_ascii_graphic() && !b"#\\".contains(&byte)) {
        return Ok(());
    }
    Err(SetupError(format!(
        "{url:?} is no address for browsers: use https (or http on loopback), in ASCII, with no fragment"
    )))
}

/// The scheme, host and port of a URL.
pub(crate) fn origin(url: &str) -> Option<&str> {
    let (scheme, rest) = url.split_once("://")?;
    url.get(..scheme.len() + "://".len() + rest.find(['/', '?', '#']).unwrap_or(rest.len()))
}

/// Why a service cannot be set up as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SetupError(pub(crate) String);

impl From<KeyError> for SetupError {
    fn from(error: KeyError) -> Self {
        Self(error.to_string())
    }
}

/// How long tokens last when the caller does not say, and at most.
#[derive(Clone, Copy)]
pub(crate) struct Lifetimes {
    pub default: TimeDelta,
    pub max: TimeDelta,
}

impl Lifetimes {
    pub fn new(default: Option<Duration>, max: Duration, ceiling: TimeDelta) -> Result<Self, SetupError> {
        let longest = within("max_lifetime", max, ceiling)?;
        let default = within("default_lifetime", default.unwrap_or(DEFAULT_LIFETIME.min(max)), longest)?;
        Ok(Self { default, max: longest })
    }
}

pub(crate) fn within(name: &str, duration: Duration, bound: TimeDelta) -> Result<TimeDelta, SetupError> {
    let delta = TimeDelta::from_std(duration).ok().filter(|d| (TimeDelta::seconds(1)..=bound).contains(d));
    delta.ok_or_else(|| SetupError(format!("{name} must be between 1 and {} seconds", bound.num_seconds())))
}

#[cfg(test)]
mod tests {
    use super::check_address;

    #[test]
    fn a_token_travels_in_the_clear_only_on_loopback() {
        for url in
            ["https://a.example/in?x=1", "http://localhost:8080/in", "http://[::1]/", "http://127.0.0.1"]
        {
            assert_eq!(check_address(url), Ok(()), "{url}");
        }
        let unfit = [
            "http://a.example/",
            "http://localhost.a.example/",
            "http://localhost:1@a.example/",
            "javascript://a/%0aalert(1)",
            "https:///in",
            "https://a.example/\r\n",
            "https://a;script-src/",
        ];
        for url in unfit {
            assert!(check_address(url).is_err(), "{url}");
        }
    }
}
