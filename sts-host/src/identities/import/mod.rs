//! Brings identities from a file into the store, all or none.

mod card_fields;
mod encoding;
mod entry;
mod spreadsheet;
#[cfg(test)]
mod tests;
mod toml_file;

use std::collections::HashMap;
use std::path::Path;
use std::thread;

use anyhow::{Context, anyhow, bail, ensure};
use chrono::{DateTime, Utc};
use secrecy::{ExposeSecret, SecretString};

pub use self::entry::Entry;
use super::password;
use crate::files;
use crate::model::fold;
use crate::store::{Backend, Existing, SaveError, Saved};

/// Each takes 19 MiB.
const MOST_HASHING_THREADS: usize = 16;

/// Identities that are sound in themselves and distinct from each other.
pub struct Batch {
    /// What an error calls their source.
    origin: String,
    entries: Vec<Entry>,
    pub warnings: Vec<String>,
}

impl Batch {
    /// Reads TOML or CSV, as the file's name says.
    pub fn read(path: &Path, now: DateTime<Utc>) -> anyhow::Result<Self> {
        let origin = path.display().to_string();
        let directory = path.parent().unwrap_or(Path::new(""));
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let mut warnings = Vec::new();
        let entries = match extension.as_str() {
            "toml" => toml_file::parse(files::read_text(path)?, directory),
            "csv" | "tsv" | "txt" => {
                let encoding::Decoded { text, warning } = encoding::read(path)?;
                warnings.extend(warning);
                spreadsheet::parse(&text, directory)
            }
            _ => bail!("{origin}: the name must end in .toml or .csv; in Excel, save as \"CSV UTF-8\""),
        };
        let entries = entries.map_err(|error| anyhow!("{origin}, {error:#}"))?;
        ensure!(!entries.is_empty(), "{origin} holds no identities");
        let mut batch = Self::new(origin, entries, now)?;
        batch.warnings.extend(warnings);
        Ok(batch)
    }

    pub fn new(origin: String, entries: Vec<Entry>, now: DateTime<Utc>) -> anyhow::Result<Self> {
        let (mut ids, mut certificates, mut warnings) = (HashMap::new(), HashMap::new(), Vec::new());
        for Entry { place, draft, .. } in &entries {
            if let Some(first) = ids.insert(fold(&draft.id), place) {
                bail!("{origin}, {place}: the id {:?} is also in {first}; keep one of the two", draft.id);
            }
            for certificate in &draft.certificates {
                if let Some((first, holder)) =
                    certificates.insert(certificate.fingerprint, (place, &draft.id))
                {
                    bail!(
                        "{origin}, {place}: the certificate is already given to {holder:?} in {first}; keep one of the two"
                    );
                }
                // No error, or one person's old card would block everybody's update.
                if certificate.not_after < now {
                    let day = certificate.not_after.format("%F");
                    warnings
                        .push(format!("{origin}, {place}: a certificate of {:?} expired on {day}", draft.id));
                }
            }
        }
        warnings.extend(card_fields::warnings(&origin, &entries));
        Ok(Self { origin, entries, warnings })
    }

    pub fn save(
        mut self,
        store: &dyn Backend,
        existing: Existing,
        now: DateTime<Utc>,
    ) -> anyhow::Result<Saved> {
        self.hash_passwords(store)?;
        // In the order of the store's index, or a big import would write each of its pages many times.
        self.entries.sort_by_cached_key(|entry| fold(&entry.draft.id));
        let (places, drafts): (Vec<_>, Vec<_>) =
            self.entries.into_iter().map(|entry| (entry.place, entry.draft)).unzip();
        store.save(&drafts, existing, now).map_err(|error| {
            let (draft, remedy) = match &error {
                SaveError::IdTaken { draft, .. } if existing == Existing::Refuse => {
                    (draft, "change it with `sts identity import`")
                }
                SaveError::IdTaken { draft, .. } => (draft, "spell the id the same, or choose another"),
                SaveError::CertificateTaken { draft, .. } => (draft, "take it from that identity first"),
                SaveError::Store(_) => return error.into(),
            };
            anyhow!("{}, {}: {error}; {remedy}", self.origin, places.get(*draft).map_or("", String::as_str))
        })
    }

    /// An unchanged password keeps its hash, since another hash ends the identity's sessions.
    fn hash_passwords(&mut self, store: &dyn Backend) -> anyhow::Result<()> {
        let mut work = Vec::new();
        for Entry { password, draft, .. } in &mut self.entries {
            if let Some(password) = password.take() {
                draft.password_hash = store.identity(&draft.id)?.and_then(|record| record.password_hash);
                work.push((password, &mut draft.password_hash));
            }
        }
        let threads = thread::available_parallelism().map_or(1, usize::from).min(MOST_HASHING_THREADS);
        let share = work.len().div_ceil(threads).max(1);
        let hash_all = |share: &mut [(SecretString, &mut Option<String>)]| -> anyhow::Result<()> {
            for (password, hash) in share {
                let password = password.expose_secret();
                if hash.is_none() || password::verify(password, hash.as_deref()) != Ok(true) {
                    **hash = Some(password::hash(password)?);
                }
            }
            Ok(())
        };
        thread::scope(|scope| {
            let workers: Vec<_> =
                work.chunks_mut(share).map(|share| scope.spawn(|| hash_all(share))).collect();
            workers.into_iter().try_for_each(|worker| worker.join().ok().context("hashing stopped")?)
        })
    }
}
