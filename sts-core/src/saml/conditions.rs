//! Checks an assertion's times and audience.

use chrono::{DateTime, TimeDelta, Utc};

use super::Assertion;
use crate::xml::value::format_time;

/// Conditions that restrict what a relying party does with an assertion, not whether it is valid.
const RULES_OF_USE: [&str; 3] = ["OneTimeUse", "ProxyRestriction", "DoNotCacheCondition"];

/// How far the issuer's clock may differ from ours, at each end of a validity period.
#[derive(Clone, Copy)]
pub(crate) struct Leeway {
    pub early: TimeDelta,
    pub late: TimeDelta,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ConditionError {
    #[error("the token is not valid before {}, and the time is {}", format_time(*.start), format_time(*.now))]
    NotYetValid { start: DateTime<Utc>, now: DateTime<Utc> },
    #[error("the token expired at {}, and the time is {}", format_time(*.end), format_time(*.now))]
    Expired { end: DateTime<Utc>, now: DateTime<Utc> },
    #[error("the token has no NotOnOrAfter, so it would never expire")]
    Endless,
    #[error("the token has a condition that cannot be evaluated: {0}")]
    Unknown(String),
    #[error("the token's audience is {found:?}, not {expected:?}")]
    Audience { expected: String, found: String },
}

impl Leeway {
    pub fn both(skew: TimeDelta) -> Self {
        Self { early: skew, late: skew }
    }
}

impl Assertion {
    /// Checks that the assertion holds at `now`, and returns when it ends.
    pub(crate) fn check_conditions(
        &self,
        now: DateTime<Utc>,
        leeway: Leeway,
    ) -> Result<DateTime<Utc>, ConditionError> {
        // SAML Core §2.5.1.1: a condition that is not understood leaves validity undetermined.
        if let Some(unknown) =
            self.other_conditions.iter().find(|name| !RULES_OF_USE.contains(&name.as_str()))
        {
            return Err(ConditionError::Unknown(unknown.clone()));
        }
        if let Some(start) =
            self.not_before.max(self.confirmation_not_before).filter(|&start| start - now > leeway.early)
        {
            return Err(ConditionError::NotYetValid { start, now });
        }
        let end = self
            .not_on_or_after
            .into_iter()
            .chain(self.confirmation_not_on_or_after)
            .min()
            .ok_or(ConditionError::Endless)?;
        if now - end >= leeway.late { Err(ConditionError::Expired { end, now }) } else { Ok(end) }
    }

    /// An assertion without a restriction is for nobody in particular, and so not for `expected`.
    pub(crate) fn check_audience(&self, expected: &str) -> Result<(), ConditionError> {
        let restrictions = &self.audience_restrictions;
        if !restrictions.is_empty()
            && restrictions.iter().all(|audiences| audiences.iter().any(|a| a == expected))
        {
            return Ok(());
        }
        Err(ConditionError::Audience { expected: expected.into(), found: self.audiences().join(", ") })
    }
}
