//! The statements for identities, their claims and their certificates.

use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};
use rusqlite::types::Type;
use rusqlite::{Connection, Error, OptionalExtension, Result, Row, TransactionBehavior};
use sts_core::domain::Level;
use sts_core::store::StoreError;

use crate::identities::{CertificateRecord, ClaimValue, Draft, Record, fold};
use crate::store::{Existing, SaveError, Saved};

impl From<Error> for SaveError {
    fn from(error: Error) -> Self {
        Self::Store(StoreError::new(error))
    }
}

pub fn find(reader: &Connection, name: &str) -> Result<Option<Record>> {
    reader
        .prepare_cached(
            "SELECT number, id, generation, enabled, registration, password_hash, updated_at
             FROM identities WHERE folded_id = ?1",
        )?
        .query_row([fold(name)], |row| record(reader, row))
        .optional()
}

pub fn page(reader: &Connection, after: &str, limit: u32) -> Result<Vec<Record>> {
    reader
        .prepare_cached(
            "SELECT number, id, generation, enabled, registration, password_hash, updated_at
             FROM identities WHERE folded_id > ?1 ORDER BY folded_id LIMIT ?2",
        )?
        .query_map((fold(after), limit), |row| record(reader, row))?
        .collect()
}

pub fn holders(reader: &Connection, lookup_key: &str) -> Result<Vec<(CertificateRecord, Record)>> {
    reader
        .prepare_cached(
            "SELECT i.number, id, generation, enabled, registration, password_hash, updated_at, der, level
             FROM lookup_keys k
             JOIN certificates c ON c.number = k.certificate
             JOIN identities i ON i.number = c.identity
             WHERE k.key = ?1",
        )?
        .query_map([lookup_key], |row| Ok((certificate(row, 7)?, record(reader, row)?)))?
        .collect()
}

pub fn certificates_of(reader: &Connection, id: &str) -> Result<Vec<CertificateRecord>> {
    reader
        .prepare_cached(
            "SELECT der, level FROM certificates c JOIN identities i ON i.number = c.identity
             WHERE folded_id = ?1 ORDER BY c.number",
        )?
        .query_map([fold(id)], |row| certificate(row, 0))?
        .collect()
}

/// The claims are read while the row's statement is still open, and so from the same state of the file.
fn record(reader: &Connection, row: &Row<'_>) -> Result<Record> {
    Ok(Record {
        id: row.get(1)?,
        generation: row.get(2)?,
        enabled: row.get(3)?,
        registration: level(row, 4)?,
        password_hash: row.get(5)?,
        updated_at: time(row, 6)?,
        claims: claims(reader, row.get(0)?)?,
    })
}

fn claims(connection: &Connection, identity: i64) -> Result<BTreeMap<String, Vec<ClaimValue>>> {
    let mut select = connection.prepare_cached(
        "SELECT name, value, imported_at FROM claims WHERE identity = ?1 ORDER BY name, position",
    )?;
    let mut rows = select.query([identity])?;
    let mut claims = BTreeMap::<_, Vec<_>>::new();
    while let Some(row) = rows.next()? {
        let value = ClaimValue { value: row.get(1)?, imported_at: time(row, 2)? };
        claims.entry(row.get(0)?).or_default().push(value);
    }
    Ok(claims)
}

fn certificate(row: &Row<'_>, first_column: usize) -> Result<CertificateRecord> {
    Ok(CertificateRecord { der: row.get(first_column)?, level: level(row, first_column + 1)? })
}

fn level(row: &Row<'_>, column: usize) -> Result<Level> {
    let parsed = row.get::<_, String>(column)?.parse();
    parsed.map_err(|error| Error::FromSqlConversionFailure(column, Type::Text, Box::new(error)))
}

fn time(row: &Row<'_>, column: usize) -> Result<DateTime<Utc>> {
    let seconds = row.get(column)?;
    DateTime::from_timestamp(seconds, 0).ok_or(Error::IntegralValueOutOfRange(column, seconds))
}

pub fn set_enabled(writer: &Connection, id: &str, enabled: bool) -> Result<bool> {
    let update = "UPDATE identities SET enabled = ?3, generation = iif(?3, generation, hex(randomblob(8)))
                  WHERE folded_id = ?1 AND id = ?2";
    Ok(writer.execute(update, (fold(id), id, enabled))? == 1)
}

pub fn remove(writer: &Connection, id: &str) -> Result<bool> {
    Ok(writer.execute("DELETE FROM identities WHERE folded_id = ?1 AND id = ?2", (fold(id), id))? == 1)
}

