//! The BundID's SAML interface: its levels, its attributes and its request extension.

mod extension;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, TimeDelta, Utc};
pub(crate) use extension::{Extension, METHODS, PASSWORD};
use unicode_normalization::UnicodeNormalization;

use super::osi::write_string;
use crate::saml::{Claims, Level, URI_NAME_FORMAT};
use crate::xml::Writer;
use crate::xml::ns::{AKDB, SAML2};

pub(crate) const BPK2: &str = "urn:oid:1.3.6.1.4.1.25484.494450.3";
pub(crate) const PROVED_BY: &str = "urn:oid:1.3.6.1.4.1.25484.494450.2";
pub(crate) const MAIL: &str = "urn:oid:0.9.2342.19200300.100.1.3";
const BPK: &str = "urn:oid:1.2.40.0.10.2.1.1.149";
const LEVEL: &str = "urn:oid:1.2.40.0.10.2.1.1.261.94";
const VERSION: &str = "urn:oid:1.3.6.1.4.1.25484.494450.1";
const MAILBOX: &str = "urn:oid:2.5.4.18";
const MFA: &str = "urn:oid:1.3.6.1.4.1.25484.494450.7";

/// Who stands for an attribute's value.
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

/// What the technical attributes of §6.2 are made from.
pub(crate) struct Technical<'a> {
    pub level: Level,
    pub proved_by: Option<&'a str>,
    pub has_second_factor: bool,
    /// The user's pseudonym for the service's host, unless nothing about them lasts.
    pub pseudonym: Option<&'a [u8]>,
    pub mailbox: Option<String>,
    pub issuer: &'a str,
    pub service: &'a str,
    pub now: DateTime<Utc>,
}

pub(crate) fn class(level: Level) -> &'static str {
    match level {
        Level::Normal => "STORK-QAA-Level-1",
        Level::High => "STORK-QAA-Level-3",
        Level::VeryHigh => "STORK-QAA-Level-4",
    }
}

pub(crate) fn friendly_name(name: &str) -> Option<&'static str> {
    ATTRIBUTES.iter().find(|row| row.0 == name).map(|row| row.1)
}

pub(crate) fn is_impersonal(name: &str) -> bool {
    ATTRIBUTES.iter().any(|row| row.0 == name && row.2 == Source::SignIn)
}

/// The host of an entityID, which is the sector of its pseudonyms. One without a host is its own sector.
pub(crate) fn sector(entity_id: &str) -> String {
    let Some((_, authority)) = super::origin(entity_id).and_then(|origin| origin.split_once("://")) else {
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

/// An upstream provider's pseudonyms are replaced too, or all our services would share one.
pub(crate) fn complete(claims: &mut Claims, facts: &Technical<'_>) {
    let pseudonym = facts.pseudonym.map(|bytes| URL_SAFE_NO_PAD.encode(bytes));
    let (issuer, sector, time) =
        (sector(facts.issuer), sector(facts.service), in_berlin(facts.now).format("%FT%T"));
    let bpk = |pseudonym| {
        crate::xml::value::to_base64(format!("V1::{issuer}@{sector}::{pseudonym}::{time}").as_bytes())
    };
    let computed = [
        (BPK, pseudonym.as_ref().map(bpk)),
        (BPK2, pseudonym),
        (LEVEL, Some(class(facts.level).into())),
        (VERSION, Some("2020.2.1".into())),
        (MFA, Some(facts.has_second_factor.to_string())),
        (PROVED_BY, facts.proved_by.map(String::from)),
    ];
    for (name, value) in computed {
        claims.remove(name);
        claims.extend(value.map(|value| (name.into(), vec![value])));
    }
    if let Some(handle) = &facts.mailbox {
        claims.entry(MAILBOX.into()).or_insert_with(|| vec![handle.clone()]);
    }
}

pub(crate) fn write_attributes(claims: &Claims, registration: Level) -> String {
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
                values.iter().for_each(|value| write_string(w, &value.nfc().collect::<String>()))
            });
        }
    })
}

/// The content of a `StatusDetail` (§9.7).
pub(crate) fn write_status_detail(w: &mut Writer, code: &str, message: &str) {
    let detail = serde_json::json!({ "version": "1.0", "errors": [{ "code": code, "message": message }] });
    w.tag(AKDB, "StatusDetail").text(&detail.to_string());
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
