//! Finds the PEM blocks in a file, however an editor saved it.

use zeroize::Zeroizing;

use crate::xml;

/// The file as tidy PEM, or `None` if it holds none and so is binary.
pub(super) fn tidy(bytes: &[u8]) -> Option<Zeroizing<String>> {
    // Text around the blocks may be in a legacy code page, and carries nothing that we need.
    let text = xml::decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes));
    let text = Zeroizing::new(text.into_owned());
    let mut tidy = Zeroizing::new(String::with_capacity(text.len() + 64));
    let mut after_header = false;
    // Concatenated files bring their byte order marks along.
    for line in text.split(['\r', '\n', '\u{FEFF}']).map(str::trim).filter(|line| !line.is_empty()) {
        if after_header {
            tidy.push('\n');
        }
        after_header = line.starts_with("DEK-Info:");
        match line.split_once("----------") {
            Some((end, begin)) => tidy.extend([end, "-----\n-----", begin, "\n"]),
            None => tidy.extend([line, "\n"]),
        }
    }
    tidy.contains("-----BEGIN ").then_some(tidy)
}
