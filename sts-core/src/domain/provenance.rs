//! How a principal came about: where its subject was authenticated, and who has stood in between since.
//!
//! Tokens and sessions keep this as JSON, so names are fixed, and a new field needs a default. An unknown
//! field may be a restriction, and makes the state unreadable.

use serde::{Deserialize, Serialize};

use super::{Account, Visitor};
use crate::saml::{Claims, Levels};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Provenance {
    pub origin: Origin,
    /// The earliest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Step>,
}

/// One authentication.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) enum Origin {
    /// An identity proved a credential of its own here.
    SignIn { identity: Local, method: Method },
    /// An operator has tied a peer's subject or a requestor to an identity.
    Link { identity: Local, generation: String, visitor: Foreign },
    /// A peer's token or response.
    Peer(Foreign),
    /// A certificate that no identity has, from an authority for requestors.
    Requestor(Foreign),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) enum Step {
    /// A delegate asked with `ActAs`, which names it in the token, or with `OnBehalfOf`.
    Delegate { origin: Origin, is_named: bool },
    /// Somebody whom a peer's token names as acting for the subject.
    Actor(String),
    /// The subject renewed the token, and had come in by another way.
    Renewal(Origin),
    /// A delegate that asked version 0.1 with `ActAs`, which kept only its id.
    DelegateById(String),
    /// Version 0.1 did not record `OnBehalfOf`, so there may have been a delegate.
    Unrecorded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Method {
    PasswordAlone,
    /// A private key, or a one-time code after the password.
    Possession,
}

/// An identity of this domain, as it was when it authenticated.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Local {
    pub id: String,
    pub generation: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub session_generation: String,
}

/// A subject of a peer or of an authority for requestors.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Foreign {
    issuer: String,
    qualifier: String,
    name: String,
    /// Version 0.1 did not keep it.
    statement: Option<Statement>,
}

/// What the mapping saw, so that a later mapping can judge the same.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Statement {
    subject: String,
    is_transient: bool,
    levels: Levels,
    claims: Claims,
}

impl Provenance {
    pub fn new(origin: Origin) -> Self {
        Self { origin, steps: Vec::new() }
    }

    /// Every authentication that it rests on.
    pub fn origins(&self) -> impl Iterator<Item = &Origin> {
        [&self.origin].into_iter().chain(self.steps.iter().filter_map(|step| match step {
            Step::Delegate { origin, .. } | Step::Renewal(origin) => Some(origin),
            Step::Actor(_) | Step::DelegateById(_) | Step::Unrecorded => None,
        }))
    }

    /// Whether nobody but the subject has had a hand in it.
    pub fn is_direct(&self) -> bool {
        self.steps.iter().all(|step| match step {
            Step::Renewal(_) => true,
            Step::Delegate { .. } | Step::Actor(_) | Step::DelegateById(_) | Step::Unrecorded => false,
        })
    }

    /// The identity, if it acts for itself. It may have come by a link.
    pub fn acting_identity(&self) -> Option<&Local> {
        self.origin.identity().filter(|_| self.is_direct())
    }

    /// Whether this is an identity that signed in with a credential of its own, and acts for itself.
    pub fn is_own_sign_in(&self) -> bool {
        self.is_direct()
            && self.origins().all(|origin| match origin {
                Origin::SignIn { .. } => true,
                Origin::Link { .. } | Origin::Peer(_) | Origin::Requestor(_) => false,
            })
    }

    /// The identities that have shown no more than a password.
    pub fn by_password_alone(&self) -> impl Iterator<Item = &Local> {
        self.origins().filter_map(|origin| match origin {
            Origin::SignIn { identity, method: Method::PasswordAlone } => Some(identity),
            Origin::SignIn { method: Method::Possession, .. } => None,
            Origin::Link { .. } | Origin::Peer(_) | Origin::Requestor(_) => None,
        })
    }

    pub fn has_delegate(&self, id: &str) -> bool {
        self.steps.iter().any(|step| match step {
            Step::Delegate { origin, .. } => origin.identity().is_some_and(|delegate| delegate.id == id),
            Step::DelegateById(delegate) => delegate == id,
            Step::Actor(_) | Step::Renewal(_) | Step::Unrecorded => false,
        })
    }

    /// The claims that peers have stated, in a fixed order.
    pub fn stated_claims(&mut self) -> impl Iterator<Item = &mut Claims> {
        let later = self.steps.iter_mut().filter_map(|step| match step {
            Step::Delegate { origin, .. } | Step::Renewal(origin) => Some(origin),
            Step::Actor(_) | Step::DelegateById(_) | Step::Unrecorded => None,
        });
        [&mut self.origin].into_iter().chain(later).filter_map(|origin| match origin {
            Origin::SignIn { .. } => None,
            Origin::Link { visitor, .. } | Origin::Peer(visitor) | Origin::Requestor(visitor) => {
                Some(&mut visitor.statement.as_mut()?.claims)
            }
        })
    }

    /// Who tokens name as acting for the subject, the latest first.
    pub fn actors(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().rev().filter_map(|step| match step {
            Step::Delegate { origin, is_named: true } => origin.identity().map(|delegate| &*delegate.id),
            Step::Actor(name) | Step::DelegateById(name) => Some(name),
            Step::Delegate { is_named: false, .. } | Step::Renewal(_) | Step::Unrecorded => None,
        })
    }

    /// Notes that `delegate`, who acts for itself, has asked in the subject's name.
    pub fn add_delegate(&mut self, delegate: &Self, is_named: bool) {
        let steps = delegate.origins().enumerate().map(|(position, origin)| Step::Delegate {
            origin: origin.clone(),
            is_named: is_named && position == 0,
        });
        self.steps.extend(steps);
    }

