//! Carries one WS-Trust call to a service over HTTPS and brings back its answer.

use anyhow::{anyhow, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::Utc;
use secrecy::{ExposeSecret, SecretString};
use sts_core::client::{Answer, Call, Client, ClientError, SoapVersion};
use zeroize::Zeroizing;

use crate::https_client::{HttpsClient, Reply};
use crate::output::{escape, escape_document, note};

/// Headers whose values `verbose` does not show.
const SECRET_HEADERS: [&str; 2] = ["authorization", "set-cookie"];

pub struct SoapClient {
    pub https: HttpsClient,
    pub url: String,
    /// `None` leaves the choice to the URL.
    pub version: Option<SoapVersion>,
    /// The user name and password for HTTP Basic.
    pub basic: Option<(String, SecretString)>,
    /// Whether to show both messages on standard error.
    pub verbose: bool,
}

/// The service's refusal, in its own words.
#[derive(Debug, thiserror::Error)]
#[error("the service answered with the fault {}: {}", escape(.code), escape(.reason))]
pub struct Fault {
    pub code: String,
    pub reason: String,
}

impl SoapClient {
    /// A refusal is an error that downcasts to [`Fault`].
    pub fn call(&self, call: &Call) -> anyhow::Result<Answer> {
        let mut client = Client::new(&self.url);
        if let Some(version) = self.version {
            client = client.soap_version(version);
        }
        let exchange = client.prepare(call, Utc::now())?;
        let reply = self.post(&exchange.headers(), exchange.body())?;
        match exchange.read_reply(reply.body(), Utc::now()) {
            Err(ClientError::Fault { code, reason }) => Err(Fault { code, reason }.into()),
            _ if !reply.status().is_success() => {
                bail!("{} answered HTTP {}{}", self.url, reply.status(), remedy(&reply))
            }
            result => result.map_err(|error| anyhow!("{}: {}", self.url, escape(&error.to_string()))),
        }
    }

    fn post(&self, soap_headers: &[(&str, String)], body: &str) -> anyhow::Result<Reply> {
        let authorization = self.basic.as_ref().map(|(user, password)| {
            let pair = Zeroizing::new([user, ":", password.expose_secret()].concat());
            Zeroizing::new(["Basic ", &Zeroizing::new(STANDARD.encode(&pair))].concat())
        });
        let mut headers: Vec<_> = soap_headers.iter().map(|(name, value)| (*name, value.as_str())).collect();
        headers.extend(authorization.as_ref().map(|value| ("Authorization", value.as_str())));
        if self.verbose {
            show('>', &format!("POST {}", self.url), headers.iter().copied(), body);
        }
        let reply = self.https.post(&self.url, &headers, body)?;
        if self.verbose {
            let headers = reply.headers().iter();
            let headers =
                headers.map(|(name, value)| (name.as_str(), value.to_str().unwrap_or("(not ASCII)")));
            show('<', &format!("HTTP {}", reply.status()), headers, &String::from_utf8_lossy(reply.body()));
        }
        Ok(reply)
    }
}

fn remedy(reply: &Reply) -> &'static str {
    match reply.status().as_u16() {
        300..=399 => "; redirects are not followed, so give the final URL",
        401 | 403 => "; check --tls-certificate or --basic-user",
        404 | 405 => "; check the URL's path, which for TBAuth is /sts/Transport",
        415 => "; try the other SOAP version with --soap",
        _ => " without a SOAP fault; --verbose shows the reply",
    }
}

fn show<'a>(
    direction: char,
    first_line: &str,
    headers: impl Iterator<Item = (&'a str, &'a str)>,
    body: &str,
) {
    note(&format!("{direction} {}", escape(first_line)));
    for (name, value) in headers {
        let secret = SECRET_HEADERS.iter().any(|secret| name.eq_ignore_ascii_case(secret));
        note(&format!("{direction} {name}: {}", escape(if secret { "(hidden)" } else { value })));
    }
    note(&format!("{}\n", escape_document(body)));
}
