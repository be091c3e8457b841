//! Takes a De-Mail identity card's fields out of an assertion's claims, in the order for reading.

use chrono::{DateTime, Utc};
use sts_core::verify::Assertion;

/// The kinds of card, and what German calls them.
pub const KINDS: [(&str, &str); 7] = [
    ("NaturalPerson", "Identitätskarte einer natürlichen Person"),
    ("LegalPerson", "Identitätskarte einer Institution"),
    ("Address", "Adresskarte"),
    ("Age", "Altersnachweis"),
    ("AgeOver16", "Altersnachweis (16 Jahre)"),
    ("AgeOver18", "Altersnachweis (18 Jahre)"),
    ("DeMailAddress", "De-Mail-Adress-Karte"),
];

const MEANINGS: [(&str, &str); 20] = [
    ("personalTitle", "Titel"),
    ("surname", "Nachname"),
    ("givenname", "Vorname(n)"),
    ("pseudonym", "Künstler- oder Ordensname"),
    ("commonName", "Name der Institution"),
    ("street", "Straße und Hausnummer"),
    ("postOfficeBox", "Postfach"),
    ("locality", "Ort"),
    ("country", "Staat"),
    ("dateOfBirth", "Geburtsdatum"),
    ("locationOfBirth", "Geburtsort"),
    ("age", "Alter"),
    ("over16", "Mindestens 16 Jahre alt"),
    ("over18", "Mindestens 18 Jahre alt"),
    ("legalForm", "Rechtsform"),
    ("authorisedRepresentative", "Vertreten durch"),
    ("commercialRegisterType", "Art des Registers"),
    ("commercialRegisterEntry", "Registereintrag"),
    ("commercialRegisterLocality", "Ort des Registers"),
    ("de-mail-address", "De-Mail-Adresse"),
];

pub struct IdentityCard<'a> {
    pub kind: &'static str,
    /// In German.
    pub title: &'static str,
    pub fields: Vec<Field<'a>>,
}

pub struct Field<'a> {
    pub name: &'static str,
    /// In German.
    pub meaning: &'static str,
    pub value: &'a str,
    pub checked_at: DateTime<Utc>,
}

impl<'a> IdentityCard<'a> {
    /// `None` unless the claims are one card and nothing else, so that showing the card hides none.
    pub fn of(assertion: &'a Assertion) -> Option<Self> {
        let claims = assertion.claims();
        let values = |name: &str| claims.get(name).map(Vec::as_slice).unwrap_or_default();
        let (kind, title) = KINDS.into_iter().find(|&(kind, _)| values("Card") == [kind])?;
        let mut fields = Vec::new();
        for (name, meaning) in MEANINGS {
            let times = values(&format!("Card.{name}.validationTime"));
            for (value, time) in values(&format!("Card.{name}")).iter().zip(times) {
                let checked_at = DateTime::parse_from_rfc3339(time).ok()?.to_utc();
                fields.push(Field { name, meaning, value, checked_at });
            }
        }
        let is_whole = claims.values().map(Vec::len).sum::<usize>() == 1 + 2 * fields.len();
        (is_whole && !fields.is_empty()).then_some(Self { kind, title, fields })
    }
}
