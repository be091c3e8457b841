//! The record of each request, in the log and in the metrics: who asked for what, the outcome, and its cause.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use actix_web::http::StatusCode;
use actix_web::http::header::{HeaderName, HeaderValue};
use actix_web::{HttpRequest, HttpResponse};
use sts_core::metadata::FEDERATION_PATH;
use sts_core::{Audit, Endpoint, Outcome, web};
use tracing::Level;
use uuid::Uuid;
use uuid::fmt::Simple;

use super::mex;
use crate::observe::log::{self, Lines};
use crate::observe::metrics;

/// What is known of a request before it is answered.
#[derive(Clone)]
pub struct Entry {
    /// Always ours: one that a caller chose could pass for another request's.
    correlation_id: [u8; Simple::LENGTH],
    peer: Option<IpAddr>,
    /// The method and the path. The query is left out, since it could hold a secret.
    request: String,
    /// The path if it is one of ours, for the metrics.
    endpoint: &'static str,
    started: Instant,
}

impl Entry {
    pub fn begin(request: &HttpRequest) -> Self {
        let path = request.path();
        let document = || {
            [mex::PATH, FEDERATION_PATH, "/connector.sds"]
                .iter()
                .chain(web::PATHS)
                .copied()
                .find(|&known| known == path)
        };
        let mut correlation_id = [0; Simple::LENGTH];
        Uuid::new_v4().simple().encode_lower(&mut correlation_id);
        Self {
            correlation_id,
            peer: request.peer_addr().map(|peer| peer.ip().to_canonical()),
            request: [request.method().as_str(), " ", path].concat(),
            endpoint: Endpoint::from_path(path).map(Endpoint::path).or_else(document).unwrap_or("other"),
            started: Instant::now(),
        }
    }

    pub fn correlation_id(&self) -> &str {
        str::from_utf8(&self.correlation_id).unwrap_or_default()
    }

    /// Tells the caller under which ID the log has this request.
    pub fn mark(&self, mut reply: HttpResponse) -> HttpResponse {
        const NAME: HeaderName = HeaderName::from_static("x-correlation-id");
        if let Ok(id) = HeaderValue::from_bytes(&self.correlation_id) {
            reply.headers_mut().insert(NAME, id);
        }
        reply
    }

    /// A public document was sent.
    pub fn served(&self) {
        let time = self.started.elapsed();
        metrics::request(self.endpoint, None, Outcome::Granted, time);
        log::write(|lines| self.line(lines, Level::INFO, StatusCode::OK.as_u16(), time, |_| {}));
    }

    /// The request did not get as far as an answer from the service.
    pub fn refused(&self, status: StatusCode, cause: &str) {
        let outcome = if status.is_server_error() { Outcome::Failed } else { Outcome::Refused };
        self.ended(status, outcome, cause);
    }

    /// The caller's mistake was answered with a SOAP fault, whose status says nothing about the blame.
    pub fn faulted(&self, status: StatusCode, cause: &str) {
        self.ended(status, Outcome::Refused, cause);
    }

    /// The service answered, with a result, a fault or a page.
    pub fn answered(&self, status: u16, audit: &Audit) {
        let time = self.started.elapsed();
        metrics::request(self.endpoint, audit.operation_name(), audit.outcome(), time);
        log::write(|lines| self.audit_lines(lines, status, audit, time));
    }

    fn ended(&self, status: StatusCode, outcome: Outcome, cause: &str) {
        let time = self.started.elapsed();
        metrics::request(self.endpoint, None, outcome, time);
        log::write(|lines| {
            self.line(lines, level(outcome), status.as_u16(), time, |line| {
                line.word("outcome", Some(outcome));
                line.text("cause", Some(cause));
            });
        });
    }

    fn audit_lines(&self, lines: &mut Lines, status: u16, audit: &Audit, time: Duration) {
        for audit in audit.operations() {
            self.line(lines, level(audit.outcome()), status, time, |line| {
                line.text("caller", audit.caller());
                line.text("subject", audit.subject());
                line.word("operation", audit.operation_name());
                line.text("audience", audit.audience());
                line.text("token", audit.token_id());
                line.word("outcome", Some(audit.outcome()));
                line.text("fault", audit.fault());
                line.text("cause", audit.cause());
            });
        }
    }

    fn line(
        &self,
        lines: &mut Lines,
        level: Level,
        status: u16,
        time: Duration,
        details: impl FnOnce(&mut Lines),
    ) {
        lines.event(level, |line| {
            line.word("peer", self.peer);
            line.text("request", Some(&self.request));
            line.number("status", status);
            details(line);
            line.number("ms", time.as_millis());
            line.word("correlation_id", Some(self.correlation_id()));
        });
    }
}

fn level(outcome: Outcome) -> Level {
    match outcome {
        Outcome::Granted | Outcome::Invalid => Level::INFO,
        Outcome::Refused => Level::WARN,
        _ => Level::ERROR,
    }
}

#[cfg(test)]
mod tests {
    use actix_web::test::TestRequest;
    use chrono::Utc;
    use sts_core::client::{Call, Client};
    use sts_core::{Request, Response};
    use sts_host::config::LogFormat;
    use sts_host::files;

    use super::*;
    use crate::testing::{CONFIG, Site};

    fn logged(response: &Response) -> String {
        let request =
            TestRequest::post().uri("/sts/Transport?s3cret").peer_addr("127.0.0.1:5".parse().unwrap());
        let mut lines = Lines::new(LogFormat::Text);
        Entry::begin(&request.to_http_request()).audit_lines(
            &mut lines,
            response.status(),
            response.audit(),
            Duration::ZERO,
        );
        lines.as_str().to_owned()
    }

    #[test]
    fn a_line_says_who_asked_for_what_and_how_it_ended() {
        let site = Site::new();
        let service = site.load(CONFIG).unwrap().snapshot.service;
        let client = Client::new("https://localhost:8443/sts/Transport");
        let exchange = client.prepare(&Call::issue("urn:a"), Utc::now()).unwrap();
        let line_for = |certificate: &str| {
            let certificate = files::certificate(&site.path(certificate)).unwrap();
            let request = Request::new(Endpoint::Transport, exchange.body().as_bytes(), Utc::now());
            let response = service.handle(request.tls_client_certificate(certificate.der()));
            logged(&response)
        };
        let granted = line_for("reception.pem");
        let expected = r#"INFO peer=127.0.0.1 request="POST /sts/Transport" status=200 caller="reception" operation=Issue audience="urn:a" token=""#;
        assert!(granted.contains(expected) && granted.contains(" outcome=granted ms="), "{granted}");
        let refused = line_for("tls.pem");
        assert!(refused.contains(r#"outcome=refused fault="FailedAuthentication" cause=""#), "{refused}");
    }
}
