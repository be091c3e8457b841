//! Prints a service's answer and saves its tokens. A proof key goes into a file and nowhere else.

use std::fs::OpenOptions;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, bail};
use serde_json::{Value, json};
use sts_core::client::{Answer, Token};
use tempfile::NamedTempFile;

use crate::commands::describe;
use crate::commands::soap_client::Fault;
use crate::output;
use crate::output::Table;

pub const UNKNOWN: &str = "the service's answer is of an unknown kind; --verbose shows it";

/// `out` has one path for each token, or none.
pub fn answer(answer: &Answer, out: &[PathBuf], as_json: bool) -> anyhow::Result<ExitCode> {
    let (text, value, status) = match answer {
        Answer::Token(token) => return deliver(&[token], out, as_json),
        Answer::Batch(answers) => {
            let tokens = answers.iter().map(|answer| match answer {
                Answer::Token(token) => Some(token),
                _ => None,
            });
            return deliver(&tokens.collect::<Option<Vec<_>>>().context(UNKNOWN)?, out, as_json);
        }
        Answer::Valid => ("Valid".to_owned(), json!({ "valid": true }), ExitCode::SUCCESS),
        Answer::Invalid { reason } => {
            (format!("Invalid: {reason}"), json!({ "valid": false, "reason": reason }), ExitCode::FAILURE)
        }
        Answer::Cancelled => ("Cancelled".to_owned(), json!({ "cancelled": true }), ExitCode::SUCCESS),
        _ => bail!(UNKNOWN),
    };
    if as_json { output::json(&value) } else { output::line(&output::escape(&text)) }.map(|()| status)
}

/// With `as_json`, a fault is a result; anything else stays an error. A chain's error names its hop.
pub fn refusal(error: anyhow::Error, as_json: bool, is_chain: bool) -> anyhow::Result<ExitCode> {
    let Some(Fault { code, reason, .. }) = error.downcast_ref().filter(|_| as_json) else {
        return Err(error);
    };
    let mut fault = json!({ "fault": code, "reason": reason });
    if is_chain {
        fault = describe::merged(fault, json!({ "hop": error.to_string() }));
    }
    output::json(&fault).map(|()| ExitCode::FAILURE)
}

fn deliver(tokens: &[&Token], out: &[PathBuf], as_json: bool) -> anyhow::Result<ExitCode> {
    for (token, path) in tokens.iter().zip(out) {
        save(token, path)?;
    }
    if out.is_empty() && tokens.iter().any(|token| token.proof_key().is_some()) {
        output::note("The proof key is not printed; to use the token, save it with --out.");
    }
    match tokens {
        [token] if as_json => output::json(&token_json(token))?,
        _ if as_json => {
            output::json(&json!({ "tokens": tokens.iter().copied().map(token_json).collect::<Value>() }))?
        }
        _ => tokens.iter().enumerate().try_for_each(|(index, token)| print(token, out.get(index)))?,
    }
    Ok(ExitCode::SUCCESS)
}

fn token_json(token: &Token) -> Value {
    let members = token.assertion().map_or_else(|| json!({ "id": token.id() }), describe::assertion_json);
    describe::merged(members, json!({ "encrypted": token.assertion().is_none(), "token": token.xml() }))
}

fn print(token: &Token, saved_as: Option<&PathBuf>) -> anyhow::Result<()> {
    match saved_as {
        Some(path) => summary(token).print(&format!("Saved {}", path.display())),
        None if io::stdout().is_terminal() => output::line(&output::escape_document(token.xml())),
        // A pipe or file must get the very bytes that were signed.
        None => output::line(token.xml()),
    }
}

fn summary(token: &Token) -> Table {
    token.assertion().map(describe::assertion_table).unwrap_or_else(|| {
        let mut table = Table::default();
        table.row("ID", token.id());
        table.row("Content", "encrypted for the service");
        table
    })
}

/// Saves a token readable by its owner only. An earlier file stays whole until the new one is complete.
pub fn save(token: &Token, path: &Path) -> anyhow::Result<()> {
    let write = || -> io::Result<()> {
        if path.metadata().is_ok_and(|target| !target.is_file()) {
            // A device or pipe is written to, never replaced.
            let mut device = OpenOptions::new().write(true).open(path)?;
            if device.is_terminal() {
                return Err(io::Error::other("it is a terminal; name a file"));
            }
            return device.write_all(token.saved().as_bytes());
        }
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        // Only the kind of error is kept, since the rest names the temporary file.
        let mut file = NamedTempFile::new_in(path.parent().unwrap_or(&path)).map_err(|error| error.kind())?;
        file.write_all(token.saved().as_bytes())?;
        file.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
