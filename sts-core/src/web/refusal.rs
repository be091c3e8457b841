//! The two ways of saying no: a page for the user, or a denial that the service may be told.

use std::fmt::Display;

use super::session::Session;
use super::texts::Farewell;
use super::{Leaving, Reply, Visit, pages};
use crate::crypto::KeyError;
use crate::soap::{Fault, FaultCode};
use crate::store::StoreError;
use crate::xml::XmlError;

pub(super) type Result<T> = std::result::Result<T, Refusal>;

pub(super) enum Refusal {
    /// Nobody can be trusted to receive an answer, or we cannot make one.
    Page(Problem, Fault),
    /// A valid request cannot be met.
    Denied(Denial),
}

/// What an error page tells the user.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Problem {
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

pub(super) struct Denial {
    pub status: Status,
    pub message: String,
    /// For the BundID's `StatusDetail`, where it differs from the status.
    pub code: Option<&'static str>,
}

/// SAML's second-level status codes, by their names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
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

    pub fn into_page(self, visit: &mut Visit<'_>) -> Reply {
        let (problem, fault) = match self {
            Self::Page(problem, fault) => (problem, fault),
            Self::Denied(denial) => (Problem::Denied, denial.fault()),
        };
        let page = pages::error(visit, problem, failed_sign_out(visit), fault.reason());
        visit.audit.record_fault(fault);
        let status = match problem {
            Problem::BadRequest | Problem::UnknownService => 400,
            Problem::NeedsClientPassword => 401,
            Problem::Expired | Problem::Denied => 403,
            Problem::NotFound => 404,
            Problem::Method => 405,
            Problem::TooLarge => 413,
            Problem::Unavailable => 503,
        };
        let page = Reply { status, ..page };
        match problem {
            Problem::NeedsClientPassword => {
                page.with("WWW-Authenticate", "Basic realm=\"sts\", charset=\"UTF-8\"")
            }
            Problem::Method => page.with(
                "Allow",
                if visit.request.path().ends_with("metadata") { "GET, HEAD" } else { "GET, POST" },
            ),
            Problem::Unavailable => page.with("Retry-After", "5"),
            _ => page,
        }
    }
}

/// What has become of the sign-out that was under way, if one was. Whoever believes that it worked leaves their
/// session to the next person.
fn failed_sign_out(visit: &Visit<'_>) -> Option<Farewell> {
    let is_untouched = visit.leaving? == Leaving::Asked;
    let is_signed_in = match Session::of_browser(visit) {
        Ok(Some(_)) => true,
        // A post from another site comes without our cookies.
        Ok(None) => is_untouched && visit.request.is_post(),
        Err(_) => is_untouched,
    };
    Some(if is_signed_in { Farewell::StillSignedIn } else { Farewell::Interrupted })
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
