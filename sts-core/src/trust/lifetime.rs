//! Settles how long a token lasts.

use chrono::{DateTime, Utc};

use super::{Context, Rst, Terms, TokenId};
use crate::profile::{FAMILY_LIFETIME, Lifetimes};
use crate::soap::{Fault, FaultCode};
use crate::wss::Clock;
use crate::xml::Element;
use crate::xml::ns::WSU;

impl Terms {
    /// From now until the requested end, shortened to the maximum and to the family's end.
    pub(super) fn settle(mut id: TokenId, request: &Rst<'_>, context: &Context<'_>) -> Result<Self, Fault> {
        let (now, lifetimes) = (context.clock.now, context.authority.lifetimes());
        id.is_final = !request.allows_renewal()?;
        let requested = request.parameter("Lifetime")?.map(|lifetime| requested_end(lifetime, context.clock));
        let end = requested.transpose()?.flatten().unwrap_or(now + lifetimes.default);
        Ok(Self { id, issued_at: now, expires_at: end.min(now + lifetimes.max).min(id.family_end) })
    }

    /// The first of a new family, for a caller who cannot ask for a lifetime.
    pub(crate) fn by_default(lifetimes: Lifetimes, now: DateTime<Utc>) -> Result<Self, Fault> {
        Ok(Self {
            id: TokenId::first(now + FAMILY_LIFETIME)?,
            issued_at: now,
            expires_at: now + lifetimes.default,
        })
    }

    pub(crate) fn end_by(&mut self, end: Option<DateTime<Utc>>) {
        self.expires_at = end.map_or(self.expires_at, |end| end.min(self.expires_at));
    }
}

pub(super) fn requested_end(lifetime: Element<'_>, clock: Clock) -> Result<Option<DateTime<Utc>>, Fault> {
    let time = |name| lifetime.optional(WSU, name)?.map(Element::time).transpose();
    let refuse = |cause: &dyn std::fmt::Display| {
        Fault::new(FaultCode::InvalidTimeRange, format!("the requested Lifetime {cause}"))
    };
    let unreadable = |error| refuse(&format_args!("cannot be read: {error}"));
    match (time("Created").map_err(unreadable)?, time("Expires").map_err(unreadable)?) {
        (None, None) => Err(refuse(&"has neither Created nor Expires")),
        (_, Some(end)) if end <= clock.now => Err(refuse(&"is in the past")),
        (Some(start), Some(end)) if end <= start => Err(refuse(&"does not end after it starts")),
        (Some(start), _) if start - clock.now > clock.skew => {
            Err(refuse(&"starts in the future: tokens are not postdated"))
        }
        (_, end) => Ok(end),
    }
}
