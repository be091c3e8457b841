//! A mapping file: CEL expressions that say whom of a peer's subjects we admit, and with which claims.

mod budget;
mod expression;
mod source;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, ensure};
use cel::Value;
use serde::Deserialize;
use sts_core::Claims;
use sts_core::domain::{Mapped, Mapping, Visitor};
use toml::Spanned;

use self::expression::{Expression, Scope};
use self::source::Source;
use crate::config::Config;
use crate::files;

const MAX_FILE_BYTES: usize = 256 << 10;
/// For the claims that go in, and again for those that come out.
const MAX_VALUES: usize = 4096;
const MAX_TEXT_BYTES: usize = 256 << 10;
const MAX_SUBJECT_BYTES: usize = 1024;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    allow: Option<Spanned<toml::Value>>,
    subject: Option<Spanned<toml::Value>>,
    #[serde(default)]
    claims: BTreeMap<String, Spanned<toml::Value>>,
}

/// A compiled mapping file.
pub struct CelMapping {
    allow: Expression,
    subject: Option<Expression>,
    claims: BTreeMap<String, Expression>,
}

impl CelMapping {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        let text = files::read_text(path)?;
        ensure!(text.len() <= MAX_FILE_BYTES, "{} is larger than a mapping may be (256 KiB)", path.display());
        let source = Source::new(path, &text);
        let file: File = source.parse()?;
        let mut claims = BTreeMap::new();
        for (name, value) in &file.claims {
            let place = source.place(value.span().start);
            // TOML puts every key below [claims] into that table, where these two would lose their meaning.
            ensure!(
                !["allow", "subject"].contains(&name.as_str()),
                "{place}: `{name}` cannot name a claim; move the line above [claims]"
            );
            ensure!(
                is_name(name),
                "{place}: {name:?} cannot name a claim; remove spaces and control characters"
            );
            claims.insert(name.clone(), Expression::compile(&source, &format!("claims.{name}"), value)?);
        }
        let Some(allow) = &file.allow else {
            anyhow::bail!(
                "{}: missing key `allow`; to admit everybody, write allow = 'true'",
                source.place(0)
            )
        };
        Ok(Self {
            allow: Expression::compile(&source, "allow", allow)?,
            subject: file.subject.map(|value| Expression::compile(&source, "subject", &value)).transpose()?,
            claims,
        })
    }

    /// Loads the file that a value of the configuration names.
    pub fn named_in(config: &Config, file: &Spanned<impl AsRef<Path>>) -> anyhow::Result<Self> {
        Self::load(&config.resolve(file.get_ref())).with_context(|| config.place(file))
    }

    /// The claims that it can produce.
    pub fn claim_names(&self) -> Vec<String> {
        self.claims.keys().cloned().collect()
    }
}

impl Mapping for CelMapping {
    fn map(&self, visitor: &Visitor) -> Result<Mapped, String> {
        check_size(visitor.claims()).map_err(|excess| format!("the token has {excess}"))?;
        let scope = Scope::of(visitor)?;
        self.allow.evaluate(&scope, |value| match value {
            Value::Bool(true) => Ok(()),
            Value::Bool(false) => Err("is false".to_owned()),
            other => Err(mistyped(&other, "true or false")),
        })?;
        let subject = self.subject.as_ref().map(|subject| subject.evaluate(&scope, name)).transpose()?;
        let mut claims = Claims::new();
        for (name, expression) in &self.claims {
            let values = expression.evaluate(&scope, strings)?;
            if !values.is_empty() {
                claims.insert(name.clone(), values);
            }
        }
        check_size(&claims).map_err(|excess| format!("the result has {excess}"))?;
        Ok(subject.into_iter().fold(Mapped::new(claims), Mapped::named))
    }
}

fn check_size(claims: &Claims) -> Result<(), String> {
    let texts = || claims.keys().chain(claims.values().flatten());
    if texts().count() > MAX_VALUES {
        Err(format!("more than {MAX_VALUES} claim names and values"))
    } else if texts().map(String::len).sum::<usize>() > MAX_TEXT_BYTES {
        Err(format!("more than {} KiB of claims", MAX_TEXT_BYTES >> 10))
    } else {
        Ok(())
    }
}

fn name(value: Value) -> Result<String, String> {
    match value {
        Value::String(name) if name.len() > MAX_SUBJECT_BYTES => {
            Err(format!("gives more than {MAX_SUBJECT_BYTES} bytes"))
        }
        Value::String(name) if is_name(&name) => Ok(name.to_string()),
        Value::String(name) => Err(format!("gives {name:?}, which is no usable name")),
        other => Err(mistyped(&other, "a string")),
    }
}

fn strings(value: Value) -> Result<Vec<String>, String> {
    let Value::List(items) = &value else { return Err(mistyped(&value, "a list of strings")) };
    let string = |item: &Value| match item {
        Value::String(text) if text.chars().all(fits_xml) => Ok(text.to_string()),
        Value::String(_) => Err("gives a control character, which a token cannot state".to_owned()),
        other => {
            Err(format!("gives a list with a value of type {}; only strings are allowed", other.type_of()))
        }
    };
    items.iter().map(string).collect()
}

fn mistyped(value: &Value, expected: &str) -> String {
    format!("gives a value of type {} instead of {expected}", value.type_of())
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.trim() == text && text.chars().all(|c| fits_xml(c) && !c.is_control())
}

fn fits_xml(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}
