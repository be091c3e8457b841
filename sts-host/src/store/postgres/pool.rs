//! A bounded set of connections, opened when they are needed and dropped when they break.

use std::sync::{Mutex, MutexGuard, PoisonError};

use sts_core::store::StoreError;

use super::Settings;
use super::connection::Connection;
use super::driver::Driver;
use crate::semaphore::Semaphore;

pub struct Pool {
    pub settings: Settings,
    /// One for each connection that may be open.
    permits: Semaphore,
    idle: Mutex<Vec<Connection>>,
    driver: Driver,
}

impl Pool {
    pub fn new(settings: Settings) -> std::io::Result<Self> {
        let permits = Semaphore::new(settings.connections);
        Ok(Self { settings, permits, idle: Mutex::default(), driver: Driver::start()? })
    }

    /// The connection is used again only if `work` succeeds, so a failed transaction ends with it.
    pub fn lend<T, E: From<StoreError>>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T, E>,
    ) -> Result<T, E> {
        let Settings { config, tls, timeout, .. } = &self.settings;
        let exhausted = || StoreError::new("no connection to PostgreSQL became free within `timeout`");
        let _permit = self.permits.acquire_within(*timeout).ok_or_else(exhausted)?;
        let connection =
            self.take_idle().map_or_else(|| Connection::open(&self.driver, config, tls, *timeout), Ok)?;
        let result = work(&connection);
        if connection.is_broken() {
            // The others are most likely broken too, and each would fail a request before we knew.
            self.idle().clear();
        } else if result.is_ok() {
            connection.time_limit.set(*timeout);
            self.idle().push(connection);
        }
        result
    }

    fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle();
        idle.retain(|connection| !connection.is_broken());
        idle.pop()
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Connection>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
