//! The sections for the server, its keys and TBAuth, as `docs/configuration.md` describes them.

use serde::Deserialize;
use toml::Spanned;

use super::values::{Algorithm, Audience, Listen, Location, MessageLimit, Period, PublicUrl, Sessions};

/// `[server]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [server] section")]
pub struct Server {
    pub listen: Spanned<Listen>,
    pub monitoring_listen: Option<Spanned<Listen>>,
    pub public_url: Spanned<PublicUrl>,
    pub certificate: Spanned<Location>,
    pub key: Spanned<Location>,
    #[serde(default)]
    pub max_message_bytes: MessageLimit,
    pub clock_skew: Option<Spanned<Period>>,
    pub back_channel_ca: Option<Spanned<Location>>,
}

/// `[log]`
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [log] section")]
pub struct Log {
    #[serde(default)]
    pub format: LogFormat,
}

/// `[log] format`
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

/// `[keys.NAME]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section with a name of your choice, such as [keys.practice]")]
pub struct Key {
    pub key: Spanned<Location>,
    pub certificate: Option<Location>,
    pub password_file: Option<Location>,
    pub algorithm: Option<Algorithm>,
    pub previous_certificates: Option<Vec<Spanned<Location>>>,
    pub sessions: Option<Sessions>,
    pub timeout: Option<Spanned<Period>>,
}

/// `[tbauth]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [tbauth] section")]
pub struct TbAuth {
    pub audiences: Option<Spanned<Vec<Audience>>>,
    pub default_lifetime: Option<Spanned<Period>>,
    pub max_lifetime: Option<Spanned<Period>>,
    #[serde(default)]
    pub clients: Vec<Client>,
}

/// `[[tbauth.clients]]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[tbauth.clients]] section")]
pub struct Client {
    pub name: Spanned<String>,
    pub certificate: Option<Spanned<Location>>,
    pub password_file: Option<Spanned<Location>>,
    pub card: Spanned<String>,
    pub local_issuer: Option<Spanned<String>>,
}
