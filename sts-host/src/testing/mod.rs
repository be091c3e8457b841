//! What this crate's unit tests share.

mod site;

pub use self::site::{BRAINPOOL, CONFIG, P256, Site};
use crate::config::Config;
use crate::setup::Setup;
use crate::store;

impl Site {
    pub fn load(&self, config: &str) -> anyhow::Result<Setup> {
        let config = Config::load(&self.write("sts.toml", config))?;
        Setup::load(&config, store::open(&config)?, chrono::Utc::now())
    }
}
