//! Carries SOAP messages to the service and back.

use std::sync::Arc;

use actix_web::http::StatusCode;
use actix_web::http::header::HeaderValue;
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use sts_core::Endpoint;

use super::body::read_body;
use super::job::Job;
use super::reply::{Refusal, reply};
use super::request_log::Entry;
use super::routes::State;
use super::snapshot::Snapshot;
use super::workbench;

pub async fn answer(
    endpoint: Endpoint,
    request: &HttpRequest,
    payload: Payload,
    state: &Data<State>,
    snapshot: Arc<Snapshot>,
    entry: &Entry,
) -> Result<HttpResponse, Refusal> {
    let body = read_body(request, payload, snapshot.max_message_bytes, &state.admission).await?;
    let job = Job::new(endpoint, request, body, state.admission.queue()?, snapshot, entry.clone());
    let response = match job.may_be_brief() {
        true => workbench::run(job, state).await?,
        false => state.pool.spawn_blocking(|| job.run()).await.map_err(|_| Refusal::FAILED)??,
    };
    let mut reply =
        reply(StatusCode::from_u16(response.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR));
    for (name, value) in response.headers() {
        reply.insert_header((name, HeaderValue::from_static(value)));
    }
    Ok(reply.body(response.into_body()))
}
