//! What the targets in `fuzz/` call. Each function panics if an input breaks a property.
#![expect(clippy::expect_used, reason = "a panic is how a fuzzer learns of a fault")]

mod browser;
mod memory;
mod party;
mod seeds;
mod spml;

use std::collections::BTreeSet;

use der::Decode;

use crate::metadata::{Metadata, RoleKind};
use crate::pki::admission::registration_number;
use crate::pki::name::Name;
use crate::pki::{Certificate, CertificateName};
use crate::xml::c14n::{self, Canonicalizer};
use crate::xml::{self, Document, Element};

pub use browser::Site;
pub use party::Party;
pub use spml::Office;

/// Parses and canonicalises in every way. [`xml()`] reads that output again, which no caller can make us do.
pub fn xml_once(input: &[u8]) {
    let _ = xml::decode_fragment(input);
    let Ok(text) = xml::decode(input) else { return };
    let Ok(document) = Document::parse(&text) else { return };
    let root = document.root();
    let last = root.descendants().last().unwrap_or(root);
    for method in methods(root) {
        let _ = (method.render_token(last), method.render_document(root, None));
    }
    let _ = c14n::detach(last);
}

/// Whatever passes the limits has a canonical form that is well-formed and canonical itself, and an
/// element keeps its exclusive form when it is cut out.
pub fn xml(input: &[u8]) {
    let Ok(text) = xml::decode(input) else { return };
    let Ok(document) = Document::parse(&text) else { return };
    let root = document.root();
    let last = root.descendants().last().unwrap_or(root);
    for method in methods(root) {
        check_idempotent(root, |root| method.render_document(root, None).ok());
        check_idempotent(last, |apex| method.render(apex, None).ok());
    }
    if let Ok(detached) = c14n::detach(last) {
        let exclusive = |element: Element<'_>| Canonicalizer::exclusive().render(element, None).ok();
        reparse(&detached, |copy| {
            let lost = exclusive(copy).zip(exclusive(last)).filter(|(copy, original)| copy != original);
            assert_eq!(lost, None);
        });
    }
}

fn methods(root: Element<'_>) -> impl Iterator<Item = Canonicalizer<'_>> {
    let named = root.descendants().find_map(|element| Canonicalizer::read(element).ok().flatten());
    [Canonicalizer::exclusive(), Canonicalizer::inclusive()].into_iter().chain(named)
}

fn check_idempotent(element: Element<'_>, render: impl Fn(Element<'_>) -> Option<String>) {
    if let Some(once) = render(element) {
        reparse(&once, |again| assert_eq!(render(again).as_ref(), Some(&once)));
    }
}

fn reparse(output: &str, check: impl FnOnce(Element<'_>)) {
    match Document::parse(output) {
        // Escaping lengthens a namespace, and an apex inherits attributes.
        Err(xml::XmlError::Limit { .. }) => {}
        parsed => check(parsed.expect("our own output is well-formed").root()),
    }
}

/// The input is a name in DER, which must match its own text, or else text to compare a name with.
pub fn name(input: &[u8]) {
    let read = |der| x509_cert::name::Name::from_der(der).map(|name| Name::new(&name));
    // A certificate must pass both parsers.
    if let (Ok(name), Ok(_)) = (read(input), openssl::x509::X509Name::from_der(input)) {
        let text = name.to_string();
        assert!(xml::is_xml_text(&text), "{text:?} cannot stand in a token");
        assert!(text.is_empty() || name.matches(&text), "{text:?} does not match {name:?}");
    }
    let written = String::from_utf8_lossy(input);
    let ours = read(b"\x30\x0d\x31\x0b\x30\x09\x06\x03\x55\x04\x03\x0c\x02CA").expect("CN=CA is a name");
    assert!(!ours.matches(&written) || written.contains('='));
}

/// A certificate is found by its issuer and number, and is described alike by the cheap and the full reader.
pub fn certificate(input: &[u8]) {
    let description = Certificate::describe(input);
    let Ok(certificate) = Certificate::from_der(input) else { return };
    assert!(description.is_ok_and(|text| text.starts_with(certificate.subject())));
    let (issuer, serial) = (certificate.issuer().to_owned(), certificate.serial_number().to_owned());
    let is_nameless = issuer.is_empty();
    let name = CertificateName::IssuerSerial { issuer, serial };
    assert!(
        is_nameless || name.matches(&certificate) && certificate.lookup_keys().contains(&name.lookup_key())
    );
}

/// A role that is given out has not expired, and lists no key twice.
pub fn metadata(input: &[u8]) {
    let Ok(metadata) = Metadata::parse(input) else { return };
    for entity in metadata.entities() {
        for role in [RoleKind::Issuer, RoleKind::RelyingParty].map(|kind| entity.role(kind, party::now())) {
            let Ok(role) = role else { continue };
            assert!(role.valid_until().is_none_or(|end| end > party::now()));
            let distinct: BTreeSet<_> = role.signing().iter().map(Certificate::der).collect();
            assert_eq!(distinct.len(), role.signing().len());
        }
    }
}

/// A Telematik-ID is a `PrintableString` that stands in the extension.
pub fn admission(input: &[u8]) {
    if let Some(number) = registration_number(input) {
        assert!(!number.is_empty() && number.bytes().all(|byte| matches!(byte, b' '..=b'z')));
        let mut windows = input.windows(number.len());
        assert!(windows.any(|window| window == number.as_bytes()));
    }
}
