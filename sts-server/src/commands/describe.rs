//! Describes assertions and certificates alike in every command, as a table and as JSON.

use serde_json::{Value, json};
use sts_core::Claims;
use sts_core::domain::Account;
use sts_core::keys::Certificate;
use sts_core::verify::Assertion;

use crate::commands::identity_card::IdentityCard;
use crate::output::{Table, time};

const STANDARD_CLAIMS: &str = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/";

pub fn assertion_table(assertion: &Assertion) -> Table {
    let mut table = Table::default();
    table.row("ID", assertion.id());
    table.row("SAML version", assertion.version());
    table.row("Issuer", assertion.issuer());
    table.rows("Subject", assertion.subject());
    table.rows("Audience", assertion.audiences());
    table.rows("Not before", assertion.not_before().map(time));
    table.rows("Not on or after", assertion.not_on_or_after().map(time));
    table.row("Confirmation", assertion.confirmation());
    table.rows("Proof key", assertion.proof_key_description());
    table.rows("Authentication", assertion.authentication_class());
    table.rows("Authentication level", assertion.authentication_level());
    table.rows("Registration level", assertion.registration_level());
    match IdentityCard::of(assertion) {
        Some(card) => add_card(&mut table, &card),
        None => add_claims(&mut table, assertion.claims()),
    }
    table
}

pub fn assertion_json(assertion: &Assertion) -> Value {
    json!({
        "id": assertion.id(),
        "version": assertion.version().to_string(),
        "issuer": assertion.issuer(),
        "subject": assertion.subject(),
        "subject_format": assertion.subject_format(),
        "name_qualifier": assertion.name_qualifier(),
        "audiences": assertion.audiences(),
        "issued_at": assertion.issued_at().map(time),
        "not_before": assertion.not_before().map(time),
        "not_on_or_after": assertion.not_on_or_after().map(time),
        "confirmation": assertion.confirmation().to_string(),
        "proof_key": assertion.proof_key_description(),
        "authentication_class": assertion.authentication_class(),
        "authentication_level": assertion.authentication_level().map(|level| level.to_string()),
        "registration_level": assertion.registration_level().map(|level| level.to_string()),
        "claims": assertion.claims(),
    })
}

pub fn certificate_table(certificate: &Certificate) -> Table {
    let mut table = Table::default();
    table.row("Subject", certificate.subject());
    table.row("Issuer", certificate.issuer());
    table.row("Serial number", certificate.serial_number());
    table.row("Not before", time(certificate.not_before()));
    table.row("Not after", time(certificate.not_after()));
    table.row("Key", certificate.key_description());
    table.row("SHA-256", certificate.fingerprint());
    table.rows("Telematik-ID", certificate.telematik_id());
    add_claims(&mut table, &sts_core::tbauth::claims(certificate));
    table
}

pub fn certificate_json(certificate: &Certificate) -> Value {
    json!({
        "subject": certificate.subject(),
        "issuer": certificate.issuer(),
        "serial_number": certificate.serial_number(),
        "not_before": time(certificate.not_before()),
        "not_after": time(certificate.not_after()),
        "key": certificate.key_description(),
        "fingerprint": certificate.fingerprint(),
        "telematik_id": certificate.telematik_id(),
        "claims": sts_core::tbauth::claims(certificate),
    })
}

/// Joins the members of two JSON objects.
pub fn merged(mut object: Value, more: Value) -> Value {
    if let (Some(object), Value::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
    object
}

fn add_card(table: &mut Table, card: &IdentityCard<'_>) {
    table.row("De-Mail card", card.kind);
    for field in &card.fields {
        table.row(field.name, format!("{} (checked {})", field.value, time(field.checked_at)).trim_start());
    }
}

fn add_claims(table: &mut Table, claims: &Claims) {
    for (name, values) in claims {
        let label = match name.strip_prefix(STANDARD_CLAIMS) {
            Some(short) => format!("Claim …/{short}"),
            None => format!("Claim {name}"),
        };
        table.rows(&label, values);
    }
}

pub fn account(account: &Account) -> Value {
    json!({"issuer": account.issuer(), "subject": account.name(), "qualifier": account.qualifier()})
}
