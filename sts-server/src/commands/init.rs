//! `sts init`: writes a configuration and test keys to start from.

use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::json;

use crate::commands::trial::{self, Commands};
use crate::output::{self, Table};

const EXAMPLES: &str = "\
Examples:
  sts init practice
  sts check --config practice/sts.toml
  sts serve --config practice/sts.toml

To go live, replace the test certificates in sts.toml with your own, and the
card's key with a URI from `sts keys list`.";

/// Write a commented configuration, a test CA and test keys; overwrites nothing
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Where to write; created if it is missing
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let files = trial::create(&args.directory, trial::Scope::WithDomain)?;
    if args.json {
        let names: Vec<_> = files.iter().map(|file| file.name).collect();
        output::json(&json!({ "directory": args.directory.to_string_lossy(), "files": names }))?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut table = Table::default();
    for file in &files {
        table.row(file.name, file.purpose);
    }
    table.print(&format!("Wrote a trial set-up to {}", args.directory.display()))?;

    let (commands, enter) = (Commands::new(), Commands::enter(&args.directory)?);
    output::line(&format!("\nServe it:\n  {enter}\n  {} serve --config {}", commands.sts, trial::CONFIG))?;
    let (issue, verify) = (commands.issue(&trial::endpoint(trial::PORT)), commands.verify());
    output::line(&format!("\nThen, in another terminal:\n  {enter}\n  {issue}\n  {verify}"))?;
    let [import, sign_in] = commands.sign_in(trial::PORT);
    output::line(&format!("\nOr as a user of the domain:\n  {import}\n  {sign_in}"))?;
    Ok(ExitCode::SUCCESS)
}
