//! Runs random sequences of requests and operator's changes across two domains, beside a model of the rules.
//! After each step nobody may hold a name, level, claim, key or time beyond what they were given, and what
//! the model allows must have been served.

mod rules;
mod world;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use self::rules::{Condition, Given, Person, Rules, Subject};
use self::world::{Audience, DELEGATE, PEOPLE, Site};
use crate::client::{Answer, Call, Credential, Token};
use crate::domain::{Level, Link};
use crate::testing::{Party, minute, seeded};

/// An `Index` chooses among the keys or tokens that there are by then.
#[derive(Clone, Debug)]
enum Step {
    Issue {
        key: Index,
        audience: Audience,
        minutes: i64,
    },
    Exchange {
        token: Index,
        audience: Audience,
        minutes: i64,
    },
    Delegate {
        token: Index,
        caller: Index,
        audience: Audience,
        is_named: bool,
    },
    Renew {
        token: Index,
        caller: Index,
        minutes: i64,
    },
    Cancel {
        token: Index,
        caller: Index,
    },
    AddKey {
        token: Index,
    },
    Link {
        remote: Person,
        id: &'static str,
    },
    /// Removes a link, and may make the same one again.
    Unlink {
        link: Index,
        again: bool,
    },
    DisableOrEnable(Person),
    ChangeMapping(usize),
    Wait(i64),
}

fn step() -> impl Strategy<Value = Step> {
    use Audience::*;
    let index = any::<Index>;
    let audience =
        || select(&[Issuer, OtherDomain, OtherDomain, Attributes, Attributes, Portal, Portal, Records][..]);
    let (minutes, id) = (|| select(&[5, 30, 90][..]), || select(PEOPLE.map(|person| person.0).to_vec()));
    prop_oneof![
        6 => (index(), audience(), minutes()).prop_map(|(key, audience, minutes)| Step::Issue { key, audience, minutes }),
        8 => (index(), audience(), minutes()).prop_map(|(token, audience, minutes)| Step::Exchange { token, audience, minutes }),
        5 => (index(), index(), audience(), any::<bool>())
            .prop_map(|(token, caller, audience, is_named)| Step::Delegate { token, caller, audience, is_named }),
        6 => (index(), index(), minutes()).prop_map(|(token, caller, minutes)| Step::Renew { token, caller, minutes }),
        2 => (index(), index()).prop_map(|(token, caller)| Step::Cancel { token, caller }),
        1 => index().prop_map(|token| Step::AddKey { token }),
        1 => (0..2usize, id(), id()).prop_map(|(domain, remote, id)| Step::Link { remote: (domain, remote), id }),
        2 => (index(), prop::bool::weighted(0.8)).prop_map(|(link, again)| Step::Unlink { link, again }),
        1 => (0..2usize, id()).prop_map(Step::DisableOrEnable),
        1 => (0..2usize).prop_map(Step::ChangeMapping),
        1 => select(&[3, 10][..]).prop_map(Step::Wait),
    ]
}

/// A token, with what the model says of it.
#[derive(Clone)]
struct Held {
    token: Token,
    audience: Audience,
    given: Given,
    family: Condition,
    /// How long its renewals may last.
    renewable_until: Option<DateTime<Utc>>,
}

/// A credential, with what it should be worth in the domain where it counts.
struct Caller {
    domain: usize,
    credential: Credential,
    given: Option<Given>,
}

struct Run {
    sites: [Site; 2],
    rules: Rules,
    now: DateTime<Utc>,
    keys: Vec<(Credential, Person, Level)>,
    tokens: Vec<Held>,
    /// Who has had each name and qualifier, in each domain.
    names: BTreeMap<(usize, String, Option<String>), Subject>,
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 200, ..seeded(24) })]

    #[test]
    fn nobody_holds_more_than_they_were_given(steps in prop::collection::vec(step(), 0..80)) {
        let mut run = Run::new();
        for step in steps {
            run.now += TimeDelta::seconds(1);
            let only_mints = matches!(step, Step::Issue { .. } | Step::Exchange { .. } | Step::Delegate { .. } | Step::Renew { .. });
            if run.take(step).is_some() {
                run.check_tokens(only_mints);
            }
        }
    }
}

impl Run {
    fn new() -> Self {
        let (sites, mut rules, mut keys) = ([0, 1].map(Site::new), Rules::default(), Vec::new());
        for (domain, site) in sites.iter().enumerate() {
            for (id, level) in PEOPLE {
                let (key, generation) = (Party::ec(id), rules.new_condition());
                site.people.add(id, &key.certificate, level);
                rules.generations.insert((domain, id), Some(generation));
                keys.push((credential(&key), (domain, id), level));
            }
        }
        let mut run = Self { sites, rules, now: minute(0), keys, tokens: Vec::new(), names: BTreeMap::new() };
        // Left to chance, too few visitors would be linked.
        for remote in [(0, "judge"), (1, "judge"), (0, DELEGATE)] {
            run.set_link(remote, Some(remote.1));
        }
        run
    }

