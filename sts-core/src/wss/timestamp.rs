//! A message's `wsu:Timestamp`.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use crate::soap::{Fault, FaultCode};
use crate::xml::ns::WSU;
use crate::xml::value::format_time;
use crate::xml::{Element, Writer, XmlError};

pub(crate) const DEFAULT_SKEW: Duration = Duration::from_mins(2);
/// How long our messages are valid, and others' that have no `Expires`.
const MESSAGE_LIFETIME: TimeDelta = TimeDelta::minutes(5);

/// The time of a request, and how far another party's clock may differ from it.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    pub now: DateTime<Utc>,
    pub skew: TimeDelta,
}

impl Clock {
    pub fn at(now: DateTime<Utc>) -> Self {
        Self { now, skew: TimeDelta::from_std(DEFAULT_SKEW).unwrap_or_default() }
    }
}

pub(super) struct Timestamp {
    created: DateTime<Utc>,
    expires: DateTime<Utc>,
}

impl Timestamp {
    pub fn read(element: Element<'_>) -> Result<Self, XmlError> {
        let created = element.required(WSU, "Created")?.time()?;
        let expires = element.optional(WSU, "Expires")?.map(Element::time).transpose()?;
        Ok(Self { created, expires: expires.unwrap_or(created + MESSAGE_LIFETIME) })
    }

    /// A signed message is valid for at most five minutes, whatever its `Expires`, which bounds the replay
    /// records. Returns when its record can be removed.
    pub fn check_fresh(&self, clock: Clock) -> Result<DateTime<Utc>, Fault> {
        self.check(clock)?;
        if clock.now - self.created > MESSAGE_LIFETIME {
            let (created, now) = (format_time(self.created), format_time(clock.now));
            let cause = format!(
                "a signed message holds for five minutes: it was created at {created}, and the time here is {now}"
            );
            return Err(Fault::new(FaultCode::MessageExpired, cause));
        }
        // The node that removes old records may be ahead of the one that receives.
        Ok(self.created + MESSAGE_LIFETIME + clock.skew)
    }

    pub fn check(&self, clock: Clock) -> Result<(), Fault> {
        let (code, what, when) = if clock.now - self.expires >= clock.skew {
            (FaultCode::MessageExpired, "expired at", self.expires)
        } else if self.created - clock.now > clock.skew {
            (FaultCode::InvalidSecurity, "is dated in the future, at", self.created)
        } else if self.expires < self.created {
            (FaultCode::InvalidSecurity, "expires before it was created, at", self.expires)
        } else {
            return Ok(());
        };
        let (when, now) = (format_time(when), format_time(clock.now));
        Err(Fault::new(code, format!("the message {what} {when}, and the time here is {now}")))
    }
}

pub(crate) fn write_timestamp(w: &mut Writer, now: DateTime<Utc>) {
    w.tag(WSU, "Timestamp").attr_in(WSU, "Id", "timestamp").children(|w| {
        w.tag(WSU, "Created").time(now);
        w.tag(WSU, "Expires").time(now + MESSAGE_LIFETIME);
    });
}
