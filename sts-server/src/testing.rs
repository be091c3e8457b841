//! What this crate's unit tests share.

#[path = "../../sts-host/src/testing/site.rs"]
mod site;

use chrono::{DateTime, Utc};
use sts_host::config::Config;
use sts_host::setup::ReloadState;
use sts_host::store;

pub use self::site::{BRAINPOOL, CONFIG, P256, Site};
use crate::http::setup::ServerSetup;

impl Site {
    pub fn load(&self, config: &str) -> anyhow::Result<ServerSetup> {
        self.load_at(config, Utc::now())
    }

    pub fn load_at(&self, config: &str, now: DateTime<Utc>) -> anyhow::Result<ServerSetup> {
        let config = Config::load(&self.write("sts.toml", config))?;
        ServerSetup::load(&config, store::open(&config)?, &ReloadState::default(), None, now)
    }
}
