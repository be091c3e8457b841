//! The kinds of value in the configuration. Each checks itself while it is read, so its error gets a line.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use serde::Deserialize;
use sts_core::domain::{Cipher, Level};
use sts_core::keys::SignatureAlgorithm;
use toml::Value;
use ureq::http::Uri;

use super::parse_duration;

pub const BACKSLASH_HINT: &str =
    "; a backslash between double quotes starts an escape, so write paths with / instead";

/// An IP address and port to listen on.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct Listen(SocketAddr);

impl Listen {
    pub fn get(&self) -> SocketAddr {
        self.0
    }
}

impl TryFrom<Value> for Listen {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let address = value.as_str().and_then(|text| text.trim().parse().ok());
        address.map(Self).ok_or_else(|| {
            format!("cannot listen on {value}; write an IP address and a port, such as \"127.0.0.1:8443\"")
        })
    }
}

/// The address that clients use, without a final slash.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct PublicUrl {
    text: String,
    host: String,
}

impl PublicUrl {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The host name or IP address, without IPv6's brackets.
    pub fn host(&self) -> &str {
        &self.host
    }
}

impl TryFrom<String> for PublicUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const EXPECTED: &str =
            "`public_url` needs https://, a host and at most a port, such as \"https://sts.example:8443\"";
        let text = text.trim().trim_end_matches('/');
        let uri: Uri = text.parse().map_err(|_| EXPECTED)?;
        let host = uri.host().filter(|host| !host.is_empty()).ok_or(EXPECTED)?;
        let port = uri.port_u16().map(|port| format!(":{port}")).unwrap_or_default();
        if text != format!("https://{host}{port}") {
            return Err(EXPECTED);
        }
        Ok(Self { text: text.to_owned(), host: host.trim_matches(['[', ']']).to_owned() })
    }
}

/// A path, or for a key also a PKCS#11 URI.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Location(String);

impl Location {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl AsRef<Path> for Location {
    fn as_ref(&self) -> &Path {
        Path::new(&self.0)
    }
}

impl TryFrom<String> for Location {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.trim().is_empty() {
            Err("the path is empty; name a file".to_owned())
        } else if text.contains("-----BEGIN") {
            Err("this is PEM text; save it in a file and give that file's path".to_owned())
        } else if text.contains(char::is_control) {
            // "keys\tls.pem" is valid TOML, with a tab in it.
            Err(format!("the path holds a control character{BACKSLASH_HINT}"))
        } else {
            Ok(Self(text))
        }
    }
}

/// A length of time.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct Period(Duration);

impl Period {
    pub fn get(&self) -> Duration {
        self.0
    }
}

impl TryFrom<Value> for Period {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        parse_duration(value.as_str().ok_or("write a duration in quotes and with its unit, such as \"30m\"")?)
            .map(Self)
    }
}

/// The largest request body.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct MessageLimit(usize);

impl MessageLimit {
    pub fn get(&self) -> usize {
        self.0
    }
}

impl Default for MessageLimit {
    fn default() -> Self {
        Self(1 << 20)
    }
}

impl TryFrom<Value> for MessageLimit {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        number("max_message_bytes", &value, 1 << 10, 64 << 20).map(Self)
    }
}

/// How many signatures a token is asked for at once.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct Sessions(usize);

impl Sessions {
    pub fn get(&self) -> usize {
        self.0
    }
}

impl TryFrom<Value> for Sessions {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        number("sessions", &value, 1, 64).map(Self)
    }
}

fn number(key: &str, value: &Value, min: usize, max: usize) -> Result<usize, String> {
    let number = value.as_integer().and_then(|number| usize::try_from(number).ok());
    number
        .filter(|number| (min..=max).contains(number))
        .ok_or_else(|| format!("`{key}` needs a whole number from {min} to {max}, without quotes"))
}

/// The name of a signature algorithm.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Algorithm(SignatureAlgorithm);

impl Algorithm {
    pub fn get(&self) -> SignatureAlgorithm {
        self.0
    }
}

impl TryFrom<String> for Algorithm {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.trim().parse::<SignatureAlgorithm>().map(Self).map_err(|error| error.to_string())
    }
}

/// The URI of a service that tokens may be issued for.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Audience(String);

impl Audience {
    /// Reads a service's `id`, which its profile may want to be a De-Mail address.
    pub(super) fn or_address<'de, D: serde::Deserializer<'de>>(
        input: D,
    ) -> Result<toml::Spanned<Self>, D::Error> {
        let text = toml::Spanned::<String>::deserialize(input)?;
        let (span, id) = (text.span(), text.get_ref().trim().to_owned());
        let id =
            if id.contains('@') && !id.contains(char::is_whitespace) { Ok(Self(id)) } else { id.try_into() };
        Ok(toml::Spanned::new(span, id.map_err(serde::de::Error::custom)?))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Audience {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let uri = text.trim();
        if !uri.contains(':') || uri.contains(char::is_whitespace) {
            return Err(format!(
                "{uri:?} is not one URI; write it like \"urn:example:a\" or \"https://b.example\", each in its own quotes"
            ));
        }
        Ok(Self(uri.to_owned()))
    }
}

/// The name of an identity, a claim, a role or a directory entry.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(try_from = "String")]
pub struct Name(String);

impl Name {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Name {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.trim() {
            "" => Err("the name is empty; fill it in"),
            name if name.contains(char::is_control) => {
                Err("the name holds a control character; if a backslash is meant, use single quotes")
            }
            name => Ok(Self(name.to_owned())),
        }
    }
}

/// One of S.A.F.E.'s security levels.
#[derive(Default, Deserialize)]
#[serde(try_from = "String")]
pub struct SecurityLevel(Level);

impl SecurityLevel {
    pub fn get(&self) -> Level {
        self.0
    }
}

impl TryFrom<String> for SecurityLevel {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.trim().parse::<Level>().map(Self).map_err(|error| error.to_string())
    }
}

/// The cipher for a service's assertions.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct Encryption(Cipher);

impl Encryption {
    pub fn get(&self) -> Cipher {
        self.0
    }
}

impl TryFrom<Value> for Encryption {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value.as_str().map(str::trim) {
            Some("gcm") => Ok(Self(Cipher::Gcm)),
            Some("cbc") => Ok(Self(Cipher::Cbc)),
            _ => Err("write \"gcm\" or \"cbc\", or remove the line to leave assertions unencrypted"),
        }
    }
}

/// How many wrong passwords are tolerated.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct Attempts(u32);

impl Attempts {
    pub fn get(&self) -> u32 {
        self.0
    }
}

impl TryFrom<Value> for Attempts {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let number = value.as_integer().and_then(|number| u32::try_from(number).ok());
        let number = number.filter(|number| (1..=1_000_000).contains(number));
        number.map(Self).ok_or("write a whole number from 1 to 1000000, without quotes")
    }
}
