//! Reads the text of a distinguished name as OpenSSL, Java and .NET write it, to compare it with ours.

use std::iter::Peekable;
use std::str::Bytes;

use der::Decode;
use der::asn1::{Any, ObjectIdentifier};

use super::{GIVEN_NAME, KEYWORDS, Name, POSTAL_CODE, STATE, SURNAME, oid, text};

const EMAIL: ObjectIdentifier = oid("1.2.840.113549.1.9.1");
const TITLE: ObjectIdentifier = oid("2.5.4.12");

const FURTHER_KEYWORDS: &[(&str, ObjectIdentifier)] = &[
    ("S", STATE),
    ("SN", SURNAME),
    ("SURNAME", SURNAME),
    ("G", GIVEN_NAME),
    ("GN", GIVEN_NAME),
    ("GIVENNAME", GIVEN_NAME),
    ("POSTALCODE", POSTAL_CODE),
    ("E", EMAIL),
    ("EMAIL", EMAIL),
    ("EMAILADDRESS", EMAIL),
    ("T", TITLE),
    ("TITLE", TITLE),
    ("SERIALNUMBER", oid("2.5.4.5")),
    ("DESCRIPTION", oid("2.5.4.13")),
    ("BUSINESSCATEGORY", oid("2.5.4.15")),
    ("DNQUALIFIER", oid("2.5.4.46")),
    ("PSEUDONYM", oid("2.5.4.65")),
    ("ORGANIZATIONIDENTIFIER", oid("2.5.4.97")),
];

type Rdn = Vec<(ObjectIdentifier, String)>;

impl Name {
    /// Whether `written` is this name, whatever its quoting, keywords, case and spacing.
    pub fn matches(&self, written: &str) -> bool {
        let comparable = |rdn: &Vec<(ObjectIdentifier, Any)>| {
            let mut parts: Rdn =
                rdn.iter().map(|(attribute, value)| (*attribute, fold_value(value))).collect();
            parts.sort();
            parts
        };
        let attributes = self.0.iter().map(Vec::len).sum();
        parse(written, attributes).is_some_and(|theirs| self.0.iter().rev().map(comparable).eq(theirs))
    }
}

fn fold(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

fn fold_value(value: &Any) -> String {
    text(value).map_or_else(|| format!("{value:?}"), |text| fold(&text))
}

/// Gives up after as many attributes as the name has with which the text is compared.
fn parse(written: &str, attributes: usize) -> Option<Vec<Rdn>> {
    let (mut input, mut name, mut rdn) = (written.bytes().peekable(), Vec::new(), Rdn::new());
    for _ in 0..attributes {
        let keyword = String::from_utf8(input.by_ref().take_while(|&byte| byte != b'=').collect()).ok()?;
        rdn.push((attribute(&keyword.trim().to_ascii_uppercase())?, value(&mut input)?));
        let separator = input.next();
        if separator != Some(b'+') {
            rdn.sort();
            name.push(std::mem::take(&mut rdn));
        }
        if separator.is_none() {
            return Some(name);
        }
    }
    None
}

fn attribute(keyword: &str) -> Option<ObjectIdentifier> {
    let known = KEYWORDS.iter().chain(FURTHER_KEYWORDS).find(|known| known.0 == keyword).map(|known| known.1);
    known.or_else(|| ObjectIdentifier::new(keyword.strip_prefix("OID.").unwrap_or(keyword)).ok())
}

/// Reads up to the next separator.
fn value(input: &mut Peekable<Bytes<'_>>) -> Option<String> {
    while input.next_if(u8::is_ascii_whitespace).is_some() {}
    let encoded = input.next_if_eq(&b'#').is_some();
    let (mut bytes, mut quoted) = (Vec::new(), false);
    while let Some(byte) = input.next_if(|byte| quoted || !b",;+".contains(byte)) {
        match byte {
            // Inside quotes, .NET doubles a quote.
            b'"' if quoted && input.next_if_eq(&b'"').is_some() => bytes.push(b'"'),
            b'"' => quoted = !quoted,
            b'\\' => bytes.push(match input.next()? {
                high if high.is_ascii_hexdigit() => hex([high, input.next()?])?,
                other => other,
            }),
            other => bytes.push(other),
        }
    }
    if !encoded {
        return String::from_utf8(bytes).ok().filter(|_| !quoted).map(|text| fold(&text));
    }
    let (pairs, odd) = bytes.trim_ascii().as_chunks();
    let der = pairs.iter().copied().map(hex).collect::<Option<Vec<_>>>().filter(|_| odd.is_empty())?;
    Some(fold_value(&Any::from_der(&der).ok()?))
}

fn hex([high, low]: [u8; 2]) -> Option<u8> {
    u8::try_from(char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?).ok()
}

#[cfg(test)]
mod tests {
    use der::Tag;
    use proptest::prelude::*;

    use super::super::COMMON_NAME;
    use super::*;

    fn name(parts: &[(ObjectIdentifier, &str)]) -> Name {
        Name(
            parts
                .iter()
                .map(|(oid, value)| vec![(*oid, Any::new(Tag::Utf8String, value.as_bytes()).unwrap())])
                .collect(),
        )
    }

    #[test]
    fn every_vendors_spelling_of_a_name_matches_and_no_other_name_does() {
        let ours = name(&[(STATE, "Thüringen"), (POSTAL_CODE, "04639"), (COMMON_NAME, "CA \"1\", Nord")]);
        for written in [
            r#"CN=CA \"1\"\, Nord,postalCode=04639,ST=Th\C3\BCringen"#,
            r#"CN="CA ""1"", Nord", OID.2.5.4.17=04639, S=Thüringen"#,
            r#"cn = "ca \"1\",  nord"; 2.5.4.17=#13053034363339; st=THÜRINGEN"#,
        ] {
            assert!(ours.matches(written), "{written}");
        }
        for written in [
            "",
            r#"CN=CA \"1\"\, Nord,postalCode=04639"#,
            r#"CN=CA \"1\"\, Nord+postalCode=04639,ST=Thüringen"#,
        ] {
            assert!(!ours.matches(written), "{written}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn a_name_matches_its_own_text(a in "[ #,;+=<>\"\\\\\naÖ1]{0,8}", b in "[ #,\"a]{0,4}") {
            let ours = name(&[(SURNAME, &b), (COMMON_NAME, &a)]);
            prop_assert!(ours.matches(&ours.to_string()));
        }
    }
}
