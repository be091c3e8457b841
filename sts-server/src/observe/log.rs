//! The log on standard error: one line for each event, which other people's text can neither forge nor flood.

use std::fmt::{self, Write as _};
use std::fs::File;
use std::io::{self, Write as _};
use std::os::fd::AsFd;
use std::sync::{LazyLock, OnceLock, PoisonError, RwLock};

use chrono::{SecondsFormat, Utc};
use sts_host::config::LogFormat;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::output::acts_on_terminal;

/// The most characters of one value in a log line, so that a caller cannot fill the disk at will.
const MAX_VALUE_CHARS: usize = 500;
/// A message is our own text, and may name several files.
const MAX_MESSAGE_CHARS: usize = 4000;

/// Unset while nothing is logged, as in `sts demo`.
static FORMAT: OnceLock<LogFormat> = OnceLock::new();

/// Sends events to standard error from now on. A log that was started before stays as it is.
pub fn start(format: LogFormat) {
    let _ = FORMAT.set(format);
    let targets = Targets::new()
        .with_target(env!("CARGO_CRATE_NAME"), Level::INFO)
        .with_target("sts_host", Level::INFO)
        .with_target("actix_server", Level::WARN);
    let _ =
        tracing::subscriber::set_global_default(tracing_subscriber::registry().with(targets).with(Events));
}

/// Logs the lines that `compose` makes. They are written at once and on this thread, so they are out
/// before the caller's reply is, and no queue can lose them.
pub fn write(compose: impl FnOnce(&mut Lines)) {
    if let Some(&format) = FORMAT.get() {
        let mut lines = Lines::new(format);
        compose(&mut lines);
        // A closed log must not stop the service.
        let _ = emit(lines.as_str().as_bytes());
    }
}

/// The system keeps a short write whole, so threads need not queue for it as they would for `io::stderr`.
fn emit(bytes: &[u8]) -> io::Result<()> {
    const PIPE_BUF: usize = 4096;
    static STDERR: LazyLock<io::Result<RwLock<File>>> =
        LazyLock::new(|| Ok(RwLock::new(io::stderr().as_fd().try_clone_to_owned()?.into())));
    match &*STDERR {
        Ok(file) if bytes.len() <= PIPE_BUF => {
            (&*file.read().unwrap_or_else(PoisonError::into_inner)).write_all(bytes)
        }
        Ok(file) => file.write().unwrap_or_else(PoisonError::into_inner).write_all(bytes),
        Err(_) => io::stderr().write_all(bytes),
    }
}

/// A buffer of log lines. Writing to a `String` cannot fail, so those results are dropped.
pub struct Lines {
    format: LogFormat,
    buffer: String,
}

impl Lines {
    pub fn new(format: LogFormat) -> Self {
        Self { format, buffer: String::with_capacity(512) }
    }

    pub fn as_str(&self) -> &str {
        &self.buffer
    }

    /// Adds a line with the time, the level, and what `fields` adds.
    pub fn event(&mut self, level: Level, fields: impl FnOnce(&mut Self)) {
        let (before_time, before_level, after_level, end) = match self.format {
            LogFormat::Text => ("", if level.as_str().len() < 5 { "  " } else { " " }, "", "\n"),
            LogFormat::Json => ("{\"time\":\"", "\",\"level\":\"", "\"", "}\n"),
        };
        self.buffer.extend([before_time, &Utc::now().to_rfc3339_opts(SecondsFormat::Micros, true)]);
        self.buffer.extend([before_level, level.as_str(), after_level]);
        fields(self);
        self.buffer.push_str(end);
    }

    /// Anybody's text: quoted, escaped and cut.
    pub fn text(&mut self, name: &'static str, value: Option<&str>) {
        if let Some(value) = value {
            self.quoted(name, value, MAX_VALUE_CHARS);
        }
    }

