//! Reads a request's body within the limits, and its headers as text.

use std::future::poll_fn;
use std::pin::pin;

use actix_web::HttpRequest;
use actix_web::body::{BodyStream, MessageBody};
use actix_web::http::StatusCode;
use actix_web::http::header::HeaderMap;
use actix_web::web::Payload;
use tokio::time::{Instant, timeout_at};

use super::admission::{Admission, ORDINARY_BODY_BYTES, Slot};
use super::reply::Refusal;

pub struct Body {
    pub bytes: Vec<u8>,
    /// Held by a large body for as long as it is in memory.
    pub slot: Option<Slot>,
}

/// Stops reading once the body is over `limit`, which is enough for the service to refuse it.
///
/// The rate is checked afterwards: a refusal with the body unread would cost the connection.
pub async fn read_body(
    request: &HttpRequest,
    payload: Payload,
    limit: usize,
    admission: &Admission,
) -> Result<Body, Refusal> {
    const BROKEN: Refusal = Refusal::new(StatusCode::BAD_REQUEST, "the body was cut off or badly chunked");
    const TOO_SLOW: Refusal = Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time");
    let deadline = Instant::now() + admission.limits.body_timeout.0;
    let mut chunks = pin!(BodyStream::new(payload));
    let (mut body, mut slot) = (Vec::new(), None);
    while body.len() <= limit
        && let Some(chunk) = timeout_at(deadline, poll_fn(|context| chunks.as_mut().poll_next(context)))
            .await
            .map_err(|_| TOO_SLOW)?
    {
        body.extend_from_slice(&chunk.map_err(|_| BROKEN)?);
        if body.len() > ORDINARY_BODY_BYTES && slot.is_none() {
            slot = Some(admission.large_body()?);
        }
    }
    admission.check_rate(request.peer_addr().map(|peer| peer.ip()), std::time::Instant::now())?;
    Ok(Body { bytes: body, slot })
}

pub fn text(headers: &HeaderMap, name: &str) -> Option<String> {
    headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
}
