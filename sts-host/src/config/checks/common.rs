//! The checks that several sections use.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::bail;
use toml::Spanned;

use crate::config::Config;
use crate::config::values::Period;

pub const SECOND: Duration = Duration::from_secs(1);

impl Config {
    pub(super) fn check_period(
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

    /// `kind` is what the referring section calls a key.
    pub(super) fn check_key_exists(&self, kind: &str, reference: &Spanned<String>) -> anyhow::Result<()> {
        let name = reference.get_ref();
        if self.keys.contains_key(name) {
            return Ok(());
        }
        let known: Vec<_> = self.keys.keys().map(|name| format!("{name:?}")).collect();
        let choice =
            if known.is_empty() { String::new() } else { format!(", or use {}", known.join(" or ")) };
        bail!("{}: there is no {kind} {name:?}; add a [keys.{name}] section{choice}", self.place(reference))
    }
}
