//! The statements for identities, their claims and their certificates.

use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};
use sts_core::domain::Level;
use sts_core::store::StoreError;

use crate::model::{CertificateRecord, ClaimValue, Draft, Record, TotpSecret, fold};
use crate::store::sql::{Result, Row, Sql, values};
use crate::store::{Existing, HeldCertificate, SaveError, Saved, search_key};

type Claims = BTreeMap<String, Vec<ClaimValue>>;

pub fn find(sql: &dyn Sql, name: &str) -> Result<Option<Record>> {
    let query =
        "SELECT number, id, generation, enabled, registration, password_hash, updated_at, totp_secret,
                        session_generation
                 FROM identities WHERE folded_id = ?1";
    sql.one(query, &values![fold(name)], |row| record(sql, row))
}

pub fn page(sql: &dyn Sql, after: &str, limit: u32) -> Result<Vec<Record>> {
    let query =
        "SELECT number, id, generation, enabled, registration, password_hash, updated_at, totp_secret,
                        session_generation
                 FROM identities WHERE folded_id > ?1 ORDER BY folded_id LIMIT ?2";
    sql.all(query, &values![fold(after), i64::from(limit)], |row| record(sql, row))
}

/// One statement, since every signed request asks and a transaction would cost as much again.
pub fn holders(sql: &dyn Sql, lookup_key: &str) -> Result<Vec<HeldCertificate>> {
    let query =
        "SELECT c.number, id, generation, enabled, registration, password_hash, updated_at, totp_secret,
                        session_generation, der, level, name, value, imported_at
                 FROM lookup_keys k
                 JOIN certificates c ON c.number = k.certificate
                 JOIN identities i ON i.number = c.identity
                 LEFT JOIN claims ON claims.identity = i.number
                 WHERE k.key = ?1 ORDER BY k.certificate, name, position";
    let (mut found, mut last) = (Vec::new(), None);
    sql.each(query, &values![lookup_key], &mut |row| {
        if last.replace(row.integer(0)?) != last {
            found.push(HeldCertificate {
                certificate: certificate(&row, 9)?,
                holder: record_with(&row, Claims::new())?,
            });
        }
        match found.last_mut() {
            Some(HeldCertificate { holder, .. }) if !row.is_null(11) => {
                add_claim(&mut holder.claims, &row, 11)
            }
            _ => Ok(()),
        }
    })?;
    Ok(found)
}

pub fn certificates_of(sql: &dyn Sql, id: &str) -> Result<Vec<CertificateRecord>> {
    let query = "SELECT der, level FROM certificates c JOIN identities i ON i.number = c.identity
                 WHERE folded_id = ?1 ORDER BY c.number";
    sql.all(query, &values![fold(id)], |row| certificate(row, 0))
}

pub fn claim_holders(sql: &dyn Sql, claim: &str, value: &str) -> Result<Vec<(String, DateTime<Utc>)>> {
    let query = "SELECT id, imported_at FROM claims c JOIN identities i ON i.number = c.identity
                 WHERE search_key = ?1 ORDER BY imported_at LIMIT 16";
    sql.all(query, &values![search_key::of(claim, value)], |row| Ok((row.text(0)?, row.time(1)?)))
}

fn record(sql: &dyn Sql, row: &Row) -> Result<Record> {
    record_with(row, claims(sql, row.integer(0)?)?)
}

fn record_with(row: &Row, claims: Claims) -> Result<Record> {
    Ok(Record {
        id: row.text(1)?,
        generation: row.text(2)?,
        session_generation: row.text(8)?,
        enabled: row.integer(3)? == 1,
        registration: level(row, 4)?,
        password_hash: (!row.is_null(5)).then(|| row.text(5)).transpose()?,
        updated_at: row.time(6)?,
        totp: (!row.is_null(7))
            .then(|| TotpSecret::parse(&row.text(7)?).map_err(StoreError::new))
            .transpose()?,
        claims,
    })
}

