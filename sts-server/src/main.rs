//! The `sts` command: a WS-Trust security token service, its client and its tools.

mod cli;
mod commands;
mod http;
mod observe;
mod output;
#[cfg(test)]
mod testing;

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
