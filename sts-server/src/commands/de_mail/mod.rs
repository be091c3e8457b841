//! `sts de-mail`: wraps a verified identity card in the message that carries it.

mod message;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, anyhow};
use chrono::Utc;
use serde_json::json;
use sts_core::client::Token;
use sts_core::verify::{VerifiedAssertion, Verifier};
use sts_host::files;
use tempfile::NamedTempFile;

use self::message::Message;
use super::input;
use crate::output::{self, Table};

const EXAMPLES: &str = "\
Examples:
  Wrap a card that `sts request issue --card AgeOver18 --out card.xml` has saved:
    sts de-mail wrap card.xml --certificate idp.pem --out card.eml

Nothing is sent.";

/// Work with De-Mail identity cards
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Verify a card's signature, and write the message that confirms the identity
    #[command(after_help = EXAMPLES)]
    Wrap(Wrap),
}

#[derive(clap::Args)]
struct Wrap {
    /// The card: bare, or in a reply; - for standard input
    card: PathBuf,
    /// The signer's own certificate (PEM or DER), not its CA's; repeat to accept several
    #[arg(long, value_name = "PEM", required = true)]
    certificate: Vec<PathBuf>,
    /// The new .eml file [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long, requires = "out")]
    json: bool,
}

pub fn run(Args { command: Command::Wrap(args) }: Args) -> anyhow::Result<ExitCode> {
    let (name, now) = (input::name(&args.card), Utc::now());
    let (token, assertion) = read_verified(&args)?;
    let message =
        Message::about(&assertion).with_context(|| format!("{name} is no De-Mail identity card"))?;
    if let Some(end) = assertion.not_on_or_after().filter(|end| *end <= now) {
        output::note(&format!("The card ended at {}, so its recipient may refuse it.", output::time(end)));
    }
    let bytes = message.write(token.xml(), now)?;
    match &args.out {
        Some(path) => {
            save(&bytes, path)?;
            report(&message, path, args.json)?;
        }
        None => io::stdout().write_all(&bytes).context("cannot write to standard output")?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Verifies the card once it is cut out, since that is the text which the recipient gets.
fn read_verified(args: &Wrap) -> anyhow::Result<(Token, VerifiedAssertion)> {
    let name = input::name(&args.card);
    let signers = args.certificate.iter().map(|path| files::certificate(path));
    let verifier = Verifier::new(signers.collect::<anyhow::Result<Vec<_>>>()?).signature_only();
    let token = Token::parse(&input::read(&args.card)?).with_context(|| name.clone())?;
    token.assertion().with_context(|| format!("{name} is encrypted, so only its recipient can read it"))?;
    let assertion = verifier
        .verify(token.xml().as_bytes(), Utc::now())
        .map_err(|error| anyhow!("{name}: the {} check failed: {error}", error.check()))?;
    Ok((token, assertion))
}

/// The file appears whole, and readable by its owner only.
fn save(message: &[u8], path: &Path) -> anyhow::Result<()> {
    let write = || -> io::Result<()> {
        let path = std::path::absolute(path)?;
        // Only the kind of error is kept, since the rest names the temporary file.
        let mut file = NamedTempFile::new_in(path.parent().unwrap_or(&path)).map_err(|error| error.kind())?;
        file.write_all(message)?;
        file.persist_noclobber(path)?;
        Ok(())
    };
    write().map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => anyhow!("{} exists; name a new file", path.display()),
        _ => anyhow!("cannot write {}: {error}", path.display()),
    })
}

fn report(
    Message { from, to, cc, card, .. }: &Message<'_>,
    path: &Path,
    as_json: bool,
) -> anyhow::Result<()> {
    let file = path.display().to_string();
    if as_json {
        return output::json(&json!({ "file": file, "card": card.kind, "from": from, "to": to, "cc": cc }));
    }
    let mut table = Table::default();
    for (label, value) in [("Card", card.kind), ("From", from), ("To", to), ("Cc", cc)] {
        table.row(label, value);
    }
    table.print(&format!("Saved {file}"))
}
