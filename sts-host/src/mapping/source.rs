//! The text of a mapping file, kept to turn offsets into lines and columns.

use std::path::Path;

use anyhow::anyhow;
use serde::de::DeserializeOwned;
use toml::Spanned;

pub struct Source<'a> {
    path: &'a Path,
    text: String,
}

impl<'a> Source<'a> {
    pub fn new(path: &'a Path, text: &str) -> Self {
        Self { path, text: text.replace("\r\n", "\n").replace('\r', "\n") }
    }

    pub fn parse<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        toml::from_str(&self.text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let line = self.text.lines().nth(self.position(offset).0 - 1).unwrap_or_default();
            let message = error.message().replace("unknown field", "unknown key");
            let hint = if message.contains("duplicate key") {
                "; remove one of the two"
            } else if self.text.parse::<toml::Table>().is_ok() {
                ""
            } else {
                pasting_hint(line).unwrap_or(
                    "; put the expression in single quotes, and a claim name with : or / in double quotes",
                )
            };
            anyhow!("{}: {message}{hint}", self.place(offset))
        })
    }

    pub fn place(&self, offset: usize) -> String {
        let (line, column) = self.position(offset);
        format!("{}, line {line}, column {column}", self.path.display())
    }

    /// The file and line of a value.
    pub fn line_of<T>(&self, value: &Spanned<T>) -> String {
        format!("{}, line {}", self.path.display(), self.position(value.span().start).0)
    }

    /// The place of an offset within a string value; that of the value itself if escapes shift its text.
    pub fn place_within(&self, value: &Spanned<toml::Value>, offset: usize) -> String {
        let written = self.text.get(value.span()).unwrap_or_default();
        let quotes = if written.starts_with("'''") || written.starts_with("\"\"\"") { 3 } else { 1 };
        let start = value.get_ref().as_str().and_then(|text| written.get(quotes..)?.find(text));
        self.place(value.span().start + start.map_or(0, |start| quotes + start + offset))
    }

    fn position(&self, offset: usize) -> (usize, usize) {
        let before = self.text.get(..self.text.floor_char_boundary(offset)).unwrap_or_default();
        (before.split('\n').count(), before.chars().rev().take_while(|&c| c != '\n').count() + 1)
    }
}

/// The remedy for what word processors and web pages do to text.
pub fn pasting_hint(text: &str) -> Option<&'static str> {
    if text.contains(['„', '“', '”', '‘', '’']) {
        Some("; replace the typographic quotes with straight ones")
    } else {
        text.contains('\u{a0}').then_some("; replace the no-break space with a plain one")
    }
}
