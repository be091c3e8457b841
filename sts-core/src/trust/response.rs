//! What an operation came to, and the `RequestSecurityTokenResponse` that says so.

use chrono::{DateTime, Utc};

use super::vocabulary::{INVALID, STATUS_TOKEN, VALID};
use super::{Grant, KeyType, Operation, Rst};
use crate::saml::SamlVersion;
use crate::soap::Fault;
use crate::wss::token_reference;
use crate::xml::ns::{WST, WSU};
use crate::xml::{Element, Writer};

pub(crate) enum Outcome {
    Issued(Issued),
    Valid { id: String },
    Invalid { id: Option<String>, why: Fault },
    Cancelled { id: String },
}

/// A signed token, with what the response repeats of it.
pub(crate) struct Issued {
    xml: String,
    pub id: String,
    pub audience: Option<String>,
    issued_at: DateTime<Utc>,
    expires_at: DateTime<Utc>,
    token_type: &'static str,
    key_type: KeyType,
}

impl Grant<'_> {
    pub(super) fn mint(self) -> Result<Outcome, Fault> {
        let Self { draft, signer, token_type, key_type } = self;
        // A certificate can expire while the service runs.
        let lapsed =
            |error| Fault::unavailable(format_args!("{} cannot sign: {error}", signer.certificate.subject()));
        signer.certificate.check_validity(draft.issued_at).map_err(lapsed)?;
        Ok(Outcome::Issued(Issued {
            xml: draft.sign(signer)?,
            id: draft.id,
            audience: draft.audiences.into_iter().next(),
            issued_at: draft.issued_at,
            expires_at: draft.expires_at,
            token_type,
            key_type,
        }))
    }
}

/// Issue answers with a collection of one response, the other operations with a bare response.
pub(crate) fn write_response(w: &mut Writer, request: &Rst<'_>, outcome: &Outcome) {
    let response = |w: &mut Writer| {
        w.tag(WST, "RequestSecurityTokenResponse").optional_attr("Context", request.context()).children(
            |w| match outcome {
                Outcome::Issued(issued) => write_token(w, request, issued),
                Outcome::Valid { .. } => write_status(w, request, VALID, None),
                Outcome::Invalid { why, .. } => write_status(w, request, INVALID, Some(why.reason())),
                Outcome::Cancelled { .. } => w.tag(WST, "RequestedTokenCancelled").empty(),
            },
        );
    };
    if request.operation == Operation::Issue {
        w.tag(WST, "RequestSecurityTokenResponseCollection").children(response);
    } else {
        response(w);
    }
}

fn write_token(w: &mut Writer, request: &Rst<'_>, issued: &Issued) {
    w.tag(WST, "TokenType").text(issued.token_type);
    w.tag(WST, "RequestedSecurityToken").children(|w| w.raw(&issued.xml));
    for name in ["RequestedAttachedReference", "RequestedUnattachedReference"] {
        w.tag(WST, name).children(|w| token_reference::write_for_assertion(w, SamlVersion::V2_0, &issued.id));
    }
    if let Some(applies_to) = &request.applies_to {
        applies_to.write(w);
    }
    w.tag(WST, "KeyType").text(&issued.key_type.uri());
    w.tag(WST, "Lifetime").children(|w| {
        w.tag(WSU, "Created").time(issued.issued_at);
        w.tag(WSU, "Expires").time(issued.expires_at);
    });
}

fn write_status(w: &mut Writer, request: &Rst<'_>, code: &str, reason: Option<&str>) {
    let requested = request.parameter("TokenType").ok().flatten().map(Element::trimmed);
    w.tag(WST, "TokenType").text(requested.as_deref().unwrap_or(STATUS_TOKEN));
    w.tag(WST, "Status").children(|w| {
        w.tag(WST, "Code").text(code);
        if let Some(reason) = reason {
            w.tag(WST, "Reason").text(reason);
        }
    });
}
