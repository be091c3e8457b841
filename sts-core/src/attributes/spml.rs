//! Chooses the SPML operation, and writes the frame of its response.

use chrono::{DateTime, Utc};

use super::call::{Call, Failure};
use super::permission::Rights;
use super::{AttributeService, change, keys, read};
use crate::domain::{Principal, Provider};
use crate::sealed_state::SealedState;
use crate::soap::{Fault, FaultCode};
use crate::xml::ns::{FIMAK, Ns, SPML, SPML_SEARCH};
use crate::xml::{Element, Writer};

type Step = fn(&Call<'_>) -> Result<String, Failure>;

const OPERATIONS: [(Ns, &str, Step); 11] = [
    (SPML, "listTargets", read::list_targets),
    (SPML, "lookup", read::lookup),
    (SPML_SEARCH, "search", read::search),
    (SPML_SEARCH, "iterate", read::iterate),
    (SPML_SEARCH, "closeIterator", read::close_iterator),
    (SPML, "add", change::add),
    (SPML, "modify", change::modify),
    (SPML, "delete", change::delete),
    (FIMAK, "getAuthenticationKey", keys::get),
    (FIMAK, "addAuthenticationKey", keys::add),
    (FIMAK, "deleteAuthenticationKey", keys::delete),
];

pub(crate) struct Answer {
    pub operation: &'static str,
    pub action: String,
    pub body: String,
    pub subject: Option<String>,
    pub failure: Option<String>,
}

/// `actions` are what WS-Addressing and HTTP call the request.
pub(crate) fn perform(
    service: &AttributeService,
    provider: &Provider,
    sealed: &SealedState,
    caller: &Principal,
    request: Element<'_>,
    actions: [Option<&str>; 2],
    now: DateTime<Utc>,
) -> Result<Answer, Fault> {
    let found = OPERATIONS.into_iter().find(|(ns, name, _)| {
        request.namespace() == ns.uri && request.name().strip_suffix("Request") == Some(name)
    });
    let (ns, operation, step) = found.ok_or_else(|| {
        Fault::new(
            FaultCode::InvalidRequest,
            format_args!("{{{}}}{} is no SPML request that is offered", request.namespace(), request.name()),
        )
    })?;
    // A filter in front of us sees only the action, and must not take the request for another.
    let expected = format!("{}:{}", ns.uri, request.name());
    if let Some(other) = actions.into_iter().flatten().find(|action| *action != expected) {
        let cause = format!("the action is {other}, but the request calls for {expected}");
        return Err(Fault::new(FaultCode::InvalidRequest, cause));
    }
    let rights = Rights::new(&service.permissions, caller, provider);
    let call = Call { service, rights, request, sealed, now, subject: Default::default() };
    let (content, error) = match call.check().and_then(|()| step(&call)) {
        Ok(content) => (content, None),
        Err(Failure::Spml(code, message)) => {
            (String::new(), Some((code, Fault::new(FaultCode::RequestFailed, message).cause)))
        }
        Err(Failure::Fault(fault)) => return Err(fault),
    };
    let name = format!("{operation}Response");
    let body = Writer::render(|w| {
        let response = w.tag(ns, &name).optional_attr("error", error.as_ref().map(|error| error.0));
        let response = response.optional_attr("requestID", request.attribute("requestID"));
        response.attr("status", if error.is_some() { "failure" } else { "success" }).children(|w| {
            error.iter().for_each(|(_, message)| w.tag(SPML, "errorMessage").text(message));
            w.raw(&content);
        });
    });
    let failure = error.map(|(code, message)| format!("{code}: {message}"));
    Ok(Answer {
        operation,
        action: format!("{}:{name}", ns.uri),
        body,
        subject: call.subject.into_inner(),
        failure,
    })
}
