//! `/healthz`, `/readyz` and `/metrics`. They are not logged: monitors ask every few seconds.

mod listener;
mod probe;

use std::collections::BTreeMap;
use std::sync::Arc;

use actix_web::http::{Method, StatusCode, header};
use actix_web::{HttpRequest, HttpResponse};
use sts_core::keys::KeyPair;
use sts_host::store::Backend;

pub use self::listener::Listener;
use self::probe::Probe;
use super::reply::{TEXT, reply};
use super::snapshot::Snapshot;
use crate::observe::metrics::{self, Scrape};

/// The probes for one configuration's keys and store.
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
    async fn verdicts(&self) -> Vec<(&Probe, bool)> {
        let probes = self.keys.values().chain([&self.store]);
        let started: Vec<_> = probes.map(|probe| (probe, probe.is_ready())).collect();
        let mut verdicts = Vec::with_capacity(started.len());
        for (probe, is_ready) in started {
            verdicts.push((probe, is_ready.await));
        }
        verdicts
    }
}

/// `None` unless the request is for one of the three routes.
pub async fn answer(request: &HttpRequest, snapshot: &Snapshot) -> Option<HttpResponse> {
    let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
    Some(match request.path() {
        "/healthz" | "/readyz" | "/metrics" if !is_read => reply(StatusCode::METHOD_NOT_ALLOWED)
            .insert_header((header::ALLOW, "GET, HEAD"))
            .content_type(TEXT)
            .body("this address can only be read\n"),
        "/healthz" => plain(StatusCode::OK, "ok\n"),
        "/readyz" => readiness(&snapshot.health).await,
        "/metrics" => scrape(snapshot).await,
        _ => return None,
    })
}

async fn readiness(health: &Health) -> HttpResponse {
    let down = health.verdicts().await.into_iter().filter(|(_, is_ready)| !is_ready);
    let report: String = down.map(|(probe, _)| format!("{} is unavailable\n", probe.part)).collect();
    if report.is_empty() {
        plain(StatusCode::OK, "ok\n")
    } else {
        plain(StatusCode::SERVICE_UNAVAILABLE, report)
    }
}

async fn scrape(snapshot: &Snapshot) -> HttpResponse {
    let scrape = Scrape::default();
    let mut names = snapshot.health.keys.keys();
    for (_, is_ready) in snapshot.health.verdicts().await {
        match names.next() {
            Some(name) => scrape.key(name, is_ready),
            None => scrape.store(is_ready),
        }
    }
    for configured in &snapshot.certificates {
        scrape.certificate(&configured.label, &configured.certificate);
    }
    match scrape.render() {
        Ok(text) => reply(StatusCode::OK).content_type(metrics::CONTENT_TYPE).body(text),
        Err(_) => plain(StatusCode::INTERNAL_SERVER_ERROR, "the metrics cannot be written\n"),
    }
}

fn plain(status: StatusCode, text: impl Into<String>) -> HttpResponse {
    reply(status).content_type(TEXT).body(text.into())
}