    /// A word of our own or an address, which needs no escaping. Never a caller's text.
    pub fn word(&mut self, name: &'static str, value: Option<impl fmt::Display>) {
        if let Some(value) = value {
            let quote = if self.format == LogFormat::Json { "\"" } else { "" };
            self.name(name);
            let _ = write!(self.buffer, "{quote}{value}{quote}");
        }
    }

    pub fn number(&mut self, name: &'static str, value: impl Into<u128>) {
        self.name(name);
        let _ = write!(self.buffer, "{}", value.into());
    }

    fn name(&mut self, name: &str) {
        self.buffer.extend(match self.format {
            LogFormat::Text => [" ", name, "="],
            LogFormat::Json => [",\"", name, "\":"],
        });
    }

    fn quoted(&mut self, name: &str, text: &str, limit: usize) {
        self.name(name);
        self.buffer.push('"');
        self.escaped(text, limit, true);
        self.buffer.push('"');
    }

    fn escaped(&mut self, text: &str, limit: usize, is_quoted: bool) {
        let is_plain = |byte| matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\');
        if text.len() <= limit && text.bytes().all(is_plain) {
            return self.buffer.push_str(text);
        }
        let mut characters = text.chars();
        for c in characters.by_ref().take(limit) {
            match c {
                '"' | '\\' if is_quoted => self.buffer.extend(['\\', c]),
                _ if !acts_on_terminal(c) => self.buffer.push(c),
                _ if self.format == LogFormat::Text => self.buffer.extend(c.escape_default()),
                _ => drop(write!(self.buffer, "\\u{:04x}", u32::from(c))),
            }
        }
        if characters.next().is_some() {
            self.buffer.push('…');
        }
    }
}

/// Puts `tracing`'s events, which are those that belong to no request, into the same form.
struct Events;

impl<S: Subscriber> Layer<S> for Events {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        write(|lines| lines.event(*event.metadata().level(), |line| event.record(line)));
    }
}

impl Visit for Lines {
    fn record_str(&mut self, field: &Field, value: &str) {
        match (field.name(), self.format) {
            ("message", LogFormat::Text) => {
                self.buffer.push(' ');
                self.escaped(value, MAX_MESSAGE_CHARS, false);
            }
            ("message", LogFormat::Json) => self.quoted("message", value, MAX_MESSAGE_CHARS),
            (name, _) => self.text(name, Some(value)),
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.number(field.name(), value);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "a\" outcome=granted\\\r\nINFO \u{1b}[2J\u{85}\u{2028}ä😀";

    fn line(format: LogFormat, cause: &str) -> String {
        let mut lines = Lines::new(format);
        lines.event(Level::WARN, |line| line.text("cause", Some(cause)));
        lines.buffer
    }

    #[test]
    fn text_cannot_forge_a_line_or_a_field() {
        let expected = r#"Z  WARN cause="a\" outcome=granted\\\r\nINFO \u{1b}[2J\u{85}\u{2028}ä😀""#;
        assert!(line(LogFormat::Text, HOSTILE).ends_with(&format!("{expected}\n")));
    }

    #[test]
    fn json_gives_back_every_character_and_shows_no_control() {
        let characters: Vec<_> = ('\0'..=char::MAX).collect();
        for text in characters.chunks(MAX_VALUE_CHARS).map(String::from_iter) {
            let line = line(LogFormat::Json, &text);
            assert!(!line.strip_suffix('\n').unwrap().contains(acts_on_terminal));
            assert_eq!(serde_json::from_str::<serde_json::Value>(&line).unwrap()["cause"], text);
        }
    }

    #[test]
    fn only_long_values_are_cut() {
        for letter in ["a", "ä"] {
            let longest = letter.repeat(MAX_VALUE_CHARS);
            assert!(line(LogFormat::Text, &longest).ends_with(&format!("\"{longest}\"\n")));
            assert!(line(LogFormat::Text, &format!("{longest}b")).ends_with(&format!("\"{longest}…\"\n")));
        }
    }
}
