//! Reads identities from CSV: a row of headings, then one row for each identity.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use csv::{ReaderBuilder, StringRecord};
use sts_core::domain::Level;

use super::Entry;
use crate::model::{claim_name, parse_level};

const SEPARATORS: [u8; 4] = [b';', b'\t', b',', b'|'];

/// Errors start with the row, numbered as Excel shows it.
pub fn parse(text: &str, directory: &Path) -> anyhow::Result<Vec<Entry>> {
    let (text, separator) = separator(text)?;
    let mut rows = rows(text, separator);
    let headings = Headings::new(&heading_row(&mut rows)?)?;
    rows.map(|row| headings.entry(&row?, directory)).collect()
}

/// The text after any `sep=` line, and the separator: the declared one, or the one that yields a heading `id`.
fn separator(text: &str) -> anyhow::Result<(&str, u8)> {
    if let Some((first, rest)) = text.split_once('\n')
        && let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator, ..] =
            first.trim_matches('"').as_bytes()
    {
        ensure!(SEPARATORS.contains(separator), "row 1: `sep=` must name a semicolon, a comma or a tab");
        return Ok((rest, *separator));
    }
    let fitting = SEPARATORS.into_iter().find(|&separator| heading_row(&mut rows(text, separator)).is_ok());
    Ok((text, fitting.unwrap_or(b';')))
}

struct Row {
    number: usize,
    cells: StringRecord,
}

impl Row {
    fn filled_cells(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim().is_empty()).count()
    }

    fn place(&self, column: usize, heading: &str) -> String {
        let heading = if heading.is_empty() { String::new() } else { format!(" ({heading})") };
        format!("row {}, column {}{heading}", self.number, column_letters(column))
    }
}

fn column_letters(index: usize) -> String {
    let before = if index < 26 { String::new() } else { column_letters(index / 26 - 1) };
    format!("{before}{}", char::from(b'A' + (index % 26) as u8))
}

/// The rows that are not empty.
fn rows(text: &str, separator: u8) -> impl Iterator<Item = anyhow::Result<Row>> {
    let mut reader = ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut number = 0;
    let mut next = move || -> anyhow::Result<Option<Row>> {
        let (start, mut cells) = (reader.position().byte() as usize, StringRecord::new());
        if !reader.read_record(&mut cells).with_context(|| format!("row {}", number + 1))? {
            return Ok(None);
        }
        let source = text.get(start..reader.position().byte() as usize).unwrap_or_default();
        // The reader skips blank lines, and takes the rest of the file for a cell whose quote stays open.
        number += 1 + source.bytes().take_while(|&byte| byte == b'\n').count();
        let is_quoted_whole = |cell: &str| source.contains(&format!("\"{}\"", cell.replace('"', "\"\"")));
        ensure!(
            cells.iter().filter(|cell| cell.contains(['\n', '"'])).all(is_quoted_whole),
            "row {number}: a quotation mark is not closed or out of place; \
             put the whole cell in quotes, with no space before them, and double those within it"
        );
        Ok(Some(Row { number, cells }))
    };
    std::iter::from_fn(move || next().transpose())
        .filter(|row| !matches!(row, Ok(row) if row.filled_cells() == 0))
}

