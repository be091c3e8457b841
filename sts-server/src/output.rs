//! Prints results for people and for programs, keeping foreign text from acting on the terminal.

use std::io::{self, Write};

use anyhow::Context;
use chrono::{DateTime, SecondsFormat, Utc};
use serde_json::Value;

/// Labelled values in two columns. Both columns are escaped, since claim names come from tokens too.
#[derive(Default)]
pub struct Table {
    rows: Vec<(String, String)>,
}

impl Table {
    /// Longer labels do not push the other rows' values to the right.
    const WIDEST_LABEL: usize = 24;

    pub fn row(&mut self, label: &str, value: impl ToString) {
        self.rows.push((escape(label), escape(&value.to_string())));
    }

    /// Adds one row per value, so none for `None`.
    pub fn rows(&mut self, label: &str, values: impl IntoIterator<Item = impl ToString>) {
        for value in values {
            self.row(label, value);
        }
    }

    pub fn print(&self, heading: &str) -> anyhow::Result<()> {
        let widths = self.rows.iter().map(|(label, _)| label.chars().count());
        let width = widths.filter(|width| *width <= Self::WIDEST_LABEL).max().unwrap_or(0);
        let rows = self.rows.iter().map(|(label, value)| format!("\n  {label:width$}  {value}"));
        line(&(escape(heading) + &rows.collect::<String>()))
    }
}

/// Writes trusted text and a line break to standard output. A reader that has left, as `head` does,
/// is no error: the exit status still gives the command's result.
pub fn line(text: &str) -> anyhow::Result<()> {
    match writeln!(io::stdout().lock(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// Writes trusted text and a line break to standard error.
pub fn note(text: &str) {
    // There is nowhere left to report a failure.
    let _ = writeln!(io::stderr().lock(), "{text}");
}

/// Reports why a command has failed.
pub fn error(error: &anyhow::Error) {
    note(&escape_document(&format!("error: {error:#}")));
}

pub fn json(value: &Value) -> anyhow::Result<()> {
    line(&escape_json(&format!("{value:#}")))
}

/// Makes serialised JSON safe to show, keeping its meaning.
pub fn escape_json(json: &str) -> String {
    // JSON escapes only C0 controls by itself; the others can stand nowhere but inside its strings.
    let as_json = |c: char| format!("\\u{:04x}", u32::from(c));
    replace(json, |c| c != '\n' && acts_on_terminal(c), as_json)
}

/// Makes foreign text safe to show within one line.
pub fn escape(text: &str) -> String {
    replace(text, acts_on_terminal, |c| c.escape_default().to_string())
}

/// Makes a foreign document safe to show, keeping its lines and tabs.
pub fn escape_document(text: &str) -> String {
    let unwanted = |c| !matches!(c, '\n' | '\t') && acts_on_terminal(c);
    replace(&text.replace("\r\n", "\n"), unwanted, |c| c.escape_default().to_string())
}

/// Quotes one word for a POSIX shell, where it needs it.
pub fn shell_word(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:".contains(c)) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

pub fn time(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::AutoSi, true)
}

/// Control characters, and those that break lines or reorder the text around them.
pub fn acts_on_terminal(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn replace(text: &str, unwanted: impl Fn(char) -> bool, with: impl Fn(char) -> String) -> String {
    let mut result = String::with_capacity(text.len());
    for c in text.chars() {
        if unwanted(c) { result.push_str(&with(c)) } else { result.push(c) }
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_are_spelled_out_and_umlauts_kept() {
        assert_eq!(escape("Müller\n\x1b[2J\u{9b}\u{202e}"), r"Müller\n\u{1b}[2J\u{9b}\u{202e}");
        assert_eq!(escape_document("a\r\n\tb\r\x07"), "a\n\tb\\r\\u{7}");
    }

    #[test]
    fn a_shell_reads_back_the_quoted_word() {
        for word in ["plain/path", "two words", "it's $HOME `id` \"*\"", ""] {
            let script = format!("printf '[%s]' {}", shell_word(word));
            let output = std::process::Command::new("sh").args(["-c", &script]).output().unwrap();
            assert_eq!(String::from_utf8(output.stdout).unwrap(), format!("[{word}]"));
        }
    }
}
