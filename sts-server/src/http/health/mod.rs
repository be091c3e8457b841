//! `/healthz`, `/readyz` and `/metrics`. They are not logged: monitors ask every few seconds.

mod listener;
mod probe;
mod probes;

use actix_web::http::{Method, StatusCode, header};
use actix_web::{HttpRequest, HttpResponse};

pub use self::listener::Listener;
pub use self::probes::Health;
use super::reply::{TEXT, reply};
use super::snapshot::Snapshot;
use crate::observe::metrics::{self, Scrape};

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
    let down = health.run().await.into_iter().filter(|it| !it.is_ready);
    let report: String = down.map(|it| format!("{} is unavailable\n", it.part)).collect();
    if report.is_empty() {
        plain(StatusCode::OK, "ok\n")
    } else {
        plain(StatusCode::SERVICE_UNAVAILABLE, report)
    }
}

async fn scrape(snapshot: &Snapshot) -> HttpResponse {
    let scrape = Scrape::default();
    for readiness in snapshot.health.run().await {
        match readiness.key {
            Some(name) => scrape.key(name, readiness.is_ready),
            None => scrape.store(readiness.is_ready),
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
