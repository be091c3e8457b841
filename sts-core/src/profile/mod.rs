//! Profiles: each one's rules on who may ask and what a token looks like. They do no I/O.

pub mod tbauth;

use std::time::Duration;

use chrono::TimeDelta;

use crate::crypto::KeyError;

/// No token of a family is valid longer than this after the first one's issue.
pub(crate) const FAMILY_LIFETIME: TimeDelta = TimeDelta::hours(24);
const DEFAULT_LIFETIME: Duration = Duration::from_mins(30);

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
        let within = |name: &str, duration: Duration, bound: TimeDelta| {
            let delta =
                TimeDelta::from_std(duration).ok().filter(|d| (TimeDelta::seconds(1)..=bound).contains(d));
            delta.ok_or_else(|| {
                SetupError(format!("{name} must be between 1 and {} seconds", bound.num_seconds()))
            })
        };
        let longest = within("max_lifetime", max, ceiling)?;
        let default = within("default_lifetime", default.unwrap_or(DEFAULT_LIFETIME.min(max)), longest)?;
        Ok(Self { default, max: longest })
    }
}
