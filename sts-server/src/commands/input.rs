//! Reads what a command is given: its document, from a file or standard input, and PINs.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use secrecy::SecretString;
use sts_core::client::Token;
use sts_core::verify::{Assertion, inspect};
use sts_host::keys::PinPrompt;
use zeroize::Zeroizing;

use crate::output;

const MAX_BYTES: usize = 16 * 1024 * 1024;

/// `-` means standard input.
pub fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let limit = MAX_BYTES as u64 + 1;
    let mut bytes = Vec::new();
    let result = if path == Path::new("-") {
        io::stdin().take(limit).read_to_end(&mut bytes)
    } else {
        File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes))
    };
    result.with_context(|| format!("cannot read {}", name(path)))?;
    ensure!(bytes.len() <= MAX_BYTES, "{} is too large for a token, message or certificate", name(path));
    Ok(bytes)
}

/// What to call the input in a message.
pub fn name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
}

/// Reads the one assertion of a token or message, without checking it.
pub fn assertion(path: &Path) -> anyhow::Result<Assertion> {
    let seen = inspect(&read(path)?).with_context(|| name(path))?;
    match seen.assertions() {
        [assertion] => Ok(assertion.clone()),
        [] => bail!("{} holds no assertion, or only an encrypted one", name(path)),
        _ => bail!("{} holds several assertions; save the one that you mean by itself", name(path)),
    }
}

/// Reads a token to present or to ask about, with its proof key if it was saved with one.
pub fn token(path: &Path) -> anyhow::Result<Token> {
    Token::parse(&Zeroizing::new(read(path)?))
        .map_err(|error| anyhow!("{}: {}", name(path), output::escape(&error.to_string())))
}

/// `None` unless somebody is at a terminal.
pub fn pin_prompt() -> Option<PinPrompt> {
    io::stdin().is_terminal().then_some(ask_for_pin)
}

/// An empty answer declines, so that pressing Enter does not use up one of the card's tries.
fn ask_for_pin(token_label: &str) -> Option<SecretString> {
    let prompt = format!("PIN for the token \"{}\": ", output::escape(token_label));
    let pin = Zeroizing::new(rpassword::prompt_password(prompt).ok()?);
    (!pin.is_empty()).then(|| pin.as_str().into())
}
