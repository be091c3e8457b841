//! The record of one request: who asked for what, and how it ended.

use std::fmt;

use crate::soap::{Fault, FaultCode};
use crate::trust::{self, Operation, Order};

/// What happened to a request. Its texts may come from the caller, so a logger must escape them.
///
/// For a batch, each text lists the values of its requests, separated by spaces.
#[derive(Clone, Debug, Default)]
pub struct Audit {
    pub(super) operation: Option<Operation>,
    pub(super) caller: Option<String>,
    pub(super) audience: Option<String>,
    subject: Option<String>,
    token_id: Option<String>,
    outcome: Outcome,
    fault: Option<FaultCode>,
    cause: Option<String>,
}

/// How a request ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// A token was issued, renewed, cancelled or found valid.
    Granted,
    /// Validate found the token invalid.
    Invalid,
    /// The request was at fault.
    #[default]
    Refused,
    /// A key or the store failed.
    Failed,
}

impl Audit {
    /// What was asked for, if the request got that far.
    pub fn operation(&self) -> Option<Operation> {
        self.operation
    }

    /// The authenticated caller.
    pub fn caller(&self) -> Option<&str> {
        self.caller.as_deref()
    }

    /// Who a domain's new token is about: the caller, unless a delegate asked.
    pub fn subject(&self) -> Option<&str> {
        self.subject.as_deref()
    }

    /// The service that the token is for.
    pub fn audience(&self) -> Option<&str> {
        self.audience.as_deref()
    }

    /// The ID of the token that was issued, or of the verified one that the request was about.
    pub fn token_id(&self) -> Option<&str> {
        self.token_id.as_deref()
    }

    /// How it ended.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// The local name of the fault code that the caller got.
    pub fn fault(&self) -> Option<&str> {
        self.fault.map(FaultCode::name)
    }

    /// The precise reason for anything but [`Outcome::Granted`].
    pub fn cause(&self) -> Option<&str> {
        self.cause.as_deref()
    }

    pub(super) fn record_order(&mut self, order: &Order<'_>) {
        self.operation = Some(order.operation);
        for applies_to in order.requests.iter().filter_map(|request| request.applies_to.as_ref()) {
            append(&mut self.audience, Some(applies_to.address.to_string()));
        }
    }

    pub(super) fn record(&mut self, outcomes: Vec<trust::Outcome>) {
        self.outcome = Outcome::Granted;
        let mut audiences = None;
        for outcome in outcomes {
            let id = match outcome {
                trust::Outcome::Issued(issued) => {
                    append(&mut audiences, issued.audience);
                    append(&mut self.subject, issued.subject);
                    Some(issued.id)
                }
                trust::Outcome::Valid { id } | trust::Outcome::Cancelled { id } => Some(id),
                trust::Outcome::Invalid { id, why } => {
                    self.outcome = Outcome::Invalid;
                    append(&mut self.cause, Some(why.cause));
                    id
                }
            };
            append(&mut self.token_id, id);
        }
        self.audience = audiences.or(self.audience.take());
    }

    pub(super) fn record_fault(&mut self, fault: Fault) {
        self.outcome = if fault.code == FaultCode::Server { Outcome::Failed } else { Outcome::Refused };
        self.fault = Some(fault.code);
        self.cause = Some(fault.cause);
    }
}

fn append(list: &mut Option<String>, item: Option<String>) {
    match (list.as_mut(), item) {
        (Some(list), Some(item)) => list.extend([" ", &item]),
        (None, item) => *list = item,
        (_, None) => {}
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Granted => "granted",
            Self::Invalid => "invalid",
            Self::Refused => "refused",
            Self::Failed => "failed",
        })
    }
}
