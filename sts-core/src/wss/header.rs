//! Finds the Security header of a message.

use super::Clock;
use super::timestamp::Timestamp;
use crate::soap::{Envelope, Fault, FaultCode};
use crate::xml::Element;
use crate::xml::ns::{Ns, WSSE, WSU};

/// The header's children are searched once for each key that the message names.
const MAX_CHILDREN: usize = 256;

/// The one Security header that is meant for us. Its children may come in any order.
#[derive(Clone, Copy)]
pub(crate) struct Security<'a>(pub Element<'a>);

impl<'a> Security<'a> {
    pub fn read(envelope: &Envelope<'a>) -> Result<Self, Fault> {
        let header = envelope.header(WSSE, "Security", FaultCode::InvalidSecurity)?;
        let missing =
            || Fault::new(FaultCode::InvalidSecurity, "the message has no Security header with a Timestamp");
        let header = header.ok_or_else(missing)?;
        if header.has_more_nodes_than(MAX_CHILDREN) {
            return Err(Fault::insecure(format_args!(
                "the Security header has more than {MAX_CHILDREN} elements, comments and runs of text"
            )));
        }
        Ok(Self(header))
    }

    pub fn check_timestamp(self, clock: Clock) -> Result<(), Fault> {
        self.timestamp()?.check(clock)
    }

    pub fn has_timestamp(self) -> bool {
        self.0.all(WSU, "Timestamp").next().is_some()
    }

    pub(super) fn timestamp(self) -> Result<Timestamp, Fault> {
        self.0.required(WSU, "Timestamp").and_then(Timestamp::read).map_err(Fault::insecure)
    }

    /// The children of this name, of which there may be `limit`.
    pub(super) fn bounded(self, ns: Ns, name: &'static str, limit: usize) -> Result<Vec<Element<'a>>, Fault> {
        let found: Vec<_> = self.0.all(ns, name).take(limit + 1).collect();
        if found.len() > limit {
            return Err(Fault::insecure(format_args!(
                "the Security header has more than {limit} {name} elements"
            )));
        }
        Ok(found)
    }
}
