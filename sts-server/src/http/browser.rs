//! Carries browsers' requests to the service, and its pages back.

use std::net::IpAddr;
use std::sync::Arc;

use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::web::Payload;
use actix_web::{HttpRequest, HttpResponse};
use chrono::Utc;
use sts_core::web;
use zeroize::Zeroizing;

use super::body::{Body, read_body, text};
use super::reply::{Refusal, reply};
use super::request_log::Entry;
use super::snapshot::Snapshot;
use super::state::State;
use super::tls::ClientCertificate;

/// Where TBAuth's passive client shows its certificate. Users sign in elsewhere.
const PASSIVE_PATH: &str = "/wsfed";

/// A request in a form that can move to another thread.
struct BrowserRequest {
    method: Method,
    target: String,
    body: Zeroizing<Vec<u8>>,
    cookies: Zeroizing<String>,
    peer: Option<IpAddr>,
    language: Option<String>,
    authorization: Option<Zeroizing<String>>,
    client_certificate: Option<Arc<[u8]>>,
}

pub async fn answer(
    request: &HttpRequest,
    payload: Payload,
    state: &State,
    snapshot: Arc<Snapshot>,
    entry: &Entry,
) -> Result<HttpResponse, Refusal> {
    let Body { bytes: body, slot } =
        read_body(request, payload, web::MAX_BODY_BYTES, &state.admission).await?;
    let owned = BrowserRequest::new(request, body, &snapshot);
    let (queued, entry) = (state.admission.queue()?, entry.clone());
    // It logs on the pool, so that a browser that hangs up leaves a record too.
    let work = move || {
        let _slot = slot;
        queued.check().map(|()| {
            let response = snapshot.service.browse(owned.request().correlation_id(entry.correlation_id()));
            entry.answered(response.status(), response.audit());
            response
        })
    };
    let response = state.pool.spawn_blocking(work).await.map_err(|_| Refusal::FAILED)??;
    let mut reply = reply(StatusCode::from_u16(response.status()).map_err(|_| Refusal::FAILED)?);
    for (name, value) in response.headers() {
        let header = (name, HeaderValue::from_str(value).map_err(|_| Refusal::FAILED)?);
        match name.eq_ignore_ascii_case("set-cookie") {
            true => reply.append_header(header),
            false => reply.insert_header(header),
        };
    }
    Ok(reply.body(response.into_body()))
}

impl BrowserRequest {
    fn new(request: &HttpRequest, body: Vec<u8>, snapshot: &Snapshot) -> Self {
        let headers = request.headers();
        let cookies = headers.get_all(header::COOKIE).map(|value| String::from_utf8_lossy(value.as_bytes()));
        // TLS may have asked for a certificate only for the sake of TBAuth's clients.
        let counts = |der: &Arc<[u8]>| {
            snapshot.has_certificate_sign_in || request.path() == PASSIVE_PATH && is_client(snapshot, der)
        };
        Self {
            method: request.method().clone(),
            target: request.uri().path_and_query().map(ToString::to_string).unwrap_or_default(),
            body: Zeroizing::new(body),
            cookies: Zeroizing::new(cookies.collect::<Vec<_>>().join("; ")),
            peer: request.peer_addr().map(|peer| peer.ip().to_canonical()),
            language: text(headers, "accept-language"),
            authorization: text(headers, "authorization").map(Zeroizing::new),
            client_certificate: request
                .conn_data::<ClientCertificate>()
                .map(|it| it.0.clone())
                .filter(counts),
        }
    }

    fn request(&self) -> web::Request<'_> {
        let mut request = web::Request::new(self.method.as_str(), &self.target, Utc::now())
            .body(&self.body)
            .cookies(&self.cookies);
        if let Some(peer) = self.peer {
            request = request.remote_address(peer);
        }
        if let Some(language) = &self.language {
            request = request.accept_language(language);
        }
        if let Some(authorization) = &self.authorization {
            request = request.authorization(authorization);
        }
        if let Some(certificate) = &self.client_certificate {
            request = request.tls_client_certificate(certificate);
        }
        request
    }
}

fn is_client(snapshot: &Snapshot, der: &[u8]) -> bool {
    snapshot.certificates.iter().any(|it| it.label.starts_with("client:") && it.certificate.der() == der)
}
