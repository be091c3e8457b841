//! Checks that a certificate is cheap to read, before any parser sees it.
//!
//! Writing a serial number in decimal takes quadratic time. OpenSSL copies the issuer's name for each
//! distribution point, and takes square roots in whichever field a key names.

use der::asn1::{AnyRef, ObjectIdentifier};
use der::{Decode, Reader, SliceReader, Tag, TagNumber, Tagged};

use crate::crypto::{PublicKeyError, is_supported_curve, is_supported_field};

const MAX_BYTES: usize = 32 << 10;
/// RFC 5280 allows 20.
const MAX_SERIAL_BYTES: usize = 64;
const MAX_NAME_BYTES: usize = 4096;
const MAX_NAME_ATTRIBUTES: usize = 64;
const MAX_EXTENSIONS: usize = 64;
/// In all extensions together.
const MAX_VALUES: usize = 2048;
const MAX_DEPTH: usize = 16;
const MAX_DISTRIBUTION_POINTS: usize = 16;

const UNCOMPRESSED: u8 = 4;

const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const RSA_PSS: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.10");
const EC: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const PRIME_FIELD: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.1.1");
const DISTRIBUTION_POINTS: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.29.31");

const VERSION: Tag = Tag::ContextSpecific { constructed: true, number: TagNumber(0) };
const EXTENSIONS: Tag = Tag::ContextSpecific { constructed: true, number: TagNumber(3) };

