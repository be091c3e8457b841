//! The configuration file: its sections, and errors that name the line to correct.

mod attributes;
mod authorities;
mod browser;
mod de_mail;
mod domain;
mod duration;
mod ldap;
mod limits;
mod peers;
mod sections;
mod store;
#[cfg(test)]
mod tests;
mod values;

use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{anyhow, bail, ensure};
use serde::Deserialize;
use toml::Spanned;

pub use self::attributes::{Attributes, Permission};
pub use self::authorities::{Authority, RevocationMode};
pub use self::browser::{OnlineService, SsoProfile, Upstream, Wresult};
pub use self::domain::{Delegate, Domain, Service, Throttle};
pub use self::duration::parse_duration;
pub use self::ldap::{Filter, Ldap};
pub use self::limits::Limits;
pub use self::peers::{Peer, Requestors};
pub use self::sections::{Client, Key, Log, LogFormat, Server, TbAuth};
pub use self::store::{PostgresUrl, Store, StoreUrl};
pub use self::values::Location;
use self::values::Period;
use crate::files;

const SECOND: Duration = Duration::from_secs(1);
/// The sections that may be repeated.
const LISTS: [&str; 6] = [
    "[domain.attributes.permissions]",
    "[tbauth.clients]",
    "[domain.delegates]",
    "[services]",
    "[peers]",
    "[requestors]",
];

/// A configuration whose values and cross-references are sound. The files that it names are not read yet.
///
/// It has no `Debug`, because a key's URI may hold a PIN.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub server: Server,
    #[serde(default)]
    pub log: Log,
    #[serde(default)]
    pub store: Store,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub keys: BTreeMap<String, Key>,
    #[serde(default)]
    pub authorities: BTreeMap<String, Authority>,
    pub tbauth: Option<TbAuth>,
    pub domain: Option<Domain>,
    #[serde(default)]
    pub services: Vec<Service>,
    #[serde(default)]
    pub peers: Vec<Peer>,
    #[serde(default)]
    pub requestors: Vec<Requestors>,
    #[serde(skip)]
    source: Source,
}

