//! What each request should come to, by the manual. It shares no logic with the product.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, TimeDelta, Utc};

use super::world::{Audience, CAPS, DELEGATE};
use crate::domain::Level;

/// A domain, and an id there.
pub type Person = (usize, &'static str);

/// Who a token is really about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subject {
    Local(&'static str),
    /// With who they are in the other domain.
    Visitor(Box<Subject>),
}

/// Something that has been set up once, and does not come back when it has ended. Each has a number.
pub type Condition = usize;

/// What somebody has been given in one domain.
#[derive(Clone, Debug)]
pub struct Given {
    pub domain: usize,
    /// Who has the credential in their hands.
    pub holder: Person,
    pub subject: Subject,
    pub level: Level,
    /// A visitor's are those at home.
    pub roles: BTreeSet<String>,
    pub ends_at: Option<DateTime<Utc>>,
    pub conditions: BTreeSet<Condition>,
    pub actors: BTreeSet<String>,
    pub has_delegate: bool,
    pub has_link: bool,
}

#[derive(Default)]
pub struct Rules {
    last_condition: Condition,
    pub ended: BTreeSet<Condition>,
    /// Who has been disabled has no condition until they are enabled.
    pub generations: BTreeMap<Person, Option<Condition>>,
    /// By the domain and the id in the other domain.
    pub links: BTreeMap<Person, (&'static str, Condition)>,
    pub withholds_roles: [bool; 2],
}

impl Rules {
    pub fn new_condition(&mut self) -> Condition {
        self.last_condition += 1;
        self.last_condition
    }

    pub fn holds(&self, given: &Given, now: DateTime<Utc>) -> bool {
        given.conditions.is_disjoint(&self.ended) && given.ends_at.is_none_or(|end| now < end)
    }

    pub fn roles(&self, given: &Given) -> BTreeSet<String> {
        match given.subject {
            Subject::Local(id) => [id.into()].into(),
            Subject::Visitor(_) if self.withholds_roles[given.domain] => BTreeSet::new(),
            Subject::Visitor(_) => given.roles.iter().map(|role| format!("guest-{role}")).collect(),
        }
    }

    pub fn by_key(&self, owner: Person, level: Level) -> Option<Given> {
        Some(Given {
            domain: owner.0,
            holder: owner,
            subject: Subject::Local(owner.1),
            level,
            roles: BTreeSet::new(),
            ends_at: None,
            conditions: [self.generations[&owner]?].into(),
            actors: BTreeSet::new(),
            has_delegate: false,
            has_link: false,
        })
    }

    /// The other domain learns only what the token says, and nothing of a later Cancel.
    pub fn at_peer(
        &self,
        token: &Given,
        stated_roles: BTreeSet<String>,
        now: DateTime<Utc>,
    ) -> Option<Given> {
        let domain = 1 - token.domain;
        let mut given = Given {
            domain,
            subject: Subject::Visitor(Box::new(token.subject.clone())),
            level: token.level.min(CAPS[domain]),
            roles: stated_roles,
            conditions: BTreeSet::new(),
            actors: token
                .actors
                .iter()
                .map(|actor| format!("{actor} at {}", super::world::ISSUERS[token.domain]))
                .collect(),
            has_delegate: false,
            has_link: false,
            ..token.clone()
        };
        if let Subject::Local(remote) = token.subject
            && let Some(&(id, link)) = self.links.get(&(domain, remote))
        {
            (given.subject, given.has_link) = (Subject::Local(id), true);
            given.conditions = [link, self.generations[&(domain, id)]?].into();
        }
        self.holds(&given, now).then_some(given)
    }

    pub fn delegated(
        &self,
        caller: &Given,
        user: &Given,
        audience: Audience,
        is_named: bool,
    ) -> Option<Given> {
        let mut given = Given { has_delegate: true, ..user.limited_by(caller) };
        given.actors.extend(is_named.then(|| DELEGATE.into()));
        (caller.is_delegate() && audience != Audience::Issuer).then_some(given)
    }

    /// `token` is what the first of its family was issued on.
    pub fn renewed(&self, caller: &Given, token: &Given) -> Option<Given> {
        let mut given = Given { has_link: token.has_link || caller.has_link, ..token.limited_by(caller) };
        given.actors.extend(caller.actors.iter().cloned());
        given.roles.retain(|role| caller.roles.contains(role));
        (caller.subject == token.subject).then_some(given)
    }

    pub fn may_cancel(&self, caller: &Given, token: &Given) -> bool {
        caller.subject == token.subject || caller.is_delegate() && token.has_delegate
    }

    pub fn may_add_key(&self, token: &Given) -> bool {
        matches!(token.subject, Subject::Local(_))
            && !token.has_delegate
            && !token.has_link
            && token.actors.is_empty()
    }
}

impl Given {
    pub fn ending_in(&self, minutes: i64, now: DateTime<Utc>) -> DateTime<Utc> {
        let requested = now + TimeDelta::minutes(minutes.min(60));
        self.ends_at.map_or(requested, |end| end.min(requested))
    }

    fn is_delegate(&self) -> bool {
        self.subject == Subject::Local(DELEGATE) && !self.has_delegate && self.actors.is_empty()
    }

    fn limited_by(&self, caller: &Self) -> Self {
        Self {
            holder: caller.holder,
            level: self.level.min(caller.level),
            ends_at: self.ends_at.into_iter().chain(caller.ends_at).min(),
            conditions: &self.conditions | &caller.conditions,
            ..self.clone()
        }
    }
}
