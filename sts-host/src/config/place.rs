//! Finds the line of a setting that the core has refused.

use anyhow::anyhow;
use sts_core::SetupError;
use toml::de::{DeTable, DeValue};

use super::Config;

/// The keys by which a whole section is pointed at.
const NAMING_KEYS: [&str; 5] = ["id", "issuer", "name", "identity", "metadata"];

impl Config {
    pub fn locate(&self, error: SetupError) -> anyhow::Error {
        let offset = error.setting().and_then(|setting| self.offset_of(&self.path_in_file(setting)?));
        anyhow!("{}: {error}", offset.map_or_else(|| self.name(), |offset| self.source.place(offset)))
    }

    /// The file arranges some of the core's settings differently.
    fn path_in_file(&self, setting: &str) -> Option<String> {
        Some(match setting.split('.').collect::<Vec<_>>().as_slice() {
            ["domain", "services", index, rest @ ..] => {
                let service = self.domain_services().nth(index.parse().ok()?)?;
                let index = self.services.iter().position(|it| std::ptr::eq(it, service))?;
                format!("services.{index}.{}", rest.join("."))
            }
            ["domain", "peers", index, rest @ ..] => {
                match index.parse::<usize>().ok()?.checked_sub(self.peers.len()) {
                    Some(index) => format!("requestors.{index}"),
                    None => format!("peers.{index}.{}", rest.join(".")),
                }
            }
            ["attributes"] => "domain.attributes.permissions".into(),
            [key] => format!("server.{key}"),
            _ => setting.into(),
        })
    }

    /// Follows the path as far as the file has it.
    fn offset_of(&self, path: &str) -> Option<usize> {
        let (file, mut steps) = (DeTable::parse(&self.source.text).ok()?, path.split('.'));
        let mut found = file.get_ref().get(steps.next()?)?;
        while let Some(inner) = steps.next().and_then(|step| match found.get_ref() {
            DeValue::Array(items) => items.get(step.parse::<usize>().ok()?),
            value => value.get(step),
        }) {
            found = inner;
        }
        Some(NAMING_KEYS.into_iter().find_map(|key| found.get_ref().get(key)).unwrap_or(found).span().start)
    }
}
