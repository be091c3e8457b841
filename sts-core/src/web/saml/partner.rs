//! The other side of a SAML exchange, and the checks that each of its messages must pass.

use std::borrow::Cow;

use chrono::{DateTime, TimeDelta, Utc};

use super::binding::QuerySignature;
use crate::domain::Peer;
use crate::dsig::{Strictness, verify_enveloped, verify_octets};
use crate::metadata::Role;
use crate::pki::{Certificate, Signer};
use crate::profile::Rules;
use crate::soap::{Fault, FaultCode};
use crate::web::http::{Context, Problem, Refusal, Result, bad};
use crate::xml::Element;
use crate::xml::ns::{DS, SAML2, SAMLP};
use crate::xml::value::format_time;

/// How old a message may be when it arrives.
pub(super) const MAX_AGE: TimeDelta = TimeDelta::minutes(10);
const MAX_ID_BYTES: usize = 256;

pub(super) struct Partner<'a> {
    pub id: &'a str,
    pub role: &'a Role,
    pub profile: &'static dyn Rules,
    /// Ours, as this partner wants it.
    pub signer: Cow<'a, Signer>,
    /// For an upstream provider, whose keys are those of the configuration and not of its metadata.
    peer: Option<&'a Peer>,
}

/// A message that is from its partner, if it is signed, and is fresh and meant for the address that it came to.
#[derive(Clone, Copy)]
pub(super) struct Message<'m> {
    pub root: Element<'m>,
    pub id: &'m str,
    pub issued_at: DateTime<Utc>,
    pub is_signed: bool,
}

impl<'a> Partner<'a> {
    pub fn find(context: &Context<'a>, id: &str, is_upstream: bool) -> Result<Self> {
        let provider = context.provider()?;
        let found = match is_upstream {
            true => provider.upstream(id).map(|(peer, it)| (&peer.issuer, &it.role, it.rules(), Some(peer))),
            false => provider
                .service(id)
                .ok()
                .and_then(|it| Some((&it.id, it.browser.saml.as_ref()?, it.rules(), None))),
        };
        let unknown =
            |why: &dyn std::fmt::Display| Refusal::new(Problem::UnknownService, format_args!("{id:?} {why}"));
        let (id, role, profile, peer) =
            found.ok_or_else(|| unknown(&"is not registered for SAML Web SSO"))?;
        if let Some(end) = role.valid_until().filter(|end| *end <= context.clock.now) {
            return Err(unknown(&format_args!("has metadata that expired at {}", format_time(end))));
        }
        Ok(Self { id, role, profile, signer: profile.signer(&provider.signer), peer })
    }

    pub fn can_sign(&self) -> bool {
        self.peer.is_some() || !self.role.signing().is_empty()
    }

    /// `destination` is `None` on the back channel. A signature that could be checked and is wrong is never passed over.
    pub fn open<'m>(
        &self,
        context: &Context<'_>,
        root: Element<'m>,
        name: &str,
        query_signature: Option<&QuerySignature>,
        destination: Option<&str>,
    ) -> Result<Message<'m>> {
        if !root.is(SAMLP, name) || root.attribute("Version") != Some("2.0") {
            return Err(bad(format_args!("expected a SAML 2.0 {name}, not {}", root.name())));
        }
        let is_signed =
            self.can_sign() && (query_signature.is_some() || root.all(DS, "Signature").next().is_some());
        if is_signed {
            let failed =
                |why| Fault::new(FaultCode::FailedCheck, format_args!("the {name} of {}: {why}", self.id));
            self.verify(root, query_signature, context.clock.now).map_err(failed)?;
        }
        if root.optional_text(SAML2, "Issuer")?.is_some_and(|issuer| issuer != self.id) {
            return Err(bad(format_args!("the {name} is not from {}", self.id)));
        }
        match (root.attribute("Destination"), destination) {
            (Some(named), Some(ours)) if named != ours => {
                return Err(bad(format_args!("the {name} is addressed to {named}, and this is {ours}")));
            }
            // SAML bindings §3.4.5.2.
            (None, Some(ours)) if is_signed && self.profile.features().needs_destination => {
                return Err(bad(format_args!("a signed {name} needs Destination=\"{ours}\"")));
            }
            _ => {}
        }
        let (issued_at, clock) = (
            root.time_attribute("IssueInstant")?.ok_or_else(|| root.missing("IssueInstant"))?,
            context.clock,
        );
        if issued_at - clock.now > clock.skew || clock.now - issued_at > MAX_AGE {
            let (then, now) = (format_time(issued_at), format_time(clock.now));
            return Err(Refusal::new(
                Problem::Expired,
                format_args!("the {name} is dated {then}, and the time here is {now}"),
            ));
        }
        let id = Some(root.required_attribute("ID")?).filter(|id| (1..=MAX_ID_BYTES).contains(&id.len()));
        let id = id.ok_or_else(|| bad(format_args!("the ID must have 1 to {MAX_ID_BYTES} bytes")))?;
        Ok(Message { root, id, issued_at, is_signed })
    }

    fn verify(
        &self,
        root: Element<'_>,
        query: Option<&QuerySignature>,
        now: DateTime<Utc>,
    ) -> std::result::Result<(), String> {
        let mut trusted: Vec<&Certificate> =
            self.peer.map_or(self.role.signing(), |peer| &peer.certificates).iter().collect();
        // A renewed certificate may keep its key; the one in force should answer for it.
        trusted.sort_by_key(|certificate| certificate.check_validity(now).is_err());
        let signer = match (query, self.peer) {
            (None, Some(peer)) => return peer.verify(root, now).map(drop),
            (None, None) => verify_enveloped(root, trusted, Strictness::Current).map(|(_, signer)| signer),
            (Some(query), _) => verify_octets(&query.octets, &query.algorithm, &query.value, trusted),
        };
        let signer = signer.map_err(|error| error.to_string())?;
        match self.peer {
            Some(peer) => peer.check_signer(signer, now),
            None => signer.check_validity(now).map_err(|error| error.to_string()),
        }
    }
}

pub(super) fn unsigned(name: &str, partner: &Partner<'_>) -> Refusal {
    let code = partner.profile.features().unsigned_code;
    Fault::insecure(format_args!("{code}the {name} of {} must be signed", partner.id)).into()
}
