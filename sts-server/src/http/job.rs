//! A SOAP request in a form that can wait, and move to another thread.

use std::net::IpAddr;
use std::sync::Arc;

use actix_web::HttpRequest;
use chrono::Utc;
use sts_core::{Endpoint, Request, Response};
use zeroize::Zeroizing;

use super::admission::{Place, Turn};
use super::body::text;
use super::reply::Refusal;
use super::request_log::Entry;
use super::snapshot::Snapshot;
use super::tls::ClientCertificate;

/// Reading a message of this size takes less time than a signature.
const BRIEF_MESSAGE_BYTES: usize = 24 << 10;

pub struct Job {
    turn: Turn,
    _place: Option<Place>,
    snapshot: Arc<Snapshot>,
    pub entry: Entry,
    endpoint: Endpoint,
    body: Vec<u8>,
    peer: Option<IpAddr>,
    content_type: Option<String>,
    soap_action: Option<String>,
    authorization: Option<Zeroizing<String>>,
    client_certificate: Option<Arc<[u8]>>,
}

impl Job {
    pub fn new(
        endpoint: Endpoint,
        request: &HttpRequest,
        (body, place): (Vec<u8>, Option<Place>),
        turn: Turn,
        snapshot: Arc<Snapshot>,
        entry: Entry,
    ) -> Self {
        let headers = request.headers();
        Self {
            turn,
            _place: place,
            snapshot,
            entry,
            endpoint,
            body,
            peer: request.peer_addr().map(|peer| peer.ip().to_canonical()),
            content_type: text(headers, "content-type"),
            soap_action: text(headers, "soapaction"),
            authorization: text(headers, "authorization").map(Zeroizing::new),
            client_certificate: request
                .conn_data::<ClientCertificate>()
                .map(|certificate| certificate.0.clone()),
        }
    }

    /// Whether it is worth attempting in place. A search is not brief, and a change must not be tried twice.
    pub fn may_be_brief(&self) -> bool {
        self.endpoint != Endpoint::Attributes
            && self.snapshot.is_self_contained
            && self.body.len() <= BRIEF_MESSAGE_BYTES
    }

    /// May block. It logs by itself, so that a caller who hangs up leaves a record too.
    pub fn run(self) -> Result<Response, Refusal> {
        self.check_turn()?;
        let response = self.handle();
        self.entry.answered(response.status(), response.audit());
        Ok(response)
    }

    pub fn check_turn(&self) -> Result<(), Refusal> {
        Ok(self.turn.check()?)
    }

    pub fn handle(&self) -> Response {
        self.snapshot.service.handle(self.request().correlation_id(self.entry.correlation_id()))
    }

    fn request(&self) -> Request<'_> {
        let mut request = Request::new(self.endpoint, &self.body, Utc::now());
        if let Some(peer) = self.peer {
            request = request.remote_address(peer);
        }
        if let Some(content_type) = &self.content_type {
            request = request.content_type(content_type);
        }
        if let Some(action) = &self.soap_action {
            request = request.soap_action(action);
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
