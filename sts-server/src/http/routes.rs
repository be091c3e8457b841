//! Decides what each HTTP request is for, and carries SOAP messages to the service and back.

use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;

use actix_web::body::{BodyStream, MessageBody};
use actix_web::http::header::{self, HeaderMap};
use actix_web::http::{Method, StatusCode};
use actix_web::web::{Bytes, Data, Payload};
use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder};
use chrono::Utc;
use sts_core::metadata::FEDERATION_PATH;
use sts_core::{Endpoint, Request};
use tokio::runtime::Handle;
use tokio::time::{Instant, timeout_at};
use zeroize::Zeroizing;

use super::admission::{Admission, ORDINARY_BODY_BYTES, Overload, Place};
use super::connection;
use super::generation::{Generation, Generations};
use super::request_log::Entry;
use super::tls::ClientCertificate;
use super::{health, mex};

const RETRY_SECONDS: &str = "1";
pub(super) const TEXT: &str = "text/plain; charset=utf-8";
const XML: &str = "text/xml; charset=utf-8";

/// What all connections share.
pub struct State {
    pub generations: Arc<Generations>,
    pub admission: Admission,
    pub pool: Handle,
}

/// Why a request got no answer from the service.
struct Refusal {
    status: StatusCode,
    reason: &'static str,
    allow: Option<&'static str>,
}

impl Refusal {
    const fn new(status: StatusCode, reason: &'static str) -> Self {
        Self { status, reason, allow: None }
    }

    const fn method(allow: &'static str, reason: &'static str) -> Self {
        Self { status: StatusCode::METHOD_NOT_ALLOWED, reason, allow: Some(allow) }
    }
}

impl From<Overload> for Refusal {
    fn from(overload: Overload) -> Self {
        crate::metrics::overloaded(overload.label());
        Self::new(StatusCode::SERVICE_UNAVAILABLE, overload.reason())
    }
}

/// Answers every request, and logs it once.
pub async fn dispatch(request: HttpRequest, payload: Payload, state: Data<State>) -> HttpResponse {
    let _busy = connection::busy(&request);
    let entry = Entry::begin(&request);
    entry.mark(route(&request, payload, &state, &entry).await.unwrap_or_else(|refusal| {
        entry.refused(refusal.status, refusal.reason);
        let mut reply = reply(refusal.status);
        if refusal.status == StatusCode::SERVICE_UNAVAILABLE {
            reply.insert_header((header::RETRY_AFTER, RETRY_SECONDS));
        }
        if connection::is_surplus(&request) {
            reply.force_close();
        }
        if let Some(methods) = refusal.allow {
            reply.insert_header((header::ALLOW, methods));
        }
        reply.content_type(TEXT).body(format!("{}\n", refusal.reason))
    }))
}

async fn route(
    request: &HttpRequest,
    payload: Payload,
    state: &State,
    entry: &Entry,
) -> Result<HttpResponse, Refusal> {
    const NOT_SET_UP: Refusal =
        Refusal::new(StatusCode::NOT_FOUND, "this server's configuration does not set this route up");
    const READ_ONLY: Refusal = Refusal::method("GET, HEAD", "this address can only be read");
    const STOPPING: Refusal = Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "the server is stopping");

    if connection::is_surplus(request) {
        return Err(Overload::Connections.into());
    }
    let generation = state.generations.current().ok_or(STOPPING)?;
    let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
    let is_post = request.method() == Method::POST;
    let documents = &generation.documents;
    let document = |contents: Bytes| {
        entry.served();
        Ok(reply(StatusCode::OK).content_type(XML).body(contents))
    };
    if let Some(endpoint) = Endpoint::from_path(request.path()) {
        // A route is set up exactly if it has a WSDL.
        let wsdl = documents.wsdls.get(&endpoint).ok_or(NOT_SET_UP)?;
        return if is_post {
            soap(endpoint, request, payload, state, generation.clone(), entry).await
        } else if is_read && request.query_string().eq_ignore_ascii_case("wsdl") {
            document(wsdl.clone())
        } else {
            Err(Refusal::method("POST", "POST a SOAP message here, or GET this address with ?wsdl"))
        };
    }
    if !generation.health.has_own_listener
        && let Some(reply) = health::answer(request, &generation).await
    {
        return Ok(reply);
    }
    match request.path() {
        mex::PATH => match documents.metadata.as_ref().ok_or(NOT_SET_UP)? {
            wsdl if is_read => document(wsdl.clone().into()),
            wsdl if is_post => exchange_metadata(wsdl, request, payload, state, entry).await,
            _ => Err(Refusal::method("GET, HEAD, POST", "GET this address, or POST a WS-Transfer Get")),
        },
        FEDERATION_PATH if documents.metadata.is_none() => Err(NOT_SET_UP),
        FEDERATION_PATH if is_read => {
            let no_key = Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "the signing key is unavailable");
            document(generation.federation_metadata.get(&generation, &state.pool).await.ok_or(no_key)?)
        }
        FEDERATION_PATH => Err(READ_ONLY),
        "/connector.sds" => match documents.service_directory.as_ref().ok_or(NOT_SET_UP)? {
            directory if is_read => document(directory.clone()),
            _ => Err(READ_ONLY),
        },
        _ if documents.metadata.is_some() => Err(Refusal::new(
            StatusCode::NOT_FOUND,
            "nothing is at this address; /sts/mex lists the services",
        )),
        _ => Err(Refusal::new(
            StatusCode::NOT_FOUND,
            "nothing is at this address; /connector.sds lists the services",
        )),
    }
}

