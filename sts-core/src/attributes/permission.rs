//! Who may read and change what, and the rules that keep anybody from raising themselves.

use std::collections::BTreeSet;

use super::Entry;
use super::profile::{REGISTRATION, canonical, is_role};
use crate::domain::{Origin, Principal, Provider};
use crate::profile::ROLE;
use crate::saml::Level;

const ALL: &str = "*";

/// What the holders of one role may do. A claim's name may be `*` for all, or `registration` for that level.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Permission {
    role: String,
    minimum: Level,
    read: BTreeSet<String>,
    write: BTreeSet<String>,
    write_own: BTreeSet<String>,
    grant: BTreeSet<String>,
    manages_identities: bool,
    reads_keys: bool,
    own_key_level: Option<Level>,
    others_key_level: Option<Level>,
}

impl Permission {
    /// For callers with this role, or for all with `*`. It allows nothing yet.
    pub fn for_role(role: impl Into<String>) -> Self {
        Self { role: role.into(), ..Self::default() }
    }

    /// Counts only for callers who have authenticated at this level or above.
    pub fn min_authentication(self, minimum: Level) -> Self {
        Self { minimum, ..self }
    }

    /// They may see this claim of everybody, and search on it.
    pub fn read(mut self, claim: impl Into<String>) -> Self {
        self.read.insert(canonical(&claim.into()));
        self
    }

    /// They may change this claim of others. That does not let them read it.
    pub fn write(mut self, claim: impl Into<String>) -> Self {
        self.write.insert(canonical(&claim.into()));
        self
    }

    /// They may change this claim of their own, unless it is their roles or their level.
    pub fn write_own(mut self, claim: impl Into<String>) -> Self {
        self.write_own.insert(canonical(&claim.into()));
        self
    }

    /// They may give and take this role, and change its holders, without having it. This does not count for
    /// the role `*`, nor for a caller who may change others' keys, and so could become one of them.
    pub fn grant(mut self, role: impl Into<String>) -> Self {
        self.grant.insert(role.into());
        self
    }

    /// They may add and delete identities.
    pub fn manage_identities(self) -> Self {
        Self { manages_identities: true, ..self }
    }

    /// They may see everybody's authentication keys.
    pub fn read_keys(self) -> Self {
        Self { reads_keys: true, ..self }
    }

    /// They may see, add and delete their own keys. A new one reaches `level`, or their own if that is lower.
    pub fn manage_own_keys(self, level: Level) -> Self {
        Self { own_key_level: Some(level), ..self }
    }

    pub(super) fn lets_write_own(&self, claim: &str) -> bool {
        lists(&self.write_own, claim)
    }

    /// The same for the keys of others.
    pub fn manage_keys(self, level: Level) -> Self {
        Self { others_key_level: Some(level), ..self }
    }
}

/// All that one caller may do. An error says what they may not.
pub(super) struct Rights<'a> {
    pub caller: &'a Principal,
    pub provider: &'a Provider,
    all: &'a [Permission],
    held: Vec<&'a Permission>,
}

type Verdict<T = ()> = Result<T, String>;

fn lists(names: &BTreeSet<String>, claim: &str) -> bool {
    names.contains(ALL) || names.contains(claim)
}

impl<'a> Rights<'a> {
    pub fn new(permissions: &'a [Permission], caller: &'a Principal, provider: &'a Provider) -> Self {
        let mut rights = Self { caller, provider, all: permissions, held: Vec::new() };
        let applies =
            |it: &&Permission| rights.is_for_caller(it) && caller.levels.authentication >= it.minimum;
        rights.held = permissions.iter().filter(applies).collect();
        rights
    }

