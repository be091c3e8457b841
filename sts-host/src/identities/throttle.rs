//! Counts wrong passwords per account and per address, in bounded memory.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use crate::model::fold;

/// Accounts and addresses remembered at once, in under 10 MB.
const CAPACITY: usize = 200_000;

/// How many wrong passwords are allowed within a window that starts at the first of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ThrottleSettings {
    pub per_account: u32,
    pub per_address: u32,
    pub window: Duration,
}

impl Default for ThrottleSettings {
    fn default() -> Self {
        Self { per_account: 10, per_address: 100, window: Duration::from_secs(15 * 60) }
    }
}

impl ThrottleSettings {
    pub(super) fn window_end(&self, start: DateTime<Utc>) -> DateTime<Utc> {
        let window = TimeDelta::from_std(self.window).ok();
        window.and_then(|window| start.checked_add_signed(window)).unwrap_or(DateTime::<Utc>::MAX_UTC)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The "account" or the "address" has used up its wrong passwords.
    Exhausted(&'static str),
    /// The limit would be reached if the attempts under way all failed.
    Undecided,
}

/// Knows nothing of which accounts exist. A right password clears no count: it would give an account that
/// signs in often an endless supply of guesses.
pub struct Throttle {
    pub settings: ThrottleSettings,
    capacity: usize,
    counts: ThrottleCounts,
}

/// Clones share the counts, which thus outlast a change of the settings.
#[derive(Clone, Default)]
pub struct ThrottleCounts {
    /// Keyed, so that nobody can choose a name that collides with another's.
    hasher: RandomState,
    tallies: Arc<Mutex<HashMap<u64, Tally>>>,
}

#[derive(Default)]
struct Tally {
    failures: u32,
    under_way: u32,
    window_end: DateTime<Utc>,
}

impl Tally {
    fn failures_at(&self, now: DateTime<Utc>) -> u32 {
        if now < self.window_end { self.failures } else { 0 }
    }
}

struct Limit {
    key: u64,
    allowed: u32,
    kind: &'static str,
}

/// An attempt at a time, with the limits that apply to it.
pub struct Guess<'a> {
    throttle: &'a Throttle,
    limits: Vec<Limit>,
    now: DateTime<Utc>,
}

/// Counts as under way until it is dropped.
pub struct UnderWay<'a>(Guess<'a>);

impl Throttle {
    pub fn new(settings: ThrottleSettings) -> Self {
        Self { settings, capacity: CAPACITY, counts: ThrottleCounts::default() }
    }

    pub fn counting_in(self, counts: ThrottleCounts) -> Self {
        Self { counts, ..self }
    }

    pub fn guess(&self, name: &str, address: Option<IpAddr>, now: DateTime<Utc>) -> Guess<'_> {
        let limit = |kind, who: String, allowed| Limit {
            key: self.counts.hasher.hash_one((kind, who)),
            allowed,
            kind,
        };
        let mut limits = vec![limit("account", fold(name), self.settings.per_account)];
        limits.extend(address.map(|ip| limit("address", network(ip).to_string(), self.settings.per_address)));
        Guess { throttle: self, limits, now }
    }

    fn tallies(&self) -> MutexGuard<'_, HashMap<u64, Tally>> {
        self.counts.tallies.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Forgets the lowest counts first. To push out a count of n, an attacker must fill the table with
    /// counts as high, and each of those failures costs a turn at hashing.
    fn make_room(&self, tallies: &mut HashMap<u64, Tally>, now: DateTime<Utc>) {
        if tallies.len() < self.capacity {
            return;
        }
        let idle = tallies.iter().filter(|(_, tally)| tally.under_way == 0);
        let mut counts: Vec<_> = idle.map(|(key, tally)| (tally.failures_at(now), *key)).collect();
        counts.sort_unstable();
        for (_, key) in counts.iter().take(self.capacity / 8) {
            tallies.remove(key);
        }
    }
}

impl<'a> Guess<'a> {
    /// Refuses early what `start` would refuse for certain.
    pub fn check(&self) -> Result<(), Refusal> {
        self.check_failures(&self.throttle.tallies())
    }

