//! Decides what each HTTP request is for.

use actix_web::http::{Method, StatusCode, header};
use actix_web::web::{Bytes, Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use sts_core::metadata::FEDERATION_PATH;
use sts_core::{Endpoint, web};

use super::admission::Overload;
use super::body::{read_body, text};
use super::reply::{Refusal, TEXT, reply};
use super::request_log::Entry;
use super::state::State;
use super::{browser, connection, health, mex, soap};

const RETRY_SECONDS: &str = "1";
const XML: &str = "text/xml; charset=utf-8";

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
    let snapshot = state.snapshots.current().ok_or(STOPPING)?;
    let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
    let is_post = request.method() == Method::POST;
    let documents = &snapshot.documents;
    let document = |contents: Bytes| {
        entry.served();
        Ok(reply(StatusCode::OK).content_type(XML).body(contents))
    };
    if let Some(endpoint) = Endpoint::from_path(request.path()) {
        // A route is set up exactly if it has a WSDL.
        let wsdl = documents.wsdls.get(&endpoint).ok_or(NOT_SET_UP)?;
        return if is_post {
            soap::answer(endpoint, request, payload, state, snapshot.clone(), entry).await
        } else if is_read && request.query_string().eq_ignore_ascii_case("wsdl") {
            document(wsdl.clone())
        } else {
            Err(Refusal::method("POST", "POST a SOAP message here, or GET this address with ?wsdl"))
        };
    }
    if web::PATHS.contains(&request.path()) {
        return browser::answer(request, payload, state, snapshot, entry).await;
    }
    if !snapshot.health.has_own_listener
        && let Some(reply) = health::answer(request, &snapshot).await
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
            document(snapshot.federation_metadata.get(&snapshot, &state.pool).await.ok_or(no_key)?)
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
    let body = read_body(request, payload, mex::MAX_REQUEST_BYTES, &state.admission).await?.bytes;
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
