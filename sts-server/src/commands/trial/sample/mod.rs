//! A sample service for browsers, which checks the token that it gets and shows it. It keeps no session.

pub mod saml;

use std::collections::{HashMap, HashSet};
use std::net::TcpListener;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, web};
use anyhow::{Context, ensure};
use chrono::Utc;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use quick_xml::escape::escape;
use sts_core::keys::{Certificate, KeyPair};
use sts_core::verify::{VerifiedAssertion, Verifier};
use sts_host::files;
use uuid::Uuid;

use super::domain::ISSUER;
use super::{host, origin, records};

/// Ties an answer to the browser that asked for it.
const COOKIE: &str = "__Host-sample-state";
const MAX_FORM_BYTES: usize = 256 << 10;
const STYLE: &str = "body{font:1rem/1.5 system-ui,sans-serif;max-width:44rem;margin:2rem auto;padding:0 1rem}\
                     th{text-align:left;padding-right:1rem;vertical-align:top}td,th{overflow-wrap:anywhere}";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    WsFederation,
    Osi,
    BundId,
}

impl Protocol {
    pub const ALL: [Self; 3] = [Self::WsFederation, Self::Osi, Self::BundId];

    pub fn key(self) -> &'static str {
        match self {
            Self::WsFederation => "wsfed",
            Self::Osi => "osi",
            Self::BundId => "bundid",
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::WsFederation => "WS-Federation",
            Self::Osi => "SAML with the OSI profile",
            Self::BundId => "SAML with the BundID profile",
        }
    }

    pub fn start_url(self, origin: &str) -> String {
        format!("{origin}/start/{}", self.key())
    }

    pub fn return_url(self, origin: &str) -> String {
        format!("{origin}/return/{}", self.key())
    }

    fn id(self) -> String {
        format!("urn:example:sample:{}", self.key())
    }

    fn named(key: &str) -> anyhow::Result<Self> {
        Self::ALL.into_iter().find(|it| it.key() == key).context("the sample has no such protocol")
    }
}

struct Sample {
    /// The origins of the identity provider and of this service.
    provider: String,
    origin: String,
    signer: Certificate,
    key: KeyPair,
    used_tokens: Mutex<HashSet<String>>,
}

/// Serves for as long as `visit` runs, which is given the origin.
pub fn serve_during<T: Send + 'static>(
    directory: &Path,
    listener: TcpListener,
    provider: &str,
    visit: impl FnOnce(&str) -> anyhow::Result<T> + Send + 'static,
) -> anyhow::Result<T> {
    let origin = origin(listener.local_addr()?.port());
    let sample = web::Data::new(Sample {
        provider: provider.to_owned(),
        origin: origin.clone(),
        signer: files::certificate(&directory.join("idp.pem"))?,
        key: records::key_pair(directory, "service")?,
        used_tokens: Mutex::default(),
    });
    let routes = move |app: &mut web::ServiceConfig| {
        app.app_data(sample.clone())
            .app_data(web::FormConfig::default().limit(MAX_FORM_BYTES))
            .route("/start/{protocol}", web::get().to(start))
            .route("/return/{protocol}", web::post().to(receive))
            .route("/sign-out", web::get().to(sign_out))
            .default_service(web::to(home));
    };
    host::serve_during(directory, listener, routes, move || visit(&origin))
}

/// Encodes a query or a form's body.
pub fn form<'a>(fields: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let field = |(name, value)| format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC));
    fields.into_iter().map(field).collect::<Vec<_>>().join("&")
}

async fn home(request: HttpRequest) -> HttpResponse {
    if request.query_string().contains("wa=wsignoutcleanup1.0") {
        let image = r#"<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>"#;
        return HttpResponse::Ok().content_type("image/svg+xml").body(image);
    }
    page(StatusCode::OK, "Sample service", "<p>The test users are listed where you started the demo.</p>")
}

