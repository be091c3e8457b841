//! A refusal is a page for the user, or a denial that the service may be told.

use std::fmt::Display;

use crate::crypto::KeyError;
use crate::soap::{Fault, FaultCode};
use crate::store::StoreError;
use crate::token;
use crate::xml::XmlError;

pub(in crate::web) type Result<T> = std::result::Result<T, Refusal>;

pub(in crate::web) enum Refusal {
    /// Nobody can be trusted to receive an answer, or we cannot make one.
    Page(Problem, Fault),
    /// A valid request cannot be met.
    Denied(Denial),
}

/// What an error page tells the user.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::web) enum Problem {
    BadRequest,
    UnknownService,
    Expired,
    Denied,
    NeedsClientPassword,
    NotFound,
    Method,
    TooLarge,
    Unavailable,
}

pub(in crate::web) struct Denial {
    pub status: Status,
    pub message: String,
    /// For a profile's `StatusDetail`, where it differs from the status.
    pub code: Option<&'static str>,
}

/// SAML's second-level status codes, by their names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::web) enum Status {
    AuthnFailed,
    InvalidNameIDPolicy,
    NoAuthnContext,
    NoPassive,
    RequestDenied,
    RequestUnsupported,
    UnknownPrincipal,
    UnsupportedBinding,
}

impl Refusal {
    pub fn new(problem: Problem, cause: impl Display) -> Self {
        let code = match problem {
            Problem::UnknownService => FaultCode::InvalidScope,
            Problem::Expired => FaultCode::MessageExpired,
            _ => FaultCode::InvalidRequest,
        };
        Self::Page(problem, Fault::new(code, cause))
    }

    pub fn denied(status: Status, message: impl Display) -> Self {
        Self::coded(status, None, message)
    }

    pub fn coded(status: Status, code: Option<&'static str>, message: impl Display) -> Self {
        // A fault's cause is cut to length.
        Self::Denied(Denial { status, code, message: Fault::new(FaultCode::RequestFailed, message).cause })
    }

    /// A denial that says only what the fault may tell, unless we ourselves have failed.
    pub fn denying(status: Status, fault: Fault) -> Self {
        if fault.code == FaultCode::Server { fault.into() } else { Self::denied(status, fault.reason()) }
    }
}

pub(in crate::web) fn bad(cause: impl Display) -> Refusal {
    Refusal::new(Problem::BadRequest, cause)
}

impl Denial {
    pub fn fault(&self) -> Fault {
        Fault::new(FaultCode::RequestFailed, format_args!("{:?}: {}", self.status, self.message))
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        let problem = match fault.code {
            FaultCode::Server => Problem::Unavailable,
            FaultCode::InvalidScope => Problem::UnknownService,
            FaultCode::FailedAuthentication => Problem::Denied,
            _ => Problem::BadRequest,
        };
        Self::Page(problem, fault)
    }
}

impl From<token::Denial> for Refusal {
    fn from(denial: token::Denial) -> Self {
        match denial {
            token::Denial::Fault(fault) => Self::denying(Status::RequestDenied, fault),
            token::Denial::NoAudience => Self::new(Problem::UnknownService, "the request names no service"),
            token::Denial::NoName(why) => Self::denied(Status::InvalidNameIDPolicy, why),
            token::Denial::MissingClaims(names) => {
                let each =
                    names.iter().map(|name| format!("Attribute {name} is required but not available."));
                let message = each.collect::<Vec<_>>().join(" ");
                Self::coded(Status::RequestDenied, Some("IDP_REQUIRED_ATTRIBUTES_MISSING"), message)
            }
        }
    }
}

macro_rules! by_way_of_a_fault {
    ($($error:ty),*) => {$(
        impl From<$error> for Refusal {
            fn from(error: $error) -> Self {
                Fault::from(error).into()
            }
        }
    )*};
}

by_way_of_a_fault!(KeyError, StoreError, XmlError);
