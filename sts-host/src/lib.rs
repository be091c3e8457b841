//! From an `sts.toml` to a working [`sts_core::Service`]: configuration, keys, stores, identities,
//! revocation checks, mappings and outbound HTTP. It opens no port and uses no terminal.
//!
//! **This crate promises no API.** It exists for this project's own hosts, such as the `sts` binary, and
//! any release may change any item. To embed the service, use `sts-core`.
//!
//! ```no_run
//! use sts_host::config::Config;
//! use sts_host::setup::Setup;
//!
//! let config = Config::load("sts.toml".as_ref())?;
//! let service = Setup::load(&config, sts_host::store::open(&config)?, chrono::Utc::now())?.service;
//! # anyhow::Ok(())
//! ```

// Items are public only so that our hosts reach them. Most are the keys of `sts.toml`, which
// `docs/configuration.md` describes.
#![allow(missing_docs)]

pub mod config;
pub mod files;
pub mod identities;
pub mod keys;
pub mod mapping;
pub mod model;
pub mod outbound;
mod revocation;
pub mod semaphore;
pub mod setup;
pub mod store;
#[cfg(test)]
mod testing;
pub mod tls;
pub mod tls_screen;