fn claims(sql: &dyn Sql, identity: i64) -> Result<Claims> {
    let query = "SELECT name, value, imported_at FROM claims WHERE identity = ?1 ORDER BY name, position";
    let mut claims = Claims::new();
    sql.each(query, &values![identity], &mut |row| add_claim(&mut claims, &row, 0))?;
    Ok(claims)
}

fn add_claim(claims: &mut Claims, row: &Row, first_column: usize) -> Result<()> {
    let value = ClaimValue { value: row.text(first_column + 1)?, imported_at: row.time(first_column + 2)? };
    claims.entry(row.text(first_column)?).or_default().push(value);
    Ok(())
}

fn certificate(row: &Row, first_column: usize) -> Result<CertificateRecord> {
    Ok(CertificateRecord { der: row.bytes(first_column)?, level: level(row, first_column + 1)? })
}

pub fn level(row: &Row, column: usize) -> Result<Level> {
    row.text(column)?.parse().map_err(StoreError::new)
}

pub fn new_generation() -> Result<String> {
    let mut bytes = [0; 8];
    openssl::rand::rand_bytes(&mut bytes).map_err(StoreError::new)?;
    Ok(format!("{:016X}", u64::from_be_bytes(bytes)))
}

pub fn set_enabled(sql: &dyn Sql, id: &str, enabled: bool) -> Result<bool> {
    let update = "UPDATE identities SET enabled = ?3,
                  generation = CASE CAST(?3 AS BIGINT) WHEN 1 THEN generation ELSE ?4 END
                  WHERE folded_id = ?1 AND id = ?2";
    Ok(sql.execute(update, &values![fold(id), id, i64::from(enabled), new_generation()?])? == 1)
}

pub fn set_totp(sql: &dyn Sql, id: &str, secret: Option<&TotpSecret>, existing: Existing) -> Result<bool> {
    let update = "UPDATE identities SET totp_secret = ?3, session_generation = ?5
                  WHERE folded_id = ?1 AND id = ?2 AND (totp_secret IS NULL OR CAST(?4 AS BIGINT) = 1)";
    let replaces = i64::from(existing == Existing::Replace);
    Ok(sql.execute(update, &values![fold(id), id, secret, replaces, new_generation()?])? == 1)
}

pub fn remove(sql: &dyn Sql, id: &str) -> Result<bool> {
    Ok(sql.execute("DELETE FROM identities WHERE folded_id = ?1 AND id = ?2", &values![fold(id), id])? == 1)
}

pub fn save(
    sql: &dyn Sql,
    drafts: &[Draft],
    existing: Existing,
    now: DateTime<Utc>,
) -> Result<Saved, SaveError> {
    let mut saved = Saved::default();
    let mut numbers = Vec::with_capacity(drafts.len());
    let mut last = last_number(sql, "identities")?;
    for (position, draft) in drafts.iter().enumerate() {
        let stored = sql.one(
            "SELECT number, id, password_hash FROM identities WHERE folded_id = ?1",
            &values![fold(&draft.id)],
            |row| Ok((row.integer(0)?, row.text(1)?, !row.is_null(2))),
        )?;
        numbers.push(match stored {
            None => {
                saved.added += 1;
                last += 1;
                insert(sql, last, draft, now)?;
                last
            }
            Some((number, id, had_password)) if existing == Existing::Replace && id == draft.id => {
                saved.updated += 1;
                saved.passwords_removed += usize::from(had_password && draft.password_hash.is_none());
                replace(sql, number, draft, now)?;
                number
            }
            Some((_, stored, _)) => return Err(SaveError::IdTaken { draft: position, stored }),
        });
    }
    // Only now that all old ones are gone, so that one import can move a certificate to another identity.
    insert_certificates(sql, drafts, &numbers)?;
    Ok(saved)
}

/// Writers take turns, so they can number rows themselves, and no sequence has to be kept in step.
pub fn last_number(sql: &dyn Sql, table: &str) -> Result<i64> {
    let query = format!("SELECT number FROM {table} ORDER BY number DESC LIMIT 1");
    Ok(sql.one(&query, &[], |row| row.integer(0))?.unwrap_or(0))
}

