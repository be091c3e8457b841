//! `sts store`: backs up the store and restores it.

use std::fs::File;
use std::io::{BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, ensure};
use chrono::Utc;
use sts_host::config::Config;
use sts_host::store;
use tempfile::NamedTempFile;

use crate::output;

/// The service's default for `clock_skew`, and how long it takes a signed message to be fresh.
const DEFAULT_SKEW: Duration = Duration::from_mins(2);
const MESSAGE_LIFETIME: Duration = Duration::from_mins(5);

/// Back up the store, or restore it
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Write the identities and cancellations to a new file
    ///
    /// May run beside the server. The file holds password hashes and secrets; only its owner can read it.
    #[command(after_help = "Example:\n  sts store backup monday.jsonl --config sts.toml")]
    Backup(Files),
    /// Fill a store that has no identities from a backup
    ///
    /// Stop every node first. The backup may come from SQLite or PostgreSQL. All tokens become
    /// invalid, and signed messages are refused for `clock_skew`.
    #[command(after_help = "Example:\n  sts store restore monday.jsonl --config sts.toml")]
    Restore(Files),
}

#[derive(clap::Args)]
struct Files {
    /// The backup
    file: PathBuf,
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

struct Done {
    records: usize,
    report: String,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (Action::Backup(files) | Action::Restore(files)) = &args.action;
    let Files { file, config, json } = files;
    let (config, name) = (Config::load(config)?, file.display());
    let Done { records, report } = match args.action {
        Action::Backup(_) => backup(&config, file).with_context(|| format!("cannot back up to {name}"))?,
        Action::Restore(_) => restore(&config, file).with_context(|| format!("cannot restore {name}"))?,
    };
    if *json {
        output::json(&serde_json::json!({"records": records, "message": report}))?;
    } else {
        output::line(&output::escape(&report))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn backup(config: &Config, path: &Path) -> anyhow::Result<Done> {
    ensure!(path.symlink_metadata().is_err(), "it exists; name a new file");
    let store = store::open_existing(config)?.context("there is no store yet; check [store] url")?;
    let absolute = std::path::absolute(path)?;
    let directory = absolute.parent().unwrap_or(&absolute);
    // It has mode 600, and gets its name only once it is complete.
    let file = NamedTempFile::new_in(directory).context("its directory must exist and be writable")?;
    let mut writer = BufWriter::new(file.as_file());
    let rows = store.backup(&mut writer)?;
    writer.flush()?;
    drop(writer);
    file.as_file().sync_all()?;
    file.persist_noclobber(path).map_err(|refused| refused.error)?;
    File::open(directory)?.sync_all()?;
    Ok(Done { records: rows, report: format!("Wrote {rows} records to {}.", path.display()) })
}

fn restore(config: &Config, path: &Path) -> anyhow::Result<Done> {
    let mut file = BufReader::new(File::open(path)?);
    // A message that was accepted before now may be dated up to the skew ahead.
    let skew = config.server.clock_skew.as_ref().map_or(DEFAULT_SKEW, |skew| skew.get_ref().get());
    let latest = Utc::now() + skew;
    let rows = store::open(config)?.restore(&mut file, latest + MESSAGE_LIFETIME + skew)?;
    let latest = latest.format("%FT%TZ");
    Ok(Done {
        records: rows,
        report: format!(
            "Restored {rows} records. Earlier tokens are invalid, as are signed messages dated up to {latest}. \
             Identities are as they were at the backup: before you start a node, repeat every later disable, remove \
             and unlink, and every new password or TOTP secret."
        ),
    })
}
