//! Carries one WS-Trust call to a service over HTTPS and brings back its answer.

use anyhow::{anyhow, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::Utc;
use secrecy::{ExposeSecret, SecretString};
use sts_core::client::{Answer, Call, Client, ClientError, Exchange};
use sts_host::outbound::{HttpClient, Reply};
use zeroize::Zeroizing;

use crate::output::{escape, escape_document, note};

/// Headers whose values `verbose` does not show.
const SECRET_HEADERS: [&str; 2] = ["authorization", "set-cookie"];
/// Elements whose content it does not show. A `BinarySecret` is a proof key or the entropy for one.
const SECRET_ELEMENTS: [&str; 2] = ["Password", "BinarySecret"];

pub struct SoapClient {
    pub https: HttpClient,
    pub url: String,
    /// Writes the messages for `url`.
    pub client: Client,
    pub basic: Option<BasicAuth>,
    /// Whether to show both messages on standard error.
    pub verbose: bool,
}

/// The credential of HTTP Basic.
pub struct BasicAuth {
    pub user: String,
    pub password: SecretString,
}

/// The service's refusal, in its own words.
#[derive(Debug, thiserror::Error)]
#[error("the service answered with the fault {}: {}{}", escape(.code), escape(.reason), quoted(.correlation_id))]
pub struct Fault {
    pub code: String,
    pub reason: String,
    pub correlation_id: Option<String>,
}

fn quoted(correlation_id: &Option<String>) -> String {
    correlation_id.iter().map(|id| format!(" (in its log as {})", escape(id))).collect()
}

impl SoapClient {
    /// A refusal is an error that downcasts to [`Fault`].
    pub fn call(&self, call: &Call) -> anyhow::Result<Answer> {
        self.exchange(&self.client.prepare(call, Utc::now())?)
    }

    /// Sends the calls in one message.
    pub fn call_all(&self, calls: &[Call]) -> anyhow::Result<Answer> {
        self.exchange(&self.prepare(calls)?)
    }

    /// Several calls become a batch.
    pub fn prepare(&self, calls: &[Call]) -> Result<Exchange, ClientError> {
        match calls {
            [call] => self.client.prepare(call, Utc::now()),
            batch => self.client.prepare_batch(batch, Utc::now()),
        }
    }

    /// Sends a message that `client` has prepared.
    pub fn exchange(&self, exchange: &Exchange) -> anyhow::Result<Answer> {
        let reply = self.post(&self.https, exchange)?;
        self.read(exchange, &reply)
    }

    /// Checks the reply to `exchange`.
    pub fn read(&self, exchange: &Exchange, reply: &Reply) -> anyhow::Result<Answer> {
        match exchange.read_reply(reply.body(), Utc::now()) {
            Err(ClientError::Fault { code, reason, correlation_id, .. }) => {
                Err(Fault { code, reason, correlation_id }.into())
            }
            _ if !reply.status().is_success() => {
                bail!("{} answered HTTP {}{}", self.url, reply.status(), remedy(reply))
            }
            result => result.map_err(|error| anyhow!("{}: {}", self.url, escape(&error.to_string()))),
        }
    }

    /// Sends a prepared message over `https`, and leaves its reply unread.
    pub fn post(&self, https: &HttpClient, exchange: &Exchange) -> anyhow::Result<Reply> {
        let (soap_headers, body) = (exchange.headers(), exchange.body());
        let authorization = self.basic.as_ref().map(|BasicAuth { user, password }| {
            let pair = Zeroizing::new([user, ":", password.expose_secret()].concat());
            Zeroizing::new(["Basic ", &Zeroizing::new(STANDARD.encode(&pair))].concat())
        });
        let mut headers: Vec<_> = soap_headers.iter().map(|(name, value)| (*name, value.as_str())).collect();
        headers.extend(authorization.as_ref().map(|value| ("Authorization", value.as_str())));
        if self.verbose {
            show('>', &format!("POST {}", self.url), headers.iter().copied(), body);
        }
        let reply = https.post(&self.url, &headers, body)?;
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
        404 | 405 => "; check the URL's path, such as /sts/Transport, /sts/trust or /sts/safe",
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
    note(&format!("{}\n", escape_document(&without_secrets(body))));
}

/// Works on the text, since a reply that is not well-formed is shown too.
fn without_secrets(message: &str) -> String {
    // Without its zero bytes, the markup of a UTF-16 reply is recognised as well.
    let message = Zeroizing::new(message.replace('\0', ""));
    let (mut shown, mut rest) = (String::new(), message.as_str());
    while let Some((before, after)) = rest.split_once('<') {
        let name = after.split(|c: char| c.is_whitespace() || matches!(c, '<' | '>')).next().unwrap_or(after);
        shown.extend([before, "<"]);
        rest = after;
        if !name.starts_with('/')
            && name.rsplit(':').next().is_some_and(|local| SECRET_ELEMENTS.contains(&local))
            && let Some((tag, content)) = after.split_once('>')
            && !tag.ends_with('/')
        {
            shown.extend([tag, ">(hidden)"]);
            rest = content.find(&format!("</{name}")).and_then(|end| content.get(end..)).unwrap_or("");
        }
    }
    shown + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_hidden_however_they_are_written() {
        for (message, shown) in [
            ("<a><o:Password T='t'>x</o:Password>b</a>", "<a><o:Password T='t'>(hidden)</o:Password>b</a>"),
            ("<BinarySecret><![CDATA[x]]></BinarySecret>", "<BinarySecret>(hidden)</BinarySecret>"),
            ("<\0t\0:\0BinarySecret\n>cut off", "<t:BinarySecret\n>(hidden)"),
            ("<Password /><PasswordHint>a < b", "<Password /><PasswordHint>a < b"),
        ] {
            assert_eq!(without_secrets(message), shown);
        }
    }
}
