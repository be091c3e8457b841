//! Reads the document that a command works on, from a file or from standard input.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use sts_core::verify::{Assertion, inspect};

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
