//! What stops a start, and what only earns a warning.

use std::fs::Permissions;

use chrono::TimeDelta;

use super::*;
use crate::testing::{BRAINPOOL, CONFIG, Site};

#[track_caller]
fn assert_stops(site: &Site, config: &str, line: usize, cause: &str) {
    let error = format!("{:#}", site.load(config).err().expect("it started"));
    assert!(error.contains(&format!("sts.toml, line {line}: ")) && error.contains(cause), "{error}");
}

#[test]
fn a_missing_file_is_named_with_its_line() {
    let site = Site::new();
    assert!(site.load(CONFIG).is_ok());
    for (file, line) in [("tls.pem", 4), ("tls.key", 5), ("card.key", 8), ("reception.pem", 13)] {
        assert_stops(&site, &CONFIG.replace(file, "absent"), line, "absent: No such file");
    }
}

#[test]
fn a_key_must_match_its_certificate() {
    let site = Site::new();
    site.party("other", BRAINPOOL);
    assert_stops(&site, &CONFIG.replace("tls.key", "other.key"), 5, "does not match");
    assert_stops(&site, &CONFIG.replace("card.key", "other.key"), 8, "match");
}

#[test]
fn a_card_needs_a_telematik_id() {
    assert_stops(&Site::new(), &CONFIG.replace("\"card.", "\"reception."), 8, "Telematik-ID");
}

#[test]
fn an_expired_tls_certificate_stops_the_start() {
    let site = Site::new();
    let error = site.load_at(CONFIG, Utc::now() + TimeDelta::days(400)).err().unwrap();
    assert!(error.to_string().ends_with("line 4: renew the TLS certificate"), "{error}");
}

#[test]
fn options_for_the_other_kind_of_key_are_refused() {
    let site = Site::new();
    assert_stops(&site, &CONFIG.replace("\"card.key\"", "\"card.key\"\nsessions = 2"), 8, "applies only to");
    assert_stops(
        &site,
        &CONFIG.replace("\"card.key\"", "\"pkcs11:\"\npassword_file = \"a\""),
        8,
        "pin-source",
    );
    assert_stops(&site, &CONFIG.replace("tls.key", "pkcs11:token=a"), 5, "name a key file");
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
fn what_hurts_only_some_clients_is_a_warning() {
    let site = Site::new();
    let warnings = |config: &str| site.load(config).unwrap().report.warnings.join("\n");
    assert_eq!(warnings(CONFIG), "");
    assert_eq!(warnings(&CONFIG.replace("localhost", "127.0.0.1")), "");
    for host in ["sts.example", "[::1]"] {
        assert!(
            warnings(&CONFIG.replace("localhost", host)).contains("line 4: the TLS certificate is not for")
        );
    }
    let spare = format!("{CONFIG}[keys.spare]\nkey = \"card.key\"\ncertificate = \"card.pem\"");
    assert!(warnings(&spare).contains("nothing uses the key \"spare\""));
    site.expired_party("reception");
    assert!(warnings(CONFIG).contains("line 13: client \"reception\" will be refused"));
    std::fs::set_permissions(site.path("card.key"), Permissions::from_mode(0o644)).unwrap();
    assert!(warnings(CONFIG).contains("card.key; restrict it with chmod 600"));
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