    /// Notes who has renewed a token. The renewal goes to them, so it is worth no more than they are.
    pub fn add_renewal(&mut self, caller: &Self) {
        for step in [&Step::Renewal(caller.origin.clone())].into_iter().chain(&caller.steps) {
            match step {
                Step::Renewal(origin) if *origin == self.origin => {}
                // One for each way in, so that renewing does not make a token grow.
                Step::Renewal(origin) => {
                    self.steps.retain(|old| !matches!(old, Step::Renewal(old) if old.is_same_way(origin)));
                    self.steps.push(step.clone());
                }
                _ if self.steps.contains(step) => {}
                _ => self.steps.push(step.clone()),
            }
        }
    }
}

impl Origin {
    pub fn identity(&self) -> Option<&Local> {
        match self {
            Self::SignIn { identity, .. } | Self::Link { identity, .. } => Some(identity),
            Self::Peer(_) | Self::Requestor(_) => None,
        }
    }

    pub fn foreign(&self) -> Option<&Foreign> {
        match self {
            Self::SignIn { .. } => None,
            Self::Link { visitor, .. } | Self::Peer(visitor) | Self::Requestor(visitor) => Some(visitor),
        }
    }

    fn is_same_way(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::SignIn { method: ours, .. }, Self::SignIn { method: theirs, .. }) => ours == theirs,
            _ => self.foreign().map(Foreign::key) == other.foreign().map(Foreign::key),
        }
    }
}

impl Foreign {
    pub fn of(visitor: Visitor) -> Self {
        let Visitor { account, subject, is_transient, levels, claims } = visitor;
        Self {
            statement: Some(Statement { subject, is_transient, levels, claims }),
            ..Self::without_statement(&account)
        }
    }

    pub fn without_statement(account: &Account) -> Self {
        Self {
            issuer: account.issuer().into(),
            qualifier: account.qualifier().unwrap_or_default().into(),
            name: account.name().into(),
            statement: None,
        }
    }

    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// The issuer, the qualifier and the name of its account.
    pub fn key(&self) -> [&str; 3] {
        [&self.issuer, &self.qualifier, &self.name]
    }

    pub fn account(&self) -> Account {
        Account::new(&self.issuer, Some(&self.qualifier), &self.name)
    }

    /// Whether the account's name was for one sign-in only.
    pub fn is_transient(&self) -> bool {
        self.statement.as_ref().is_some_and(|statement| statement.is_transient)
    }

    /// Whether `text` holds the subject's name at the peer.
    pub fn is_named_in(&self, text: &str) -> bool {
        self.statement.as_ref().is_some_and(|it| !it.subject.is_empty() && text.contains(&it.subject))
    }

    /// The part of the peer within which a mapping's `name` for this subject is unique, unless that is the whole.
    pub fn scope_of(&self, name: &str) -> Option<&str> {
        match &self.statement {
            Some(it) if it.subject.is_empty() && it.is_transient => None,
            // Two cards may have one subject, but not one Telematik-ID.
            Some(it) if it.subject != self.name && self.is_named_in(name) && !name.contains(&self.name) => {
                Some(&self.name)
            }
            _ => Some(self.qualifier.as_str()).filter(|qualifier| !qualifier.is_empty()),
        }
    }

    pub fn can_be_mapped(&self) -> bool {
        self.statement.is_some()
    }

    /// What a mapping needs.
    pub fn visitor(&self) -> Option<Visitor> {
        let Statement { subject, is_transient, levels, claims } = self.statement.clone()?;
        Some(Visitor { account: self.account(), subject, is_transient, levels, claims })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn local(id: &str) -> Local {
        Local { id: id.into(), generation: "1".into(), session_generation: String::new() }
    }

    fn sign_in(id: &str, method: Method) -> Provenance {
        Provenance::new(Origin::SignIn { identity: local(id), method })
    }

    fn link(name: &str) -> Provenance {
        let visitor = Foreign::without_statement(&Account::new("urn:peer", None, name));
        Provenance::new(Origin::Link { identity: local("judge"), generation: "1".into(), visitor })
    }

    #[test]
    fn a_delegate_is_remembered_whether_or_not_it_is_named() {
        let mut judge = sign_in("judge", Method::Possession);
        assert!(judge.is_own_sign_in());
        judge.add_delegate(&sign_in("portal", Method::Possession), false);
        assert!(!judge.is_own_sign_in() && judge.acting_identity().is_none() && judge.has_delegate("portal"));
        assert_eq!(judge.actors().count(), 0);
        judge.add_delegate(&sign_in("first", Method::Possession), true);
        judge.add_delegate(&sign_in("second", Method::Possession), true);
        assert_eq!(judge.actors().collect::<Vec<_>>(), ["second", "first"]);
    }

    #[test]
    fn a_renewal_is_as_weak_as_the_token_and_as_its_caller() {
        let own = sign_in("judge", Method::Possession);
        for (mut token, caller) in [(own.clone(), link("a")), (link("a"), own.clone())] {
            token.add_renewal(&caller);
            assert!(!token.is_own_sign_in() && token.acting_identity().is_some());
        }
        let mut token = own.clone();
        token.add_renewal(&own);
        assert_eq!(token, own);
        token.add_renewal(&sign_in("judge", Method::PasswordAlone));
        token.add_renewal(&own);
        assert!(token.is_own_sign_in() && token.by_password_alone().count() == 1);
    }

    #[test]
    fn renewing_again_and_again_adds_each_way_once() {
        let (mut token, mut acting) = (link("a"), link("b"));
        acting.steps.push(Step::Actor("clerk at urn:peer".into()));
        for _ in 0..3 {
            token.add_renewal(&acting);
            token.add_renewal(&link("c"));
            token.add_renewal(&token.clone());
        }
        assert_eq!(token.steps.len(), 3);
    }
}