/// Passes over titles, which fill one cell.
fn heading_row(rows: &mut impl Iterator<Item = anyhow::Result<Row>>) -> anyhow::Result<Row> {
    const MOST_TITLES: usize = 10;
    let mut first = None;
    for row in rows.take(MOST_TITLES + 1) {
        let row = row?;
        if row.cells.iter().any(|cell| cell.trim().eq_ignore_ascii_case("id")) {
            return Ok(row);
        }
        first.get_or_insert(row.number);
        if row.filled_cells() > 1 {
            break;
        }
    }
    bail!(
        "row {}: no column has the heading `id`; start with headings such as id;roles;court",
        first.unwrap_or(1)
    )
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Column {
    Id,
    Registration,
    Password,
    Totp,
    Certificates,
    CertificateLevels,
    Claim(String),
    Unnamed,
}

impl Column {
    fn new(heading: &str) -> anyhow::Result<Self> {
        Ok(match heading.to_lowercase().replace([' ', '-'], "_").as_str() {
            "" => Self::Unnamed,
            "id" => Self::Id,
            "registration" => Self::Registration,
            "password" => Self::Password,
            "totp" => Self::Totp,
            "certificate" | "certificates" => Self::Certificates,
            "certificate_level" | "certificate_levels" => Self::CertificateLevels,
            _ => Self::Claim(claim_name(heading)?.to_owned()),
        })
    }
}

/// Each column's meaning, with its heading as written.
struct Headings(Vec<(Column, String)>);

impl Headings {
    fn new(row: &Row) -> anyhow::Result<Self> {
        let (mut columns, mut seen) = (Vec::new(), HashMap::new());
        for (index, heading) in row.cells.iter().map(str::trim).enumerate() {
            let column = Column::new(heading).with_context(|| row.place(index, ""))?;
            if let Some(first) = seen.insert(column.clone(), index).filter(|_| column != Column::Unnamed) {
                let (place, first) = (row.place(index, heading), column_letters(first));
                bail!(
                    "{place}: column {first} has the same heading; put several values in one cell, with | between"
                );
            }
            columns.push((column, heading.to_owned()));
        }
        Ok(Self(columns))
    }

    /// Passes the row's cell in that column, or nothing, to `read`, and names the cell in its error.
    fn read<'a, T>(
        &self,
        row: &'a Row,
        wanted: &Column,
        read: impl FnOnce(&'a str) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        match self.0.iter().enumerate().find(|(_, (column, _))| column == wanted) {
            Some((index, (_, heading))) => {
                read(row.cells.get(index).unwrap_or_default()).with_context(|| row.place(index, heading))
            }
            None => read(""),
        }
    }

    fn entry(&self, row: &Row, directory: &Path) -> anyhow::Result<Entry> {
        // Excel may drop empty cells at the end of a row, but a lone cell is a note or has other separators.
        ensure!(
            row.cells.len() > 1 || self.0.len() == 1,
            "row {}: it has one cell; use the headings' separator, or remove the row",
            row.number
        );
        let mut entry = self.read(row, &Column::Id, |id| {
            ensure!(!id.trim().eq_ignore_ascii_case("id"), "the headings are repeated; remove this row");
            ensure!(!is_rounded_number(id), "Excel has rounded this number; format the column as text");
            Entry::new(format!("row {}", row.number), id)
        })?;
        for (index, cell) in row.cells.iter().enumerate().filter(|(_, cell)| !cell.trim().is_empty()) {
            let (column, heading) = self.0.get(index).map_or((&Column::Unnamed, ""), |(a, b)| (a, b));
            fill(&mut entry, column, cell).with_context(|| row.place(index, heading))?;
        }
        let files: Vec<_> = self.read(row, &Column::Certificates, |cell| Ok(values(cell).collect()))?;
        let levels = self.read(row, &Column::CertificateLevels, |cell| levels(cell, files.len()))?;
        self.read(row, &Column::Certificates, |_| {
            let mut certificates = files.iter().zip(levels);
            certificates.try_for_each(|(file, level)| entry.add_certificate(&directory.join(file), level))
        })?;
        Ok(entry)
    }
}

fn fill(entry: &mut Entry, column: &Column, cell: &str) -> anyhow::Result<()> {
    match column {
        Column::Registration => parse_level(cell).map(|level| entry.draft.registration = level),
        Column::Password if cell != cell.trim() => {
            bail!("the password starts or ends with a space; remove it")
        }
        Column::Password => entry.set_password(cell),
        Column::Totp => entry.set_totp(cell),
        Column::Claim(name) => values(cell).try_for_each(|value| entry.draft.add_claim(name, value)),
        Column::Unnamed => {
            bail!("this column has no heading; give it one, or quote a cell that holds the separator")
        }
        Column::Id | Column::Certificates | Column::CertificateLevels => Ok(()),
    }
}

fn values(cell: &str) -> impl Iterator<Item = &str> {
    cell.split(['|', '\n']).map(str::trim).filter(|value| !value.is_empty())
}

/// One level for each certificate. A single one is not spread over several, which could raise a weaker one.
fn levels(cell: &str, certificates: usize) -> anyhow::Result<Vec<Level>> {
    let levels = values(cell).map(parse_level).collect::<anyhow::Result<Vec<_>>>()?;
    match levels.len() {
        0 => Ok(vec![Level::Normal; certificates]),
        count if count == certificates => Ok(levels),
        count => Err(anyhow!("{count} level(s) for {certificates} certificate(s); give one for each")),
    }
}

/// Such as `1,23457E+11`, which is what Excel saves of a long staff number.
fn is_rounded_number(text: &str) -> bool {
    text.contains("E+") && text.trim().replace(',', ".").parse::<f64>().is_ok()
}
