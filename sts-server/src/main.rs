//! The `sts` command: a WS-Trust security token service, its client and its tools.

mod cli;
mod commands;
mod config;
mod cores;
mod describe;
mod files;
mod http;
mod https_client;
mod identities;
mod keys;
mod ldap;
mod log;
mod mapping;
mod metrics;
mod output;
mod reload;
mod revocation;
mod setup;
mod soap_client;
mod store;
#[cfg(test)]
mod testing;
mod trial;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    cli::Cli::parse().run().unwrap_or_else(|error| {
        output::error(&error);
        ExitCode::FAILURE
    })
}
