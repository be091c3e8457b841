//! `sts request`: the client, which asks a WS-Trust service to issue, validate, renew or cancel.

mod chain;
mod connection;
mod credential;
mod hop;
mod issue;
mod message;
mod protection;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::ensure;
use sts_core::client::{Call, Token};

pub use self::connection::Connection;
pub use self::issue::RequestedToken;
use self::issue::{Issue, NewToken};
use self::message::Message;
pub use self::report::save;
use super::input;

const EXAMPLES: &str = "\
Examples, in a directory written by `sts init`:
  Get a token, known by a TLS certificate:
    sts request issue --audience urn:example:service --out token.xml \\
      --url https://localhost:8443/sts/Transport \\
      --ca ca.pem --tls-certificate client.pem --tls-key client.key
  Renew it in place, known by a password, and watch the messages:
    sts request renew token.xml --out token.xml --verbose \\
      --url https://localhost:8443/sts/Transport \\
      --ca ca.pem --basic-user laboratory --password-file password.txt
  Get a token as a user of the domain:
    sts request issue --audience urn:example:service --out token.xml \\
      --url https://localhost:8443/sts/trust \\
      --ca ca.pem --user test-user --password-file user.password
  The same by S.A.F.E., signed and encrypted:
    sts request issue --audience urn:example:service --out token.xml \\
      --url https://localhost:8443/sts/safe --ca ca.pem \\
      --key user.key --certificate user.pem --encrypt-for idp-enc.pem --trust idp.pem
  Get a token for a service of another domain, by way of your own:
    sts request issue --audience urn:example:service --out token.xml \\
      --via https://a.example --via https://b.example --user test-user

Exit status: 0 done or valid, 1 a fault, an invalid token or any other failure.";

/// Ask a WS-Trust service to issue, validate, renew or cancel a token, or use one
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    #[command(flatten)]
    Trust(Box<Operation>),
    /// Send one element to a service that takes a token, and print the element of its reply
    #[command(after_help = message::EXAMPLE)]
    Send(Box<Message>),
}

#[derive(clap::Subcommand)]
enum Operation {
    /// Get a new token
    #[command(after_help = EXAMPLES)]
    Issue(Box<Issue>),
    /// Ask the issuer whether a token is still good
    #[command(after_help = EXAMPLES)]
    Validate(Target),
    /// Exchange a token for one with a new lifetime
    #[command(after_help = EXAMPLES)]
    Renew(Renew),
    /// End a token, together with all earlier and later renewals of it
    #[command(after_help = EXAMPLES)]
    Cancel(Target),
}

#[derive(clap::Args)]
struct Renew {
    #[command(flatten)]
    new_token: NewToken,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
struct Target {
    /// The token, or a reply that holds it; - for standard input
    token_file: PathBuf,
    /// The service's endpoint, such as https://localhost:8443/sts/Transport
    #[arg(long)]
    url: String,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    match args.command {
        Command::Trust(operation) => ask(&operation),
        Command::Send(message) => message.send(),
    }
}

fn ask(operation: &Operation) -> anyhow::Result<ExitCode> {
    let (mut calls, connection, new_token) = match operation {
        Operation::Issue(issue) => (issue.requested.calls()?, &issue.connection, Some(&issue.new_token)),
        Operation::Validate(target) => (target.calls(Call::validate)?, &target.connection, None),
        Operation::Renew(Renew { new_token, target }) => {
            (target.calls(Call::renew)?, &target.connection, Some(new_token))
        }
        Operation::Cancel(target) => (target.calls(Call::cancel)?, &target.connection, None),
    };
    let lifetime = new_token.and_then(|token| token.lifetime);
    if let Some(lifetime) = lifetime {
        calls = calls.into_iter().map(|call| call.lifetime(lifetime)).collect();
    }
    let out = new_token.map_or(&[][..], |token| &token.out);
    ensure!(
        out.is_empty() || out.len() == calls.len(),
        "give one --out for each token, in the order of --audience"
    );
    ensure!(
        out.iter().collect::<std::collections::BTreeSet<_>>().len() == out.len(),
        "two tokens cannot share one --out file"
    );
    let answer = match operation {
        Operation::Issue(issue) => match &issue.url {
            Some(url) => connection.open(url)?.call_all(&calls),
            None => chain::walk(connection, &issue.via, &calls, lifetime),
        },
        Operation::Validate(target) | Operation::Cancel(target) | Operation::Renew(Renew { target, .. }) => {
            connection.open(&target.url)?.call_all(&calls)
        }
    };
    match answer {
        Ok(answer) => report::answer(&answer, out, connection.json),
        Err(error) => {
            let is_chain = matches!(operation, Operation::Issue(issue) if issue.url.is_none());
            report::refusal(error, connection.json, is_chain)
        }
    }
}

impl Target {
    fn calls(&self, operation: fn(&Token) -> Call) -> anyhow::Result<Vec<Call>> {
        Ok(vec![operation(&input::token(&self.token_file)?)])
    }
}
