//! One identity of an import, whichever kind of file it comes from.

use std::path::Path;

use anyhow::{Context, ensure};
use secrecy::SecretString;
use sts_core::domain::Level;

use crate::files;
use crate::model::{Draft, TotpSecret};

/// An identity as it was given, its password not hashed yet.
pub struct Entry {
    /// Where it stands in its file, such as "row 7".
    pub(super) place: String,
    pub draft: Draft,
    pub(super) password: Option<SecretString>,
}

impl Entry {
    pub fn new(place: String, id: &str) -> anyhow::Result<Self> {
        Ok(Self { place, draft: Draft::new(id)?, password: None })
    }

    pub fn set_password(&mut self, password: &str) -> anyhow::Result<()> {
        ensure!(!password.trim().is_empty(), "the password is empty; give one, or leave it out");
        ensure!(
            !password.contains(char::is_control),
            "the password holds a line break or another control character; remove it"
        );
        self.password = Some(password.into());
        Ok(())
    }

    /// An empty text is like none, and so keeps a stored secret.
    pub fn set_totp(&mut self, text: &str) -> anyhow::Result<()> {
        self.draft.totp = (!text.trim().is_empty()).then(|| TotpSecret::parse(text)).transpose()?;
        Ok(())
    }

    pub fn add_certificate(&mut self, file: &Path, level: Level) -> anyhow::Result<()> {
        let certificate = files::certificate(file)?;
        self.draft.add_certificate(&certificate, level).with_context(|| file.display().to_string())
    }
}
