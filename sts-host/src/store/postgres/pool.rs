//! A bounded set of connections, opened when they are needed and dropped when they break.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use sts_core::store::StoreError;

use super::Settings;
use super::connection::Connection;
use super::driver::Driver;
use crate::store::sql::Result;

pub struct Pool {
    pub settings: Settings,
    stock: Mutex<Stock>,
    returned: Condvar,
    driver: Driver,
}

#[derive(Default)]
struct Stock {
    idle: Vec<Connection>,
    lent: usize,
}

/// The right to one connection, given back even in a panic.
struct Turn<'a>(&'a Pool);

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.stock().lent -= 1;
        self.0.returned.notify_one();
    }
}

impl Pool {
    pub fn new(settings: Settings) -> std::io::Result<Self> {
        Ok(Self { settings, stock: Mutex::default(), returned: Condvar::new(), driver: Driver::start()? })
    }

    /// The connection is used again only if `work` succeeds, so a failed transaction ends with it.
    pub fn lend<T, E: From<StoreError>>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T, E>,
    ) -> Result<T, E> {
        let Settings { config, tls, timeout, .. } = &self.settings;
        let (_turn, idle) = self.turn()?;
        let connection = idle.map_or_else(|| Connection::open(&self.driver, config, tls, *timeout), Ok)?;
        let result = work(&connection);
        if connection.is_broken() {
            // The others most likely share its fate, and each would cost a request to find that out.
            self.stock().idle.clear();
        } else if result.is_ok() {
            connection.patience.set(*timeout);
            self.stock().idle.push(connection);
        }
        result
    }

    fn turn(&self) -> Result<(Turn<'_>, Option<Connection>)> {
        let is_exhausted = |stock: &mut Stock| stock.lent >= self.settings.connections;
        let waited = self.returned.wait_timeout_while(self.stock(), self.settings.timeout, is_exhausted);
        let (mut stock, waited) = waited.unwrap_or_else(PoisonError::into_inner);
        if waited.timed_out() {
            return Err(StoreError::new("no connection to PostgreSQL became free within `timeout`"));
        }
        stock.lent += 1;
        stock.idle.retain(|connection| !connection.is_broken());
        Ok((Turn(self), stock.idle.pop()))
    }

    fn stock(&self) -> MutexGuard<'_, Stock> {
        self.stock.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