impl Config {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        Self::parse(path, files::read_text(path)?)
    }

    /// The directory that relative paths start from.
    pub fn directory(&self) -> &Path {
        self.source.path.parent().unwrap_or(Path::new(""))
    }

    /// The file that a path in the configuration stands for.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.directory().join(path)
    }

    /// TBAuth's clients; none if it is not set up.
    pub fn clients(&self) -> &[Client] {
        self.tbauth.as_ref().map_or(&[], |tbauth| &tbauth.clients)
    }

    /// A value or section as the file gives it, by its dotted name. It may hold a secret.
    pub fn setting(&self, name: &str) -> Option<toml::Value> {
        let file = toml::Value::Table(self.source.text.parse().ok()?);
        name.split('.').try_fold(&file, |table, key| table.get(key)).cloned()
    }

    /// The configuration file's name, for an error that no single line causes.
    pub fn name(&self) -> String {
        self.source.path.display().to_string()
    }

    /// The file and line of a value, to start an error message with.
    pub fn place<T>(&self, value: &Spanned<T>) -> String {
        self.source.place(value.span().start)
    }

    /// Reads `text` as if it stood in the file at `path`.
    pub fn parse(path: &Path, text: String) -> anyhow::Result<Self> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let source = Source { path: path.to_owned(), text };
        let config: Self = toml::from_str(&source.text).map_err(|error| source.explain(&error))?;
        let config = Self { source, ..config };
        let skew = Duration::ZERO..=Duration::from_hours(1);
        config.check_period(&config.server.clock_skew, skew, "`clock_skew` must be \"1h\" at most")?;
        config.check_store()?;
        config.check_keys()?;
        config.check_authorities()?;
        config.check_browser_services()?;
        config.check_services()?;
        config.check_domain()?;
        config.check_peers()?;
        ensure!(
            config.tbauth.is_some() || config.domain.is_some(),
            "{}: nobody could ask for a token; add a [[tbauth.clients]] section or a [domain] section",
            config.name()
        );
        if let Some(tbauth) = &config.tbauth {
            config.check_limits(tbauth)?;
            config.check_clients()?;
        }
        Ok(config)
    }

    /// The service holds the same bounds, but could not name the line.
    fn check_period(
        &self,
        value: &Option<Spanned<Period>>,
        range: RangeInclusive<Duration>,
        rule: &str,
    ) -> anyhow::Result<()> {
        match value {
            Some(value) if !range.contains(&value.get_ref().get()) => bail!("{}: {rule}", self.place(value)),
            _ => Ok(()),
        }
    }

    fn check_keys(&self) -> anyhow::Result<()> {
        self.keys.values().try_for_each(|key| {
            let range = Duration::from_secs(1)..=Duration::from_mins(1);
            self.check_period(&key.timeout, range, "`timeout` must be from \"1s\" to \"1m\"")
        })
    }

    /// `kind` is what the referring section calls a key.
    fn check_key_exists(&self, kind: &str, reference: &Spanned<String>) -> anyhow::Result<()> {
        let name = reference.get_ref();
        if self.keys.contains_key(name) {
            return Ok(());
        }
        let known: Vec<_> = self.keys.keys().map(|name| format!("{name:?}")).collect();
        let choice =
            if known.is_empty() { String::new() } else { format!(", or use {}", known.join(" or ")) };
        bail!("{}: there is no {kind} {name:?}; add a [keys.{name}] section{choice}", self.place(reference))
    }

    fn check_limits(&self, tbauth: &TbAuth) -> anyhow::Result<()> {
        let hours = Duration::from_hours;
        let TbAuth { default_lifetime, max_lifetime, audiences, .. } = tbauth;
        let longest = max_lifetime.as_ref().map_or(hours(3), |max| max.get_ref().get());
        self.check_period(max_lifetime, SECOND..=hours(24), "`max_lifetime` must be from \"1s\" to \"24h\"")?;
        self.check_period(
            default_lifetime,
            SECOND..=longest,
            "`default_lifetime` must be from \"1s\" to `max_lifetime`, which is \"3h\" unless set",
        )?;
        match audiences {
            Some(audiences) if audiences.get_ref().is_empty() => bail!(
                "{}: `audiences` is empty; list the audiences, or remove the line to allow any",
                self.place(audiences)
            ),
            _ => Ok(()),
        }
    }

    fn check_clients(&self) -> anyhow::Result<()> {
        ensure!(
            !self.clients().is_empty(),
            "{}: nobody could ask for a TBAuth token; add a [[tbauth.clients]] section with `name`, `certificate` and `card`",
            self.name()
        );
        let mut names = HashSet::new();
        for client in self.clients() {
            let name = client.name.get_ref();
            let place = || self.place(&client.name);
            ensure!(
                !name.trim().is_empty(),
                "{}: `name` is empty; give the client a name for the log",
                place()
            );
            ensure!(names.insert(name), "{}: another client is already named {name:?}; rename one", place());
            ensure!(
                client.certificate.is_some() != client.password_file.is_some(),
                "{}: give the client {name:?} exactly one of `certificate` and `password_file`",
                place()
            );
            self.check_key_exists("card", &client.card)?;
        }
        Ok(())
    }
}

/// The text that a configuration was read from, kept to turn offsets into line numbers.
#[derive(Default)]
struct Source {
    path: PathBuf,
    text: String,
}

impl Source {
    fn line_index(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    fn place(&self, offset: usize) -> String {
        format!("{}, line {}", self.path.display(), self.line_index(offset) + 1)
    }

    /// Unlike the parser's own report, this does not quote the line, which may hold a PIN.
    fn explain(&self, error: &toml::de::Error) -> anyhow::Error {
        let offset = error.span().map_or(0, |span| span.start);
        let line = self.text.lines().nth(self.line_index(offset)).unwrap_or_default();
        let message =
            error.message().replace("unknown field", "unknown key").replace("missing field", "missing key");
        let is_syntax_error = self.text.parse::<toml::Table>().is_err();
        let hint = if message.starts_with("missing key") {
            "; add it"
        } else if let Some(list) = LISTS.into_iter().find(|list| line.trim_start().starts_with(list)) {
            &format!("; write [{list}], with two pairs of brackets")
        } else if !is_syntax_error {
            ""
        } else if line.contains('\\') {
            values::BACKSLASH_HINT
        } else if line.contains(['„', '“', '”', '‘', '’']) {
            "; replace the typographic quotes with straight ones (\")"
        } else if line.contains('\u{a0}') {
            "; replace the no-break space with a plain one"
        } else if message.contains("duplicate key") {
            "; remove one of the two"
        } else {
            ""
        };
        anyhow!("{}: {message}{hint}", self.place(offset))
    }
}
