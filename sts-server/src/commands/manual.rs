//! `sts manual` and `sts completions`: what is generated from the command line's definition.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::Cli;
use crate::output;

/// Write a man page for every command
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sts manual ~/.local/share/man/man1")]
pub struct ManualArgs {
    /// Where to write them; earlier pages of `sts` are replaced
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

/// Print the script that completes commands and options in a shell
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(sts completions bash)")]
pub struct CompletionsArgs {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run_manual(ManualArgs { directory }: ManualArgs) -> anyhow::Result<ExitCode> {
    fs::create_dir_all(&directory)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &directory))
        .with_context(|| format!("cannot write the man pages to {}", directory.display()))?;
    let first = output::shell_word(&directory.join("sts.1").to_string_lossy());
    output::line(&output::escape(&format!("Written. Start with: man -l {first}")))?;
    Ok(ExitCode::SUCCESS)
}

pub fn run_completions(args: CompletionsArgs) -> anyhow::Result<ExitCode> {
    // The generator panics if it cannot write, as to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "sts", &mut script);
    output::line(String::from_utf8_lossy(&script).trim_end())?;
    Ok(ExitCode::SUCCESS)
}
