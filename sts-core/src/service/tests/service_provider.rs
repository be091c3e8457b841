//! A domain's tokens, presented to the service that they are for.

use std::sync::Arc;

use super::domain::{ARCHIVE, Court, JUDGE, RECORDS, SIGNING};
use crate::Endpoint;
use crate::client::{Answer, Call, Client, Credential, Exchange, KeyType, Token};
use crate::domain::Level;
use crate::testing::{TestStore, minute};
use crate::verify::{Check, ServiceProvider, Verifier};

const URL: &str = "https://court.example/records";
const FILE: &str = r#"<File xmlns="urn:example">Müller</File>"#;
const FILED: &str = r#"<Filed xmlns="urn:example">17</Filed>"#;

fn verifier() -> Verifier {
    Verifier::new([SIGNING.certificate.clone()]).audience(RECORDS).min_authentication(Level::High)
}

fn provider(verifier: Verifier) -> ServiceProvider {
    let provider = ServiceProvider::new(URL, verifier).unwrap();
    provider.decryption_key(ARCHIVE.key_pair()).unwrap().signing_key(ARCHIVE.key_pair()).unwrap()
}

fn issue(key_type: KeyType) -> Token {
    Court::new(Endpoint::Trust).token(&Call::issue(RECORDS).key_type(key_type))
}

fn message(client: &Client) -> Exchange {
    client.prepare_message("urn:example:file", FILE, minute(1)).unwrap()
}

fn encrypted(url: &str, token: &Token) -> Exchange {
    let client = Client::new(url).credential(Credential::token(token).unwrap());
    message(&client.encrypt_for(ARCHIVE.certificate.clone()).trust(ARCHIVE.certificate.clone()))
}

fn refusal(provider: &ServiceProvider, exchange: &Exchange) -> Option<Check> {
    provider.receive(exchange.body().as_bytes(), minute(1)).err().map(|error| error.check())
}

/// A detached element also declares the namespaces that were in scope, so its text cannot be compared.
fn content(xml: &str) -> String {
    let document = roxmltree::Document::parse(xml).unwrap();
    let root = document.root_element();
    format!("{:?} {}", root.tag_name(), root.text().unwrap())
}

/// The token, as somebody holds it who has to guess its key.
fn with_guessed_key(token: &Token) -> Token {
    let saved = format!(
        "<RequestSecurityTokenResponse xmlns='{}'><RequestedSecurityToken>{}</RequestedSecurityToken>\
         <RequestedProofToken><BinarySecret>{}=</BinarySecret></RequestedProofToken></RequestSecurityTokenResponse>",
        crate::xml::ns::WST.uri,
        token.xml(),
        "A".repeat(43),
    );
    Token::parse(saved.as_bytes()).unwrap()
}

#[test]
fn a_holder_is_admitted_and_reads_the_reply() {
    let exchange = encrypted(URL, &issue(KeyType::SymmetricKey));
    let received = provider(verifier()).receive(exchange.body().as_bytes(), minute(1)).unwrap();
    assert_eq!(received.action(), Some("urn:example:file"));
    assert_eq!(content(received.body()), "{urn:example}File Müller");
    assert_eq!(received.assertion().signer().der(), SIGNING.certificate.der());
    let reply = received.reply("urn:example:filed", FILED, minute(1)).unwrap();
    assert!(!exchange.body().contains("Müller") && !reply.contains("<Filed"));
    let answer = exchange.read_reply(reply.as_bytes(), minute(1));
    assert!(
        matches!(&answer, Ok(Answer::Message(body)) if content(body) == "{urn:example}Filed 17"),
        "{answer:?}"
    );
}

#[test]
fn the_audience_and_both_levels_must_fit() {
    let exchange = encrypted(URL, &issue(KeyType::SymmetricKey));
    for (verifier, expected) in [
        (verifier(), None),
        (verifier().audience("urn:example:other"), Some(Check::Audience)),
        (verifier().min_authentication(Level::VeryHigh), Some(Check::Level)),
        (verifier().min_registration(Level::VeryHigh), Some(Check::Level)),
    ] {
        assert_eq!(refusal(&provider(verifier), &exchange), expected);
    }
}

#[test]
fn the_sender_must_prove_the_tokens_key() {
    let (provider, token) = (provider(verifier()), issue(KeyType::SymmetricKey));
    assert_eq!(refusal(&provider, &encrypted(URL, &token)), None);
    for token in [token, issue(KeyType::Bearer)] {
        assert_eq!(refusal(&provider, &encrypted(URL, &with_guessed_key(&token))), Some(Check::Proof));
    }
    let tokenless = Client::new(URL).credential(Credential::certificate(JUDGE.key_pair()).unwrap());
    assert_eq!(refusal(&provider.transport_security(), &message(&tokenless)), Some(Check::Proof));
}

#[test]
fn a_message_must_be_new_encrypted_and_addressed_to_the_service() {
    let strict = provider(verifier()).refuse_replays(Arc::new(TestStore::default()));
    let token = issue(KeyType::SymmetricKey);
    let exchange = encrypted(URL, &token);
    assert_eq!(refusal(&strict, &exchange), None);
    assert_eq!(refusal(&strict, &exchange), Some(Check::Message));
    assert_eq!(refusal(&strict, &encrypted("https://court.example/other", &token)), Some(Check::Message));
    let plain = message(&Client::new(URL).credential(Credential::token(&token).unwrap()));
    assert_eq!(refusal(&strict, &plain), Some(Check::Message));
    assert_eq!(refusal(&strict.transport_security(), &plain), None);
}
