//! A partner's `LogoutRequest`: whom it names, and which sessions it may end.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::partner::{MAX_AGE, Message, Partner};
use crate::crypto::sha256;
use crate::saml::NameId;
use crate::sealed_state::random_name;
use crate::soap::{Fault, FaultCode};
use crate::web::http::{Context, Problem, Refusal, Result, bad};
use crate::web::session::{SamlParticipant, Session, upstream_index};
use crate::wss::decrypt_in_place;
use crate::xml::ns::{SAML2, SAMLP};
use crate::xml::{Document, Element};

const INDEX: &str = "session index";
/// Signing in again prolongs a session, and its index must last as long.
const INDEX_LIFETIME: TimeDelta = TimeDelta::days(3650);
const MAX_INDEXES: usize = 16;
/// A stranger's request is stored for some minutes.
const MAX_NAME_BYTES: usize = 4096;

/// A request that has been checked.
#[derive(Serialize, Deserialize)]
pub(in crate::web) struct LogoutRequest {
    pub(super) partner: String,
    pub(super) is_upstream: bool,
    pub(super) id: String,
    pub(super) relay_state: Option<String>,
    /// `None` stands for whoever the partner knows in this browser.
    name: Option<String>,
    /// Whether it leads to its sessions without our cookie.
    pub has_index: bool,
    /// Why its name did not decrypt, which only the log may tell.
    #[serde(default)]
    pub(super) unreadable: Option<String>,
}

impl LogoutRequest {
    /// Uses the message up. Gives the sessions that it leads to by itself.
    pub(super) fn read(
        context: &Context<'_>,
        partner: &Partner<'_>,
        is_upstream: bool,
        message: Message<'_>,
        relay_state: Option<String>,
    ) -> Result<(Self, Vec<Session>)> {
        let root = message.root;
        let is_name = |child: &Element<'_>| child.is(SAML2, "NameID") || child.is(SAML2, "EncryptedID");
        let subject = root
            .at_most_one(root.children().filter(is_name), "NameID")?
            .ok_or_else(|| root.missing("NameID"))?;
        use_up(context, partner, message)?;
        let (name, unreadable) = read_name(context, subject, message.is_signed)?;
        let indexes: Vec<_> =
            root.all(SAMLP, "SessionIndex").take(MAX_INDEXES).map(|it| it.trimmed().into_owned()).collect();
        // Only a signed request may end another browser's session.
        let sessions = match name.as_ref().filter(|_| message.is_signed) {
            None => None,
            Some(name) if is_upstream => upstream_index::find(context, partner.id, name, &indexes)?,
            Some(_) => by_our_indexes(context, partner.id, &indexes)?,
        };
        let request = Self {
            partner: partner.id.into(),
            is_upstream,
            id: message.id.into(),
            relay_state,
            name: name.map(|name| name.value),
            has_index: sessions.is_some(),
            unreadable,
        };
        Ok((request, sessions.unwrap_or_default()))
    }

    pub fn is_from(&self, party: &SamlParticipant) -> bool {
        party.id == self.partner && party.is_upstream == self.is_upstream
    }

    pub fn is_about(&self, session: &Session) -> bool {
        let mut known = session.parties(&self.partner, self.is_upstream);
        known.any(|party| self.name.as_ref().is_none_or(|name| *name == party.name.value))
    }
}

fn use_up(context: &Context<'_>, partner: &Partner<'_>, message: Message<'_>) -> Result<()> {
    let clock = context.clock;
    let is_late =
        message.root.time_attribute("NotOnOrAfter")?.is_some_and(|end| end + clock.skew <= clock.now);
    let key = sha256(["LogoutRequest", partner.id, message.id].join("\0").as_bytes());
    if is_late || !context.site.sealed.store().accept_once(&key, message.issued_at + MAX_AGE + clock.skew)? {
        return Err(Refusal::new(Problem::Expired, "the LogoutRequest has expired, or is a replay"));
    }
    Ok(())
}

/// The name, and why it is a stand-in if it is one.
fn read_name(
    context: &Context<'_>,
    subject: Element<'_>,
    is_signed: bool,
) -> Result<(Option<NameId>, Option<String>)> {
    if subject.is(SAML2, "NameID") {
        let name = Some(NameId::read(subject)).filter(|name| name.value.len() <= MAX_NAME_BYTES);
        let too_long = || bad(format_args!("the NameID has more than {MAX_NAME_BYTES} bytes"));
        return Ok((Some(name.ok_or_else(too_long)?), None));
    }
    // Nothing is decrypted for a stranger. Their request can end only the session of the browser that
    // brings it, as `wsignout1.0` can.
    if !is_signed {
        return Ok((None, None));
    }
    let decrypters = &context.provider()?.decrypters;
    let decrypt = || {
        let text = decrypt_in_place(subject, decrypters)?;
        // The parser's message could quote plaintext.
        let document = Document::parse(&text).map_err(|_| Fault::insecure("it is not well-formed XML"))?;
        let name = document.root().required(SAML2, "EncryptedID")?.required(SAML2, "NameID")?;
        Ok::<_, Fault>(NameId::read(name))
    };
    match decrypt() {
        Ok(name) => Ok((Some(name), None)),
        Err(fault) if fault.code == FaultCode::Server => Err(fault.into()),
        // It goes on as a name that nobody has, or a partner could try out other people's ciphertexts.
        Err(fault) => {
            Ok((Some(NameId { value: random_name()?, format: None, qualifier: None }), Some(fault.cause)))
        }
    }
}

/// Leads back to the session, and differs for each service so that they cannot match their users by it.
pub(in crate::web) fn session_index(
    context: &Context<'_>,
    service: &str,
    session: &Session,
) -> Result<String> {
    Ok(format!(
        "_{}",
        context.site.sealed.seal(&[INDEX, service], &session.name, context.clock.now + INDEX_LIFETIME)?
    ))
}

/// The sessions that still run; `None` if no index is one that we gave this service.
fn by_our_indexes(context: &Context<'_>, service: &str, indexes: &[String]) -> Result<Option<Vec<Session>>> {
    let mut names = BTreeSet::<String>::new();
    for sealed in indexes.iter().filter_map(|index| index.strip_prefix('_')) {
        names.extend(context.site.sealed.open(&[INDEX, service], sealed, context.clock.now)?);
    }
    let running = names.iter().filter_map(|name| Session::named(context, name).transpose());
    (!names.is_empty()).then(|| running.collect()).transpose()
}
