//! A configuration's text, by which errors name a line.

use std::path::PathBuf;

use anyhow::anyhow;

use super::values;

/// The sections that may be repeated.
const LISTS: [&str; 6] = [
    "[domain.attributes.permissions]",
    "[tbauth.clients]",
    "[domain.delegates]",
    "[services]",
    "[peers]",
    "[requestors]",
];

/// The text that a configuration was read from, kept to turn offsets into line numbers.
#[derive(Default)]
pub struct Source {
    pub path: PathBuf,
    pub text: String,
}

impl Source {
    fn line_index(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    pub fn place(&self, offset: usize) -> String {
        format!("{}, line {}", self.path.display(), self.line_index(offset) + 1)
    }

    /// Unlike the parser's own report, this does not quote the line, which may hold a PIN.
    pub fn explain(&self, error: &toml::de::Error) -> anyhow::Error {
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
