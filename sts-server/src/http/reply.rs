//! What all replies share, and those that refuse a request before the service sees it.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, HttpResponseBuilder};

use super::admission::Overload;

pub const TEXT: &str = "text/plain; charset=utf-8";

/// Why a request got no answer from the service.
pub struct Refusal {
    pub status: StatusCode,
    pub reason: &'static str,
    pub allow: Option<&'static str>,
}

impl Refusal {
    pub const FAILED: Self = Self::new(StatusCode::INTERNAL_SERVER_ERROR, "the service gave no answer");

    pub const fn new(status: StatusCode, reason: &'static str) -> Self {
        Self { status, reason, allow: None }
    }

    pub const fn method(allow: &'static str, reason: &'static str) -> Self {
        Self { status: StatusCode::METHOD_NOT_ALLOWED, reason, allow: Some(allow) }
    }
}

impl From<Overload> for Refusal {
    fn from(overload: Overload) -> Self {
        crate::observe::metrics::overloaded(overload.label());
        Self::new(StatusCode::SERVICE_UNAVAILABLE, overload.reason())
    }
}

pub fn reply(status: StatusCode) -> HttpResponseBuilder {
    let mut reply = HttpResponse::build(status);
    reply.insert_header((header::CACHE_CONTROL, header::HeaderValue::from_static("no-store")));
    reply.insert_header((header::X_CONTENT_TYPE_OPTIONS, header::HeaderValue::from_static("nosniff")));
    reply
}
