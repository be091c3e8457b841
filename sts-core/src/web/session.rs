//! A browser's session: who has signed in, which tokens end with it, and whom to tell when it does.
//!
//! The cookie is `name.secret`. The name finds the record, and each sign-in changes the secret.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::visit::SESSION_COOKIE;
use super::{Problem, Refusal, Result, Visit};
use crate::crypto::secrets_equal;
use crate::domain::{Principal, Remembered, SESSION_FAMILY};
use crate::saml::NameId;
use crate::soap::{Fault, FaultCode};
use crate::vault::random_name;

const KIND: &str = "session";
const MAX_FAMILIES: usize = 256;
const MAX_PARTICIPANTS: usize = 128;
pub(super) const MAX_TRIES: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Session {
    pub name: String,
    secret: String,
    pub login: Option<Login>,
    /// What a sign-out cancels, each with the end of its last token.
    families: Vec<(String, DateTime<Utc>)>,
    pub participants: Vec<Participant>,
    /// Those of the session that this one has displaced, which only the browser can tell.
    #[serde(default)]
    pub left_over: Vec<Participant>,
}

/// One sign-in.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Login {
    who: Remembered,
    pub methods: Vec<String>,
    /// The ancestor of all its tokens.
    pub family: String,
    pub ends_at: DateTime<Utc>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Participant {
    WsFederation { reply_url: String },
    Saml(SamlParticipant),
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct SamlParticipant {
    pub id: String,
    /// Whether it is the provider that we asked, rather than a service that asked us.
    pub is_upstream: bool,
    pub name: NameId,
    pub name_service: Option<String>,
    pub index: Option<String>,
    /// The claims that the user has agreed to tell it.
    pub agreed: Vec<String>,
}

impl Login {
    pub fn new(visit: &Visit<'_>, principal: &mut Principal, methods: Vec<String>) -> Result<Self> {
        let (family, longest) = (
            format!("{SESSION_FAMILY}{}", random_name()?),
            visit.clock.now + visit.provider()?.session_lifetime,
        );
        principal.ancestors.push(family.clone());
        principal.end_by(Some(longest));
        Ok(Self {
            who: Remembered::of(principal)?,
            methods,
            family,
            ends_at: principal.ends_at.unwrap_or(longest),
        })
    }

    /// The user as they are now, if they still count.
    pub fn principal(&self, visit: &Visit<'_>) -> Result<Option<Principal>> {
        let Some(mut principal) = self.who.principal().filter(|_| visit.clock.now < self.ends_at) else {
            return Ok(None);
        };
        // Version 0.1 kept nothing that a mapping could judge again.
        if principal.provenance.origin.foreign().is_some_and(|visitor| !visitor.can_be_mapped()) {
            return Ok(None);
        }
        let provider = visit.provider()?;
        match provider.refresh(&mut principal) {
            Ok(()) => Ok(provider.skipped_code(&principal)?.is_none().then_some(principal)),
            Err(fault) if fault.code == FaultCode::Server => Err(fault.into()),
            Err(_) => Ok(None),
        }
    }

    /// As they were at the sign-in.
    pub fn remembered(&self) -> Option<Principal> {
        self.who.principal()
    }
}

impl Session {
    pub fn of_browser(visit: &Visit<'_>) -> Result<Option<Self>> {
        let Some((name, secret)) =
            visit.request.cookie(SESSION_COOKIE).and_then(|cookie| cookie.split_once('.'))
        else {
            return Ok(None);
        };
        Ok(Self::named(visit, name)?
            .filter(|session| secrets_equal(session.secret.as_bytes(), secret.as_bytes())))
    }

    pub fn named(visit: &Visit<'_>, name: &str) -> Result<Option<Self>> {
        Ok(visit.site.vault.slot(KIND, name, visit.clock.now)?.value)
    }

    /// Gives the browser a new session, or its `current` one under a new secret. `fill` must add a family.
    pub fn begin(visit: &mut Visit<'_>, current: Option<&Self>, fill: impl Fn(&mut Self)) -> Result<Self> {
        let secret = random_name()?;
        let rekey = |session: &mut Self| {
            session.secret.clone_from(&secret);
            fill(session);
        };
        let session = match current {
            Some(current) => current.update(visit, rekey)?,
            None => {
                let (families, participants, left_over) = Default::default();
                let mut new = Self {
                    name: random_name()?,
                    secret: String::new(),
                    login: None,
                    families,
                    participants,
                    left_over,
                };
                rekey(&mut new);
                visit.site.vault.put(KIND, &new.name, &new, new.end())?;
                new
            }
        };
        visit.set_cookie(SESSION_COOKIE, session.cookie());
        Ok(session)
    }

    /// Fails if the session has ended meanwhile, so that no token slips past a sign-out.
    pub fn update(&self, visit: &Visit<'_>, change: impl Fn(&mut Self)) -> Result<Self> {
        for _ in 0..MAX_TRIES {
            let slot = visit.site.vault.slot::<Self>(KIND, &self.name, visit.clock.now)?;
            let mut session =
                slot.value.clone().ok_or_else(|| Refusal::new(Problem::Expired, "the session has ended"))?;
            change(&mut session);
            if slot.value.as_ref().is_some_and(|old| old.is_same(&session)) {
                return Ok(session);
            }
            session.families.retain(|(_, end)| visit.clock.now < *end);
            if session.families.len() > MAX_FAMILIES || session.participants.len() > MAX_PARTICIPANTS {
                return Err(Refusal::new(
                    Problem::Denied,
                    "the session has too many tokens or services: sign out first",
                ));
            }
            if slot.write(&session, session.end())? {
                return Ok(session);
            }
        }
        Err(contended())
    }

    /// Cancels its tokens and removes it. Gives those who must be told, or `None` if another request has
    /// closed it.
    pub fn close(&self, visit: &mut Visit<'_>) -> Result<Option<Vec<Participant>>> {
        for _ in 0..MAX_TRIES {
            let slot = visit.site.vault.slot::<Self>(KIND, &self.name, visit.clock.now)?;
            let Some(session) = &slot.value else { return Ok(None) };
            for (family, end) in &session.families {
                // The node that removes old records may be ahead of the one that validates.
                visit.site.vault.store().cancel(family, *end + visit.clock.skew)?;
            }
            if slot.clear()? {
                return Ok(Some([&session.left_over[..], &session.participants].concat()));
            }
        }
        Err(contended())
    }

    /// Takes over those whom the end of an earlier session has not reached, the latest if there are too many.
    pub fn inherit(&mut self, untold: &[Participant]) {
        self.left_over = untold.iter().skip(untold.len().saturating_sub(MAX_PARTICIPANTS)).cloned().collect();
    }

    pub fn cookie(&self) -> String {
        format!("{}.{}", self.name, self.secret)
    }

    pub fn add_family(&mut self, family: &str, end: DateTime<Utc>) {
        self.families.push((family.into(), end));
    }

    /// Takes the place of the same party under the same name.
    pub fn join(&mut self, participant: &Participant) {
        // A party keeps one session for a browser, so the new one has replaced what was left there.
        self.left_over.retain(|old| match (old, participant) {
            (Participant::Saml(a), Participant::Saml(b)) => (&a.id, a.is_upstream) != (&b.id, b.is_upstream),
            _ => old != participant,
        });
        let is_same = |other: &&mut Participant| match (&**other, participant) {
            (Participant::Saml(a), Participant::Saml(b)) => {
                (&a.id, a.is_upstream, &a.name, &a.index) == (&b.id, b.is_upstream, &b.name, &b.index)
            }
            (other, _) => other == participant,
        };
        match self.participants.iter_mut().find(is_same) {
            Some(known) => known.clone_from(participant),
            None => self.participants.push(participant.clone()),
        }
    }

    pub fn parties<'s>(
        &'s self,
        id: &'s str,
        is_upstream: bool,
    ) -> impl Iterator<Item = &'s SamlParticipant> {
        self.participants.iter().filter_map(move |participant| match participant {
            Participant::Saml(party) if party.id == id && party.is_upstream == is_upstream => Some(party),
            _ => None,
        })
    }

    fn end(&self) -> DateTime<Utc> {
        self.families.iter().map(|(_, end)| *end).max().unwrap_or_default()
    }

    /// A new login always comes with a new secret.
    fn is_same(&self, other: &Self) -> bool {
        (&self.secret, &self.families, &self.participants)
            == (&other.secret, &other.families, &other.participants)
    }
}

pub(super) fn contended() -> Refusal {
    Fault::unavailable("too many requests change one session at once").into()
}
