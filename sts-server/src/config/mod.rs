//! The configuration file: its sections, and errors that name the line to correct.

mod duration;
mod sections;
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

pub use self::duration::parse_duration;
pub use self::sections::{Client, Key, Server, Store, TbAuth};
use self::values::Period;
use crate::files;

/// A configuration whose values and cross-references are sound. The files that it names are not read yet.
///
/// It has no `Debug`, because a key's URI may hold a PIN.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub server: Server,
    #[serde(default)]
    store: Store,
    #[serde(default)]
    pub keys: BTreeMap<String, Key>,
    #[serde(default)]
    pub tbauth: TbAuth,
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

    pub fn store_path(&self) -> PathBuf {
        self.resolve(self.store.url.path())
    }

    /// The configuration file's name, for an error that no single line causes.
    pub fn name(&self) -> String {
        self.source.path.display().to_string()
    }

    /// The file and line of a value, to start an error message with.
    pub fn place<T>(&self, value: &Spanned<T>) -> String {
        self.source.place(value.span().start)
    }

    fn parse(path: &Path, text: String) -> anyhow::Result<Self> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let source = Source { path: path.to_owned(), text };
        let config: Self = toml::from_str(&source.text).map_err(|error| source.explain(&error))?;
        let config = Self { source, ..config };
        config.check_durations()?;
        config.check_audiences()?;
        config.check_clients()?;
        Ok(config)
    }

    /// The service holds the same bounds, but could not name the line.
    fn check_durations(&self) -> anyhow::Result<()> {
        let within =
            |value: &Option<Spanned<Period>>, range: RangeInclusive<Duration>, rule: &str| match value {
                Some(value) if !range.contains(&value.get_ref().get()) => {
                    bail!("{}: {rule}", self.place(value))
                }
                _ => Ok(()),
            };
        let (second, hours) = (Duration::from_secs(1), Duration::from_hours);
        let TbAuth { default_lifetime, max_lifetime, .. } = &self.tbauth;
        let longest = max_lifetime.as_ref().map_or(hours(3), |max| max.get_ref().get());
        within(&self.server.clock_skew, Duration::ZERO..=hours(1), "`clock_skew` must be \"1h\" at most")?;
        within(max_lifetime, second..=hours(24), "`max_lifetime` must be from \"1s\" to \"24h\"")?;
        within(
            default_lifetime,
            second..=longest,
            "`default_lifetime` must be from \"1s\" to `max_lifetime`, which is \"3h\" unless set",
        )
    }

    fn check_audiences(&self) -> anyhow::Result<()> {
        match &self.tbauth.audiences {
            Some(audiences) if audiences.get_ref().is_empty() => bail!(
                "{}: `audiences` is empty; list the audiences, or remove the line to allow any",
                self.place(audiences)
            ),
            _ => Ok(()),
        }
    }

    fn check_clients(&self) -> anyhow::Result<()> {
        ensure!(
            !self.tbauth.clients.is_empty(),
            "{}: nobody could ask for a token; add a [[tbauth.clients]] section with `name`, `certificate` and `card`",
            self.name()
        );
        let mut names = HashSet::new();
        for client in &self.tbauth.clients {
            let (name, card) = (client.name.get_ref(), client.card.get_ref());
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
            if !self.keys.contains_key(card) {
                let known: Vec<_> = self.keys.keys().map(|name| format!("{name:?}")).collect();
                let choice =
                    if known.is_empty() { String::new() } else { format!(", or use {}", known.join(" or ")) };
                bail!(
                    "{}: there is no card {card:?}; add a [keys.{card}] section{choice}",
                    self.place(&client.card)
                );
            }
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
        } else if line.trim_start().starts_with("[tbauth.clients]") {
            "; write [[tbauth.clients]], with two pairs of brackets"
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
