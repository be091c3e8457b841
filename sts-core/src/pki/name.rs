//! Distinguished names: their attributes, and their RFC 4514 form.

mod parse;

use std::fmt::{self, Write};

use der::asn1::{Any, ObjectIdentifier};
use der::{Encode, Tag, Tagged};

const fn oid(dotted: &str) -> ObjectIdentifier {
    ObjectIdentifier::new_unwrap(dotted)
}

pub(crate) const COMMON_NAME: ObjectIdentifier = oid("2.5.4.3");
pub(crate) const SURNAME: ObjectIdentifier = oid("2.5.4.4");
pub(crate) const COUNTRY: ObjectIdentifier = oid("2.5.4.6");
pub(crate) const LOCALITY: ObjectIdentifier = oid("2.5.4.7");
pub(crate) const STATE: ObjectIdentifier = oid("2.5.4.8");
pub(crate) const STREET: ObjectIdentifier = oid("2.5.4.9");
pub(crate) const POSTAL_CODE: ObjectIdentifier = oid("2.5.4.17");
pub(crate) const GIVEN_NAME: ObjectIdentifier = oid("2.5.4.42");

/// The keywords that every reader of RFC 4514 knows (§3). Java's `X500Principal` refuses most others.
const KEYWORDS: &[(&str, ObjectIdentifier)] = &[
    ("CN", COMMON_NAME),
    ("L", LOCALITY),
    ("ST", STATE),
    ("O", oid("2.5.4.10")),
    ("OU", oid("2.5.4.11")),
    ("C", COUNTRY),
    ("STREET", STREET),
    ("DC", oid("0.9.2342.19200300.100.1.25")),
    ("UID", oid("0.9.2342.19200300.100.1.1")),
];

/// A name's relative names in certificate order, each a set of attributes.
#[derive(Clone, Debug)]
pub(crate) struct Name(Vec<Vec<(ObjectIdentifier, Any)>>);

impl Name {
    pub fn new(name: &x509_cert::name::Name) -> Self {
        Self(
            name.iter_rdn()
                .map(|rdn| rdn.iter().map(|part| (part.oid, part.value.clone())).collect())
                .collect(),
        )
    }

    pub fn values(&self, attribute: ObjectIdentifier) -> impl Iterator<Item = String> {
        self.0.iter().flatten().filter(move |part| part.0 == attribute).filter_map(|part| text(&part.1))
    }
}

fn text(value: &Any) -> Option<String> {
    let bytes = value.value();
    match value.tag() {
        Tag::Utf8String | Tag::PrintableString | Tag::Ia5String | Tag::VisibleString | Tag::NumericString => {
            String::from_utf8(bytes.to_vec()).ok()
        }
        // Issuers fill a TeletexString with Latin-1.
        Tag::TeletexString => Some(bytes.iter().copied().map(char::from).collect()),
        Tag::BmpString => {
            let (units, odd) = bytes.as_chunks();
            let text =
                char::decode_utf16(units.iter().copied().map(u16::from_be_bytes)).collect::<Result<_, _>>();
            text.ok().filter(|_| odd.is_empty())
        }
        _ => None,
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for rdn in self.0.iter().rev() {
            for (attribute, value) in rdn {
                f.write_str(separator)?;
                separator = "+";
                match (KEYWORDS.iter().find(|keyword| keyword.1 == *attribute), text(value)) {
                    (Some((keyword, _)), Some(text)) => write!(f, "{keyword}={}", Escaped(&text))?,
                    _ => {
                        write!(f, "{attribute}=#")?;
                        value
                            .to_der()
                            .unwrap_or_default()
                            .iter()
                            .try_for_each(|byte| write!(f, "{byte:02x}"))?;
                    }
                }
            }
            separator = ",";
        }
        Ok(())
    }
}

struct Escaped<'a>(&'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, c) in self.0.char_indices() {
            let at_edge = (at == 0 && matches!(c, ' ' | '#')) || (at + 1 == self.0.len() && c == ' ');
            if c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}') || (at_edge && c == ' ') {
                // In hex, a space at the end survives readers that trim.
                c.encode_utf8(&mut [0; 4]).bytes().try_for_each(|byte| write!(f, "\\{byte:02X}"))?;
            } else if at_edge || matches!(c, '"' | '+' | ',' | ';' | '<' | '>' | '\\') {
                write!(f, "\\{c}")?;
            } else {
                f.write_char(c)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn part(attribute: ObjectIdentifier, tag: Tag, bytes: &[u8]) -> (ObjectIdentifier, Any) {
        (attribute, Any::new(tag, bytes).unwrap())
    }

    #[test]
    fn names_are_written_as_rfc_4514_has_it() {
        let name = Name(vec![
            vec![part(COUNTRY, Tag::PrintableString, b"DE")],
            vec![part(LOCALITY, Tag::TeletexString, b"K\xF6ln"), part(STATE, Tag::BmpString, b"\0N\0\xDC")],
            vec![part(SURNAME, Tag::Utf8String, b"Fit")],
            vec![part(COMMON_NAME, Tag::Utf8String, b"#a, \"b\"+<c>\n ")],
        ]);
        assert_eq!(name.to_string(), r#"CN=\#a\, \"b\"\+\<c\>\0A\20,2.5.4.4=#0c03466974,L=Köln+ST=NÜ,C=DE"#);
    }
}
