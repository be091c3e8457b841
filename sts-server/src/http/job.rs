//! A SOAP request in a form that can wait, and move to another thread.

use std::net::IpAddr;
use std::sync::Arc;

use actix_web::HttpRequest;
use chrono::Utc;
use sts_core::{Endpoint, Request, Response};
use zeroize::Zeroizing;

use super::admission::QueueSlot;
use super::body::{Body, text};
use super::in_place::is_tbauth_issue;
use super::reply::Refusal;
use super::request_log::Entry;
use super::snapshot::Snapshot;
use super::tls::ClientCertificate;

/// Reading a message of this size takes less time than a signature.
const SHORT_MESSAGE_BYTES: usize = 24 << 10;

pub struct Job {
    queued: QueueSlot,
    snapshot: Arc<Snapshot>,
    entry: Entry,
    endpoint: Endpoint,
    body: Body,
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
        body: Body,
        queued: QueueSlot,
        snapshot: Arc<Snapshot>,
        entry: Entry,
    ) -> Self {
        let headers = request.headers();
        Self {
            queued,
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

    /// Whether it could wait for a token, the store or another server, or take long to read.
    pub fn may_block(&self) -> bool {
        let is_issue =
            is_tbauth_issue(self.endpoint, self.content_type.as_deref(), self.soap_action.as_deref());
        !is_issue || self.snapshot.has_card_in_token || self.body.bytes.len() > SHORT_MESSAGE_BYTES
    }

    /// It logs by itself, so that a caller who hangs up leaves a record too.
    pub fn run(self) -> Result<Response, Refusal> {
        self.queued.check()?;
        let response =
            self.snapshot.service.handle(self.request().correlation_id(self.entry.correlation_id()));
        self.entry.answered(response.status(), response.audit());
        Ok(response)
    }

    fn request(&self) -> Request<'_> {
        let mut request = Request::new(self.endpoint, &self.body.bytes, Utc::now());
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
