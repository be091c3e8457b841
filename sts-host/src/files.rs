//! Reads the files that users name, however their editor saved them; every error names the file.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use secrecy::SecretString;
use sts_core::keys::Certificate;
use zeroize::Zeroizing;

/// Far above any key, token or configuration; stops a mistaken `/dev/zero` or disk image.
const MAX_FILE_BYTES: u64 = 64 << 20;

/// Reads a whole file.
pub fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    read_bounded(path).map_err(|error| {
        let has_backslash = path.to_string_lossy().contains('\\');
        let hint = if has_backslash { "; separate directories with / instead of \\" } else { "" };
        anyhow!("cannot read {}: {error}{hint}", path.display())
    })
}

/// Reads UTF-8 or UTF-16 text, with or without a byte-order mark.
pub fn read_text(path: &Path) -> anyhow::Result<String> {
    let bytes = Zeroizing::new(read(path)?);
    decode(&bytes).with_context(|| path.display().to_string())
}

/// Reads a password. The line break that editors add at the end is not part of it.
pub fn read_secret(path: &Path) -> anyhow::Result<SecretString> {
    let text = Zeroizing::new(read_text(path)?);
    let secret = text.trim_end_matches(['\r', '\n']);
    ensure!(
        !secret.contains(['\r', '\n']),
        "{} has several lines; it must hold only the password",
        path.display()
    );
    Ok(secret.into())
}

/// Reads one DER certificate or any number of PEM ones; the result is never empty.
pub fn certificates(path: &Path) -> anyhow::Result<Vec<Certificate>> {
    // A PEM file may hold the private key too.
    let bytes = Zeroizing::new(read(path)?);
    let certificates = Certificate::parse_all(&bytes).with_context(|| path.display().to_string())?;
    ensure!(!certificates.is_empty(), "{} holds no certificate", path.display());
    Ok(certificates)
}

/// Reads a certificate, or the first of a chain.
pub fn certificate(path: &Path) -> anyhow::Result<Certificate> {
    Certificate::parse(&Zeroizing::new(read(path)?)).with_context(|| path.display().to_string())
}

fn read_bounded(path: &Path) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    // Sized in advance, because growing would leave copies of a key in freed memory.
    let expected = file.metadata()?.len().min(MAX_FILE_BYTES);
    let mut bytes = Vec::with_capacity(expected as usize + 1);
    if file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20)));
    }
    Ok(bytes)
}

pub fn decode(bytes: &[u8]) -> anyhow::Result<String> {
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] => bail!("the file is UTF-32 or not text; save it as UTF-8"),
        [0xEF, 0xBB, 0xBF, text @ ..] => decode_utf8(text),
        [0xFF, 0xFE, text @ ..] | text @ [_, 0, ..] => decode_utf16(text, u16::from_le_bytes),
        [0xFE, 0xFF, text @ ..] | text @ [0, _, ..] => decode_utf16(text, u16::from_be_bytes),
        text => decode_utf8(text),
    }
}

fn decode_utf8(bytes: &[u8]) -> anyhow::Result<String> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let line = 1 + bytes.iter().take(error.valid_up_to()).filter(|&&byte| byte == b'\n').count();
        anyhow!(
            "line {line} is not UTF-8 (perhaps Windows-1252, which editors call ANSI); save the file as UTF-8"
        )
    })
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> anyhow::Result<String> {
    const DAMAGED: &str = "the file starts like UTF-16 but is not; save it as UTF-8";
    let (pairs, rest) = bytes.as_chunks();
    ensure!(rest.is_empty(), DAMAGED);
    let mut text = String::with_capacity(pairs.len() * 3);
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.ok().context(DAMAGED)?);
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use secrecy::ExposeSecret;

    use super::*;
    use crate::testing::Site;

    #[test]
    fn text_reads_alike_in_every_unicode_encoding() {
        for text in ["a = \"Größe\"", "\u{feff}a = \"Größe\""] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), "a = \"Größe\"");
            }
        }
    }

    #[test]
    fn other_encodings_are_refused_by_name() {
        assert!(decode(b"a\nGr\xf6\xdfe").unwrap_err().to_string().starts_with("line 2 is not UTF-8"));
        assert!(decode(b"\xff\xfe\0\0a\0\0\0").unwrap_err().to_string().contains("UTF-32"));
        assert!(decode(b"\xff\xfea\0b").unwrap_err().to_string().contains("UTF-16"));
    }

    #[test]
    fn a_secret_keeps_its_spaces_and_loses_its_line_break() {
        let site = Site::new();
        for saved in [" pass word ", " pass word \n", "\u{feff} pass word \r\n"] {
            assert_eq!(read_secret(&site.write("secret", saved)).unwrap().expose_secret(), " pass word ");
        }
        let error = read_secret(&site.write("secret", "hunter2\nmore\n")).unwrap_err().to_string();
        assert!(error.contains("several lines") && !error.contains("hunter2"), "{error}");
    }

    #[test]
    fn errors_name_the_file() {
        let site = Site::new();
        let missing = read(&site.path(r"keys\tls.pem")).unwrap_err().to_string();
        assert!(missing.contains(r"keys\tls.pem") && missing.contains("with / instead"), "{missing}");
        assert_eq!(certificates(&site.path("tls.pem")).unwrap().len(), 1);
        assert!(certificates(&site.path("tls.key")).unwrap_err().to_string().contains("tls.key"));
    }

    #[test]
    fn an_oversized_file_is_refused() {
        let site = Site::new();
        File::create(site.path("image")).unwrap().set_len(MAX_FILE_BYTES + 1).unwrap();
        assert!(read(&site.path("image")).unwrap_err().to_string().contains("larger than 64 MiB"));
    }
}
