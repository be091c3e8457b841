//! The message that carries an identity card (BSI TR-01201 part 4.4, §2.1.1).

use anyhow::{Context, bail, ensure};
use chrono::{DateTime, Utc};
use mail_builder::MessageBuilder;
use mail_builder::headers::raw::Raw;
use sts_core::domain::is_de_mail_address;
use sts_core::verify::VerifiedAssertion;
use uuid::Uuid;

use crate::commands::identity_card::{Field, IdentityCard};
use crate::output::escape;

/// Prescribed word for word, its grammar included.
const OPENING: &str =
    "Hiermit werden die folgende Identitätsdaten zur angegebenen De-Mail-Adresse bestätigt:";

pub struct Message<'a> {
    pub from: String,
    pub to: &'a str,
    pub cc: &'a str,
    pub card: IdentityCard<'a>,
    provider: &'a str,
}

impl<'a> Message<'a> {
    /// Only plain addresses get into the headers.
    pub fn about(assertion: &'a VerifiedAssertion) -> anyhow::Result<Self> {
        let card =
            IdentityCard::of(assertion).context("its attributes are not one card with known fields")?;
        let &[to] = assertion.audiences().as_slice() else { bail!("it needs exactly one audience") };
        let (issuer, cc) = (assertion.issuer(), assertion.subject().unwrap_or_default());
        for (role, address) in [("issuer", issuer), ("audience", to), ("subject", cc)] {
            ensure!(is_de_mail_address(address), "its {role} {address:?} is no De-Mail address");
        }
        let addresses = card.fields.iter().filter(|field| field.name == "de-mail-address");
        ensure!(addresses.map(|field| field.value).eq([cc]), "its de-mail-address is not its subject's");
        let (_, provider) = issuer.split_once('@').unwrap_or_default();
        Ok(Self { from: format!("Ident-Bestaetigung@{provider}"), to, cc, card, provider })
    }

    /// The attachment goes as binary data, since a changed line end could break its signature.
    pub fn write(&self, assertion: &str, now: DateTime<Utc>) -> anyhow::Result<Vec<u8>> {
        let message = MessageBuilder::new()
            .from(self.from.as_str())
            .to(self.to)
            .cc(self.cc)
            .subject("Ident-Bestätigung")
            .date(now.timestamp())
            .message_id(format!("{}@{}", Uuid::new_v4(), self.provider))
            .header("X-de-mail-private", Raw::new("yes"))
            .header("X-De-Mail-Message-Type", Raw::new("identification"))
            .text_body(self.text())
            .attachment("application/xml", "Ident-Bestaetigung.xml", assertion.as_bytes());
        Ok(message.write_to_vec()?)
    }

    fn text(&self) -> String {
        let fields: String = self.card.fields.iter().map(paragraph).collect();
        format!("{OPENING}\r\n\r\n{}\r\n{fields}", self.card.title)
    }
}

/// A line break in a value is spelled out, so that it cannot pass for another field.
fn paragraph(&Field { name, meaning, value, checked_at }: &Field<'_>) -> String {
    let value = match (name, value) {
        ("over16" | "over18", "true" | "1") => "ja".to_owned(),
        ("over16" | "over18", "false" | "0") => "nein".to_owned(),
        (_, "") => "(keine Angabe)".to_owned(),
        _ => escape(value),
    };
    let time = checked_at.format("%d.%m.%Y um %H:%M:%S UTC");
    format!("\r\n{meaning} ({name}): {value}\r\n  geprüft am {time}\r\n")
}
