//! Carries SOAP messages to the service and back.

use std::sync::Arc;

use actix_web::http::StatusCode;
use actix_web::http::header::HeaderValue;
use actix_web::web::Payload;
use actix_web::{HttpRequest, HttpResponse};
use sts_core::Endpoint;

use super::body::read_body;
use super::in_place;
use super::job::Job;
use super::reply::{Refusal, reply};
use super::request_log::Entry;
use super::snapshot::Snapshot;
use super::state::State;

pub async fn answer(
    endpoint: Endpoint,
    request: &HttpRequest,
    payload: Payload,
    state: &State,
    snapshot: Arc<Snapshot>,
    entry: &Entry,
) -> Result<HttpResponse, Refusal> {
    let body = read_body(request, payload, snapshot.max_message_bytes, &state.admission).await?;
    let job = Job::new(endpoint, request, body, state.admission.queue()?, snapshot, entry.clone());
    // Either way, the job is done and logged even if its caller hangs up, and a panic ends it alone.
    let task = match job.may_block() {
        true => state.pool.spawn_blocking(|| job.run()),
        false => in_place::spawn(|| job.run()),
    };
    let response = task.await.map_err(|_| Refusal::FAILED)??;
    let mut reply =
        reply(StatusCode::from_u16(response.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR));
    for (name, value) in response.headers() {
        reply.insert_header((name, HeaderValue::from_static(value)));
    }
    Ok(reply.body(response.into_body()))
}
