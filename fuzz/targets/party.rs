//! The fixed key, and the seeds that are signed with it.

use std::path::Path;
use std::sync::LazyLock;

use sts_core::fuzzing::Party;

pub static PARTY: LazyLock<Party> = LazyLock::new(|| Party::new(include_bytes!("../key.pem")));

/// Writes the seeds anew if `WRITE_SEEDS` names a directory.
pub fn write_seeds(seeds: impl FnOnce() -> Vec<(&'static str, String)>) {
    let Some(directory) = std::env::var_os("WRITE_SEEDS") else { return };
    for (name, seed) in seeds() {
        std::fs::write(Path::new(&directory).join(name), seed).expect("WRITE_SEEDS names a directory");
    }
}
