//! The `sts` command: a WS-Trust security token service, its client and its tools.

mod back_channel;
mod brief;
mod cli;
mod commands;
mod config;
mod cores;
mod describe;
mod files;
mod http;
mod https_client;
mod identities;
mod identity_card;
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
mod tls_screen;
mod trial;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let code = cli::Cli::parse().run().unwrap_or_else(|error| {
        output::error(&error);
        ExitCode::FAILURE
    });
    if sts_hsm::has_threads() {
        // A call is stuck in a PKCS#11 module, whose exit handlers could wait for it or crash.
        let _ = std::io::Write::flush(&mut std::io::stdout());
        let status = (0..=u8::MAX).find(|status| ExitCode::from(*status) == code);
        signal_hook::low_level::exit(status.map_or(1, i32::from));
    }
    code
}
