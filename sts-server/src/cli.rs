//! The command line: which commands exist, and where each one is implemented.

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::{commands, output};

/// The exit status after which a supervisor must not start the server again.
const PIN_REFUSED: u8 = 3;

/// A WS-Trust security token service: issues, validates, renews and cancels SAML assertions.
#[derive(Parser)]
#[command(name = "sts", version, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(commands::demo::Args),
    Init(commands::init::Args),
    Serve(commands::serve::Args),
    Check(commands::check::Args),
    Identity(commands::identity::Args),
    Store(commands::store::Args),
    Peer(commands::partner::PeerArgs),
    Service(commands::partner::ServiceArgs),
    Mapping(commands::mapping::Args),
    Keys(commands::keys::Args),
    Request(Box<commands::request::Args>),
    Bench(Box<commands::bench::Args>),
    Verify(commands::verify::Args),
    Inspect(commands::inspect::Args),
    DeMail(commands::de_mail::Args),
    Manual(commands::manual::ManualArgs),
    Completions(commands::manual::CompletionsArgs),
}

impl Cli {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self.command {
            Command::Demo(args) => commands::demo::run(args),
            Command::Init(args) => commands::init::run(args),
            Command::Serve(args) => commands::serve::run(args).or_else(mark_refused_pin),
            Command::Check(args) => commands::check::run(args),
            Command::Identity(args) => commands::identity::run(args),
            Command::Store(args) => commands::store::run(args),
            Command::Peer(args) => commands::partner::run_peer(args),
            Command::Service(args) => commands::partner::run_service(args),
            Command::Mapping(args) => commands::mapping::run(args),
            Command::Keys(args) => commands::keys::run(args),
            Command::Request(args) => commands::request::run(*args),
            Command::Bench(args) => commands::bench::run(*args),
            Command::Verify(args) => commands::verify::run(args),
            Command::Inspect(args) => commands::inspect::run(args),
            Command::DeMail(args) => commands::de_mail::run(args),
            Command::Manual(args) => commands::manual::run_manual(args),
            Command::Completions(args) => commands::manual::run_completions(args),
        }
    }
}

fn mark_refused_pin(error: anyhow::Error) -> anyhow::Result<ExitCode> {
    if !sts_hsm::has_refused_pin() {
        return Err(error);
    }
    output::error(&error);
    Ok(PIN_REFUSED.into())
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn every_command_is_well_formed_and_described() {
        Cli::command().debug_assert();
        for command in Cli::command().get_subcommands() {
            assert!(command.get_about().is_some(), "{command} has no description");
        }
    }

    #[test]
    fn a_usage_error_exits_with_2() {
        assert!(Cli::try_parse_from(["sts", "serve", "--config", "sts.toml"]).is_ok());
        assert_eq!(Cli::try_parse_from(["sts", "serve"]).err().unwrap().exit_code(), 2);
    }
}
