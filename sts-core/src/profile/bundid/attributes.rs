//! The BundID's attributes (chapter 6).

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, TimeDelta, Utc};
use unicode_normalization::UnicodeNormalization;

use super::extension::PASSWORD;
use crate::profile::authn_context::{self, CERTIFICATE, CODE, Scale};
use crate::profile::case::{Case, as_text, as_uuid};
use crate::saml::{Claims, Level, URI_NAME_FORMAT, write_string_value};
use crate::settings::origin;
use crate::soap::Fault;
use crate::xml::Writer;
use crate::xml::ns::{AKDB, SAML2};
use crate::xml::value::to_base64;

pub(super) const BPK2: &str = "urn:oid:1.3.6.1.4.1.25484.494450.3";
pub(super) const PROVED_BY: &str = "urn:oid:1.3.6.1.4.1.25484.494450.2";
pub(crate) const MAIL: &str = "urn:oid:0.9.2342.19200300.100.1.3";
const BPK: &str = "urn:oid:1.2.40.0.10.2.1.1.149";
const LEVEL: &str = "urn:oid:1.2.40.0.10.2.1.1.261.94";
const VERSION: &str = "urn:oid:1.3.6.1.4.1.25484.494450.1";
const MAILBOX: &str = "urn:oid:2.5.4.18";
const MFA: &str = "urn:oid:1.3.6.1.4.1.25484.494450.7";

/// Who vouches for an attribute's value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Registration,
    /// The user or the account itself.
    Account,
    /// It describes the sign-in, and says nothing about the person.
    SignIn,
}

/// §6.1 and §6.2, with each `FriendlyName`.
const ATTRIBUTES: [(&str, &str, Source); 28] = [
    ("urn:oid:2.5.4.42", "givenName", Source::Registration),
    ("urn:oid:2.5.4.4", "surname", Source::Registration),
    (MAIL, "mail", Source::Account),
    ("urn:oid:2.5.4.16", "postalAddress", Source::Registration),
    ("urn:oid:2.5.4.17", "postalCode", Source::Registration),
    ("urn:oid:2.5.4.7", "localityName", Source::Registration),
    ("urn:oid:1.2.40.0.10.2.1.1.225599", "country", Source::Registration),
    ("urn:oid:0.9.2342.19200300.100.1.40", "personalTitle", Source::Registration),
    ("urn:oid:1.3.6.1.4.1.33592.1.3.5", "gender", Source::Account),
    ("urn:oid:1.2.40.0.10.2.1.1.55", "birthdate", Source::Registration),
    ("urn:oid:1.3.6.1.5.5.7.9.2", "placeOfBirth", Source::Registration),
    ("urn:oid:1.2.40.0.10.2.1.1.552244", "issuingState", Source::Registration),
    ("urn:oid:1.2.40.0.10.2.1.1.225566", "birthName", Source::Registration),
    ("urn:oid:1.2.40.0.10.2.1.1.225577", "nationality", Source::Registration),
    ("urn:oid:1.2.40.0.10.2.1.1.552255", "documentType", Source::Registration),
    ("urn:oid:1.3.6.1.4.1.55605.70737875.1.1.1.7.1", "DeMail", Source::Account),
    ("urn:oid:2.5.4.20", "telephoneNumber", Source::Account),
    ("urn:oid:1.3.6.1.4.1.25484.494450.10.1", "eIDAS-Issuing-Country", Source::Registration),
    ("urn:oid:1.3.6.1.4.1.25484.494450.5", "communityId", Source::Registration),
    (BPK, "bPK", Source::Account),
    (BPK2, "bPK2", Source::Account),
    (MAILBOX, "legacyPostkorbHandle", Source::Account),
    ("urn:oid:1.3.6.1.4.1.25484.494450.4", "applicationId", Source::Account),
    ("urn:oid:1.2.40.0.10.2.1.1.226699", "pseudonym", Source::Registration),
    (LEVEL, "EID-CITIZEN-QAA-LEVEL", Source::SignIn),
    (VERSION, "Version", Source::SignIn),
    (PROVED_BY, "AssertionProvedBy", Source::SignIn),
    (MFA, "mfa", Source::SignIn),
];

pub(crate) fn friendly_name(name: &str) -> Option<&'static str> {
    ATTRIBUTES.iter().find(|row| row.0 == name).map(|row| row.1)
}

pub(super) fn is_impersonal(name: &str) -> bool {
    ATTRIBUTES.iter().any(|row| row.0 == name && row.2 == Source::SignIn)
}

