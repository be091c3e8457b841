//! A small HTTPS service of a trial domain, which admits the holders of that domain's tokens.

use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, web};
use chrono::Utc;
use quick_xml::escape::escape;
use sts_core::domain::Level;
use sts_core::keys::KeyPair;
use sts_core::verify::{ServiceProvider, VerifiedMessage, Verifier};
use sts_host::{files, keys};

use super::{AUDIENCE, host, origin};

pub const ACTION: &str = "urn:example:records:read";
pub const REQUEST: &str = r#"<Read xmlns="urn:example:records"/>"#;
const PATH: &str = "/records";

/// Serves on a free loopback port for as long as `visit` runs, which is given the URL.
pub fn serve_during<T: Send + 'static>(
    directory: &Path,
    visit: impl FnOnce(String) -> anyhow::Result<T> + Send + 'static,
) -> anyhow::Result<T> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let url = origin(listener.local_addr()?.port()) + PATH;
    let verifier = Verifier::new(files::certificates(&directory.join("idp.pem"))?);
    let provider = ServiceProvider::new(&url, verifier.audience(AUDIENCE).min_authentication(Level::High))?
        .decryption_key(key_pair(directory, "service")?)?
        .signing_key(key_pair(directory, "service")?)?;
    let provider = web::Data::new(provider);
    let routes = move |app: &mut web::ServiceConfig| {
        app.app_data(provider.clone()).route(PATH, web::post().to(answer));
    };
    host::serve_during(directory, listener, routes, move || visit(url))
}

/// The key and certificate that a set-up has under this name.
pub fn key_pair(directory: &Path, name: &str) -> anyhow::Result<KeyPair> {
    let (key, certificate) = (format!("{name}.key"), format!("{name}.pem"));
    let certificate = Some(Path::new(&certificate));
    keys::Source {
        key: &key,
        certificate,
        password_file: None,
        sessions: None,
        timeout: None,
        base: directory,
        pin_prompt: None,
    }
    .load()
}

async fn answer(provider: web::Data<ServiceProvider>, request: web::Bytes) -> HttpResponse {
    let (status, body) = match provider.receive(&request, Utc::now()) {
        Ok(message) => match message.reply("urn:example:records:record", &record(&message), Utc::now()) {
            Ok(reply) => (200, reply),
            Err(_) => return HttpResponse::InternalServerError().finish(),
        },
        Err(error) => error.soap_fault(),
    };
    HttpResponse::build(StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR))
        .content_type("application/soap+xml; charset=utf-8")
        .body(body)
}

fn record(message: &VerifiedMessage) -> String {
    let token = message.assertion();
    let roles = token.claims().get("role").map(|roles| roles.join(", ")).unwrap_or_default();
    let text = format!("Record 17, released to {} as {roles}", token.subject().unwrap_or_default());
    format!(r#"<Record xmlns="urn:example:records">{}</Record>"#, escape(text))
}
