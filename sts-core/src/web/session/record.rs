//! A browser's session: who has signed in, which tokens end with it, and whom to tell when it does.
//!
//! The cookie is `name.secret`. The name finds the record, and each sign-in changes the secret.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::login::Login;
use crate::crypto::secrets_equal;
use crate::domain::Principal;
use crate::saml::NameId;
use crate::sealed_state::random_name;
use crate::soap::Fault;
use crate::web::http::{Context, Problem, Refusal, Result, SESSION_COOKIE};

const KIND: &str = "session";
const MAX_FAMILIES: usize = 256;
const MAX_PARTICIPANTS: usize = 128;
pub(super) const MAX_TRIES: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::web) struct Session {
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

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::web) enum Participant {
    WsFederation { reply_url: String },
    Saml(SamlParticipant),
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::web) struct SamlParticipant {
    pub id: String,
    /// Whether it is the provider that we asked, rather than a service that asked us.
    pub is_upstream: bool,
    pub name: NameId,
    pub name_service: Option<String>,
    pub index: Option<String>,
    /// The claims that the user has agreed to tell it.
    pub agreed: Vec<String>,
}

/// A user whose sign-in meets a flow's requirements.
pub(in crate::web) struct User {
    pub principal: Principal,
    pub login: Login,
    /// Those that the sign-in counts as for this flow.
    pub methods: Vec<String>,
    /// `None` in a transient identification.
    pub session: Option<Session>,
}

/// Somebody who has just proved who they are.
pub(in crate::web) struct Authenticated {
    pub principal: Principal,
    pub methods: Vec<String>,
    /// An upstream provider was asked for one of these, and has not said which it used.
    pub one_of: Vec<String>,
    pub upstream: Option<Participant>,
}

impl User {
    /// Notes whom to tell when the session ends, if there is one.
    pub fn join(&self, context: &Context<'_>, participant: &Participant) -> Result<()> {
        self.session
            .iter()
            .try_for_each(|session| session.update(context, |it| it.join(participant)).map(drop))
    }
}

impl Session {
    pub fn of_browser(context: &Context<'_>) -> Result<Option<Self>> {
        let Some((name, secret)) =
            context.request.cookie(SESSION_COOKIE).and_then(|cookie| cookie.split_once('.'))
        else {
            return Ok(None);
        };
        Ok(Self::named(context, name)?
            .filter(|session| secrets_equal(session.secret.as_bytes(), secret.as_bytes())))
    }

    pub fn named(context: &Context<'_>, name: &str) -> Result<Option<Self>> {
        Ok(context.site.sealed.slot(KIND, name, context.clock.now)?.value)
    }

    /// Gives the browser a new session, or its `current` one under a new secret. `fill` must add a family.
    pub fn begin(
        context: &mut Context<'_>,
        current: Option<&Self>,
        fill: impl Fn(&mut Self),
    ) -> Result<Self> {
        let secret = random_name()?;
        let rekey = |session: &mut Self| {
            session.secret.clone_from(&secret);
            fill(session);
        };
        let session = match current {
            Some(current) => current.update(context, rekey)?,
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
                context.site.sealed.put(KIND, &new.name, &new, new.end())?;
                new
            }
        };
        context.set_cookie(SESSION_COOKIE, session.cookie());
        Ok(session)
    }

    /// Fails if the session has ended meanwhile, so that no token slips past a sign-out.
    pub fn update(&self, context: &Context<'_>, change: impl Fn(&mut Self)) -> Result<Self> {
        for _ in 0..MAX_TRIES {
            let slot = context.site.sealed.slot::<Self>(KIND, &self.name, context.clock.now)?;
            let mut session =
                slot.value.clone().ok_or_else(|| Refusal::new(Problem::Expired, "the session has ended"))?;
            change(&mut session);
            if slot.value.as_ref().is_some_and(|old| old.is_same(&session)) {
                return Ok(session);
            }
            session.families.retain(|(_, end)| context.clock.now < *end);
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
    pub fn close(&self, context: &mut Context<'_>) -> Result<Option<Vec<Participant>>> {
        for _ in 0..MAX_TRIES {
            let slot = context.site.sealed.slot::<Self>(KIND, &self.name, context.clock.now)?;
            let Some(session) = &slot.value else { return Ok(None) };
            for (family, end) in &session.families {
                // The node that removes old records may be ahead of the one that validates.
                context.site.sealed.store().cancel(family, *end + context.clock.skew)?;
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
