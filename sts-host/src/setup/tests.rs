//! What stops a start, and what only earns a warning.

use chrono::TimeDelta;

use super::*;
use crate::testing::{CONFIG, Site};

#[track_caller]
fn assert_stops(site: &Site, config: &str, line: usize, cause: &str) {
    let error = format!("{:#}", site.load(config).err().expect("it started"));
    assert!(error.contains(&format!("sts.toml, line {line}: ")) && error.contains(cause), "{error}");
}

#[test]
fn a_card_needs_a_telematik_id() {
    assert_stops(&Site::new(), &CONFIG.replace("\"card.", "\"reception."), 8, "Telematik-ID");
}

#[test]
fn two_clients_cannot_share_a_certificate() {
    let second = "[[tbauth.clients]]\nname = \"lab\"\ncertificate = \"reception.pem\"\ncard = \"practice\"";
    assert_stops(&Site::new(), &format!("{CONFIG}{second}"), 17, "\"reception\" has the same certificate");
}

#[test]
fn a_password_must_be_long() {
    let site = Site::new();
    let config = CONFIG.replace("certificate = \"reception.pem\"", "password_file = \"password\"");
    site.write("password", "sixteen letters!\n");
    assert!(site.load(&config).is_ok());
    site.write("password", "fifteen letters\n");
    assert_stops(&site, &config, 13, "16");
}

#[test]
fn a_domains_keys_and_certificates_must_fit_their_use() {
    let site = Site::new();
    let domain = format!("{CONFIG}[domain]\nissuer = \"urn:idp\"\nsigning_key = \"practice\"\n");
    let report = site.load(&domain).unwrap().report;
    assert_eq!(report.keys[0].uses, ["card", "signing_key"]);
    assert!(report.warnings.concat().contains("add a [[services]] section"));
    assert_stops(&site, &format!("{domain}decryption_key = \"practice\""), 8, "RSA");
    let service = format!("{domain}[[services]]\nid = \"urn:a\"\nencryption_certificate = ");
    assert_stops(&site, &format!("{service}\"tls.pem\""), 20, "RSA");
    assert_stops(&site, &format!("{service}\"absent\""), 20, "No such file");
}

#[test]
fn a_passive_client_needs_no_domain_but_a_safe_address() {
    let (site, line) = (Site::new(), CONFIG.lines().count() + 3);
    let config = format!("{CONFIG}[[services]]\nid = \"urn:a\"\nreply_urls = [\"https://a.example/\"]\n");
    assert_eq!(site.load(&config).unwrap().report.passive_clients[0].id, "urn:a");
    assert_stops(&site, &config.replace("https://a.", "http://a."), line, "no address for browsers");
}

#[test]
fn metadata_must_describe_the_service_and_its_end_earns_a_warning() {
    let (site, line) = (Site::new(), CONFIG.lines().count() + 6);
    let config = format!(
        "{CONFIG}[domain]\nissuer = \"urn:idp\"\nsigning_key = \"practice\"\n[[services]]\nid = \"urn:a\"\nmetadata = \"a.xml\"\n"
    );
    let write = |days| {
        let end = (Utc::now() + TimeDelta::days(days)).format("%FT%TZ");
        let role = r#"<SPSSODescriptor><AssertionConsumerService index="0" Location="https://a.example/"
            Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"/></SPSSODescriptor>"#;
        let start = format!(
            r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="urn:a" validUntil="{end}">"#
        );
        site.write("a.xml", format!("{start}{role}</EntityDescriptor>"));
    };
    let warns =
        || site.load(&config).unwrap().report.warnings.iter().any(|it| it.contains("the metadata expires"));
    write(60);
    assert!(!warns());
    assert_stops(
        &site,
        &config.replace("urn:a", "urn:b"),
        line,
        "describes \"urn:a\": there is no entity \"urn:b\"",
    );
    assert_stops(&site, &format!("{config}profile = \"osi\""), line, "no signing certificate");
    assert_stops(&site, &format!("{config}encrypt_assertions = \"gcm\""), line, "no key to encrypt for");
    write(2);
    assert!(warns());
    write(-1);
    assert!(site.load(&config).unwrap().report.warnings.iter().any(|it| it.contains("the metadata expired")));
}

#[test]
fn a_shared_certificate_is_found_before_any_key_is_opened() {
    let (site, without_key) = (Site::new(), CONFIG.replace("card.key", "absent"));
    assert_stops(&site, &without_key, 8, "No such file");
    let second = "[[tbauth.clients]]\nname = \"lab\"\ncertificate = \"reception.pem\"\ncard = \"practice\"";
    assert_stops(&site, &format!("{without_key}{second}"), 17, "the same certificate");
}