#[derive(Debug, thiserror::Error)]
pub(super) enum LimitError {
    #[error("it has more than {0} {1}")]
    Exceeded(usize, &'static str),
    #[error("it lacks a field")]
    Incomplete,
    #[error(transparent)]
    Der(#[from] der::Error),
    #[error(transparent)]
    Key(#[from] PublicKeyError),
}

/// For a certificate that we are to use.
pub(super) fn check(der: &[u8]) -> Result<(), LimitError> {
    check_key(first(measure(der)?)?)
}

/// For one that is only decoded, and so may have a key that we do not support.
pub(super) fn check_cost(der: &[u8]) -> Result<(), LimitError> {
    let [algorithm, key] = members(measure(der)?)?[..] else { return Err(LimitError::Incomplete) };
    let is_cheap = match members(algorithm)?[..] {
        [_] => true,
        // Only a compressed point needs a square root.
        [_, curve] if curve.tag() == Tag::ObjectIdentifier => key.value().starts_with(&[0, UNCOMPRESSED]),
        _ => false,
    };
    if is_cheap { Ok(()) } else { check_key(algorithm) }
}

/// Checks all but the key, and returns that.
fn measure(der: &[u8]) -> Result<AnyRef<'_>, LimitError> {
    within(der.len(), MAX_BYTES, "bytes")?;
    let signed = members(first(AnyRef::from_der(der)?)?)?;
    let fields = signed.get(usize::from(signed.first().is_some_and(|field| field.tag() == VERSION))..);
    let Some([serial, _, issuer, _, subject, key, rest @ ..]) = fields else {
        return Err(LimitError::Incomplete);
    };
    within(serial.value().len(), MAX_SERIAL_BYTES, "bytes in its serial number")?;
    check_name(*issuer)?;
    check_name(*subject)?;
    rest.iter()
        .filter(|field| field.tag() == EXTENSIONS)
        .try_for_each(|field| check_extensions(first(*field)?))?;
    Ok(*key)
}

fn check_name(name: AnyRef<'_>) -> Result<(), LimitError> {
    within(name.value().len(), MAX_NAME_BYTES, "bytes in a name")?;
    let sizes = members(name)?.into_iter().map(|set| members(set).map(|all| all.len().max(1)));
    within(sizes.sum::<der::Result<_>>()?, MAX_NAME_ATTRIBUTES, "attributes in a name")
}

fn check_key(algorithm: AnyRef<'_>) -> Result<(), LimitError> {
    let is_supported = match members(algorithm)?.as_slice() {
        [kind, ..] if is(*kind, RSA) || is(*kind, RSA_PSS) => true,
        [kind, curve] if is(*kind, EC) && curve.tag() == Tag::ObjectIdentifier => {
            is_supported_curve(&curve.decode_as::<ObjectIdentifier>()?.to_string())
        }
        // A curve that is spelt out counts if it turns out to be a supported one.
        [kind, curve] if is(*kind, EC) && curve.tag() == Tag::Sequence => {
            let field = members(*members(*curve)?.get(1).ok_or(LimitError::Incomplete)?)?;
            matches!(field[..], [kind, prime] if is(kind, PRIME_FIELD) && is_supported_field(prime.value()))
        }
        _ => false,
    };
    if is_supported { Ok(()) } else { Err(PublicKeyError::Unsupported.into()) }
}

fn check_extensions(list: AnyRef<'_>) -> Result<(), LimitError> {
    let (extensions, mut values) = (members(list)?, 0);
    within(extensions.len(), MAX_EXTENSIONS, "extensions")?;
    for extension in extensions {
        let [kind, .., content] = members(extension)?[..] else { return Err(LimitError::Incomplete) };
        let content = content.value();
        values += count_values(content, MAX_DEPTH);
        within(values, MAX_VALUES, "values in its extensions")?;
        if is(kind, DISTRIBUTION_POINTS) {
            let points =
                AnyRef::from_der(content).and_then(members).map_or(content.len() / 2, |all| all.len());
            within(points, MAX_DISTRIBUTION_POINTS, "distribution points")?;
        }
    }
    Ok(())
}

/// OpenSSL also reads BER, so what is not DER counts as the most values that it could hold.
fn count_values(bytes: &[u8], depth: usize) -> usize {
    let count = |value: &AnyRef<'_>| match may_hold_values(value) {
        true => 1 + count_values(value.value(), depth - 1),
        false => 1,
    };
    match split(bytes) {
        Ok(values) if depth > 0 => values.iter().map(count).sum(),
        _ => bytes.len() / 2,
    }
}

/// Under an implicit tag, OpenSSL reads a list even if the tag says primitive. No such list is plain text.
fn may_hold_values(value: &AnyRef<'_>) -> bool {
    let is_text = || value.value().iter().all(|byte| (b' '..=b'~').contains(byte));
    value.tag().is_constructed() || value.tag().is_context_specific() && !is_text()
}

fn is(value: AnyRef<'_>, oid: ObjectIdentifier) -> bool {
    value.tag() == Tag::ObjectIdentifier && value.value() == oid.as_bytes()
}

fn first(value: AnyRef<'_>) -> der::Result<AnyRef<'_>> {
    SliceReader::new(value.value())?.decode()
}

fn members(value: AnyRef<'_>) -> der::Result<Vec<AnyRef<'_>>> {
    split(value.value())
}

fn split(bytes: &[u8]) -> der::Result<Vec<AnyRef<'_>>> {
    let (mut reader, mut values) = (SliceReader::new(bytes)?, Vec::new());
    while !reader.is_finished() {
        values.push(reader.decode()?);
    }
    Ok(values)
}

fn within(count: usize, limit: usize, what: &'static str) -> Result<(), LimitError> {
    if count <= limit { Ok(()) } else { Err(LimitError::Exceeded(limit, what)) }
}

#[cfg(test)]
mod tests {
    use der::Encode;
    use openssl::bn::BigNumContext;
    use openssl::ec::{Asn1Flag, EcGroup, EcKey, PointConversionForm};
    use openssl::nid::Nid;
    use openssl::pkey::PKey;

    use super::*;
    use crate::pki::Certificate;
    use crate::testing::Party;

    const SERIAL: usize = 1;
    const SUBJECT: usize = 5;
    const KEY: usize = 6;
    const EXTENSION_LIST: usize = 7;
    const PRIMITIVE: Tag = Tag::ContextSpecific { constructed: false, number: TagNumber(1) };

    fn tlv(tag: Tag, content: &[u8]) -> Vec<u8> {
        AnyRef::new(tag, content).unwrap().to_der().unwrap()
    }

    fn read_with(index: usize, field: Vec<u8>) -> Result<Certificate, String> {
        Certificate::from_der(&with(index, field)).map_err(|error| error.to_string())
    }

    /// A certificate with one field replaced.
    fn with(index: usize, field: Vec<u8>) -> Vec<u8> {
        let encoded = |der: &[u8]| -> Vec<_> {
            members(AnyRef::from_der(der).unwrap()).unwrap().iter().map(|it| it.to_der().unwrap()).collect()
        };
        let mut parts = encoded(Party::card("1-20-A").certificate.der());
        let mut fields = encoded(&parts[0]);
        fields[index] = field;
        parts[0] = tlv(Tag::Sequence, &fields.concat());
        tlv(Tag::Sequence, &parts.concat())
    }

    fn attribute(value: &[u8]) -> Vec<u8> {
        tlv(Tag::Set, &tlv(Tag::Sequence, &[b"\x06\x03\x55\x04\x03", &*tlv(Tag::Utf8String, value)].concat()))
    }

    fn extensions(count: usize, oid: ObjectIdentifier, content: &[u8]) -> Vec<u8> {
        let one = tlv(Tag::Sequence, &[oid.to_der().unwrap(), tlv(Tag::OctetString, content)].concat());
        tlv(EXTENSIONS, &tlv(Tag::Sequence, &one.repeat(count)))
    }

    #[test]
    fn each_limit_admits_its_bound_and_refuses_one_more() {
        type Shape = fn(usize) -> Vec<u8>;
        let shapes: [(usize, usize, Shape); 9] = [
            (MAX_SERIAL_BYTES, SERIAL, |n| tlv(Tag::Integer, &vec![1; n])),
            (MAX_NAME_BYTES, SUBJECT, |n| tlv(Tag::Sequence, &attribute(&vec![b'a'; n - 17]))),
            (MAX_NAME_ATTRIBUTES, SUBJECT, |n| tlv(Tag::Sequence, &attribute(b"a").repeat(n))),
            (MAX_EXTENSIONS, EXTENSION_LIST, |n| extensions(n, RSA, b"\x05\0")),
            (MAX_VALUES, EXTENSION_LIST, |n| {
                extensions(1, RSA, &tlv(Tag::Sequence, &b"\x05\0".repeat(n - 1)))
            }),
            (MAX_VALUES, EXTENSION_LIST, |n| extensions(1, RSA, &b"\x30\x80".repeat(n))),
            (MAX_VALUES, EXTENSION_LIST, |n| extensions(1, RSA, &tlv(PRIMITIVE, &b"\x30\0".repeat(n - 1)))),
            (MAX_VALUES, EXTENSION_LIST, |n| extensions(1, RSA, &tlv(PRIMITIVE, b"0a.example").repeat(n))),
            (MAX_DISTRIBUTION_POINTS, EXTENSION_LIST, |n| {
                extensions(1, DISTRIBUTION_POINTS, &tlv(Tag::Sequence, &b"\x30\0".repeat(n)))
            }),
        ];
        for (bound, index, shape) in shapes {
            read_with(index, shape(bound)).unwrap();
            let refusal = read_with(index, shape(bound + 1)).unwrap_err();
            assert!(refusal.contains(&format!("more than {bound} ")), "{refusal}");
            assert_eq!(
                Certificate::check_cost(&with(index, shape(bound + 1))).unwrap_err().to_string(),
                refusal
            );
        }
        let large = |n| read_with(EXTENSION_LIST, extensions(1, RSA, &tlv(Tag::OctetString, &vec![0; n])));
        large(MAX_BYTES - 1024).unwrap();
        assert!(large(MAX_BYTES).unwrap_err().ends_with("more than 32768 bytes"));
    }

    #[test]
    fn an_unsupported_key_is_cheap_unless_it_needs_a_square_root() {
        let is_cheap = |key| Certificate::check_cost(&with(KEY, key)).is_ok();
        let ec = |curve, form, point| {
            let mut group = EcGroup::from_curve_name(curve).unwrap();
            group.set_asn1_flag(form);
            let key = EcKey::generate(&group).unwrap();
            let algorithm =
                first(AnyRef::from_der(&key.public_key_to_der().unwrap()).unwrap()).unwrap().to_der();
            let point = key.public_key().to_bytes(&group, point, &mut BigNumContext::new().unwrap()).unwrap();
            tlv(Tag::Sequence, &[algorithm.unwrap(), tlv(Tag::BitString, &[&[0], &*point].concat())].concat())
        };
        let (whole, compressed) = (PointConversionForm::UNCOMPRESSED, PointConversionForm::COMPRESSED);
        assert!(is_cheap(PKey::generate_ed25519().unwrap().public_key_to_der().unwrap()));
        assert!(is_cheap(ec(Nid::BRAINPOOL_P256R1, Asn1Flag::EXPLICIT_CURVE, compressed)));
        assert!(is_cheap(ec(Nid::SECP224R1, Asn1Flag::NAMED_CURVE, whole)));
        assert!(!is_cheap(ec(Nid::SECP224R1, Asn1Flag::NAMED_CURVE, compressed)));
        assert!(!is_cheap(ec(Nid::SECP224R1, Asn1Flag::EXPLICIT_CURVE, whole)));
    }

    #[test]
    fn a_curve_is_judged_by_its_name_or_its_field() {
        for form in [Asn1Flag::NAMED_CURVE, Asn1Flag::EXPLICIT_CURVE] {
            let key = |curve| {
                let mut group = EcGroup::from_curve_name(curve).unwrap();
                group.set_asn1_flag(form);
                EcKey::generate(&group).unwrap().public_key_to_der().unwrap()
            };
            assert_eq!(
                read_with(KEY, key(Nid::BRAINPOOL_P256R1)).unwrap().key_description(),
                "brainpoolP256r1"
            );
            let other = key(Nid::SECP224R1);
            let checked = check_key(first(AnyRef::from_der(&other).unwrap()).unwrap());
            assert!(matches!(checked, Err(LimitError::Key(PublicKeyError::Unsupported))));
        }
    }
}