pub fn save(
    writer: &mut Connection,
    drafts: &[Draft],
    existing: Existing,
    now: DateTime<Utc>,
) -> Result<Saved, SaveError> {
    let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let mut saved = Saved::default();
    let mut numbers = Vec::with_capacity(drafts.len());
    for (position, draft) in drafts.iter().enumerate() {
        let stored: Option<(i64, String, bool)> = transaction
            .prepare_cached("SELECT number, id, password_hash NOT NULL FROM identities WHERE folded_id = ?1")?
            .query_row([fold(&draft.id)], |row| row.try_into())
            .optional()?;
        numbers.push(match stored {
            None => {
                saved.added += 1;
                insert(&transaction, draft, now)?
            }
            Some((number, id, had_password)) if existing == Existing::Replace && id == draft.id => {
                saved.updated += 1;
                saved.passwords_removed += usize::from(had_password && draft.password_hash.is_none());
                replace(&transaction, number, draft, now)?;
                number
            }
            Some((_, stored, _)) => return Err(SaveError::IdTaken { draft: position, stored }),
        });
    }
    // Only now that all old ones are gone, so that one import can move a certificate to another identity.
    for (position, (draft, number)) in drafts.iter().zip(numbers).enumerate() {
        insert_certificates(&transaction, number, draft, position)?;
    }
    transaction.commit()?;
    Ok(saved)
}

fn insert(writer: &Connection, draft: &Draft, now: DateTime<Utc>) -> Result<i64> {
    let registration = draft.registration.to_string();
    let number = writer
        .prepare_cached(
            "INSERT INTO identities (id, folded_id, generation, enabled, registration, password_hash, updated_at)
             VALUES (?1, ?2, hex(randomblob(8)), TRUE, ?3, ?4, ?5)",
        )?
        .insert((&draft.id, fold(&draft.id), registration, &draft.password_hash, now.timestamp()))?;
    insert_claims(writer, number, draft, &BTreeMap::new(), now)?;
    Ok(number)
}

/// Leaves the identity without certificates.
fn replace(writer: &Connection, number: i64, draft: &Draft, now: DateTime<Utc>) -> Result<()> {
    writer
        .prepare_cached(
            "UPDATE identities SET registration = ?2, password_hash = ?3, updated_at = ?4 WHERE number = ?1",
        )?
        .execute((number, draft.registration.to_string(), &draft.password_hash, now.timestamp()))?;
    let former = claims(writer, number)?;
    writer.prepare_cached("DELETE FROM claims WHERE identity = ?1")?.execute([number])?;
    writer.prepare_cached("DELETE FROM certificates WHERE identity = ?1")?.execute([number])?;
    insert_claims(writer, number, draft, &former, now)
}

fn insert_claims(
    writer: &Connection,
    number: i64,
    draft: &Draft,
    former: &BTreeMap<String, Vec<ClaimValue>>,
    now: DateTime<Utc>,
) -> Result<()> {
    let mut insert = writer.prepare_cached(
        "INSERT INTO claims (identity, name, position, value, imported_at) VALUES (?1, ?2, ?3, ?4, ?5)",
    )?;
    for (name, values) in &draft.claims {
        let times: HashMap<_, _> =
            former.get(name).into_iter().flatten().map(|old| (&old.value, old.imported_at)).collect();
        for (position, value) in (0u32..).zip(values) {
            insert.execute((number, name, position, value, times.get(value).unwrap_or(&now).timestamp()))?;
        }
    }
    Ok(())
}

fn insert_certificates(
    writer: &Connection,
    number: i64,
    draft: &Draft,
    position: usize,
) -> Result<(), SaveError> {
    for certificate in &draft.certificates {
        let holder = writer
            .prepare_cached(
                "SELECT id FROM certificates c JOIN identities i ON i.number = c.identity WHERE fingerprint = ?1",
            )?
            .query_row([certificate.fingerprint], |row| row.get(0))
            .optional()?;
        if let Some(holder) = holder {
            return Err(SaveError::CertificateTaken { draft: position, holder });
        }
        let CertificateRecord { der, level } = &certificate.record;
        let inserted = writer
            .prepare_cached(
                "INSERT INTO certificates (identity, fingerprint, level, der) VALUES (?1, ?2, ?3, ?4)",
            )?
            .insert((number, certificate.fingerprint, level.to_string(), der))?;
        for key in &certificate.lookup_keys {
            writer
                .prepare_cached("INSERT INTO lookup_keys (certificate, key) VALUES (?1, ?2)")?
                .execute((inserted, key))?;
        }
    }
    Ok(())
}
