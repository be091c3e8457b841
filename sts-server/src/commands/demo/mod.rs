//! `sts demo`: chooses a scenario.

mod browser;
mod common;
mod federation;
mod tbauth;
mod visitor;

use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  sts demo               keeps serving, so that you can try the commands it prints
  sts demo --once        stops after the first token
  sts demo federation    takes a user of one domain to a service of another
  sts demo browser       serves a sample service to sign in to with your browser

Everything is written to ./sts-demo or ./sts-demo-SCENARIO and used again by
the next run. The trial card's key is in a SoftHSM token there if SoftHSM is
installed, else in a file. A server listens on 127.0.0.1:8443, or on a free port
if that one is taken.";

/// Try it: set up a trial card, serve it, and get a token over HTTPS
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to show
    #[arg(value_enum, default_value = "tbauth")]
    scenario: Scenario,
    #[command(flatten)]
    options: common::Options,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Scenario {
    /// A practice's card signs a token
    Tbauth,
    /// The six messages between two trust domains and a service
    Federation,
    /// Sign-in with a browser, by WS-Federation and by SAML
    Browser,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.scenario {
        Scenario::Tbauth => tbauth::run(&args.options),
        Scenario::Federation => federation::run(&args.options),
        Scenario::Browser => browser::run(&args.options),
    }
}
