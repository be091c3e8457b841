//! Finds the Security header of a message.

use super::Clock;
use super::timestamp::Timestamp;
use crate::soap::{Envelope, Fault, FaultCode};
use crate::xml::Element;
use crate::xml::ns::{WSSE, WSU};

/// The one Security header that is meant for us. Its children may come in any order.
#[derive(Clone, Copy)]
pub(crate) struct Security<'a>(pub Element<'a>);

impl<'a> Security<'a> {
    pub fn read(envelope: &Envelope<'a>) -> Result<Self, Fault> {
        let header = envelope.header(WSSE, "Security", FaultCode::InvalidSecurity)?;
        let missing =
            || Fault::new(FaultCode::InvalidSecurity, "the message has no Security header with a Timestamp");
        header.map(Self).ok_or_else(missing)
    }

    pub fn check_timestamp(self, clock: Clock) -> Result<(), Fault> {
        let timestamp = self.0.required(WSU, "Timestamp").and_then(Timestamp::read);
        timestamp.map_err(|error| Fault::new(FaultCode::InvalidSecurity, error))?.check(clock)
    }
}
