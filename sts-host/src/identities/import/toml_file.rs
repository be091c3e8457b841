//! Reads identities from TOML: one `[[identities]]` table for each.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, anyhow};
use serde::Deserialize;
use sts_core::domain::Level;
use toml::{Spanned, Value};
use zeroize::Zeroizing;

use super::Entry;
use super::encoding::with_line_feeds;
use crate::model::{ROLE, parse_level};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    #[serde(default)]
    identities: Vec<Identity>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "[[identities]], with two pairs of brackets")]
struct Identity {
    id: Spanned<String>,
    registration: Option<Spanned<String>>,
    /// Of any type, since the parser's complaint about a number would repeat it.
    password: Option<Spanned<Value>>,
    totp: Option<Spanned<Value>>,
    roles: Option<Spanned<Value>>,
    #[serde(default)]
    certificates: Vec<Certificate>,
    #[serde(default)]
    claims: BTreeMap<Spanned<String>, Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { file = \"judge.pem\", level = \"high\" }")]
struct Certificate {
    file: Spanned<String>,
    level: Option<Spanned<String>>,
}

/// Errors start with the line, and never quote it: it may hold a password.
pub fn parse(text: String, directory: &Path) -> anyhow::Result<Vec<Entry>> {
    let text = with_line_feeds(&Zeroizing::new(text));
    let lines = Lines(text.match_indices('\n').map(|(offset, _)| offset).collect());
    let document: Document = toml::from_str(&text).map_err(|error| {
        let index = lines.index(error.span().map_or(0, |span| span.start));
        let message = error.message().replace(" field", " key");
        anyhow!("line {}: {message}{}", index + 1, hint(&text, index, &message))
    })?;
    document.identities.iter().map(|identity| identity.entry(&lines, directory)).collect()
}

fn hint(text: &str, index: usize, message: &str) -> &'static str {
    let line = text.lines().nth(index).unwrap_or_default();
    if message.starts_with("unknown key") {
        "; a claim goes under [identities.claims]"
    } else if line.trim_start().starts_with("[identities]") {
        "; write [[identities]], with two pairs of brackets"
    } else if line.contains('\\') {
        "; a backslash between double quotes starts an escape, so use single quotes"
    } else if line.contains(['„', '“', '”', '‘', '’']) {
        "; replace the typographic quotes with straight ones (\")"
    } else if line.contains('\u{a0}') {
        "; replace the no-break space with a plain one"
    } else {
        ""
    }
}

/// The offsets at which lines end.
struct Lines(Vec<usize>);

impl Lines {
    fn index(&self, offset: usize) -> usize {
        self.0.partition_point(|&end| end < offset)
    }

    fn place<T>(&self, value: &Spanned<T>) -> String {
        format!("line {}", self.index(value.span().start) + 1)
    }

    fn read<T, R>(
        &self,
        value: &Spanned<T>,
        read: impl FnOnce(&T) -> anyhow::Result<R>,
    ) -> anyhow::Result<R> {
        read(value.get_ref()).with_context(|| self.place(value))
    }

    fn level(&self, level: Option<&Spanned<String>>) -> anyhow::Result<Level> {
        level.map_or(Ok(Level::Normal), |level| self.read(level, |text| parse_level(text)))
    }
}

impl Identity {
    fn entry(&self, lines: &Lines, directory: &Path) -> anyhow::Result<Entry> {
        let mut entry = lines.read(&self.id, |id| Entry::new(lines.place(&self.id), id))?;
        entry.draft.registration = lines.level(self.registration.as_ref())?;
        if let Some(password) = &self.password {
            lines.read(password, |value| {
                entry.set_password(value.as_str().context("put the password in quotes")?)
            })?;
        }
        if let Some(totp) = &self.totp {
            lines.read(totp, |value| {
                entry.set_totp(value.as_str().context("put the TOTP secret in quotes")?)
            })?;
        }
        for Certificate { file, level } in &self.certificates {
            let level = lines.level(level.as_ref())?;
            lines.read(file, |file| entry.add_certificate(&directory.join(file), level))?;
        }
        if let Some(roles) = &self.roles {
            lines.read(roles, |values| add_claim(&mut entry, ROLE, values))?;
        }
        for (name, values) in &self.claims {
            lines.read(name, |name| add_claim(&mut entry, name, values))?;
        }
        Ok(entry)
    }
}

fn add_claim(entry: &mut Entry, name: &str, values: &Value) -> anyhow::Result<()> {
    // After [identities.claims], TOML takes every key for a claim.
    anyhow::ensure!(
        !["registration", "certificates", "totp"].contains(&name),
        "`{name}` is no claim; move it above [identities.claims]"
    );
    let values = values.as_array().map_or(std::slice::from_ref(values), Vec::as_slice);
    values.iter().try_for_each(|value| {
        let text = value.as_str().with_context(|| {
            format!("the claim {name:?} takes text or a list of texts; quote values, and names with dots")
        })?;
        entry.draft.add_claim(name, text)
    })
}