    /// `None` if there is nothing yet to take this step with.
    fn take(&mut self, step: Step) -> Option<()> {
        match step {
            Step::Issue { key, audience, minutes } => {
                self.issue(self.by_key(key.get(&self.keys)), audience, minutes)
            }
            Step::Exchange { token, audience, minutes } => {
                let held = self.choose(token, &[Audience::Issuer, Audience::OtherDomain])?;
                self.issue(self.by_token(&held)?, audience, minutes)
            }
            Step::Delegate { token, caller, audience, is_named } => {
                let user = self.choose(token, &[Audience::Portal])?;
                let caller = self.choose_caller(caller, &user, &Subject::Local(DELEGATE));
                let call = self.sites[caller.domain].issue(audience).lifetime(Duration::from_hours(1));
                let call = if is_named { call.act_as(&user.token) } else { call.on_behalf_of(&user.token) };
                let given = caller.given.as_ref().filter(|_| self.rules.holds(&user.given, self.now));
                let given =
                    given.and_then(|caller| self.rules.delegated(caller, &user.given, audience, is_named));
                self.ask(Caller { given, ..caller }, &call, (audience, 60), None)
            }
            Step::Renew { token, caller, minutes } => {
                let old = self.choose(token, &[])?;
                let caller = self.choose_caller(caller, &old, &old.given.subject);
                let basis = Given { ends_at: old.renewable_until, ..old.given.clone() };
                let given = caller.given.as_ref().filter(|_| self.rules.holds(&old.given, self.now));
                let given = given.and_then(|caller| self.rules.renewed(caller, &basis));
                let call = Call::renew(&old.token).lifetime(Duration::from_mins(minutes.unsigned_abs()));
                self.ask(Caller { given, ..caller }, &call, (old.audience, minutes), Some(&old))
            }
            Step::Cancel { token, caller } => {
                let held = self.choose(token, &[])?;
                let caller = self.choose_caller(caller, &held, &held.given.subject);
                let may = caller.given.is_some_and(|caller| self.rules.may_cancel(&caller, &held.given));
                let answer =
                    self.sites[caller.domain].call(caller.credential, &Call::cancel(&held.token), self.now);
                assert_eq!(answer.is_ok(), may, "Cancel: {answer:?}");
                self.rules.ended.extend(may.then_some(held.family));
            }
            Step::AddKey { token } => self.add_key(&self.choose(token, &[Audience::Attributes])?),
            Step::Link { remote, id } => self.set_link(remote, Some(id)),
            Step::Unlink { link, again } => {
                let all: Vec<_> = self.rules.links.keys().copied().collect();
                let remote = *(!all.is_empty()).then(|| link.get(&all))?;
                self.set_link(remote, again.then(|| self.rules.links[&remote].0))
            }
            Step::DisableOrEnable(person) => {
                let old = self.rules.generations[&person];
                let new = old.is_none().then(|| self.rules.new_condition());
                self.rules.ended.extend(old);
                self.rules.generations.insert(person, new);
                self.sites[person.0].people.entries.lock().unwrap().get_mut(person.1).unwrap().1 = new;
            }
            Step::ChangeMapping(domain) => {
                self.rules.withholds_roles[domain] ^= true;
                self.sites[domain].maps_roles.fetch_not(Ordering::Relaxed);
            }
            Step::Wait(minutes) => self.now += TimeDelta::minutes(minutes),
        }
        Some(())
    }

    /// One for these audiences, or for any.
    fn choose(&self, index: Index, audiences: &[Audience]) -> Option<Held> {
        let fit: Vec<_> = self
            .tokens
            .iter()
            .filter(|it| audiences.is_empty() || audiences.contains(&it.audience))
            .collect();
        (!fit.is_empty()).then(|| (*index.get(&fit)).clone())
    }

    /// A credential that counts where `token` was issued: mostly one of the `likely` subject's.
    fn choose_caller(&self, index: Index, token: &Held, likely: &Subject) -> Caller {
        let all = self
            .keys
            .iter()
            .map(|key| self.by_key(key))
            .chain(self.tokens.iter().filter_map(|it| self.by_token(it)));
        let (mut fit, mut others): (Vec<_>, Vec<_>) = all
            .filter(|caller| caller.domain == token.given.domain)
            .partition(|caller| caller.given.as_ref().is_some_and(|given| given.subject == *likely));
        let callers =
            if fit.is_empty() || index.index(1000).is_multiple_of(5) { &mut others } else { &mut fit };
        callers.swap_remove(index.index(callers.len()))
    }

    fn by_key(&self, (key, owner, level): &(Credential, Person, Level)) -> Caller {
        Caller { domain: owner.0, credential: key.clone(), given: self.rules.by_key(*owner, *level) }
    }

