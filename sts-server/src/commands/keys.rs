//! `sts keys`: shows what a PKCS#11 module holds, with URIs for the configuration.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use secrecy::SecretString;
use serde_json::{Value, json};
use sts_core::keys::Certificate;
use sts_host::files;
use sts_hsm::{KeyInfo, TokenInfo};

use crate::commands::describe;
use crate::output::{self, Table};

const EXAMPLES: &str = "\
Examples:
  What every token shows without a PIN:
    sts keys list --module /usr/lib/softhsm/libsofthsm2.so
  With the private keys of one token, asking for its PIN:
    sts keys list --module /usr/lib/softhsm/libsofthsm2.so --token smcb

Paste a URI into sts.toml as a card's `key`. Append &pin-source=file:pin.txt
unless you want to type the PIN at every start.";

/// Find keys on smart cards and HSMs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show a PKCS#11 module's tokens and keys, with URIs ready to paste
    #[command(after_help = EXAMPLES)]
    List(List),
}

#[derive(clap::Args)]
struct List {
    /// The vendor's PKCS#11 library
    #[arg(long, value_name = "PATH")]
    module: PathBuf,
    /// Log in to this token, with one try of its PIN, to see its private keys
    #[arg(long, value_name = "LABEL")]
    token: Option<String>,
    /// The token's PIN [default: ask]
    #[arg(long, value_name = "FILE", requires = "token")]
    pin_file: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Args { action: Action::List(args) }: Args) -> anyhow::Result<ExitCode> {
    let pin = args.token.as_deref().map(|label| args.pin(label)).transpose()?;
    let tokens = sts_hsm::list(&args.module, args.token.as_deref().zip(pin.as_ref()))?;
    if args.json {
        output::json(&json!({ "tokens": tokens.iter().map(token_json).collect::<Value>() }))?;
    } else if tokens.is_empty() {
        output::line("The module has no initialised token. Is the card in, and may this user reach it?")?;
    } else {
        tokens.iter().try_for_each(print_token)?;
        if pin.is_none() {
            output::line("\nTokens may hide keys until you log in with --token LABEL.")?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

impl List {
    fn pin(&self, label: &str) -> anyhow::Result<SecretString> {
        match &self.pin_file {
            Some(path) => files::read_secret(path),
            None => rpassword::prompt_password(format!("PIN of the token {label:?}: "))
                .map(SecretString::from)
                .context("cannot ask for the PIN; use --pin-file"),
        }
    }
}

fn print_token(token: &TokenInfo) -> anyhow::Result<()> {
    let mut table = Table::default();
    table.row("Model", format!("{} ({})", token.model(), token.manufacturer()));
    table.row("Serial number", token.serial());
    table.row("PIN", token.pin_state());
    table.print(&format!("Token \"{}\"", token.label()))?;
    for key in token.keys() {
        let mut table = Table::default();
        table.rows("Type", key.key_type());
        if let Some(certificate) = certificate(key) {
            table.row("Certificate", certificate.subject());
            table.row("Not after", output::time(certificate.not_after()));
            table.rows("Telematik-ID", certificate.telematik_id());
        }
        table.row("URI", key.uri());
        table.print(&format!("Key \"{}\" on \"{}\"", key.label(), token.label()))?;
    }
    Ok(())
}

fn token_json(token: &TokenInfo) -> Value {
    let keys = token.keys().iter().map(|key| {
        json!({
            "label": key.label(),
            "id": key.id().iter().map(|byte| format!("{byte:02x}")).collect::<String>(),
            "type": key.key_type(),
            "uri": key.uri().to_string(),
            "certificate": certificate(key).as_ref().map(describe::certificate_json),
        })
    });
    json!({
        "label": token.label(),
        "manufacturer": token.manufacturer(),
        "model": token.model(),
        "serial_number": token.serial(),
        "pin": token.pin_state().to_string(),
        "keys": keys.collect::<Value>(),
    })
}

/// An unreadable certificate must not hide its key from the list.
fn certificate(key: &KeyInfo) -> Option<Certificate> {
    Certificate::from_der(key.certificate_der()?).ok()
}
