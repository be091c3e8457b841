//! Keeps the keys that a reload replaces in force for as long as their tokens can last.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use sts_core::keys::{Certificate, KeyPair};

use crate::config::Config;
use crate::identities::ThrottleCounts;

const DEFAULT_SKEW: Duration = Duration::from_mins(2);

/// What outlasts a reload: the counts of wrong passwords, and the keys that were in use.
#[derive(Default)]
pub struct ReloadState {
    pub(super) wrong_passwords: ThrottleCounts,
    pub(super) signing: Rollover<()>,
    pub(super) decryption: Rollover<KeyPair>,
    pub(super) cards: Rollover<CardNames>,
}

/// A card's successor is one that has either of these.
#[derive(Clone)]
pub struct CardNames {
    pub key: String,
    pub telematik_id: String,
}

/// The keys of one purpose, each with what else must be remembered of it.
pub struct Rollover<T> {
    pub current: Vec<CurrentKey<T>>,
    /// How long a token of theirs is accepted.
    pub grace: TimeDelta,
    /// May include a current key, whose earlier tokens may outlast today's `grace`.
    pub previous: Vec<PreviousKey<T>>,
}

#[derive(Clone)]
pub struct CurrentKey<T> {
    pub certificate: Certificate,
    pub detail: T,
}

#[derive(Clone)]
pub struct PreviousKey<T> {
    pub certificate: Certificate,
    pub until: DateTime<Utc>,
    pub detail: T,
}

impl<T> Default for Rollover<T> {
    fn default() -> Self {
        Self { current: Vec::new(), grace: TimeDelta::zero(), previous: Vec::new() }
    }
}

impl<T: Clone> Rollover<T> {
    /// The keys whose tokens may still be in use if the current ones stop signing `now`, each once.
    pub fn outstanding(&self, now: DateTime<Utc>) -> Vec<PreviousKey<T>> {
        let retiring = self.current.iter().cloned().map(|CurrentKey { certificate, detail }| PreviousKey {
            certificate,
            until: now + self.grace,
            detail,
        });
        let mut latest = BTreeMap::<String, PreviousKey<T>>::new();
        for key in retiring.chain(self.previous.iter().cloned()).filter(|key| now < key.until) {
            let until = key.until;
            let kept = latest.entry(key.certificate.fingerprint()).or_insert(key);
            kept.until = kept.until.max(until);
        }
        latest.into_values().collect()
    }
}

/// How long after its issue a token of this lifetime is accepted.
pub fn grace(config: &Config, lifetime: Duration) -> anyhow::Result<TimeDelta> {
    let skew = config.server.clock_skew.as_ref().map_or(DEFAULT_SKEW, |skew| skew.get_ref().get());
    Ok(TimeDelta::from_std(lifetime + skew)?)
}

/// An empty list of previous keys, unlike a missing one, says that none is to count.
pub fn drops_previous<T>(previous: &Option<Vec<T>>) -> bool {
    previous.as_ref().is_some_and(Vec::is_empty)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::files;
    use crate::testing::Site;

    #[test]
    fn a_replaced_key_lasts_as_long_as_its_longest_token_however_many_reloads_follow() {
        let site = Site::new();
        let [old, new] = ["card.pem", "tls.pem"].map(|name| files::certificate(&site.path(name)).unwrap());
        let at = |minute| DateTime::UNIX_EPOCH + TimeDelta::minutes(minute);
        let mut keys = Rollover::default();
        for (minute, current, grace) in [(0, &old, 60), (10, &old, 5), (20, &new, 5), (30, &new, 5)] {
            let previous = keys.outstanding(at(minute));
            keys = Rollover {
                current: vec![CurrentKey { certificate: current.clone(), detail: () }],
                grace: TimeDelta::minutes(grace),
                previous,
            };
        }
        let has_old = |minute| keys.outstanding(at(minute)).iter().any(|key| key.certificate == old);
        assert!(has_old(69) && !has_old(70));
        assert_eq!(keys.outstanding(at(31)).len(), 2);
    }
}
