//! Runs the shared statements on an SQLite connection.

use rusqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{Connection, ToSql, params_from_iter};
use sts_core::store::StoreError;

use crate::store::sql::{Result, Row, Sql, Value};

impl Sql for Connection {
    fn each(&self, query: &str, values: &[Value], visit: &mut dyn FnMut(Row) -> Result<()>) -> Result<()> {
        let mut statement = self.prepare_cached(query).map_err(StoreError::new)?;
        let columns = statement.column_count();
        let rows =
            statement.query_map(params_from_iter(values), |row| (0..columns).map(|i| row.get(i)).collect());
        rows.map_err(StoreError::new)?.try_for_each(|row| visit(Row(row.map_err(StoreError::new)?)))
    }

    fn execute(&self, statement: &str, values: &[Value]) -> Result<usize> {
        let mut statement = self.prepare_cached(statement).map_err(StoreError::new)?;
        statement.execute(params_from_iter(values)).map_err(StoreError::new)
    }
}

impl ToSql for Value {
    fn to_sql(&self, target: Assign) -> rusqlite::Result<()> {
        let value = match self {
            Self::Null => ValueRef::Null,
            Self::Integer(number) => ValueRef::Integer(*number),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Bytes(bytes) => ValueRef::Blob(bytes),
        };
        value.to_sql(target)
    }
}

impl FromSql for Value {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        match value {
            ValueRef::Null => Ok(Self::Null),
            ValueRef::Integer(number) => Ok(number.into()),
            ValueRef::Text(_) => Ok(value.as_str()?.into()),
            ValueRef::Blob(bytes) => Ok(bytes.into()),
            ValueRef::Real(_) => Err(FromSqlError::InvalidType),
        }
    }
}
