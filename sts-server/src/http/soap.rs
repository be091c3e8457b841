//! Carries SOAP messages to the service and back.

use std::net::IpAddr;
use std::sync::Arc;

use actix_web::http::StatusCode;
use actix_web::http::header::HeaderValue;
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse, rt};
use chrono::Utc;
use sts_core::{Endpoint, Request, Response};
use tokio::sync::Mutex;
use zeroize::Zeroizing;

use super::admission::{Place, Turn};
use super::body::{read_body, text};
use super::generation::Generation;
use super::reply::{Refusal, reply};
use super::request_log::Entry;
use super::routes::State;
use super::tls::ClientCertificate;
use crate::brief;

/// Reading a message of this size takes less time than a signature.
const BRIEF_MESSAGE_BYTES: usize = 24 << 10;

thread_local!(static WORKBENCH: Arc<Mutex<()>> = Arc::default());

pub async fn answer(
    endpoint: Endpoint,
    request: &HttpRequest,
    payload: Payload,
    state: &Data<State>,
    generation: Arc<Generation>,
    entry: &Entry,
) -> Result<HttpResponse, Refusal> {
    let (body, place) = read_body(request, payload, generation.max_message_bytes, &state.admission).await?;
    let headers = request.headers();
    let job = Job {
        turn: state.admission.queue()?,
        _place: place,
        generation,
        entry: entry.clone(),
        endpoint,
        body,
        peer: request.peer_addr().map(|peer| peer.ip().to_canonical()),
        content_type: text(headers, "content-type"),
        soap_action: text(headers, "soapaction"),
        authorization: text(headers, "authorization").map(Zeroizing::new),
        client_certificate: request.conn_data::<ClientCertificate>().map(|certificate| certificate.0.clone()),
    };
    let response = job.run(state).await?;
    let mut reply =
        reply(StatusCode::from_u16(response.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR));
    for (name, value) in response.headers() {
        reply.insert_header((name, HeaderValue::from_static(value)));
    }
    Ok(reply.body(response.into_body()))
}

/// A request in a form that can move to another thread.
struct Job {
    turn: Turn,
    _place: Option<Place>,
    generation: Arc<Generation>,
    entry: Entry,
    endpoint: Endpoint,
    body: Vec<u8>,
    peer: Option<IpAddr>,
    content_type: Option<String>,
    soap_action: Option<String>,
    authorization: Option<Zeroizing<String>>,
    client_certificate: Option<Arc<[u8]>>,
}

impl Job {
    /// Every path logs before it can be dropped, so that a caller who hangs up leaves a record too.
    async fn run(self, state: &Data<State>) -> Result<Response, Refusal> {
        // A search is not brief, and a change must not be tried twice.
        if self.endpoint == Endpoint::Attributes
            || !self.generation.is_self_contained
            || self.body.len() > BRIEF_MESSAGE_BYTES
        {
            return self.run_on_pool(state).await;
        }
        let expected = state.recorder.announce();
        // One at a time, with the sockets read in between: the queue then shows the real backlog, and a
        // refusal or a probe waits for one request instead of all.
        let bench = WORKBENCH.with(Arc::clone).lock_owned().await;
        tokio::task::yield_now().await;
        self.turn.check()?;
        let attempt = brief::attempt(|| self.handle());
        drop(bench);
        match attempt {
            None => {
                drop(expected);
                self.run_on_pool(state).await
            }
            Some((response, messages)) if messages.is_empty() => Ok(self.logged(response)),
            Some((response, messages)) => {
                let (state, verdict) = (state.clone(), expected.submit(messages));
                let finish = rt::spawn(async move {
                    match verdict.await.unwrap_or(false) {
                        true => Ok(self.logged(response)),
                        // The service itself will now find the replay, and say so.
                        false => self.run_on_pool(&state).await,
                    }
                });
                // Requests that came meanwhile are read first, so that they can share the wait for the disk.
                tokio::task::yield_now().await;
                tokio::task::yield_now().await;
                drop(expected);
                finish.await.map_err(|_| Refusal::FAILED)?
            }
        }
    }

    async fn run_on_pool(self, state: &State) -> Result<Response, Refusal> {
        let work = move || self.turn.check().map(|()| self.logged(self.handle()));
        Ok(state.pool.spawn_blocking(work).await.map_err(|_| Refusal::FAILED)??)
    }

    fn logged(&self, response: Response) -> Response {
        self.entry.answered(response.status(), response.audit());
        response
    }

    fn handle(&self) -> Response {
        self.generation.service.handle(self.request().correlation_id(self.entry.correlation_id()))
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
