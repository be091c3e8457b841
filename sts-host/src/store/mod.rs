//! What the service must remember across restarts, behind one interface for every kind of database.

mod backend;
mod group_commit;
mod postgres;
mod schema;
mod search_key;
mod sql;
mod sqlite;
mod sweeper;
mod tables;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use self::backend::{Backend, Existing, Found, HeldCertificate, SaveError, Saved, StoreReport};
use self::postgres::{Postgres, Settings};
pub use self::sqlite::Sqlite;
pub use self::sweeper::Sweeper;
use crate::config::{Config, StoreUrl};

/// Opens the configured store, creating or migrating it as needed.
pub fn open(config: &Config) -> anyhow::Result<Arc<dyn Backend>> {
    Ok(match &config.store.url {
        StoreUrl::Sqlite(path) => Arc::new(Sqlite::open(&config.resolve(path))?),
        StoreUrl::Postgres(url) => Arc::new(Postgres::connect(Settings::load(config, url)?)?),
    })
}

/// Like [`open`], but creates nothing.
pub fn open_existing(config: &Config) -> anyhow::Result<Option<Arc<dyn Backend>>> {
    let exists = match &config.store.url {
        StoreUrl::Sqlite(path) => config.resolve(path).try_exists()?,
        StoreUrl::Postgres(_) => examine(config)?.schema_version.is_some(),
    };
    exists.then(|| open(config)).transpose()
}

/// Tests whether [`open`] would succeed, and changes nothing.
pub fn examine(config: &Config) -> anyhow::Result<StoreReport> {
    match &config.store.url {
        StoreUrl::Sqlite(path) => Sqlite::examine(&config.resolve(path)),
        StoreUrl::Postgres(url) => Postgres::inspect(Settings::load(config, url)?),
    }
}