    fn by_token(&self, held: &Held) -> Option<Caller> {
        let (domain, given) = match held.audience {
            Audience::Issuer => {
                (held.given.domain, Some(held.given.clone()).filter(|it| self.rules.holds(it, self.now)))
            }
            Audience::OtherDomain => (
                1 - held.given.domain,
                self.rules.at_peer(&held.given, stated(&held.token, "role"), self.now),
            ),
            _ => return None,
        };
        Some(Caller { domain, credential: Credential::token(&held.token).unwrap(), given })
    }

    fn issue(&mut self, caller: Caller, audience: Audience, minutes: i64) {
        let call =
            self.sites[caller.domain].issue(audience).lifetime(Duration::from_mins(minutes.unsigned_abs()));
        self.ask(caller, &call, (audience, minutes), None)
    }

    /// `caller.given` is what the token should be worth. It may be the renewal of an `old` one.
    fn ask(&mut self, caller: Caller, call: &Call, (audience, minutes): (Audience, i64), old: Option<&Held>) {
        let (token, mut given) =
            match (self.sites[caller.domain].call(caller.credential, call, self.now), caller.given) {
                (Ok(Answer::Token(token)), Some(given)) => (token, given),
                (Err(_), None) => return,
                (Err(why), Some(_)) if why.contains("one for the next") || why.contains("actors") => return,
                (answer, given) => panic!("the model expects {given:?}, and the answer is {answer:?}"),
            };
        let renewable_until = old.map_or(given.ends_at, |old| old.renewable_until);
        let family = old.map_or_else(|| self.rules.new_condition(), |old| old.family);
        given.ends_at = Some(given.ending_in(minutes, self.now));
        given.conditions.insert(family);

        let assertion = token.assertion().unwrap();
        assert_eq!(assertion.not_on_or_after(), given.ends_at, "the time of {given:?}");
        assert_eq!(assertion.authentication_level(), Some(given.level), "the level of {given:?}");
        assert_eq!(stated(&token, "actor"), given.actors, "the actors of {given:?}");
        // A renewal has no claim that the old token lacked.
        let has_roles = old.is_none_or(|old| !stated(&old.token, "role").is_empty());
        assert_eq!(
            stated(&token, "role"),
            if has_roles { self.rules.roles(&given) } else { BTreeSet::new() }
        );
        let name = (
            given.domain,
            assertion.subject().unwrap().to_owned(),
            assertion.name_qualifier().map(String::from),
        );
        if name.2.is_none() {
            assert!(matches!(given.subject, Subject::Local(id) if id == name.1), "{name:?} for {given:?}");
        }
        assert_eq!(
            self.names.entry(name).or_insert(given.subject.clone()),
            &given.subject,
            "one name for two"
        );
        let held = Held { token, audience, given, family, renewable_until };
        // Whoever may not add a key tries it at once.
        if audience == Audience::Attributes && !self.rules.may_add_key(&held.given) {
            self.add_key(&held);
        }
        self.tokens.push(held);
    }

    fn add_key(&mut self, Held { token, given, .. }: &Held) {
        let key = Party::ec("spare");
        let is_added = self.sites[given.domain].add_key(token, &key, self.now);
        let may = self.rules.holds(given, self.now) && self.rules.may_add_key(given);
        assert_eq!(is_added, may, "{:?} adds a key of its own with {given:?}", given.holder);
        if is_added {
            assert_eq!((given.domain, &Subject::Local(given.holder.1)), (given.holder.0, &given.subject));
            self.keys.push((credential(&key), given.holder, given.level));
        }
    }

    fn set_link(&mut self, remote: Person, id: Option<&'static str>) {
        let mut links = self.sites[remote.0].people.links.lock().unwrap();
        links.remove(remote.1);
        self.rules.ended.extend(self.rules.links.remove(&remote).map(|link| link.1));
        if let Some(id) = id {
            let link = self.rules.new_condition();
            self.rules.links.insert(remote, (id, link));
            links.insert(remote.1.into(), Link::new(id, link.to_string()));
        }
    }

    /// Each is in force exactly while all that it rests on is. A step that `only_mints` changes no older one.
    fn check_tokens(&mut self, only_mints: bool) {
        for Held { token, given, .. } in
            self.tokens.iter().rev().take(if only_mints { 1 } else { usize::MAX })
        {
            assert_eq!(
                self.sites[given.domain].is_valid(token, self.now),
                self.rules.holds(given, self.now),
                "{given:?}"
            );
        }
        // Few are kept, so that steps build on each other. Those that have ended go first.
        if self.tokens.len() > 8 {
            self.tokens.remove(
                self.tokens.iter().position(|it| !self.rules.holds(&it.given, self.now)).unwrap_or(0),
            );
        }
    }
}

fn credential(key: &Party) -> Credential {
    Credential::certificate(key.key_pair()).unwrap()
}

fn stated(token: &Token, claim: &str) -> BTreeSet<String> {
    token.assertion().unwrap().claims().get(claim).into_iter().flatten().cloned().collect()
}