async fn start(sample: web::Data<Sample>, protocol: web::Path<String>) -> HttpResponse {
    let state = Uuid::new_v4().simple().to_string();
    let url = Protocol::named(&protocol).and_then(|protocol| match protocol {
        Protocol::WsFederation => {
            let query = form([("wa", "wsignin1.0"), ("wtrealm", &protocol.id()), ("wctx", &state)]);
            Ok(format!("{}/wsfed?{query}", sample.provider))
        }
        _ => saml::request_url(protocol, &sample.provider, &state, &sample.key),
    });
    let cookie = (header::SET_COOKIE, format!("{COOKIE}={state}; Path=/; Secure; HttpOnly; SameSite=Lax"));
    url.map_or_else(refusal, |url| {
        HttpResponse::SeeOther().insert_header((header::LOCATION, url)).insert_header(cookie).finish()
    })
}

async fn sign_out(sample: web::Data<Sample>) -> HttpResponse {
    let back = Protocol::WsFederation.return_url(&sample.origin);
    let query = form([("wa", "wsignout1.0"), ("wtrealm", &Protocol::WsFederation.id()), ("wreply", &back)]);
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, format!("{}/wsfed?{query}", sample.provider)))
        .finish()
}

async fn receive(
    sample: web::Data<Sample>,
    protocol: web::Path<String>,
    request: HttpRequest,
    fields: web::Form<HashMap<String, String>>,
) -> HttpResponse {
    let cookies =
        request.headers().get(header::COOKIE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let checked = Protocol::named(&protocol).and_then(|protocol| sample.check(protocol, cookies, &fields));
    checked.map_or_else(refusal, |token| page(StatusCode::OK, "Signed in", &describe(&token)))
}

impl Sample {
    fn check(
        &self,
        protocol: Protocol,
        cookies: &str,
        fields: &HashMap<String, String>,
    ) -> anyhow::Result<VerifiedAssertion> {
        let field = |name| fields.get(name).with_context(|| format!("the answer has no {name}"));
        let (state, document) = match protocol {
            Protocol::WsFederation => (field("wctx")?, field("wresult")?.clone().into_bytes()),
            _ => (field("RelayState")?, saml::open(field("SAMLResponse")?, &self.key)?),
        };
        let expected = format!("{COOKIE}={state}");
        ensure!(
            cookies.split(';').any(|cookie| cookie.trim() == expected),
            "this browser did not ask for that answer"
        );
        let verifier = Verifier::new([self.signer.clone()]).issuer(ISSUER).audience(protocol.id());
        let token = verifier.verify(&document, Utc::now())?;
        let mut used = self.used_tokens.lock().unwrap_or_else(PoisonError::into_inner);
        ensure!(used.insert(token.id().to_owned()), "the token was used before");
        Ok(token)
    }
}

fn describe(token: &VerifiedAssertion) -> String {
    let row =
        |name: &str, value: &str| format!("<tr><th>{}</th><td>{}</td></tr>", escape(name), escape(value));
    let facts = [
        row("Subject", token.subject().unwrap_or_default()),
        row("Audience", &token.audiences().join(", ")),
        row("Authentication", token.authentication_class().unwrap_or_default()),
    ];
    let claims: String = token.claims().iter().map(|(name, values)| row(name, &values.join(", "))).collect();
    format!(
        "<p>The token's signature, issuer, audience and times are good, and it came for the first time.</p>\
         <table>{}{claims}</table>",
        facts.concat()
    )
}

fn refusal(error: anyhow::Error) -> HttpResponse {
    let cause = format!("<p role=\"alert\">{}</p>", escape(format!("{error:#}")));
    page(StatusCode::FORBIDDEN, "Not signed in", &cause)
}

fn page(status: StatusCode, heading: &str, content: &str) -> HttpResponse {
    let link =
        |it: Protocol| format!("<li><a href=\"{}\">Sign in by {}</a></li>", it.start_url(""), it.name());
    HttpResponse::build(status).content_type("text/html; charset=utf-8").body(format!(
        "<!DOCTYPE html><html lang=\"en\"><meta name=\"viewport\" content=\"width=device-width\">\
         <title>{heading} · sts demo</title><style>{STYLE}</style><main><h1>{heading}</h1>{content}\
         <ul>{}<li><a href=\"/sign-out\">Sign out</a></li></ul>\
         <p>This is part of <code>sts demo</code>. All users and data are made up for testing.</p></main></html>",
        Protocol::ALL.map(link).concat()
    ))
}
