//! Warns of De-Mail claims that would be passed over, or fail only when somebody asks for a card.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDate};

use super::Entry;

const ADDRESS: &str = "de-mail-address";
const CHECKED: &str = "validationTime";
const BIRTH: &str = "dateOfBirth";
const FIELDS: &str = "de-mail-address validationTime dateOfBirth personalTitle surname givenname pseudonym street \
    locationOfBirth locality country commonName postOfficeBox legalForm authorisedRepresentative \
    commercialRegisterType commercialRegisterEntry commercialRegisterLocality";

/// One warning for each kind of mistake, with its first place. Only identities with an address count.
pub fn warnings(origin: &str, entries: &[Entry]) -> Vec<String> {
    let mut found = BTreeMap::new();
    for entry in entries.iter().filter(|entry| entry.draft.claim_names().any(|name| is_like(name, ADDRESS))) {
        let claims = entry.draft.claims();
        for (name, values) in &claims {
            let last = name.rsplit('.').next().unwrap_or(name);
            let meant = FIELDS.split(' ').find(|field| is_like(last, field));
            let problem = match meant {
                Some(field) if field != last && !claims.contains_key(field) => {
                    format!("De-Mail cards pass over {name:?}; spell it {field:?}")
                }
                Some(BIRTH) if name == BIRTH && !values.iter().all(|value| has_whole_year(value)) => {
                    format!("no card can use this {BIRTH}; write it like 06.02.1980")
                }
                Some(CHECKED) if !values.iter().all(|value| is_time(value)) => {
                    format!("no card can use this {name}; write it like 2024-05-06")
                }
                _ => continue,
            };
            found.entry(problem).or_insert((&entry.place, 0)).1 += 1;
        }
    }
    let describe = |(problem, (place, count))| match count {
        1 => format!("{origin}, {place}: {problem}"),
        _ => format!("{origin}, {place} and {} more: {problem}", count - 1),
    };
    found.into_iter().map(describe).collect()
}

fn is_like(name: &str, field: &str) -> bool {
    let letters = |text| str::chars(text).filter(char::is_ascii_alphabetic).map(|c| c.to_ascii_lowercase());
    letters(name).eq(letters(field))
}

fn has_whole_year(date: &str) -> bool {
    let year = if date.contains('.') { date.rsplit('.').next() } else { date.split('-').next() };
    date.split(['.', '-']).count() == 3 && year.is_some_and(|year| year.trim().len() == 4)
}

fn is_time(text: &str) -> bool {
    let day = text.split('T').next().unwrap_or(text);
    let is_day = ["%Y-%m-%d", "%d.%m.%Y"].iter().any(|form| NaiveDate::parse_from_str(day, form).is_ok());
    DateTime::parse_from_rfc3339(text).is_ok() || is_day && has_whole_year(day)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn warned(claims: &[(&str, &str)]) -> Vec<String> {
        let mut entry = Entry::new("row 2".into(), "a").unwrap();
        claims.iter().for_each(|(name, value)| entry.draft.add_claim(name, value).unwrap());
        warnings("a.csv", &[entry])
    }

    #[test]
    fn near_misses_are_named_and_other_profiles_claims_are_not() {
        let address = (ADDRESS, "a@dmda.test");
        let sound = [
            address,
            (BIRTH, "<<.2.1980"),
            ("DateOfBirth", "01-02-1980"),
            ("street.validationTime", "6.5.2024"),
        ];
        assert_eq!(warned(&sound), [""; 0]);
        assert_eq!(warned(&[("DateOfBirth", "x")]), [""; 0]);
        for (mistake, advice) in [
            (("Validation Time", "2024-05-06"), "spell it \"validationTime\""),
            ((CHECKED, "45418"), "like 2024-05-06"),
            ((BIRTH, "07.02.80"), "like 06.02.1980"),
        ] {
            let found = warned(&[address, mistake]);
            assert!(
                found.len() == 1 && found[0].starts_with("a.csv, row 2: ") && found[0].ends_with(advice),
                "{found:?}"
            );
        }
    }
}
