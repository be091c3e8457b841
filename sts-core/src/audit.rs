//! The record of one request: who asked for what, and how it ended.

use std::fmt;

use crate::soap::{Fault, FaultCode};
use crate::token::Issued;
use crate::trust::{self, Batch, Operation};

/// What happened to a request. Its texts may come from the caller, so a logger must escape them.
///
/// For a batch, each text lists the values of its requests, separated by spaces; [`Audit::operations`]
/// keeps them apart.
#[derive(Clone, Debug, Default)]
pub struct Audit {
    pub(crate) operation: Option<Operation>,
    pub(crate) other_operation: Option<&'static str>,
    pub(crate) caller: Option<String>,
    pub(crate) audience: Option<String>,
    pub(crate) subject: Option<String>,
    token_id: Option<String>,
    pub(crate) outcome: Outcome,
    fault: Option<FaultCode>,
    pub(crate) cause: Option<String>,
    /// Empty unless several requests were answered.
    batch: Vec<Audit>,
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

    /// The same by its name, or else the attribute service's operation, such as `lookup`.
    pub fn operation_name(&self) -> Option<&'static str> {
        self.operation.map(Operation::name).or(self.other_operation)
    }

    /// The authenticated caller.
    pub fn caller(&self) -> Option<&str> {
        self.caller.as_deref()
    }

    /// Who a domain's new token is about: the caller, unless a delegate asked. At the attribute service,
    /// the identity that was named.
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

    /// One record for each request of a batch that was answered; otherwise just this one.
    pub fn operations(&self) -> &[Audit] {
        if self.batch.is_empty() { std::slice::from_ref(self) } else { &self.batch }
    }

    pub(crate) fn record_requests(&mut self, batch: &Batch<'_>) {
        self.operation = Some(batch.operation);
        for applies_to in batch.requests.iter().filter_map(|request| request.applies_to.as_ref()) {
            append(&mut self.audience, Some(applies_to.address.to_string()));
        }
    }

    pub(crate) fn record(&mut self, outcomes: Vec<trust::Outcome>) {
        self.outcome = Outcome::Granted;
        if outcomes.len() == 1 {
            return outcomes.into_iter().for_each(|outcome| self.record_one(outcome));
        }
        let mut audiences = None;
        for outcome in outcomes {
            let mut part = Self { operation: self.operation, caller: self.caller.clone(), ..Self::default() };
            part.record_one(outcome);
            if part.outcome == Outcome::Invalid {
                self.outcome = Outcome::Invalid;
            }
            append(&mut audiences, part.audience.clone());
            append(&mut self.subject, part.subject.clone());
            append(&mut self.token_id, part.token_id.clone());
            append(&mut self.cause, part.cause.clone());
            self.batch.push(part);
        }
        self.audience = audiences.or(self.audience.take());
    }

    pub(crate) fn record_token(&mut self, issued: Issued) {
        self.record_one(trust::Outcome::Issued(Box::new(issued)));
    }

    fn record_one(&mut self, outcome: trust::Outcome) {
        (self.outcome, self.token_id) = match outcome {
            trust::Outcome::Issued(issued) => {
                self.audience = issued.audience.or(self.audience.take());
                self.subject = issued.subject;
                (Outcome::Granted, Some(issued.id))
            }
            trust::Outcome::Valid { id } | trust::Outcome::Cancelled { id } => (Outcome::Granted, Some(id)),
            trust::Outcome::Invalid { id, why } => {
                self.cause = Some(why.cause);
                (Outcome::Invalid, id)
            }
        };
    }

    pub(crate) fn record_fault(&mut self, fault: Fault) {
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

impl Outcome {
    /// One word in lower case, for a log or a metric.
    pub fn name(self) -> &'static str {
        match self {
            Self::Granted => "granted",
            Self::Invalid => "invalid",
            Self::Refused => "refused",
            Self::Failed => "failed",
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