/// The host of an entityID, which is the sector of its pseudonyms. One without a host is its own sector.
fn sector(entity_id: &str) -> String {
    let Some((_, authority)) = origin(entity_id).and_then(|origin| origin.split_once("://")) else {
        return entity_id.into();
    };
    let host = authority.rsplit('@').next().unwrap_or(authority);
    host.trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix(':').unwrap_or(host).to_lowercase()
}

/// §6.2.1. Summer time runs from the last Sunday of March to that of October, each at 01:00 UTC.
fn in_berlin(now: DateTime<Utc>) -> NaiveDateTime {
    let has_changed = |month| {
        let last = NaiveDate::from_ymd_opt(now.year(), month, 31).and_then(|day| day.and_hms_opt(1, 0, 0));
        last.is_some_and(|last| {
            now.naive_utc() >= last - TimeDelta::days(last.weekday().num_days_from_sunday().into())
        })
    };
    now.naive_utc() + TimeDelta::hours(if has_changed(3) && !has_changed(10) { 2 } else { 1 })
}

/// The subject's claims with the technical attributes of §6.2. An upstream provider's pseudonyms are replaced
/// too, or all our services would share one.
pub(super) fn complete(case: &Case<'_>, level: Level) -> Result<Claims, Fault> {
    let (issuer, sector, time) =
        (sector(case.issuer), sector(case.service), in_berlin(case.now).format("%FT%T"));
    let pseudonym = (case.pseudonyms)(&["bPK2", &sector])?.as_ref().map(as_text);
    let bpk = |pseudonym| to_base64(format!("V1::{issuer}@{sector}::{pseudonym}::{time}").as_bytes());
    let methods = || case.methods.iter().map(String::as_str);
    let proved_by = match methods().any(|it| it == authn_context::PASSWORD) {
        true => Some(PASSWORD),
        false => methods().find(|it| ![CODE, CERTIFICATE].contains(it)),
    };
    let computed = [
        (BPK, pseudonym.as_ref().map(bpk)),
        (BPK2, pseudonym),
        (LEVEL, Some(Scale::Stork.class(level))),
        (VERSION, Some("2020.2.1".into())),
        (MFA, Some((case.levels.authentication > Level::Normal).to_string())),
        (PROVED_BY, proved_by.map(String::from)),
    ];
    let mut claims = case.claims.clone();
    for (name, value) in computed {
        claims.remove(name);
        claims.extend(value.map(|value| (name.into(), vec![value])));
    }
    // One for each host, or it would link what the bPK2 keeps apart.
    if let Some(handle) = (case.pseudonyms)(&["mailbox", &sector])? {
        claims.entry(MAILBOX.into()).or_insert_with(|| vec![as_uuid(&handle)]);
    }
    Ok(claims)
}

pub(super) fn write(claims: &Claims, registration: Level) -> String {
    Writer::within(&[SAML2], |w| {
        for (name, values) in claims {
            let row = ATTRIBUTES.iter().find(|row| row.0 == name);
            let attribute = w.tag(SAML2, "Attribute").optional_attr("FriendlyName", row.map(|row| row.1));
            let attribute = attribute.attr("Name", name).attr("NameFormat", URI_NAME_FORMAT);
            // §6.2.9: where there is no level, none is stated.
            let attribute = match (row.map(|row| row.2), registration) {
                (None | Some(Source::SignIn), _) => attribute,
                (Some(Source::Account), _) | (_, Level::Normal) => {
                    attribute.attr_in(AKDB, "TrustLevel", "Basisregistrierung")
                }
                (_, Level::High) => attribute.attr_in(AKDB, "TrustLevel", "Substantiell"),
                (_, Level::VeryHigh) => attribute.attr_in(AKDB, "TrustLevel", "Hoch"),
            };
            attribute.children(|w| {
                values.iter().for_each(|value| write_string_value(w, &value.nfc().collect::<String>()))
            });
        }
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn berlin_changes_its_clocks_twice_a_year() {
        for (utc, berlin) in [
            ("2024-03-31T00:59:59Z", "01:59:59"),
            ("2024-03-31T01:00:00Z", "03:00:00"),
            ("2026-10-25T00:59:59Z", "02:59:59"),
            ("2026-10-25T01:00:00Z", "02:00:00"),
        ] {
            assert_eq!(super::in_berlin(utc.parse().unwrap()).time().to_string(), berlin);
        }
    }

    #[test]
    fn the_sector_is_the_host_alone() {
        for id in ["https://a1.example/sp", "https://A1.example:8443", "http://b.example@a1.example?x"] {
            assert_eq!(super::sector(id), "a1.example");
        }
        assert_eq!(super::sector("urn:sp:1"), "urn:sp:1");
    }
}
