//! The probes of one snapshot: one for each key, and one for the store.

use std::collections::BTreeMap;
use std::sync::Arc;

use sts_core::keys::KeyPair;
use sts_host::store::Backend;

use super::probe::Probe;

pub(super) struct Readiness<'a> {
    /// `None` for the store.
    pub key: Option<&'a str>,
    pub part: &'a str,
    pub is_ready: bool,
}

pub struct Health {
    keys: BTreeMap<String, Probe>,
    store: Probe,
    /// Whether `monitoring_listen` takes the routes off the public port.
    pub has_own_listener: bool,
}

impl Health {
    pub fn new(keys: BTreeMap<String, KeyPair>, store: Arc<dyn Backend>, has_own_listener: bool) -> Self {
        let keys = keys.into_iter().map(|(name, key)| {
            let check = move || key.check().map_err(|error| error.to_string());
            let probe = Probe::new(format!("the key {name:?}"), check);
            (name, probe)
        });
        let check = move || store.check().map_err(|error| error.to_string());
        Self { keys: keys.collect(), store: Probe::new("the store".to_owned(), check), has_own_listener }
    }

    /// Starts all probes before waiting for any, so that dead cards do not add up. The store is last.
    pub(super) async fn run(&self) -> Vec<Readiness<'_>> {
        let keys = self.keys.iter().map(|(name, probe)| (Some(name.as_str()), probe));
        let probes = keys.chain([(None, &self.store)]);
        let started: Vec<_> = probes.map(|(key, probe)| (key, &probe.part, probe.is_ready())).collect();
        let mut all = Vec::with_capacity(started.len());
        for (key, part, is_ready) in started {
            all.push(Readiness { key, part, is_ready: is_ready.await });
        }
        all
    }
}
