//! What `/metrics` shows. Counts belong to the process, so they outlast a reload.
//!
//! Every label is a constant or a name from the configuration: a caller cannot add a series.

use std::fmt;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use prometheus_client::encoding::text::{encode_eof, encode_registry};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use sts_core::Outcome;
use sts_core::keys::{KeyError, Oaep, PrivateKey, SignatureAlgorithm};
use zeroize::Zeroizing;

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// From a key in memory to a slow card.
const SECONDS: [f64; 16] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

type Fixed<const N: usize> = [(&'static str, &'static str); N];
type Named<const N: usize> = [(&'static str, String); N];

struct Metrics {
    registry: Registry,
    requests: Family<Fixed<3>, Counter>,
    request_seconds: Family<Fixed<2>, Histogram>,
    signing_seconds: Family<Named<1>, Histogram>,
    decryption_seconds: Family<Named<1>, Histogram>,
    overload: Family<Fixed<1>, Counter>,
    reloads: Family<Fixed<1>, Counter>,
    failed_handshakes: Counter,
}

impl Metrics {
    fn new() -> Self {
        let latency: fn() -> Histogram = || Histogram::new(SECONDS);
        let mut all = Self {
            registry: Registry::with_prefix("sts"),
            requests: Family::default(),
            request_seconds: Family::new_with_constructor(latency),
            signing_seconds: Family::new_with_constructor(latency),
            decryption_seconds: Family::new_with_constructor(latency),
            overload: Family::default(),
            reloads: Family::default(),
            failed_handshakes: Counter::default(),
        };
        let registry = &mut all.registry;
        registry.register("requests", "Requests that were answered", all.requests.clone());
        registry.register("request_duration_seconds", "From headers to answer", all.request_seconds.clone());
        registry.register("signing_duration_seconds", "Time for one signature", all.signing_seconds.clone());
        registry.register(
            "decryption_duration_seconds",
            "Time to unwrap one key",
            all.decryption_seconds.clone(),
        );
        registry.register("overload_refusals", "Work that was turned away", all.overload.clone());
        registry.register("reloads", "Attempts to reload the configuration", all.reloads.clone());
        registry.register("tls_handshake_failures", "Hellos that led nowhere", all.failed_handshakes.clone());
        // Prometheus sees the first increase only of a series that it has seen at zero.
        for outcome in ["succeeded", "failed"] {
            all.reloads.get_or_create(&[("outcome", outcome)]).inc_by(0);
        }
        all
    }
}

/// Counts an answered request. A batch is one.
pub fn request(endpoint: &'static str, operation: Option<&'static str>, outcome: Outcome, time: Duration) {
    let (endpoint, operation) = (("endpoint", endpoint), ("operation", operation.unwrap_or("none")));
    METRICS.requests.get_or_create(&[endpoint, operation, ("outcome", outcome.name())]).inc();
    METRICS.request_seconds.get_or_create(&[endpoint, operation]).observe(time.as_secs_f64());
}

/// Counts a request or a connection that was turned away to protect the server.
pub fn overloaded(reason: &'static str) {
    METRICS.overload.get_or_create(&[("reason", reason)]).inc();
}

pub fn handshake_failed() {
    METRICS.failed_handshakes.inc();
}

pub fn reloaded(succeeded: bool) {
    METRICS.reloads.get_or_create(&[("outcome", if succeeded { "succeeded" } else { "failed" })]).inc();
}

/// The state of the running configuration. It is gathered for each scrape, so what a reload removed is gone.
#[derive(Default)]
pub struct Scrape {
    keys: Family<Named<1>, Gauge>,
    store: Gauge,
    expiry: Family<Named<2>, Gauge>,
}

impl Scrape {
    pub fn key(&self, name: &str, is_ready: bool) {
        self.keys.get_or_create(&[("key", name.to_owned())]).set(is_ready.into());
    }

    pub fn store(&self, is_ready: bool) {
        self.store.set(is_ready.into());
    }

    pub fn certificate(&self, label: &str, certificate: &sts_core::keys::Certificate) {
        // The fingerprint tells a partner's old certificate from its new one.
        let labels = [("certificate", label.to_owned()), ("fingerprint", certificate.fingerprint())];
        self.expiry.get_or_create(&labels).set(certificate.not_after().timestamp());
    }

    /// All metrics, in the OpenMetrics text format.
    pub fn render(self) -> Result<String, fmt::Error> {
        let mut state = Registry::with_prefix("sts");
        state.register("key_ready", "1 if the key can be used", self.keys);
        state.register("store_ready", "1 if the store can be used", self.store);
        state.register("certificate_expiry_timestamp_seconds", "When the certificate ends", self.expiry);
        let mut text = String::new();
        encode_registry(&mut text, &METRICS.registry)?;
        encode_registry(&mut text, &state)?;
        encode_eof(&mut text)?;
        Ok(text)
    }
}

/// Measures a key's operations under its name in the configuration.
pub fn timed(name: &str, key: Arc<dyn PrivateKey>) -> Arc<dyn PrivateKey> {
    let label = [("key", name.to_owned())];
    Arc::new(TimedKey {
        key,
        signing: METRICS.signing_seconds.get_or_create_owned(&label),
        decryption: METRICS.decryption_seconds.get_or_create_owned(&label),
    })
}

struct TimedKey {
    key: Arc<dyn PrivateKey>,
    signing: Histogram,
    decryption: Histogram,
}

// A method left to its default would silently hide the key's own.
#[deny(clippy::missing_trait_methods)]
impl PrivateKey for TimedKey {
    fn sign(&self, algorithm: SignatureAlgorithm, digest: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
        measure(&self.signing, || self.key.sign(algorithm, digest))
    }

    fn decrypt(&self, oaep: Oaep, ciphertext: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        measure(&self.decryption, || self.key.decrypt(oaep, ciphertext))
    }

    fn check(&self) -> Result<(), KeyError> {
        self.key.check()
    }

    fn may_block(&self) -> bool {
        self.key.may_block()
    }
}

fn measure<T>(histogram: &Histogram, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    histogram.observe(started.elapsed().as_secs_f64());
    result
}
