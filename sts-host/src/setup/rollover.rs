//! Keeps the keys that a reload replaces in force for as long as their tokens can last.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use sts_core::keys::{Certificate, KeyPair};

use crate::config::Config;
use crate::identities::ThrottleCounts;

const DEFAULT_SKEW: Duration = Duration::from_mins(2);

/// What one reading of the configuration leaves to the next.
#[derive(Default)]
pub struct Inheritance {
    pub(super) wrong_passwords: ThrottleCounts,
    pub(super) signing: Succession<()>,
    pub(super) decryption: Succession<KeyPair>,
    pub(super) cards: Succession<CardNames>,
}

/// A card's successor is one that has either of these.
#[derive(Clone)]
pub struct CardNames {
    pub key: String,
    pub telematik_id: String,
}

/// The keys of one purpose, each with what else must be remembered of it.
pub struct Succession<T> {
    pub current: Vec<(Certificate, T)>,
    /// How long a token of theirs is accepted.
    pub grace: TimeDelta,
    /// May include a current key, whose earlier tokens may outlast today's `grace`.
    pub earlier: Vec<Earlier<T>>,
}

#[derive(Clone)]
pub struct Earlier<T> {
    pub certificate: Certificate,
    pub until: DateTime<Utc>,
    pub detail: T,
}

impl<T> Default for Succession<T> {
    fn default() -> Self {
        Self { current: Vec::new(), grace: TimeDelta::zero(), earlier: Vec::new() }
    }
}

impl<T: Clone> Succession<T> {
    /// The keys whose tokens may still be about if the current ones stop signing `now`, each once.
    pub fn outstanding(&self, now: DateTime<Utc>) -> Vec<Earlier<T>> {
        let retiring = self.current.iter().cloned().map(|(certificate, detail)| Earlier {
            certificate,
            until: now + self.grace,
            detail,
        });
        let mut latest = BTreeMap::<String, Earlier<T>>::new();
        for key in retiring.chain(self.earlier.iter().cloned()).filter(|key| now < key.until) {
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

/// An empty list of previous keys is the operator's word that none is to count.
pub fn disowns<T>(previous: &Option<Vec<T>>) -> bool {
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
        let mut keys = Succession::default();
        for (minute, current, grace) in [(0, &old, 60), (10, &old, 5), (20, &new, 5), (30, &new, 5)] {
            let earlier = keys.outstanding(at(minute));
            keys = Succession {
                current: vec![(current.clone(), ())],
                grace: TimeDelta::minutes(grace),
                earlier,
            };
        }
        let has_old = |minute| keys.outstanding(at(minute)).iter().any(|key| key.certificate == old);
        assert!(has_old(69) && !has_old(70));
        assert_eq!(keys.outstanding(at(31)).len(), 2);
    }
}
