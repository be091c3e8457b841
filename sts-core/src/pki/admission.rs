//! The Admission extension (Common PKI 2.0, part 1, table 29b), which holds the Telematik-ID.

use der::asn1::{AnyRef, ObjectIdentifier, OctetString, PrintableString};
use der::{Decode, Sequence, Tag, Tagged};

pub(super) const OID: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.36.8.3.3");

#[derive(Sequence)]
struct Admissions<'a> {
    #[asn1(context_specific = "0", optional = "true")]
    admission_authority: Option<AnyRef<'a>>,
    #[asn1(context_specific = "1", optional = "true")]
    naming_authority: Option<AnyRef<'a>>,
    profession_infos: Vec<ProfessionInfo<'a>>,
}

#[derive(Sequence)]
struct ProfessionInfo<'a> {
    #[asn1(context_specific = "0", optional = "true")]
    naming_authority: Option<AnyRef<'a>>,
    profession_items: Vec<AnyRef<'a>>,
    profession_oids: Option<Vec<AnyRef<'a>>>,
    registration_number: Option<PrintableString>,
    additional_info: Option<OctetString>,
}

/// The registration number, provided that the extension names exactly one.
pub(crate) fn registration_number(extension: &[u8]) -> Option<String> {
    // An optional GeneralName, the admissionAuthority, comes before the list.
    let fields = Vec::<AnyRef<'_>>::from_der(extension).ok()?;
    let list = fields.last().filter(|list| fields.len() <= 2 && list.tag() == Tag::Sequence)?;
    let infos = list.decode_as::<Vec<Admissions<'_>>>().ok()?.into_iter().flat_map(|a| a.profession_infos);
    let mut numbers = infos.filter_map(|info| info.registration_number);
    let first = numbers.next().filter(|number| !number.as_str().is_empty())?;
    numbers.all(|other| other == first).then(|| first.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{profession, tlv};

    #[test]
    fn the_number_is_found_with_or_without_an_authority() {
        let authority = tlv(0xA4, &tlv(0x30, b""));
        let admissions =
            |before: &[u8], infos: &[u8]| tlv(0x30, &tlv(0x30, &[before, &tlv(0x30, infos)].concat()));
        let one = profession("1-20-A");
        for content in [
            admissions(b"", &one),
            [authority.clone(), admissions(b"", &one)].concat(),
            admissions(&tlv(0xA0, &authority), &[one.clone(), one.clone()].concat()),
        ] {
            assert_eq!(registration_number(&tlv(0x30, &content)).as_deref(), Some("1-20-A"));
        }
        let two = admissions(b"", &[one, profession("1-20-B")].concat());
        for extension in [tlv(0x30, &two), tlv(0x30, b""), vec![0x30, 0x7F]] {
            assert_eq!(registration_number(&extension), None);
        }
    }
}
