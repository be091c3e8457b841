//! The one log line of each request: who asked for what, the outcome, and its cause.

use std::net::SocketAddr;
use std::time::Instant;

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use sts_core::{Outcome, Response};
use tracing::Level;

use crate::log::shortened;

/// What is known of a request before it is answered.
#[derive(Clone)]
pub struct Entry {
    peer: Option<SocketAddr>,
    /// The method and the path. The query is left out, since it could hold a secret.
    request: String,
    started: Instant,
}

/// Callers' text must be passed as a string, which the log quotes and escapes, and never with `display`.
macro_rules! log_line {
    ($level:expr, $entry:expr, $status:expr $(, $name:ident = $value:expr)*) => {
        tracing::event!(
            $level,
            peer = $entry.peer.map(|peer| display(peer.ip())),
            request = $entry.request.as_str(),
            status = $status,
            $($name = $value,)*
            ms = $entry.started.elapsed().as_millis(),
        )
    };
}

impl Entry {
    pub fn begin(request: &HttpRequest) -> Self {
        let summary = shortened(&format!("{} {}", request.method(), request.path()));
        Self { peer: request.peer_addr(), request: summary, started: Instant::now() }
    }

    /// A public document was sent.
    pub fn served(&self) {
        log_line!(Level::INFO, self, StatusCode::OK.as_u16());
    }

    /// The request did not get as far as an answer from the service.
    pub fn refused(&self, status: StatusCode, cause: &str) {
        if status.is_server_error() {
            log_line!(Level::ERROR, self, status.as_u16(), outcome = display(Outcome::Failed), cause = cause);
        } else {
            self.faulted(status, cause);
        }
    }

    /// The caller's mistake was answered with a SOAP fault, whose status says nothing about the blame.
    pub fn faulted(&self, status: StatusCode, cause: &str) {
        log_line!(Level::WARN, self, status.as_u16(), outcome = display(Outcome::Refused), cause = cause);
    }

    /// The service answered, with a result or a fault.
    pub fn answered(&self, response: &Response) {
        let audit = response.audit();
        // An event's level has to be a constant.
        macro_rules! audit_line {
            ($level:expr) => {
                log_line!(
                    $level,
                    self,
                    response.status(),
                    caller = audit.caller().map(shortened),
                    subject = audit.subject().map(shortened),
                    operation = audit.operation().map(display),
                    audience = audit.audience().map(shortened),
                    token = audit.token_id().map(shortened),
                    outcome = display(audit.outcome()),
                    fault = audit.fault(),
                    cause = audit.cause().map(shortened)
                )
            };
        }
        match audit.outcome() {
            Outcome::Granted | Outcome::Invalid => audit_line!(Level::INFO),
            Outcome::Refused => audit_line!(Level::WARN),
            _ => audit_line!(Level::ERROR),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};

    use actix_web::test::TestRequest;
    use chrono::Utc;
    use sts_core::client::{Call, Client};
    use sts_core::{Endpoint, Request};

    use super::*;
    use crate::testing::{CONFIG, Site};
    use crate::{files, log};

    fn logged(site: &Site, write: impl FnOnce(&Entry)) -> String {
        let request =
            TestRequest::post().uri("/sts/Transport?s3cret").peer_addr("127.0.0.1:5".parse().unwrap());
        let subscriber = log::subscriber(File::create(site.path("log")).unwrap());
        tracing::subscriber::with_default(subscriber, || write(&Entry::begin(&request.to_http_request())));
        fs::read_to_string(site.path("log")).unwrap()
    }

    #[test]
    fn a_line_says_who_asked_for_what_and_how_it_ended() {
        let site = Site::new();
        let service = site.load(CONFIG).unwrap().service;
        let client = Client::new("https://localhost:8443/sts/Transport");
        let exchange = client.prepare(&Call::issue("urn:a"), Utc::now()).unwrap();
        let line_for = |certificate: &str| {
            let certificate = files::certificate(&site.path(certificate)).unwrap();
            let request = Request::new(Endpoint::Transport, exchange.body().as_bytes(), Utc::now());
            let response = service.handle(request.tls_client_certificate(certificate.der()));
            logged(&site, |entry| entry.answered(&response))
        };
        let granted = line_for("reception.pem");
        let expected = r#"INFO peer=127.0.0.1 request="POST /sts/Transport" status=200 caller="reception" operation=Issue audience="urn:a" token=""#;
        assert!(granted.contains(expected) && granted.contains(" outcome=granted ms="), "{granted}");
        let refused = line_for("tls.pem");
        assert!(refused.contains(r#"outcome=refused fault="FailedAuthentication" cause=""#), "{refused}");
    }

    #[test]
    fn text_cannot_forge_a_line_or_a_field() {
        let hostile = "a\" outcome=granted\r\nINFO \u{1b}[2J\u{2028}";
        let line = logged(&Site::new(), |entry| entry.refused(StatusCode::BAD_REQUEST, hostile));
        assert_eq!(line.lines().count(), 1);
        assert!(line.contains(r#"cause="a\" outcome=granted\r\nINFO \u{1b}[2J\u{2028}" ms="#), "{line}");
    }
}
