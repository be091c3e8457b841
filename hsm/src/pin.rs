//! Reads a PIN from where the URI says, refusing what would only waste one of the token's tries.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use secrecy::SecretString;
use zeroize::Zeroizing;

use crate::Error;

const MAX_FILE_BYTES: usize = 1024;

#[derive(Clone)]
pub(crate) enum PinSource {
    File(PathBuf),
    Environment(String),
    Value(SecretString),
}

impl PinSource {
    pub(crate) fn read(&self) -> Result<SecretString, Error> {
        match self {
            Self::File(path) => {
                read_file(path).map_err(|problem| Error::unusable(format!("the PIN file {path:?} {problem}")))
            }
            Self::Environment(name) => read_variable(name)
                .map_err(|problem| Error::unusable(format!("the PIN variable {name:?} {problem}"))),
            Self::Value(pin) => Ok(pin.clone()),
        }
    }
}

fn read_variable(name: &str) -> Result<SecretString, String> {
    // `VarError` would quote the value.
    let value = std::env::var(name).map_err(|_| "is not set, or is not UTF-8; set it to the PIN")?;
    single_line(&Zeroizing::new(value))
}

fn read_file(path: &Path) -> Result<SecretString, String> {
    // Buffers are sized at once, because growing would leave copies of the PIN behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MAX_FILE_BYTES));
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}"))?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err("is too large; it must hold only the PIN".into());
    }
    let text = match bytes.as_slice() {
        [0xFF, 0xFE, rest @ ..] => decode_utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => decode_utf16(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => str::from_utf8(rest).ok().map(|text| text.to_owned().into()),
    };
    single_line(&text.filter(|text| !text.contains('\0')).ok_or("has an unknown encoding; save it as UTF-8")?)
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Zeroizing<String>> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    let mut text = Zeroizing::new(String::with_capacity(2 * bytes.len()));
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.ok()?);
    }
    Some(text)
}

fn single_line(text: &str) -> Result<SecretString, String> {
    let pin = text.trim_end_matches(['\r', '\n']);
    if pin.is_empty() {
        Err("is empty; put the PIN into it".into())
    } else if pin.contains(char::is_control) {
        Err("holds several lines or a control character; it must hold only the PIN".into())
    } else if pin.trim() != pin {
        // Windows' `echo 123456 > pin.txt` does this. Guessing either way could cost a try.
        Err("has a space before or after the PIN; remove it".into())
    } else {
        Ok(pin.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use secrecy::ExposeSecret;

    fn read(content: &[u8]) -> Result<SecretString, Error> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        PinSource::File(file.path().into()).read()
    }

    #[test]
    fn files_from_any_editor_give_the_same_pin() {
        let utf16 = |bytes: fn(u16) -> [u8; 2]| "\u{FEFF}98 ü6\r\n".encode_utf16().flat_map(bytes).collect();
        let utf8 = ["98 ü6", "98 ü6\n", "98 ü6\r\n\r\n", "\u{FEFF}98 ü6\r\n"].map(Vec::from);
        for content in utf8.into_iter().chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]) {
            assert_eq!(read(&content).unwrap().expose_secret(), "98 ü6");
        }
    }

    #[test]
    fn a_doubtful_file_is_refused_by_cause_without_its_content() {
        for (content, cause) in [
            (&b"\n"[..], "is empty"),
            (b"987654 \r\n", "a space"),
            (b"987654\n987654\n", "several lines"),
            (b"987654\xFC", "encoding"),
            (b"9\08\0", "encoding"),
            (b"\xFF\xFE9\08", "encoding"),
            (&b"987654".repeat(200), "too large"),
        ] {
            let message = read(content).unwrap_err().to_string();
            assert!(message.contains("PIN") && message.contains(cause), "{message}");
            assert!(!message.contains("987654"));
        }
    }

    #[test]
    fn a_missing_file_or_variable_is_named() {
        let file = PinSource::File("/nonexistent/pin".into()).read().unwrap_err();
        assert!(file.to_string().contains("PIN file \"/nonexistent/pin\" cannot be read"));
        let variable = PinSource::Environment("STS_UNSET_PIN".into()).read().unwrap_err();
        assert!(variable.to_string().contains("\"STS_UNSET_PIN\" is not set"));
    }
}
