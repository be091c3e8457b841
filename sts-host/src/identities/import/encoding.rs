//! Reads a spreadsheet's text export, in whichever encoding Excel chose.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use zeroize::Zeroizing;

/// Room for some millions of identities.
const MAX_BYTES: u64 = 1 << 30;
const REMEDY: &str = "in Excel, save it as \"CSV UTF-8\"";

pub struct Decoded {
    /// With plain line feeds.
    pub text: Zeroizing<String>,
    /// Present if the encoding is a guess.
    pub warning: Option<String>,
}

pub fn read(path: &Path) -> anyhow::Result<Decoded> {
    let name = path.display();
    let mut bytes = Zeroizing::new(Vec::new());
    let read = File::open(path).and_then(|file| {
        // Sized in advance, because growing would leave passwords in freed memory.
        bytes.reserve(file.metadata()?.len().min(MAX_BYTES) as usize + 1);
        file.take(MAX_BYTES + 1).read_to_end(&mut bytes)
    });
    let length = read.with_context(|| format!("cannot read {name}"))?;
    ensure!(length as u64 <= MAX_BYTES, "{name} is larger than 1 GiB; split it");
    let (encoding, mark) = detect(&bytes).with_context(|| name.to_string())?;
    let text =
        encoding.decode_without_bom_handling_and_without_replacement(bytes.get(mark..).unwrap_or_default());
    let text =
        text.with_context(|| format!("{name} starts like {} but is not; {REMEDY}", encoding.name()))?;
    let warning = (encoding == WINDOWS_1252).then(|| {
        format!("{name} is not Unicode and was read as Windows-1252; if letters come out wrong, {REMEDY}")
    });
    Ok(Decoded { text: with_line_feeds(&Zeroizing::new(text.into_owned())), warning })
}

/// The encoding, and the length of its byte-order mark.
fn detect(bytes: &[u8]) -> anyhow::Result<(&'static Encoding, usize)> {
    Ok(match (bytes, Encoding::for_bom(bytes)) {
        ([b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..], _) => bail!("this is a workbook; {REMEDY}"),
        ([0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] | [0x1F, 0x8B, ..], _) => {
            bail!("the file is UTF-32, compressed or not text; {REMEDY}")
        }
        (_, Some(marked)) => marked,
        ([_, 0, ..], _) => (UTF_16LE, 0),
        ([0, ..], _) => (UTF_16BE, 0),
        _ if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        _ => {
            check_windows_1252(bytes)?;
            (WINDOWS_1252, 0)
        }
    })
}

/// Any bytes decode as Windows-1252, so this looks for the signs of what else German users have.
fn check_windows_1252(bytes: &[u8]) -> anyhow::Result<()> {
    for (number, line) in (1..).zip(bytes.split(|&byte| byte == b'\n')) {
        for letters in line.windows(3) {
            match letters {
                [_, 0xC3, 0x84 | 0x96 | 0x9C | 0x9F | 0xA4 | 0xB6 | 0xBC] => {
                    bail!("line {number} is UTF-8, but other parts of the file are not; {REMEDY}")
                }
                // Where those code pages have small umlauts, this one has nothing that stands within a word.
                [b'A'..=b'Z' | b'a'..=b'z', 0x81 | 0x84 | 0x8A | 0x94 | 0x9F, b'a'..=b'z'] => {
                    bail!("line {number} is in an MS-DOS or Macintosh encoding; {REMEDY}")
                }
                _ => {}
            }
        }
    }
    Ok(())
}

pub fn with_line_feeds(text: &str) -> Zeroizing<String> {
    let mut result = Zeroizing::new(String::with_capacity(text.len()));
    let mut characters = text.trim_end_matches('\u{1a}').chars().peekable();
    while let Some(character) = characters.next() {
        if character == '\r' {
            characters.next_if_eq(&'\n');
        }
        result.push(if character == '\r' { '\n' } else { character });
    }
    result
}
