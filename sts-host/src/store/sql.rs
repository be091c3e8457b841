//! The little that the tables need of a database, so that each statement is written once.
//!
//! Statements keep to what SQLite and PostgreSQL share, with parameters written `?1`, `?2`. Columns are
//! integers, text or bytes.

use std::thread;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use sts_core::store::StoreError;

use crate::model::TotpSecret;

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

/// How long a change to an identity waits for another process's import.
pub const IMPORT_TIMEOUT: Duration = Duration::from_secs(10 * 60);

/// Groups of tables. A long write to one part never holds up the other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// What the server writes.
    State,
    /// What the operator writes.
    Identities,
}

/// How some work uses a part.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// One statement that reads.
    Look,
    /// Statements that all see the same contents.
    Read,
    /// Like `Read`, but through whole tables, which may take long.
    Scan,
    /// A transaction, durable on return. Those on the identities take turns; those on the state may overlap.
    Write,
    /// Like `Write`, for a request that changes an identity: it does not wait for an import to end.
    Edit,
}

/// Repeats `attempt`, which gives `None` while another writer has its turn, for as long as an `Edit` may wait.
pub fn await_turn<T, E: From<StoreError>>(mut attempt: impl FnMut() -> Result<Option<T>, E>) -> Result<T, E> {
    let deadline = Instant::now() + Duration::from_secs(3);
    while Instant::now() < deadline {
        match attempt()? {
            Some(outcome) => return Ok(outcome),
            None => thread::sleep(Duration::from_millis(5)),
        }
    }
    Err(StoreError::new("the identities are locked by another change, such as an import").into())
}

pub trait Database: Send + Sync {
    /// Runs `work`, of which nothing stays if it fails.
    fn run<T, E: From<StoreError>>(
        &self,
        access: Access,
        part: Part,
        work: impl FnOnce(&dyn Sql) -> Result<T, E>,
    ) -> Result<T, E>;
}

/// A connection that is lent to some work.
pub trait Sql {
    /// Hands over the rows one by one.
    fn each(&self, query: &str, values: &[Value], visit: &mut dyn FnMut(Row) -> Result<()>) -> Result<()>;

    /// Says how many rows were changed.
    fn execute(&self, statement: &str, values: &[Value]) -> Result<usize>;

    /// Executes the statement for each list of values, in order.
    fn execute_each(&self, statement: &str, lists: &[Vec<Value>]) -> Result<Vec<usize>> {
        lists.iter().map(|values| self.execute(statement, values)).collect()
    }
}

impl dyn Sql + '_ {
    pub fn all<T>(&self, query: &str, values: &[Value], read: impl Fn(&Row) -> Result<T>) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        self.each(query, values, &mut |row| {
            rows.push(row);
            Ok(())
        })?;
        // Only now, so that `read` may use the connection.
        rows.iter().map(read).collect()
    }

    /// For a query that has one row at most.
    pub fn one<T>(
        &self,
        query: &str,
        values: &[Value],
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(query, values, read)?.pop())
    }
}

/// It has no `Debug`, because it may hold a secret.
#[derive(Clone, PartialEq, Eq)]
pub enum Value {
    Null,
    Integer(i64),
    Text(String),
    Bytes(Vec<u8>),
}

/// The parameters of a statement.
macro_rules! values {
    ($($value:expr),*) => { [$($crate::store::sql::Value::from($value)),*] };
}
pub(super) use values;

macro_rules! convert {
    ($($kind:ty => $convert:expr;)*) => {$(
        impl From<$kind> for Value {
            fn from(value: $kind) -> Self {
                $convert(value)
            }
        }
    )*};
}

convert! {
    i64 => Self::Integer;
    DateTime<Utc> => |time: DateTime<Utc>| Self::Integer(time.timestamp());
    String => Self::Text;
    &str => |text: &str| Self::Text(text.to_owned());
    &String => |text: &String| Self::Text(text.clone());
    Option<&String> => |text: Option<&String>| text.map_or(Self::Null, Self::from);
    Option<&TotpSecret> => |secret: Option<&TotpSecret>| Self::from(secret.map(TotpSecret::base32).as_deref());
    &[u8] => |bytes: &[u8]| Self::Bytes(bytes.to_vec());
}

pub struct Row(pub Vec<Value>);

impl Row {
    pub fn is_null(&self, column: usize) -> bool {
        self.0.get(column) == Some(&Value::Null)
    }

    pub fn integer(&self, column: usize) -> Result<i64> {
        let Some(Value::Integer(number)) = self.0.get(column) else { return Err(unexpected(column)) };
        Ok(*number)
    }

    pub fn time(&self, column: usize) -> Result<DateTime<Utc>> {
        DateTime::from_timestamp(self.integer(column)?, 0).ok_or_else(|| unexpected(column))
    }

    pub fn text(&self, column: usize) -> Result<String> {
        let Some(Value::Text(text)) = self.0.get(column) else { return Err(unexpected(column)) };
        Ok(text.clone())
    }

    pub fn bytes(&self, column: usize) -> Result<Vec<u8>> {
        let Some(Value::Bytes(bytes)) = self.0.get(column) else { return Err(unexpected(column)) };
        Ok(bytes.clone())
    }
}

fn unexpected(column: usize) -> StoreError {
    StoreError::new(format!("column {column} of a row holds an unexpected value"))
}
