//! The XML Schema value types that messages use: base64 and times.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, Datelike, NaiveDateTime, SecondsFormat, Utc};

/// Removes XML's white space, which is narrower than Unicode's.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\r', '\n'])
}

pub(crate) fn to_base64(bytes: &[u8]) -> String {
    STANDARD.encode(bytes)
}

/// Decodes base64 with or without line breaks.
pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text).ok().or_else(|| {
        let compact: Vec<u8> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
        STANDARD.decode(compact).ok()
    })
}

pub(crate) fn format_time(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// Reads an `xs:dateTime`. One without a zone is UTC, as SAML and WS-Security prescribe. Years have four
/// digits, so that adding a lifetime to the result cannot overflow.
pub(crate) fn parse_time(text: &str) -> Option<DateTime<Utc>> {
    let zoned = DateTime::parse_from_rfc3339(text).map(|time| time.to_utc());
    let time = zoned.or_else(|_| text.parse::<NaiveDateTime>().map(|time| time.and_utc())).ok()?;
    (0..=9999).contains(&time.year()).then_some(time)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_in_any_zone_and_written_in_utc() {
        for text in ["12:00:00Z", "12:00:00+00:00", "13:30:00+01:30", "12:00:00.0000001Z", "12:00:00"] {
            let time = parse_time(&format!("2030-01-31T{text}")).unwrap();
            assert_eq!(format_time(time), "2030-01-31T12:00:00.000Z");
        }
        for text in ["", "2030-01-31", "2030-02-30T12:00:00Z", "+262142-12-31T23:59:59"] {
            assert_eq!(parse_time(text), None, "{text}");
        }
    }

    #[test]
    fn base64_may_be_broken_into_lines() {
        assert_eq!(from_base64("\n YWJj\r\nZA==\t").unwrap(), b"abcd");
        assert_eq!(from_base64("YW*j"), None);
    }
}
