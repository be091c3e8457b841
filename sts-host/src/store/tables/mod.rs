//! The store's behaviour, written once for every database.

mod backup;
mod entries;
mod identities;
mod links;
mod records;
mod search;
mod state;

use chrono::{DateTime, Utc};
use sts_core::attributes::{Conflict, Entry, Term};
use sts_core::domain::{Account, Link};
use sts_core::store::{Store, StoreError};

use self::state::ReplayRecord;
use super::backend::Source;
use super::group_commit::GroupCommit;
use super::sql::Access::{Edit, Look, Read, Write};
use super::sql::Part::{Identities, State};
use super::sql::{Database, Result};
use super::{Backend, Existing, Found, HeldCertificate, SaveError, Saved};
use crate::model::{CertificateRecord, Draft, Record, TotpSecret};

/// An open store.
pub struct Tables<D> {
    pub(super) database: D,
    replay_records: GroupCommit<ReplayRecord>,
}

impl<D> Tables<D> {
    pub(super) fn new(database: D) -> Self {
        Self { database, replay_records: GroupCommit::new() }
    }
}

impl<D: Database> Store for Tables<D> {
    fn cancel(&self, family: &str, keep_until: DateTime<Utc>) -> Result<()> {
        self.database.run(Write, State, |sql| state::cancel(sql, family, keep_until))
    }

    fn is_cancelled(&self, family: &str) -> Result<bool> {
        self.database.run(Look, State, |sql| state::is_cancelled(sql, family))
    }

    fn remembers_since(&self) -> Result<Option<DateTime<Utc>>> {
        self.database.run(Look, State, state::last_restore)
    }

    fn accept_once(&self, key: &[u8; 32], keep_until: DateTime<Utc>) -> Result<bool> {
        let commit = |group: &[_]| self.database.run(Write, State, |sql| state::accept(sql, group));
        let is_new = self.replay_records.submit(ReplayRecord { key: *key, keep_until }, commit)?;
        if !is_new && self.database.run(Look, State, |sql| state::predates_restore(sql, keep_until))? {
            return Err(StoreError::new(
                "it has just been restored, and cannot tell this message from a replay",
            ));
        }
        Ok(is_new)
    }

    fn secret(&self, candidate: &[u8; 32]) -> Result<[u8; 32]> {
        self.database.run(Write, State, |sql| state::secret(sql, candidate))
    }

    fn lasting_secret(&self, candidate: &[u8; 32]) -> Result<[u8; 32]> {
        self.database.run(Write, State, |sql| state::lasting_secret(sql, candidate))
    }

    fn record(&self, key: &[u8; 32]) -> Result<Option<Vec<u8>>> {
        self.database.run(Look, State, |sql| records::find(sql, key))
    }

    fn swap_record(
        &self,
        key: &[u8; 32],
        old: Option<&[u8]>,
        new: Option<&[u8]>,
        keep_until: DateTime<Utc>,
    ) -> Result<bool> {
        self.database.run(Write, State, |sql| records::swap(sql, key, old, new, keep_until))
    }
}

impl<D: Database> Backend for Tables<D> {
    fn check(&self) -> Result<()> {
        self.is_cancelled("").map(drop)
    }

    fn remove_expired(&self, now: DateTime<Utc>) -> Result<usize> {
        state::remove_expired(&self.database, now)
    }

    fn backup(&self, output: &mut dyn std::io::Write) -> anyhow::Result<usize> {
        backup::write(&self.database, output)
    }

    fn restore(&self, input: &mut dyn Source, refuse_until: DateTime<Utc>) -> anyhow::Result<usize> {
        backup::restore(&self.database, input, refuse_until)
    }

    fn identity(&self, name: &str) -> Result<Option<Record>> {
        self.database.run(Read, Identities, |sql| identities::find(sql, name))
    }

    fn identities(&self, after: &str, limit: u32) -> Result<Vec<Record>> {
        self.database.run(Read, Identities, |sql| identities::page(sql, after, limit))
    }

    fn certificates_of(&self, id: &str) -> Result<Vec<CertificateRecord>> {
        self.database.run(Look, Identities, |sql| identities::certificates_of(sql, id))
    }

    fn holders(&self, lookup_key: &str) -> Result<Vec<HeldCertificate>> {
        self.database.run(Look, Identities, |sql| identities::holders(sql, lookup_key))
    }

    fn claim_holders(&self, claim: &str, value: &str) -> Result<Vec<(String, DateTime<Utc>)>> {
        self.database.run(Look, Identities, |sql| identities::claim_holders(sql, claim, value))
    }

    fn save(&self, drafts: &[Draft], existing: Existing, now: DateTime<Utc>) -> Result<Saved, SaveError> {
        self.database.run(Write, Identities, |sql| identities::save(sql, drafts, existing, now))
    }

    fn entry(&self, id: &str) -> Result<Option<Entry>> {
        self.database.run(Read, Identities, |sql| entries::find(sql, id))
    }

    fn search(&self, terms: &[Term], cursor: Option<&str>, limit: usize) -> Result<Found> {
        self.database.run(Read, Identities, |sql| search::page(sql, terms, cursor, limit))
    }

    fn swap_entry(
        &self,
        old: Option<&Entry>,
        new: Option<Draft>,
        now: DateTime<Utc>,
    ) -> Result<Result<(), Conflict>> {
        entries::verdict(self.database.run(Edit, Identities, |sql| entries::swap(sql, old, new, now)))
    }

    fn set_enabled(&self, id: &str, enabled: bool) -> Result<bool> {
        self.database.run(Write, Identities, |sql| identities::set_enabled(sql, id, enabled))
    }

    fn set_totp(&self, id: &str, secret: Option<&TotpSecret>, existing: Existing) -> Result<bool> {
        self.database.run(Write, Identities, |sql| identities::set_totp(sql, id, secret, existing))
    }

    fn remove(&self, id: &str) -> Result<bool> {
        self.database.run(Write, Identities, |sql| identities::remove(sql, id))
    }

    fn link_of(&self, account: &Account) -> Result<Option<Link>> {
        self.database.run(Look, Identities, |sql| links::find(sql, account))
    }

    fn links_of(&self, id: &str) -> Result<Vec<Account>> {
        self.database.run(Look, Identities, |sql| links::of(sql, id))
    }

    fn link(&self, id: &str, account: &Account) -> Result<Option<String>> {
        self.database.run(Write, Identities, |sql| links::link(sql, id, account))
    }

    fn unlink(&self, id: &str, account: &Account) -> Result<bool> {
        self.database.run(Write, Identities, |sql| links::unlink(sql, id, account))
    }
}
