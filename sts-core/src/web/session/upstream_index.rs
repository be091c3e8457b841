//! Finds sessions by what an upstream provider calls their user.
//!
//! A provider's `LogoutRequest` often comes in a frame of its own site, where browsers withhold our cookie.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::record::{MAX_TRIES, SamlParticipant, Session, contended};
use crate::crypto::sha256;
use crate::saml::NameId;
use crate::sealed_state::Slot;
use crate::web::http::{Context, Result};
use crate::xml::value::to_base64;

const KIND: &str = "upstream sessions";
const MAX_SIGN_INS: usize = 64;

/// One sign-in at the provider. Its texts are digests, so that the record stays small.
#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    session: String,
    qualifier: Option<String>,
    index: Option<String>,
    until: DateTime<Utc>,
}

/// Notes the sign-in. Gives the sessions that have lost their place to it: they must end, since no logout
/// would find them.
pub(in crate::web) fn note(
    context: &Context<'_>,
    provider: &SamlParticipant,
    session: &Session,
    until: DateTime<Utc>,
) -> Result<Vec<Session>> {
    let new = Entry {
        session: session.name.clone(),
        qualifier: qualifier(&provider.id, &provider.name),
        index: provider.index.as_deref().map(digest),
        until,
    };
    for _ in 0..MAX_TRIES {
        let slot = slot(context, &provider.id, &provider.name)?;
        let mut entries = slot.value.clone().unwrap_or_default();
        entries.retain(|old| {
            context.clock.now < old.until && (&old.session, &old.index) != (&new.session, &new.index)
        });
        entries.push(new.clone());
        let mut oldest: Vec<_> = entries.drain(..entries.len().saturating_sub(MAX_SIGN_INS)).collect();
        oldest.retain(|old| entries.iter().all(|kept| kept.session != old.session));
        if slot.write(&entries, entries.iter().map(|entry| entry.until).max().unwrap_or(until))? {
            return running(context, &oldest);
        }
    }
    Err(contended())
}

/// The sessions that a signed request names, and that still run; `None` if it names no sign-in that is known.
/// Without an index it means all of the user's (SAML core §3.7.3.2).
pub(in crate::web) fn find(
    context: &Context<'_>,
    provider: &str,
    name: &NameId,
    indexes: &[String],
) -> Result<Option<Vec<Session>>> {
    let indexes: Vec<_> = indexes.iter().map(|index| digest(index)).collect();
    let qualifier = qualifier(provider, name);
    let mut entries = slot(context, provider, name)?.value.unwrap_or_default();
    entries.retain(|entry| match &entry.index {
        Some(index) if !indexes.is_empty() => indexes.contains(index),
        _ => entry.qualifier == qualifier,
    });
    (!entries.is_empty()).then(|| running(context, &entries)).transpose()
}

fn running(context: &Context<'_>, entries: &[Entry]) -> Result<Vec<Session>> {
    let names: BTreeSet<_> = entries.iter().map(|entry| &entry.session).collect();
    names.into_iter().filter_map(|name| Session::named(context, name).transpose()).collect()
}

fn slot<'a>(context: &Context<'a>, provider: &str, name: &NameId) -> Result<Slot<'a, Vec<Entry>>> {
    let sealed = context.site.sealed;
    Ok(sealed.slot(KIND, &sealed.hide(&[KIND, provider, &name.value])?, context.clock.now)?)
}

fn qualifier(provider: &str, name: &NameId) -> Option<String> {
    name.qualifier.as_deref().filter(|qualifier| *qualifier != provider).map(digest)
}

fn digest(text: &str) -> String {
    to_base64(&sha256(text.trim().as_bytes()))
}
