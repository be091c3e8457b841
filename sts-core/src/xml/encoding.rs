//! Turns bytes into text: UTF-8 with or without a byte order mark, and UTF-16.

use std::borrow::Cow;

use super::XmlError;

/// Decodes a document, or any other text file. Other encodings are refused by name.
///
/// Line ends are normalised here (XML 1.0 §2.11), because `roxmltree` misses a CR beside a reference.
pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, XmlError> {
    let text = decode_characters(bytes)?;
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text })
}

fn decode_characters(bytes: &[u8]) -> Result<Cow<'_, str>, XmlError> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] | [b'<', 0, 0, 0, ..] | [0, 0, 0, b'<', ..] => {
            return Err(XmlError::Encoding("UTF-32".into()));
        }
        [0x4C, 0x6F, 0xA7, 0x94, ..] => return Err(XmlError::Encoding("EBCDIC".into())),
        [0xFF, 0xFE, rest @ ..] | rest @ [1..=0x7F, 0, ..] => utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] | rest @ [0, 1..=0x7F, ..] => utf16(rest, u16::from_be_bytes)?,
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => {
            check_declaration(rest)?;
            return str::from_utf8(rest).map(Cow::Borrowed).map_err(|_| XmlError::Undecodable("UTF-8"));
        }
    };
    check_declaration(text.as_bytes())?;
    Ok(Cow::Owned(text))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, XmlError> {
    let (pairs, odd) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.ok().filter(|_| odd.is_empty()).ok_or(XmlError::Undecodable("UTF-16"))
}

/// The bytes decide between UTF-8 and UTF-16: editors convert a file and leave its declaration alone.
fn check_declaration(bytes: &[u8]) -> Result<(), XmlError> {
    let Some(rest) = bytes.strip_prefix(b"<?xml") else { return Ok(()) };
    let declaration = String::from_utf8_lossy(rest.split(|&byte| byte == b'>').next().unwrap_or_default());
    let name = declaration.split_once("encoding").and_then(|(_, value)| value.split(['"', '\'']).nth(1));
    name.map_or(Ok(()), check_encoding_name)
}

pub(crate) fn check_encoding_name(name: &str) -> Result<(), XmlError> {
    let supported = ["UTF-8", "UTF8", "UTF-16", "UTF-16LE", "UTF-16BE"];
    if supported.iter().any(|known| known.eq_ignore_ascii_case(name)) {
        return Ok(());
    }
    Err(XmlError::Encoding(name.chars().take(40).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf8_and_utf16_read_alike() {
        let text = "<a>Gößnitz 𝄞</a>";
        let marked = format!("\u{FEFF}{text}");
        for source in [text, &marked] {
            assert_eq!(decode(source.as_bytes()).unwrap(), text);
            for unit in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<u8> = source.encode_utf16().flat_map(unit).collect();
                assert_eq!(decode(&bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn other_encodings_are_refused_by_name() {
        let latin = b"<?xml version='1.0' encoding = 'ISO-8859-1'?><a>\xF6</a>";
        assert_eq!(decode(latin), Err(XmlError::Encoding("ISO-8859-1".into())));
        assert_eq!(decode(b"\xFF\xFE\0\0<\0\0\0"), Err(XmlError::Encoding("UTF-32".into())));
        assert_eq!(decode(b"<a>\xF6</a>"), Err(XmlError::Undecodable("UTF-8")));
        assert_eq!(decode(b"\xFF\xFE<\0a"), Err(XmlError::Undecodable("UTF-16")));
    }
}