async fn exchange_metadata(
    wsdl: &str,
    request: &HttpRequest,
    payload: Payload,
    state: &State,
    entry: &Entry,
) -> Result<HttpResponse, Refusal> {
    let (body, _) = read_body(request, payload, mex::MAX_REQUEST_BYTES, &state.admission).await?;
    if body.len() > mex::MAX_REQUEST_BYTES {
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "a request for metadata may have 16 KiB"));
    }
    let answer = mex::answer(wsdl, &text(request.headers(), "content-type").unwrap_or_default(), &body);
    match answer.refusal {
        Some(cause) => entry.faulted(answer.status, cause),
        None => entry.served(),
    }
    Ok(reply(answer.status).content_type(answer.content_type).body(answer.body))
}

async fn soap(
    endpoint: Endpoint,
    request: &HttpRequest,
    payload: Payload,
    state: &State,
    generation: Arc<Generation>,
    entry: &Entry,
) -> Result<HttpResponse, Refusal> {
    const FAILED: Refusal = Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "the service gave no answer");

    let (body, place) = read_body(request, payload, generation.max_message_bytes, &state.admission).await?;
    let turn = state.admission.queue()?;
    let headers = request.headers();
    let message = Message {
        endpoint,
        body,
        peer: request.peer_addr().map(|peer| peer.ip().to_canonical()),
        content_type: text(headers, "content-type"),
        soap_action: text(headers, "soapaction"),
        authorization: text(headers, "authorization").map(Zeroizing::new),
        client_certificate: request.conn_data::<ClientCertificate>().map(|certificate| certificate.0.clone()),
    };
    let (entry, may_block) = (entry.clone(), generation.service.may_block(&message.request()));
    let work = move || {
        let _place = place;
        turn.check()?;
        let response = generation.service.handle(message.request().correlation_id(entry.correlation_id()));
        // Logged on this thread, so that a caller who hangs up cannot have a token signed unrecorded.
        entry.answered(&response);
        Ok::<_, Overload>(response)
    };
    let response = if may_block {
        state.pool.spawn_blocking(work).await.map_err(|_| FAILED)??
    } else {
        // Lets the other connections be read first, so that the queue shows the real backlog.
        tokio::task::yield_now().await;
        work()?
    };

    let mut reply =
        reply(StatusCode::from_u16(response.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR));
    for header in response.headers() {
        reply.insert_header(header);
    }
    Ok(reply.body(response.into_body()))
}

/// A request in a form that can move to another thread.
struct Message {
    endpoint: Endpoint,
    body: Vec<u8>,
    peer: Option<IpAddr>,
    content_type: Option<String>,
    soap_action: Option<String>,
    authorization: Option<Zeroizing<String>>,
    client_certificate: Option<Vec<u8>>,
}

impl Message {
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

/// Stops reading once the body is over `limit`, which is enough for the service to refuse it.
///
/// The rate is checked afterwards: a refusal with the body unread would cost the connection.
async fn read_body(
    request: &HttpRequest,
    payload: Payload,
    limit: usize,
    admission: &Admission,
) -> Result<(Vec<u8>, Option<Place>), Refusal> {
    const BROKEN: Refusal = Refusal::new(StatusCode::BAD_REQUEST, "the body was cut off or badly chunked");
    const TOO_SLOW: Refusal = Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time");
    let deadline = Instant::now() + admission.limits.body_timeout.0;
    let mut chunks = pin!(BodyStream::new(payload));
    let (mut body, mut place) = (Vec::new(), None);
    while body.len() <= limit
        && let Some(chunk) = timeout_at(deadline, poll_fn(|context| chunks.as_mut().poll_next(context)))
            .await
            .map_err(|_| TOO_SLOW)?
    {
        body.extend_from_slice(&chunk.map_err(|_| BROKEN)?);
        if body.len() > ORDINARY_BODY_BYTES && place.is_none() {
            place = Some(admission.large_body()?);
        }
    }
    admission.check_rate(request.peer_addr().map(|peer| peer.ip()), std::time::Instant::now())?;
    Ok((body, place))
}

fn text(headers: &HeaderMap, name: &str) -> Option<String> {
    headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
}

pub(super) fn reply(status: StatusCode) -> HttpResponseBuilder {
    let mut reply = HttpResponse::build(status);
    reply.insert_header((header::CACHE_CONTROL, "no-store"));
    reply.insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"));
    reply
}
