//! Writes the tables as lines of JSON, and reads them back into a database of either kind.
//!
//! A header is followed by one `[table, value, ...]` for each row, and by a checksum of these lines.

use std::io::{BufRead, Write};

use anyhow::{Context, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, Utc};
use openssl::sha::Sha256;
use serde_json::{Value as Json, json};
use sts_core::store::StoreError;

use super::state;
use crate::store::backend::Source;
use crate::store::schema::{self, Table};
use crate::store::search_key;
use crate::store::sql::{Access, Database, Part, Sql, Value};

const FORMAT: &str = "sts backup";
const BATCH: usize = 500;

/// Each part is read from one snapshot; no row refers to the other part. Says how many rows there were.
pub fn write(database: &impl Database, output: &mut dyn Write) -> anyhow::Result<usize> {
    // If it were made only after this backup, a restore would change every pseudonym.
    let mut candidate = [0; 32];
    openssl::rand::rand_priv_bytes(&mut candidate)?;
    database.run(Access::Write, Part::State, |sql| state::lasting_secret(sql, &candidate))?;
    let (mut checksum, mut rows) = (Sha256::new(), 0);
    let mut put = |line: Json| {
        let line = line.to_string();
        checksum.update(line.as_bytes());
        writeln!(output, "{line}").map_err(StoreError::new)
    };
    let versions: Json = schema::ALL.iter().map(|schema| (schema.name, schema.latest())).collect();
    put(json!({"format": FORMAT, "versions": versions}))?;
    for part in [Part::Identities, Part::State] {
        database.run(Access::Scan, part, |sql| {
            schema::BACKED_UP.iter().filter(|table| table.part == part).try_for_each(|table| {
                let query = format!("SELECT {} FROM {}", table.columns.join(", "), table.name);
                sql.each(&query, &[], &mut |row| {
                    rows += 1;
                    put([table.name.into()].into_iter().chain(row.0.into_iter().map(encode)).collect())
                })
            })
        })?;
    }
    writeln!(output, "{}", trailer(checksum))?;
    Ok(rows)
}

/// Only adds to the cancellations, and fills the identities last: an interrupted restore can be repeated.
pub fn restore(
    database: &impl Database,
    input: &mut dyn Source,
    refuse_until: DateTime<Utc>,
) -> anyhow::Result<usize> {
    let rows = read(input, |_, _| Ok(()))?;
    database.run(Access::Look, Part::Identities, ensure_no_identities)?;
    database.run(Access::Write, Part::State, |sql| {
        load(sql, input, Part::State)?;
        anyhow::Ok(state::start_anew(sql, refuse_until)?)
    })?;
    database.run(Access::Write, Part::Identities, |sql| {
        ensure_no_identities(sql)?;
        load(sql, input, Part::Identities)
    })?;
    Ok(rows)
}

fn ensure_no_identities(sql: &dyn Sql) -> anyhow::Result<()> {
    let any = sql.one("SELECT number FROM identities LIMIT 1", &[], |_| Ok(()))?;
    ensure!(
        any.is_none(),
        "the store already holds identities; name a new file or an empty database in [store] url"
    );
    Ok(())
}

fn load(sql: &dyn Sql, input: &mut dyn Source, part: Part) -> anyhow::Result<()> {
    let (mut statement, mut batch) = (String::new(), Vec::new());
    read(input, |table, mut row| {
        if table.part != part {
            return Ok(());
        }
        // A node that was started on the empty store has made its own.
        if table.name == schema::LASTING_SECRET {
            sql.execute("DELETE FROM lasting_secret", &[])?;
        }
        // An older backup lacks the last columns.
        let mut columns: Vec<_> = table.columns.iter().take(row.len()).copied().collect();
        if let (schema::CLAIMS, [_, Value::Text(name), _, Value::Text(value), ..]) =
            (table.name, row.as_slice())
        {
            columns.push(schema::SEARCH_KEY);
            row.push(search_key::of(name, value).into());
        }
        let next = insert(table, &columns);
        if !batch.is_empty() && (next != statement || batch.len() == BATCH) {
            sql.execute_each(&statement, &std::mem::take(&mut batch))?;
        }
        statement = next;
        batch.push(row);
        Ok(())
    })?;
    if !batch.is_empty() {
        sql.execute_each(&statement, &batch)?;
    }
    Ok(())
}

fn insert(table: &Table, names: &[&str]) -> String {
    let marks: Vec<_> = (1..=names.len()).map(|number| format!("?{number}")).collect();
    format!(
        "INSERT INTO {} ({}) VALUES ({}) ON CONFLICT DO NOTHING",
        table.name,
        names.join(", "),
        marks.join(", ")
    )
}

/// Goes through the whole file, and fails at its end unless it is intact.
fn read(
    input: &mut dyn Source,
    mut visit: impl FnMut(&Table, Vec<Value>) -> anyhow::Result<()>,
) -> anyhow::Result<usize> {
    input.rewind()?;
    let mut lines =
        input.lines().zip(1usize..).filter(|(line, _)| !line.as_ref().is_ok_and(String::is_empty));
    let header = lines.next().and_then(|(line, _)| line.ok()).unwrap_or_default();
    let header = header.trim_start_matches('\u{feff}');
    check_header(&serde_json::from_str(header).unwrap_or_default())?;
    let (mut checksum, mut rows) = (Sha256::new(), 0);
    checksum.update(header.as_bytes());
    while let Some((line, number)) = lines.next() {
        let damaged = || format!("line {number} is damaged; use another backup");
        let line = line.with_context(damaged)?;
        if line.starts_with('{') {
            let is_intact = line == trailer(checksum) && lines.next().is_none();
            ensure!(is_intact, "it was changed after it was written; use another backup");
            return Ok(rows);
        }
        checksum.update(line.as_bytes());
        let (table, row) = parse_row(&line).with_context(damaged)?;
        visit(table, row)?;
        rows += 1;
    }
    bail!("its end is missing; use another backup")
}

fn check_header(header: &Json) -> anyhow::Result<()> {
    ensure!(
        header.get("format").is_some_and(|format| format == FORMAT),
        "it was not written by `sts store backup`"
    );
    for schema in schema::ALL {
        let version = header.get("versions").and_then(|versions| versions.get(schema.name)?.as_u64());
        schema.known(version.unwrap_or(0).try_into()?)?;
    }
    Ok(())
}

fn trailer(checksum: Sha256) -> String {
    json!({"sha256": STANDARD.encode(checksum.finish())}).to_string()
}

fn parse_row(line: &str) -> Option<(&'static Table, Vec<Value>)> {
    let mut fields = serde_json::from_str::<Vec<Json>>(line).ok()?.into_iter();
    let name = fields.next()?;
    let table = schema::BACKED_UP.iter().find(|table| name == table.name)?;
    let row: Vec<_> = fields.map(decode).collect::<Option<_>>()?;
    (1..=table.columns.len()).contains(&row.len()).then_some((table, row))
}

fn encode(value: Value) -> Json {
    match value {
        Value::Null => Json::Null,
        Value::Integer(number) => number.into(),
        Value::Text(text) => text.into(),
        Value::Bytes(bytes) => json!({"base64": STANDARD.encode(bytes)}),
    }
}

fn decode(field: Json) -> Option<Value> {
    match field {
        Json::Null => Some(Value::Null),
        Json::Number(number) => number.as_i64().map(Value::Integer),
        Json::String(text) => Some(Value::Text(text)),
        other => STANDARD.decode(other.get("base64")?.as_str()?).ok().map(Value::Bytes),
    }
}
