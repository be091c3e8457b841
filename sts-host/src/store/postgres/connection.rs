//! One connection to PostgreSQL, which runs the shared statements and keeps them prepared.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::error::Error as _;
use std::pin::pin;
use std::time::Duration;

use futures_util::TryStreamExt;
use futures_util::future::try_join_all;
use postgres_openssl::MakeTlsConnector;
use sts_core::store::StoreError;
use tokio::task::AbortHandle;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config, Error, Statement};

use super::driver::{Driver, wait};
use crate::store::sql::{Result, Row, Sql, Value};

/// Lets the server's own timeout, which keeps the connection, come before ours.
const GRACE: Duration = Duration::from_millis(500);

/// Every statement has an index. A plan made while a table was small must not scan it once it is large.
/// Nor may a search gather and sort all its matches, as a plan made without statistics would.
/// A node that vanishes in a transaction must not keep its locks.
const SETTINGS: &str = "
    SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off;
    SET idle_in_transaction_session_timeout = '1min';
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') <> 'remote_apply'";

pub struct Connection {
    client: Client,
    socket: AbortHandle,
    statements: RefCell<HashMap<String, Statement>>,
    /// How long to wait for each answer.
    pub time_limit: Cell<Duration>,
    is_silent: Cell<bool>,
}

impl Connection {
    pub fn open(driver: &Driver, config: &Config, tls: &MakeTlsConnector, timeout: Duration) -> Result<Self> {
        let time_limit = timeout * u32::try_from(config.get_hosts().len()).unwrap_or(1) + GRACE;
        let (config, tls) = (config.clone(), tls.clone());
        let mut attempt = driver.handle.spawn(async move { config.connect(tls).await });
        let outcome = wait(time_limit, &mut attempt);
        attempt.abort();
        let (client, socket) = outcome.ok_or_else(silence)?.map_err(StoreError::new)?.map_err(describe)?;
        let is_utf8 = socket.parameter("server_encoding") == Some("UTF8");
        let connection = Self {
            client,
            socket: driver.handle.spawn(socket).abort_handle(),
            statements: RefCell::default(),
            time_limit: Cell::new(timeout),
            is_silent: Cell::new(false),
        };
        if !is_utf8 {
            return Err(StoreError::new(
                "it cannot hold every name; create the database with ENCODING 'UTF8'",
            ));
        }
        connection.batch(&format!("SET statement_timeout = {}; {SETTINGS}", timeout.as_millis()))?;
        Ok(connection)
    }

    pub fn is_broken(&self) -> bool {
        self.is_silent.get() || self.client.is_closed()
    }

    /// Runs statements that have no parameters.
    pub fn batch(&self, statements: &str) -> Result<()> {
        self.answer(self.client.batch_execute(statements))
    }

    fn answer<T>(&self, request: impl Future<Output = Result<T, Error>>) -> Result<T> {
        let answer = if self.is_silent.get() { None } else { wait(self.time_limit.get() + GRACE, request) };
        self.is_silent.set(answer.is_none());
        answer.ok_or_else(silence)?.map_err(describe)
    }

    fn prepare(&self, text: &str) -> Result<Statement> {
        if let Some(statement) = self.statements.borrow().get(text) {
            return Ok(statement.clone());
        }
        let statement = self.answer(self.client.prepare(&text.replace('?', "$")))?;
        self.statements.borrow_mut().insert(text.to_owned(), statement.clone());
        Ok(statement)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.socket.abort();
    }
}

impl Sql for Connection {
    fn each(&self, query: &str, values: &[Value], visit: &mut dyn FnMut(Row) -> Result<()>) -> Result<()> {
        // PostgreSQL holds no text with a NUL, and would call the search for one an error.
        if values.iter().any(|value| matches!(value, Value::Text(text) if text.contains('\0'))) {
            return Ok(());
        }
        let statement = self.prepare(query)?;
        let mut rows = pin!(self.answer(self.client.query_raw(&statement, parameters(&statement, values)))?);
        while let Some(row) = self.answer(rows.try_next())? {
            visit(read(&row).map_err(describe)?)?;
        }
        Ok(())
    }

    fn execute(&self, statement: &str, values: &[Value]) -> Result<usize> {
        Ok(self.execute_each(statement, &[values.to_vec()])?.into_iter().sum())
    }

    /// Sends them all before it waits.
    fn execute_each(&self, statement: &str, lists: &[Vec<Value>]) -> Result<Vec<usize>> {
        let statement = self.prepare(statement)?;
        let sent =
            lists.iter().map(|values| self.client.execute_raw(&statement, parameters(&statement, values)));
        let counts = self.answer(try_join_all(sent))?;
        counts.into_iter().map(|count| count.try_into().map_err(StoreError::new)).collect()
    }
}

fn parameters<'a>(statement: &Statement, values: &'a [Value]) -> Vec<&'a dyn ToSql> {
    let parameter = |(position, value): (usize, &'a Value)| -> &'a dyn ToSql {
        match (value, statement.params().get(position)) {
            (Value::Integer(number), _) => number,
            (Value::Text(text), _) => text,
            (Value::Bytes(bytes), _) => bytes,
            (Value::Null, Some(&Type::INT8)) => &None::<i64>,
            (Value::Null, Some(&Type::BYTEA)) => &None::<&[u8]>,
            (Value::Null, _) => &None::<&str>,
        }
    };
    values.iter().enumerate().map(parameter).collect()
}

fn read(row: &tokio_postgres::Row) -> Result<Row, Error> {
    let values = row.columns().iter().enumerate().map(|(position, column)| {
        let value = match *column.type_() {
            Type::INT8 => row.try_get::<_, Option<_>>(position)?.map(Value::Integer),
            Type::BYTEA => row.try_get::<_, Option<_>>(position)?.map(Value::Bytes),
            _ => row.try_get::<_, Option<_>>(position)?.map(Value::Text),
        };
        Ok(value.unwrap_or(Value::Null))
    });
    values.collect::<Result<_, _>>().map(Row)
}

fn silence() -> StoreError {
    StoreError::new("PostgreSQL did not answer within `timeout`")
}

/// Leaves out the server's details, which may quote a row.
fn describe(error: Error) -> StoreError {
    StoreError::new(match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => format!("PostgreSQL says: {}", refusal.message()),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    })
}