    pub fn has_any(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn is_own(&self, id: &str) -> bool {
        self.caller.local().is_some_and(|local| local.id == id)
    }

    pub fn may_read(&self, claim: &str) -> bool {
        self.held.iter().any(|it| lists(&it.read, claim))
    }

    /// Whether they may learn which identities there are.
    pub fn may_browse(&self) -> bool {
        self.held.iter().any(|it| !it.read.is_empty())
    }

    pub fn may_write(&self, id: &str, claim: &str) -> bool {
        match self.is_own(id) {
            true => {
                self.caller.provenance.is_own_sign_in()
                    && !is_role(claim)
                    && claim != REGISTRATION
                    && self.held.iter().any(|it| lists(&it.write_own, claim))
            }
            false => self.held.iter().any(|it| lists(&it.write, claim)),
        }
    }

    /// A delegate or a linked visitor could otherwise make the identity theirs.
    pub fn check_speaks_for_itself(&self, id: &str) -> Verdict {
        if self.is_own(id) && !self.caller.provenance.is_own_sign_in() {
            return Err("only an identity that has signed in as itself changes its own keys or claims".into());
        }
        Ok(())
    }

    pub fn may_write_something(&self, id: &str) -> bool {
        self.held.iter().any(|it| !if self.is_own(id) { &it.write_own } else { &it.write }.is_empty())
    }

    pub fn check_manages_identity(&self, id: &str) -> Verdict {
        let may = !self.is_own(id) && self.held.iter().any(|it| it.manages_identities);
        may.then_some(()).ok_or_else(|| "the caller may not add or delete this identity".into())
    }

    pub fn may_read_keys(&self, id: &str) -> bool {
        self.held.iter().any(|it| it.reads_keys) || self.permitted_key_level(id).is_some()
    }

    /// The level of a key that they add to this identity.
    pub fn key_level(&self, id: &str) -> Verdict<Level> {
        let level = self.permitted_key_level(id).ok_or("the caller may not change this identity's keys")?;
        self.check_speaks_for_itself(id)?;
        // A key would outlast the token or the link by which they have an identity's rights.
        let provenance = &self.caller.provenance;
        let has_rights_of_its_own = match provenance.origin {
            Origin::SignIn { .. } => provenance.is_own_sign_in(),
            Origin::Peer(_) | Origin::Requestor(_) => provenance.is_direct(),
            Origin::Link { .. } => false,
        };
        if !has_rights_of_its_own {
            return Err("whoever acts for somebody else, or comes by a link, may change no keys".into());
        }
        Ok(level.min(self.caller.levels.authentication))
    }

    fn permitted_key_level(&self, id: &str) -> Option<Level> {
        self.held
            .iter()
            .filter_map(|it| if self.is_own(id) { it.own_key_level } else { it.others_key_level })
            .max()
    }

    /// Checks that an identity, before or after a change, does not stand above the caller.
    pub fn check_rank(&self, entry: &Entry) -> Verdict {
        if self.is_own(&entry.id) {
            return Ok(());
        }
        let mut roles = entry.claims.iter().filter(|(name, _)| is_role(name)).flat_map(|(_, roles)| roles);
        let is_below = entry.registration <= self.caller.levels.registration
            && roles.all(|role| self.may_give(role))
            && !self.provider.is_delegate(&entry.id);
        // One answer for all, since the caller may not be allowed to read which it is.
        is_below.then_some(()).ok_or_else(|| {
            "the identity has or would get a role or a level that the caller cannot give".into()
        })
    }

    fn may_give(&self, role: &str) -> bool {
        // At whichever level, or they would add a key at one and grant the role at another.
        let could_become_them =
            self.all.iter().any(|it| it.others_key_level.is_some() && self.is_for_caller(it));
        if could_become_them {
            // An identity of their making could use a granting role for them.
            self.has_role(role) && !self.all.iter().any(|it| it.role == role && !it.grant.is_empty())
        } else {
            self.has_role(role) || self.held.iter().any(|it| it.role != ALL && it.grant.contains(role))
        }
    }

    fn is_for_caller(&self, permission: &Permission) -> bool {
        permission.role == ALL || self.has_role(&permission.role)
    }

    fn has_role(&self, role: &str) -> bool {
        self.caller.claims.get(ROLE).is_some_and(|roles| roles.iter().any(|held| held == role))
    }
}
