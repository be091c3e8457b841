//! The kinds of card and their fields, as the schema of §2.7 has them.

use chrono::{DateTime, Utc};

use super::birth::Birth;
use crate::saml::Claims;
use crate::xml::ns::{DE_MAIL, SAML2, XSI};
use crate::xml::value::format_time;
use crate::xml::{Element, Writer, is_xml_text};

pub(crate) const ADDRESS: &str = "de-mail-address";
/// The claim, alone or after a field's name and a dot, in which an operator says when values were checked.
pub(super) const CHECKED: &str = "validationTime";
/// The attribute that holds the card. As a claim, it names the kind.
const CARD: &str = "Card";
const BIRTH: &str = "dateOfBirth";
const PSEUDONYM: &str = "pseudonym";
/// What a card must not tell beside a pseudonym address.
const REAL_NAME: [&str; 3] = ["personalTitle", "surname", "givenname"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Count {
    One,
    Optional,
    Many,
}

#[derive(Clone, Copy)]
struct Field {
    name: &'static str,
    max_chars: usize,
    count: Count,
}

const fn field(name: &'static str, max_chars: usize, count: Count) -> Field {
    Field { name, max_chars, count }
}

const TITLE: Field = field("personalTitle", 40, Count::Optional);
const SURNAME: Field = field("surname", 120, Count::One);
const GIVEN_NAME: Field = field("givenname", 80, Count::One);
const ARTIST_NAME: Field = field(PSEUDONYM, 60, Count::Optional);
const STREET: Field = field("street", 100, Count::One);
const LOCALITY: Field = field("locality", 100, Count::One);
const COUNTRY: Field = field("country", 2, Count::One);
const AGE: Field = field("age", 10, Count::One);
const MAIL: Field = field(ADDRESS, 255, Count::One);

const CARDS: [Card; 7] = [
    Card(
        "NaturalPerson",
        &[
            TITLE,
            SURNAME,
            GIVEN_NAME,
            ARTIST_NAME,
            STREET,
            field("locationOfBirth", 100, Count::One),
            field(BIRTH, 10, Count::One),
            LOCALITY,
            COUNTRY,
            AGE,
            MAIL,
        ],
    ),
    Card(
        "LegalPerson",
        &[
            field("commonName", 60, Count::One),
            field("street", 100, Count::Optional),
            field("postOfficeBox", 10, Count::Optional),
            LOCALITY,
            COUNTRY,
            field("legalForm", 60, Count::One),
            field("authorisedRepresentative", 255, Count::Many),
            field("commercialRegisterType", 255, Count::Optional),
            field("commercialRegisterEntry", 255, Count::Optional),
            field("commercialRegisterLocality", 255, Count::Optional),
            MAIL,
        ],
    ),
    Card("Address", &[TITLE, SURNAME, GIVEN_NAME, ARTIST_NAME, STREET, LOCALITY, COUNTRY, MAIL]),
    Card("Age", &[AGE, MAIL]),
    Card("AgeOver16", &[field("over16", 5, Count::One), MAIL]),
    Card("AgeOver18", &[field("over18", 5, Count::One), MAIL]),
    Card("DeMailAddress", &[MAIL]),
];

/// A kind of card: its element and its fields.
#[derive(Clone, Copy)]
pub(super) struct Card(&'static str, &'static [Field]);

/// When a value of a claim was checked.
type CheckedAt<'a> = &'a dyn Fn(&str, &str) -> Result<DateTime<Utc>, String>;

/// What a card is filled from.
pub(super) struct Holder<'a> {
    pub claims: &'a Claims,
    /// The one of their addresses that the card is for.
    pub address: &'a str,
    pub checked_at: CheckedAt<'a>,
    pub is_allowed: &'a dyn Fn(&str) -> bool,
    pub now: DateTime<Utc>,
}

/// The claims from which the allowed fields and their times are taken.
pub(super) fn sources(is_allowed: impl Fn(&str) -> bool) -> impl Iterator<Item = String> {
    let fields = CARDS
        .into_iter()
        .flat_map(|card| card.1)
        .map(|field| field.name)
        .filter(move |field| is_allowed(field));
    let claims = fields.map(|field| if ["age", "over16", "over18"].contains(&field) { BIRTH } else { field });
    claims.flat_map(|claim| [claim.into(), format!("{claim}.{CHECKED}"), CHECKED.into()])
}

impl Card {
    pub fn from_uri(uri: &str) -> Result<Self, String> {
        let name = uri.strip_prefix(DE_MAIL.uri).and_then(|rest| rest.strip_prefix('#'));
        CARDS.into_iter().find(|card| Some(card.0) == name).ok_or_else(|| {
            format!(
                "ask for one card by a ClaimType whose Uri is {}# and one of {}",
                DE_MAIL.uri,
                CARDS.map(|card| card.0).join(", ")
            )
        })
    }

