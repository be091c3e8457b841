//! A bounded cache in which each value is fetched by one thread, while the others wait for it.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

type Slot<V> = Arc<Mutex<Option<Cached<V>>>>;

struct Cached<V> {
    value: V,
    /// When it must be fetched again.
    until: Instant,
}

pub struct Cache<K, V> {
    slots: Mutex<HashMap<K, Slot<V>>>,
    capacity: usize,
    /// Such values are evicted last.
    is_preferred: fn(&V) -> bool,
}

impl<K: Eq + Hash + Clone, V: Clone> Cache<K, V> {
    pub fn new(capacity: usize, is_preferred: fn(&V) -> bool) -> Self {
        Self { slots: Mutex::default(), capacity, is_preferred }
    }

    /// `fetch` gets the value that has run out, and gives a new one and how long to keep it.
    pub fn get(&self, key: K, fetch: impl FnOnce(Option<V>) -> (V, Duration)) -> V {
        let slot = self.slot(key);
        let mut held = slot.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(cached) = held.as_ref().filter(|cached| Instant::now() < cached.until) {
            return cached.value.clone();
        }
        let (value, keep) = fetch(held.as_ref().map(|cached| cached.value.clone()));
        *held = Some(Cached { value: value.clone(), until: Instant::now() + keep });
        value
    }

    fn slot(&self, key: K) -> Slot<V> {
        let mut slots = self.slots.lock().unwrap_or_else(PoisonError::into_inner);
        if slots.len() >= self.capacity && !slots.contains_key(&key) {
            // Slots in use stay, so the threads' number bounds the excess.
            let idle = slots.iter().filter(|(_, slot)| Arc::strong_count(slot) == 1);
            let least = idle.min_by_key(|(_, slot)| {
                let held = slot.lock().unwrap_or_else(PoisonError::into_inner);
                held.as_ref().map(|Cached { value, until }| ((self.is_preferred)(value), *until))
            });
            if let Some(least) = least.map(|(key, _)| key.clone()) {
                slots.remove(&least);
            }
        }
        slots.entry(key).or_default().clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_hours(1);

    #[test]
    fn a_value_that_has_run_out_is_handed_to_its_fetch() {
        let cache = Cache::new(2, |_: &u8| false);
        cache.get('a', |_| (1, Duration::ZERO));
        assert_eq!(cache.get('a', |earlier| (earlier.unwrap() + 1, HOUR)), 2);
        assert_eq!(cache.get('a', |_| (9, HOUR)), 2);
    }

    #[test]
    fn a_full_cache_keeps_what_is_preferred() {
        let cache = Cache::new(3, |value: &u8| *value == 0);
        for key in 0..10 {
            cache.get(key, |_| (key, HOUR));
        }
        assert_eq!(cache.slots.lock().unwrap().len(), 3);
        assert_eq!(cache.get(0, |_| (99, HOUR)), 0);
        assert_eq!(cache.get(1, |_| (99, HOUR)), 99);
    }
}