    pub fn start(self) -> Result<UnderWay<'a>, Refusal> {
        let mut tallies = self.throttle.tallies();
        self.check_failures(&tallies)?;
        if self.reached(&tallies, |tally| tally.failures_at(self.now) + tally.under_way).is_some() {
            return Err(Refusal::Undecided);
        }
        self.throttle.make_room(&mut tallies, self.now);
        for limit in &self.limits {
            tallies.entry(limit.key).or_default().under_way += 1;
        }
        Ok(UnderWay(self))
    }

    fn check_failures(&self, tallies: &HashMap<u64, Tally>) -> Result<(), Refusal> {
        let reached = self.reached(tallies, |tally| tally.failures_at(self.now));
        reached.map_or(Ok(()), |limit| Err(Refusal::Exhausted(limit.kind)))
    }

    fn reached(&self, tallies: &HashMap<u64, Tally>, count: impl Fn(&Tally) -> u32) -> Option<&Limit> {
        self.limits.iter().find(|limit| tallies.get(&limit.key).map_or(0, &count) >= limit.allowed)
    }
}

impl UnderWay<'_> {
    pub fn failed(self) {
        let Guess { throttle, limits, now } = &self.0;
        let end = throttle.settings.window_end(*now);
        let mut tallies = throttle.tallies();
        for limit in limits {
            let tally = tallies.entry(limit.key).or_default();
            tally.failures = tally.failures_at(*now).saturating_add(1);
            if tally.failures == 1 {
                tally.window_end = end;
            }
        }
    }
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        let mut tallies = self.0.throttle.tallies();
        for limit in &self.0.limits {
            let Some(tally) = tallies.get_mut(&limit.key) else { continue };
            tally.under_way -= 1;
            if tally.under_way == 0 && tally.failures_at(self.0.now) == 0 {
                tallies.remove(&limit.key);
            }
        }
    }
}

/// One IPv6 customer has a whole /64.
pub fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn throttle() -> Throttle {
        Throttle::new(ThrottleSettings { per_account: 3, per_address: 5, window: Duration::from_secs(60) })
    }

    fn start<'a>(
        throttle: &'a Throttle,
        name: &str,
        address: &str,
        at: i64,
    ) -> Result<UnderWay<'a>, Refusal> {
        throttle.guess(name, address.parse().ok(), DateTime::from_timestamp(at, 0).unwrap()).start()
    }

    #[test]
    fn an_account_is_closed_in_every_spelling_until_its_window_ends() {
        let throttle = throttle();
        for (at, name) in [(0, "judge"), (10, "JUDGE"), (20, " judge ")] {
            assert!(start(&throttle, name, "", at).is_ok(), "a success neither counts nor clears");
            start(&throttle, name, "", at).unwrap().failed();
        }
        assert_eq!(start(&throttle, "judge", "192.0.2.1", 59).err(), Some(Refusal::Exhausted("account")));
        assert!(start(&throttle, "clerk", "", 59).is_ok());
        assert!(start(&throttle, "judge", "", 60).is_ok());
    }

    #[test]
    fn an_address_is_closed_for_every_account() {
        for (guesser, same, other) in [
            ("192.0.2.1", "::ffff:192.0.2.1", "::ffff:192.0.2.2"),
            ("2001:db8::1", "2001:db8::f:2", "2001:db8:0:1::1"),
        ] {
            let throttle = throttle();
            for name in ["a", "b", "c", "d", "e"] {
                start(&throttle, name, guesser, 0).unwrap().failed();
            }
            assert_eq!(start(&throttle, "f", same, 0).err(), Some(Refusal::Exhausted("address")));
            assert!(start(&throttle, "f", other, 0).is_ok());
        }
    }

    #[test]
    fn attempts_under_way_count() {
        let throttle = throttle();
        let under_way = [0; 3].map(|at| start(&throttle, "judge", "", at).unwrap());
        assert_eq!(start(&throttle, "judge", "", 0).err(), Some(Refusal::Undecided));
        drop(under_way);
        assert!(start(&throttle, "judge", "", 0).is_ok());
        assert!(throttle.tallies().is_empty());
    }

    #[test]
    fn a_flood_of_names_neither_fills_memory_nor_frees_an_account() {
        let throttle = Throttle { capacity: 64, ..throttle() };
        for _ in 0..3 {
            start(&throttle, "judge", "", 0).unwrap().failed();
        }
        for name in 0..2000 {
            start(&throttle, &name.to_string(), "", 1).unwrap().failed();
            assert!(throttle.tallies().len() <= 64);
        }
        assert_eq!(start(&throttle, "judge", "", 2).err(), Some(Refusal::Exhausted("account")));
    }
}
