//! Our answer to an `AuthnRequest`, and the `Status` of any response.

use super::binding::Outgoing;
use super::{STATUS, signer_for};
use crate::metadata::POST;
use crate::profile::bundid;
use crate::web::flow::{Flow, SamlRequest};
use crate::web::refusal::{Denial, Status};
use crate::web::{Reply, Result, Visit, pages};
use crate::xml::ns::SAMLP;
use crate::xml::{Element, Writer, XmlError};

pub(super) const SUCCESS: &str = "Success";

pub(in crate::web) fn grant(
    visit: &Visit<'_>,
    flow: &Flow,
    request: &SamlRequest,
    assertion: &str,
) -> Result<Reply> {
    send(visit, flow, request, |w| {
        write_status(w, &[SUCCESS], |_| {});
        w.raw(assertion);
    })
}

pub(in crate::web) fn deny(
    visit: &mut Visit<'_>,
    flow: &Flow,
    request: &SamlRequest,
    denial: &Denial,
) -> Result<Reply> {
    let blame = match denial.status {
        Status::AuthnFailed | Status::NoAuthnContext | Status::NoPassive | Status::UnknownPrincipal => {
            "Responder"
        }
        _ => "Requester",
    };
    let name = format!("{:?}", denial.status);
    let reply = send(visit, flow, request, |w| {
        write_status(w, &[blame, &name], |w| {
            w.tag(SAMLP, "StatusMessage").text(&denial.message);
            if request.wants_status_detail {
                w.tag(SAMLP, "StatusDetail").children(|w| {
                    bundid::write_status_detail(w, denial.code.unwrap_or(&name), &denial.message)
                });
            }
        });
    })?;
    if visit.audit.cause.is_none() {
        visit.audit.record_fault(denial.fault());
    }
    Ok(reply)
}

fn send(
    visit: &Visit<'_>,
    flow: &Flow,
    request: &SamlRequest,
    content: impl FnOnce(&mut Writer),
) -> Result<Reply> {
    let signer = signer_for(visit.provider()?, flow.relying_party(visit)?.profile);
    let response =
        Outgoing::new(visit, "Response", &flow.reply_url, &[("InResponseTo", &request.id)], content)?;
    Ok(pages::send(visit, response.through_browser(POST, request.relay_state.as_deref(), &signer)?))
}

/// `codes` are local names, from the top level down.
pub(super) fn write_status(w: &mut Writer, codes: &[&str], rest: impl FnOnce(&mut Writer)) {
    fn write_codes(w: &mut Writer, codes: &[&str]) {
        if let Some((code, inner)) = codes.split_first() {
            w.tag(SAMLP, "StatusCode")
                .attr("Value", &[STATUS, code].concat())
                .children(|w| write_codes(w, inner));
        }
    }

    w.tag(SAMLP, "Status").children(|w| {
        write_codes(w, codes);
        rest(w);
    });
}

/// The codes of a response from the top level down, SAML's own by their local names.
pub(super) fn read_status<'a>(response: Element<'a>) -> std::result::Result<Vec<&'a str>, XmlError> {
    let top = response.required(SAMLP, "Status")?.required(SAMLP, "StatusCode")?;
    let codes = std::iter::successors(Some(top), |code| code.all(SAMLP, "StatusCode").next());
    codes
        .map(|code| {
            code.required_attribute("Value").map(|uri| uri.strip_prefix(STATUS).unwrap_or("an unknown code"))
        })
        .collect()
}
