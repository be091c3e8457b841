//! What an operation came to, and the `RequestSecurityTokenResponse` that says so.

use super::TrustVersion;
use super::request::{AppliesTo, Rst};
use crate::crypto::Secret;
use crate::soap::Fault;
use crate::token::{Issued, ProofToken};
use crate::wss::token_reference;
use crate::xml::ns::{WSP_2004, WSU};
use crate::xml::{Element, Writer};

pub(crate) enum Outcome {
    Issued(Box<Issued>),
    Valid { id: String },
    Invalid { id: Option<String>, why: Fault },
    Cancelled { id: String },
}

pub(super) fn write_response(w: &mut Writer, request: &Rst<'_>, outcome: &Outcome) {
    let wst = request.version.ns();
    w.tag(wst, "RequestSecurityTokenResponse").optional_attr("Context", request.context()).children(|w| {
        match outcome {
            Outcome::Issued(issued) => write_token(w, request.version, request.applies_to.as_ref(), issued),
            Outcome::Valid { .. } => write_status(w, request, "status/valid", None),
            Outcome::Invalid { why, .. } => write_status(w, request, "status/invalid", Some(why.reason())),
            Outcome::Cancelled { .. } => w.tag(wst, "RequestedTokenCancelled").empty(),
        }
    });
}

/// The `wresult` of WS-Federation's passive profile (§13.2.3).
pub(crate) fn passive_response(issued: &Issued, version: TrustVersion, realm: &str) -> String {
    let applies_to = AppliesTo { policy: WSP_2004, address: realm.into() };
    let response = |w: &mut Writer| {
        w.tag(version.ns(), "RequestSecurityTokenResponse")
            .children(|w| write_token(w, version, Some(&applies_to), issued));
    };
    Writer::render(|w| match version {
        TrustVersion::V1_3 => {
            w.tag(version.ns(), "RequestSecurityTokenResponseCollection").children(response)
        }
        _ => response(w),
    })
}

fn write_token(w: &mut Writer, version: TrustVersion, applies_to: Option<&AppliesTo<'_>>, issued: &Issued) {
    let wst = version.ns();
    w.tag(wst, "TokenType").text(issued.token_type);
    w.tag(wst, "RequestedSecurityToken").children(|w| w.raw(&issued.text));
    if let Some(saml) = issued.saml_version {
        for name in ["RequestedAttachedReference", "RequestedUnattachedReference"] {
            w.tag(wst, name).children(|w| token_reference::write_for_assertion(w, saml, &issued.id));
        }
    }
    if let Some(applies_to) = applies_to {
        applies_to.write(w);
    }
    w.tag(wst, "KeyType").text(&issued.key_type.uri(version));
    if let Some(proof) = &issued.proof {
        write_proof(w, version, proof);
    }
    w.tag(wst, "Lifetime").children(|w| {
        w.tag(WSU, "Created").time(issued.issued_at);
        w.tag(WSU, "Expires").time(issued.expires_at);
    });
}

fn write_proof(w: &mut Writer, version: TrustVersion, proof: &ProofToken) {
    let wst = version.ns();
    let secret = |w: &mut Writer, kind, secret: &Secret| {
        w.tag(wst, "BinarySecret").attr("Type", &version.uri(kind)).base64(secret.bytes())
    };
    let bits = match proof {
        ProofToken::Key(key) => {
            w.tag(wst, "RequestedProofToken").children(|w| secret(w, "SymmetricKey", key));
            key.bytes().len() * 8
        }
        ProofToken::Computed { our_entropy, bits } => {
            w.tag(wst, "RequestedProofToken")
                .children(|w| w.tag(wst, "ComputedKey").text(&version.uri("CK/PSHA1")));
            w.tag(wst, "Entropy").children(|w| secret(w, "Nonce", our_entropy));
            *bits
        }
    };
    w.tag(wst, "KeySize").text(&bits.to_string());
}

fn write_status(w: &mut Writer, request: &Rst<'_>, code: &str, reason: Option<&str>) {
    let (version, wst) = (request.version, request.version.ns());
    let requested = request.parameter("TokenType").ok().flatten().map(Element::trimmed);
    w.tag(wst, "TokenType").text(&requested.unwrap_or_else(|| version.uri("RSTR/Status").into()));
    w.tag(wst, "Status").children(|w| {
        w.tag(wst, "Code").text(&version.uri(code));
        if let Some(reason) = reason {
            w.tag(wst, "Reason").text(reason);
        }
    });
}