fn insert(sql: &dyn Sql, number: i64, draft: &Draft, now: DateTime<Utc>) -> Result<()> {
    let (registration, hash) = (draft.registration.to_string(), draft.password_hash.as_ref());
    sql.execute(
        "INSERT INTO identities
         (number, id, folded_id, generation, enabled, registration, password_hash, updated_at, totp_secret)
         VALUES (?1, ?2, ?3, ?4, 1, ?5, ?6, ?7, ?8)",
        &values![
            number,
            &draft.id,
            fold(&draft.id),
            new_generation()?,
            registration,
            hash,
            now,
            draft.totp.as_ref()
        ],
    )?;
    insert_claims(sql, number, draft, &Claims::new(), now)
}

/// Leaves the identity without certificates.
fn replace(sql: &dyn Sql, number: i64, draft: &Draft, now: DateTime<Utc>) -> Result<()> {
    sql.execute(
        "UPDATE identities SET registration = ?2, password_hash = ?3, updated_at = ?4,
         totp_secret = COALESCE(?5, totp_secret),
         session_generation = CASE WHEN password_hash IS NOT DISTINCT FROM ?3
             AND totp_secret IS NOT DISTINCT FROM COALESCE(?5, totp_secret) THEN session_generation ELSE ?6 END
         WHERE number = ?1",
        &values![
            number,
            draft.registration.to_string(),
            draft.password_hash.as_ref(),
            now,
            draft.totp.as_ref(),
            new_generation()?
        ],
    )?;
    let former = claims(sql, number)?;
    sql.execute("DELETE FROM claims WHERE identity = ?1", &values![number])?;
    sql.execute("DELETE FROM certificates WHERE identity = ?1", &values![number])?;
    insert_claims(sql, number, draft, &former, now)
}

fn insert_claims(
    sql: &dyn Sql,
    number: i64,
    draft: &Draft,
    former: &Claims,
    now: DateTime<Utc>,
) -> Result<()> {
    let mut rows = Vec::new();
    for (name, values) in &draft.claims() {
        let times: HashMap<_, _> =
            former.get(name).into_iter().flatten().map(|old| (&old.value, old.imported_at)).collect();
        for (position, value) in (0i64..).zip(values) {
            let since = *times.get(value).unwrap_or(&now);
            rows.push(values![number, name, position, value, since, search_key::of(name, value)].into());
        }
    }
    let insert = "INSERT INTO claims (identity, name, position, value, imported_at, search_key)
                  VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
    sql.execute_each(insert, &rows).map(drop)
}

fn insert_certificates(sql: &dyn Sql, drafts: &[Draft], identities: &[i64]) -> Result<(), SaveError> {
    let mut number = last_number(sql, "certificates")?;
    for (position, (draft, &identity)) in drafts.iter().zip(identities).enumerate() {
        for certificate in &draft.certificates {
            let fingerprint = certificate.fingerprint.as_slice();
            let query = "SELECT id FROM certificates c JOIN identities i ON i.number = c.identity WHERE fingerprint = ?1";
            if let Some(holder) = sql.one(query, &values![fingerprint], |row| row.text(0))? {
                return Err(SaveError::CertificateTaken { draft: position, holder });
            }
            let CertificateRecord { der, level } = &certificate.record;
            number += 1;
            sql.execute(
                "INSERT INTO certificates (number, identity, fingerprint, level, der) VALUES (?1, ?2, ?3, ?4, ?5)",
                &values![number, identity, fingerprint, level.to_string(), der.as_slice()],
            )?;
            let keys: Vec<_> =
                certificate.lookup_keys.iter().map(|key| values![number, key].into()).collect();
            sql.execute_each("INSERT INTO lookup_keys (certificate, key) VALUES (?1, ?2)", &keys)?;
        }
    }
    Ok(())
}