    /// The card as claims, named as a reader of the assertion gets them. The error names the field that is in
    /// the way.
    pub fn fill(self, holder: &Holder<'_>) -> Result<Claims, String> {
        let mut card = Claims::from([(CARD.into(), vec![self.0.into()])]);
        for &Field { name, max_chars, count } in self.1 {
            let forbidden = || format!("the service may not receive the field {name} of the card {}", self.0);
            if count != Count::Optional && !(holder.is_allowed)(name) {
                return Err(forbidden());
            }
            let values = holder.values(name, count)?;
            match values.len() {
                0 if count != Count::Optional => return Err(missing(name)),
                2.. if count != Count::Many => {
                    return Err(format!("the field {name} takes one value, and the identity has several"));
                }
                1.. if !(holder.is_allowed)(name) => return Err(forbidden()),
                _ => {}
            }
            for (value, time) in values {
                if value.chars().count() > max_chars || !is_xml_text(&value) {
                    return Err(format!(
                        "the field {name} may have {max_chars} characters at most, and none that XML cannot carry"
                    ));
                }
                let is_code = value.len() == 2 && value.bytes().all(|letter| letter.is_ascii_uppercase());
                if name == COUNTRY.name && !is_code {
                    return Err(format!("the field {name} takes two capitals of ISO 3166, such as DE"));
                }
                card.entry(format!("{CARD}.{name}")).or_default().push(value);
                card.entry(format!("{CARD}.{name}.{CHECKED}")).or_default().push(format_time(time));
            }
        }
        Ok(card)
    }
}

/// The `Attribute` of a card that has been filled.
pub(super) fn write(card: &Claims) -> String {
    let values = |name: String| card.get(&name).into_iter().flatten();
    let write_fields = |w: &mut Writer, Card(_, fields)| {
        for Field { name, .. } in fields {
            for (value, time) in
                values(format!("{CARD}.{name}")).zip(values(format!("{CARD}.{name}.{CHECKED}")))
            {
                w.tag(DE_MAIL, name).attr(CHECKED, time).text(value);
            }
        }
    };
    Writer::within(&[SAML2, DE_MAIL, XSI], |w| {
        w.tag(SAML2, "Attribute").attr("Name", CARD).children(|w| {
            w.tag(SAML2, "AttributeValue").attr_in(XSI, "type", "de-mail:Identcard").children(|w| {
                for kind in CARDS.into_iter().filter(|kind| values(CARD.into()).any(|name| name == kind.0)) {
                    w.tag(DE_MAIL, kind.0).children(|w| write_fields(w, kind));
                }
            });
        });
    })
}

pub(super) fn read(name: &str, card: Element<'_>, claims: &mut Claims) {
    // The specification's example has a wrapper that its schema lacks.
    let card = card.children().next().filter(|_| card.name() == "Identcard").unwrap_or(card);
    let mut add = |name: String, value: &str| claims.entry(name).or_default().push(value.into());
    add(name.into(), card.name());
    for field in card.children() {
        add(format!("{name}.{}", field.name()), &field.text());
        add(format!("{name}.{}.{CHECKED}", field.name()), field.attribute(CHECKED).unwrap_or_default());
    }
}

type Values = Vec<(String, DateTime<Utc>)>;

impl Holder<'_> {
    fn values(&self, field: &str, count: Count) -> Result<Values, String> {
        let is_pseudonymous = self.address.to_ascii_lowercase().starts_with("pn_");
        match field {
            ADDRESS => Ok(vec![(self.address.into(), (self.checked_at)(ADDRESS, self.address)?)]),
            BIRTH | "age" | "over16" | "over18" => self.by_birth(field),
            // §2.2.1 wants the pseudonym in their place. The schema demands two of them, so those stay empty.
            _ if is_pseudonymous && REAL_NAME.contains(&field) => {
                let (_, time) = self.stored(PSEUDONYM)?.pop().ok_or_else(|| missing(PSEUDONYM))?;
                Ok(Some((String::new(), time)).filter(|_| count == Count::One).into_iter().collect())
            }
            "givenname" | "personalTitle" => {
                let joined = |(all, oldest): (String, DateTime<Utc>), (next, time): (String, _)| {
                    (format!("{all} {next}"), oldest.min(time))
                };
                Ok(self.stored(field)?.into_iter().reduce(joined).into_iter().collect())
            }
            _ => self.stored(field),
        }
    }

    /// The day is UTC's, which is never ahead of Germany's.
    fn by_birth(&self, field: &str) -> Result<Values, String> {
        let (today, stored) = (self.now.date_naive(), self.stored(BIRTH)?);
        let [(text, time)] = stored.as_slice() else {
            return Err(format!("the field {field} needs exactly one {BIRTH} of the identity"));
        };
        let birth = Birth::read(text, today).ok_or_else(|| {
            format!("the field {field} needs a {BIRTH} in the past, as dd.mm.yyyy with < for unknown digits")
        })?;
        let value = match field {
            "age" => birth.age(today).to_string(),
            "over16" => (birth.age(today) >= 16).to_string(),
            "over18" => (birth.age(today) >= 18).to_string(),
            _ => birth.text,
        };
        Ok(vec![(value, *time)])
    }

    fn stored(&self, claim: &str) -> Result<Values, String> {
        let values = self.claims.get(claim).into_iter().flatten().filter(|value| !value.trim().is_empty());
        values.map(|value| Ok((value.trim().into(), (self.checked_at)(claim, value)?))).collect()
    }
}

fn missing(field: &str) -> String {
    format!("the card needs the field {field}, which the identity lacks")
}
