//! The `[store]` section: which database, and how to reach it.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use tokio_postgres::config::Host;
use toml::Spanned;

use super::values::{Location, Period};

pub(super) const POSTGRES_FORM: &str = "\"postgres://USER@HOST:PORT/DATABASE\"";

/// `[store]`
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [store] section")]
pub struct Store {
    #[serde(default)]
    pub url: StoreUrl,
    pub password_file: Option<Spanned<Location>>,
    pub ca: Option<Spanned<Location>>,
    pub(super) connections: Option<Spanned<usize>>,
    pub(super) timeout: Option<Spanned<Period>>,
}

impl Store {
    pub fn connections(&self) -> usize {
        self.connections.as_ref().map_or(8, |count| *count.get_ref())
    }

    pub fn timeout(&self) -> Duration {
        self.timeout.as_ref().map_or(Duration::from_secs(5), |timeout| timeout.get_ref().get())
    }

    pub fn uses_tls(&self) -> bool {
        let StoreUrl::Postgres(url) = &self.url else { return false };
        url.tls.unwrap_or(self.ca.is_some() || !url.is_local())
    }
}

/// Where the store is. No error repeats the URL, which may hold a password.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub enum StoreUrl {
    Sqlite(PathBuf),
    Postgres(Box<PostgresUrl>),
}

impl Default for StoreUrl {
    fn default() -> Self {
        Self::Sqlite("state.db".into())
    }
}

impl TryFrom<String> for StoreUrl {
    type Error = String;

    fn try_from(url: String) -> Result<Self, String> {
        let path = match url.trim().split_once(':') {
            Some(("sqlite", path)) => path.strip_prefix("//").unwrap_or(path),
            Some(("postgres" | "postgresql", _)) => {
                return Ok(Self::Postgres(PostgresUrl::parse(url.trim())?.into()));
            }
            _ => {
                return Err(format!(
                    "`url` needs the form \"sqlite:PATH\", such as \"sqlite:state.db\", or {POSTGRES_FORM}"
                ));
            }
        };
        if path == ":memory:" {
            return Err("a store in memory would forget cancellations at a restart; name a file".to_owned());
        }
        if path.contains('\\') {
            // The file would be created, under a name that nobody meant.
            return Err("separate directories with / instead of \\".to_owned());
        }
        Location::try_from(path.to_owned()).map(|path| Self::Sqlite(path.as_str().into()))
    }
}

pub struct PostgresUrl {
    pub text: String,
    pub config: tokio_postgres::Config,
    /// What `sslmode` asks for.
    tls: Option<bool>,
}

impl PostgresUrl {
    fn parse(text: &str) -> Result<Self, String> {
        const PASSWORD: &str = "`url` holds a password; move it to a file and name that in `password_file`";
        let malformed = || format!("`url` needs the form {POSTGRES_FORM}");
        let (address, query) = text.split_once('?').unwrap_or((text, ""));
        let config: tokio_postgres::Config = address.parse().map_err(|_| malformed())?;
        if config.get_password().is_some() {
            return Err(PASSWORD.to_owned());
        }
        let mut url = Self { text: text.to_owned(), config, tls: None };
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=').unwrap_or((parameter, "")) {
                ("sslmode", "disable") => url.tls = Some(false),
                ("sslmode", "require" | "verify-full") => url.tls = Some(true),
                ("sslmode", _) => return Err("`sslmode` must be verify-full or disable".to_owned()),
                ("host", host) => _ = url.config.host(percent_decode_str(host).decode_utf8_lossy()),
                ("port", port) => _ = url.config.port(port.parse().map_err(|_| malformed())?),
                ("password", _) => return Err(PASSWORD.to_owned()),
                ("sslrootcert", _) => return Err("name the file of `sslrootcert` in `ca`".to_owned()),
                _ => return Err("`url` takes only the parameters sslmode, host and port".to_owned()),
            }
        }
        let config = &url.config;
        if config.get_hosts().is_empty() || config.get_user().is_none() || config.get_dbname().is_none() {
            return Err(malformed());
        }
        if url.tls == Some(false) && !url.is_local() {
            return Err("only a loopback address or a socket may go without TLS; remove `sslmode`".to_owned());
        }
        Ok(url)
    }

    fn is_local(&self) -> bool {
        self.config.get_hosts().iter().all(|host| match host {
            Host::Tcp(name) => name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()),
            Host::Unix(_) => true,
        })
    }
}
