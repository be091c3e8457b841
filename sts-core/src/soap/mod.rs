//! SOAP 1.1 and 1.2 envelopes, WS-Addressing and faults.

mod addressing;
mod envelope;
mod fault;
mod outgoing;

pub(crate) use addressing::Addressing;
pub(crate) use envelope::Envelope;
pub(crate) use fault::{Fault, FaultCode, ReceivedFault};
pub(crate) use outgoing::Outgoing;

use crate::xml::ns::{self, Ns};

/// A version of SOAP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SoapVersion {
    /// SOAP 1.1, which gematik's WSDLs use.
    V1_1,
    /// SOAP 1.2.
    V1_2,
}

impl SoapVersion {
    pub(crate) fn ns(self) -> Ns {
        match self {
            Self::V1_1 => ns::SOAP11,
            Self::V1_2 => ns::SOAP12,
        }
    }

    pub(crate) fn content_type(self) -> &'static str {
        match self {
            Self::V1_1 => "text/xml; charset=utf-8",
            Self::V1_2 => "application/soap+xml; charset=utf-8",
        }
    }
}
