//! What a configuration file yields, and what its author is told about each mistake.

use std::time::Duration;

use super::*;
use crate::testing::{CONFIG, Site};

fn parse(text: &str) -> anyhow::Result<Config> {
    Config::parse(Path::new("etc/sts.toml"), text.to_owned())
}

/// Replaces `old`, and expects an error on the line where `new` ends.
#[track_caller]
fn assert_refused(old: &str, new: &str, remedy: &str) -> String {
    let before = CONFIG.split_once(old).unwrap().0;
    let line = 1 + format!("{before}{new}").matches('\n').count();
    let error = parse(&CONFIG.replacen(old, new, 1)).err().expect("accepted").to_string();
    assert!(error.starts_with(&format!("etc/sts.toml, line {line}: ")) && error.contains(remedy), "{error}");
    error
}

#[test]
fn paths_are_relative_to_the_file_and_defaults_apply() {
    let config = parse(CONFIG).unwrap();
    assert_eq!(config.resolve(config.server.key.get_ref()), Path::new("etc/tls.key"));
    assert!(matches!(&config.store.url, StoreUrl::Sqlite(path) if path == "state.db"));
    assert_eq!(config.server.max_message_bytes.get(), 1_048_576);
}

#[test]
fn optional_keys_are_read() {
    let text = CONFIG.replace("[server]", "[server]\nmax_message_bytes = 4096\nclock_skew = \"0s\"")
        + "[store]\nurl = \"sqlite:///var/lib/sts/a.db\"\n[tbauth]\naudiences = [\" urn:a \"]\nmax_lifetime = \"1h\"";
    let config = parse(&text).unwrap();
    assert!(matches!(&config.store.url, StoreUrl::Sqlite(path) if path == "/var/lib/sts/a.db"));
    assert_eq!(config.server.max_message_bytes.get(), 4096);
    assert_eq!(config.server.clock_skew.unwrap().get_ref().get(), Duration::ZERO);
    let tbauth = config.tbauth.unwrap();
    assert_eq!(tbauth.audiences.unwrap().get_ref()[0].as_str(), "urn:a");
    assert_eq!(tbauth.max_lifetime.unwrap().get_ref().get(), Duration::from_secs(3600));
}

#[test]
fn the_configurations_of_earlier_versions_are_read() {
    for name in ["sts-0.1.toml", "sts-0.1-servers.toml"] {
        Config::load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures").join(name)).unwrap();
    }
}

#[test]
fn a_file_saved_on_windows_loads_with_the_same_line_numbers() {
    let site = Site::new();
    let text = format!("\u{feff}{}", CONFIG.replace('\n', "\r\n"));
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), &utf16] {
        let config = Config::load(&site.write("sts.toml", bytes)).unwrap();
        assert!(config.place(&config.server.key).ends_with("sts.toml, line 5"));
    }
}

#[test]
fn an_unknown_key_is_refused_in_every_section() {
    for section in ["[server]", "[keys.practice]", "[[tbauth.clients]]"] {
        assert_refused(section, &format!("{section}\ncolour = 1"), "unknown key `colour`, expected one of");
    }
    for section in ["[store]\ncolour = 1", "[tbauth]\ncolour = 1", "[colour]"] {
        let last = "card = \"practice\"";
        assert_refused(last, &format!("{last}\n{section}"), "unknown key `colour`");
    }
}

#[test]
fn a_missing_key_names_its_section() {
    let error = parse(&CONFIG.replace("card = \"practice\"", "")).err().unwrap().to_string();
    assert_eq!(error, "etc/sts.toml, line 11: missing key `card`; add it");
}

#[test]
fn bad_values_name_their_line_and_remedy() {
    for listen in ["8443", "\"localhost:8443\"", "\"127.0.0.1:70000\""] {
        assert_refused("\"127.0.0.1:0\"", listen, "such as \"127.0.0.1:8443\"");
    }
    for url in ["http://localhost", "localhost:8443", "https://a/sts/Transport", "https://u@a", "https://a:x"]
    {
        assert_refused("https://localhost:8443", url, "needs https://");
    }
    assert_refused("[server]", "[server]\nclock_skew = 120", "with its unit");
    assert_refused("[server]", "[server]\nclock_skew = \"2h\"", "\"1h\" at most");
    assert_refused("[server]", "[server]\nmax_message_bytes = 0", "from 1024 to");
    assert_refused("[keys.practice]", "[keys.practice]\nsessions = 0", "from 1 to");
    assert_refused("[keys.practice]", "[keys.practice]\nalgorithm = \"rsa-sha1\"", "rsa-pss-sha256");
}

#[test]
fn bad_limits_on_tokens_are_refused() {
    for (setting, remedy) in [
        ("audiences = []", "remove the line to allow any"),
        ("audiences = [\"urn:a, urn:b\"]", "is not one URI"),
        ("max_lifetime = \"0m\"", "from \"1s\" to \"24h\""),
        ("max_lifetime = \"25h\"", "from \"1s\" to \"24h\""),
        ("default_lifetime = \"4h\"", "\"3h\" unless set"),
        ("max_lifetime = \"1h\"\ndefault_lifetime = \"2h\"", "to `max_lifetime`"),
    ] {
        assert_refused("card = \"practice\"", &format!("card = \"practice\"\n[tbauth]\n{setting}"), remedy);
    }
}

#[test]
fn the_store_must_be_a_database_that_lasts() {
    let with_url = |url: &str| format!("card = \"practice\"\n[store]\nurl = \"{url}\"");
    assert_refused("card = \"practice\"", &with_url("sqlite::memory:"), "name a file");
    let error = assert_refused("card = \"practice\"", &with_url("mysql://a:s3cret@b/c"), "sqlite:PATH");
    assert!(!error.contains("s3cret"));
}

#[test]
fn windows_habits_get_a_hint() {
    assert_refused("tls.key", r"C:\Users\sts\server.key", "write paths with /");
    assert_refused("tls.key", r"keys\tls.key", "write paths with /");
    assert_refused("\"tls.key\"", "„tls.key“", "straight ones");
    assert_refused("[[tbauth.clients]]", "[tbauth.clients]", "[[tbauth.clients]]");
}

#[test]
fn a_syntax_error_does_not_quote_a_pin() {
    let error = assert_refused("\"card.key\"", "\"pkcs11:token=a?pin-value=s3cret", "string");
    assert!(!error.contains("s3cret"));
}

#[test]
fn clients_need_a_card_a_name_of_their_own_and_one_credential() {
    assert_refused(
        "card = \"practice\"",
        "card = \"praxis\"",
        "add a [keys.praxis] section, or use \"practice\"",
    );
    let second = "card = \"practice\"\n[[tbauth.clients]]\ncard = \"practice\"\n";
    assert_refused("card = \"practice\"", &format!("{second}name = \"reception\""), "rename one");
    assert_refused("card = \"practice\"", &format!("{second}name = \"lab\""), "exactly one of");
    assert_refused("name = \"reception\"", "password_file = \"a\"\nname = \"reception\"", "exactly one of");
    let nobody = parse(CONFIG.split_once("[[tbauth").unwrap().0).err().unwrap().to_string();
    assert!(nobody.contains("add a [[tbauth.clients]] section"), "{nobody}");
}

const DOMAIN: &str = "[domain]\nissuer = \"urn:idp\"\nsigning_key = \"practice\"\n";
const LDAP: &str = "[domain.ldap]\nbase = \"dc=a\"\nid_attribute = \"uid\"\nfilter = \"(uid={name})\"\n";

/// Appends `sections`, and expects an error on their last line.
#[track_caller]
fn assert_last_line_refused(sections: &str, remedy: &str) {
    assert_refused("card = \"practice\"", &format!("card = \"practice\"\n{sections}"), remedy);
}

#[test]
fn a_domain_needs_no_tbauth() {
    let config = parse(&format!("{}{DOMAIN}", CONFIG.split_once("[[tbauth").unwrap().0)).unwrap();
    assert!(config.tbauth.is_none() && config.domain.is_some());
    assert_last_line_refused("[[services]]\nid = \"urn:a\"", "from a [domain]");
}

#[test]
fn mistakes_in_a_domain_name_their_line_and_remedy() {
    let service = "[[services]]\nid = \"urn:a\"\n";
    let delegate = format!("{service}[[domain.delegates]]\nidentity = \"portal\"\n");
    assert!(
        parse(&format!("{CONFIG}{DOMAIN}{delegate}accepts = [\"urn:idp\"]\nservices = [\"urn:a\"]")).is_ok()
    );
    for (section, setting, remedy) in [
        ("", "decryption_key = \"enc\"", "add a [keys.enc] section"),
        ("", "max_lifetime = \"61m\"", "to \"1h\""),
        ("max_lifetime = \"5m\"\n", "default_lifetime = \"6m\"", "to `max_lifetime`"),
        ("[domain.throttle]\n", "per_account = 0", "from 1 to"),
        ("[domain.throttle]\n", "window = \"0s\"", "from \"1s\""),
        ("", "[services]", "[[services]]"),
        (service, "min_authentication = \"hoch\"", "veryhigh"),
        (service, "roles = []", "remove the line"),
        (service, "claims = [\"\"]", "empty"),
        (service, "encrypt_assertions = true", "\"gcm\" or \"cbc\""),
        (service, "encrypt_assertions = \"gcm\"", "`encryption_certificate`"),
        (service, service.trim(), "merge the two"),
        (&delegate, "services = []", "list the services"),
        (&delegate, "services = [\"urn:b\"]", "no service \"urn:b\""),
    ] {
        assert_last_line_refused(&format!("{DOMAIN}{section}{setting}"), remedy);
    }
}

#[test]
fn ldap_without_tls_is_for_loopback_only() {
    let accepts = |settings: &str| parse(&format!("{CONFIG}{DOMAIN}{LDAP}{settings}")).is_ok();
    for url in ["ldaps://a.example", "ldap://localhost", "ldap://127.0.0.1:389/", "ldap://[::1]"] {
        assert!(accepts(&format!("url = \"{url}\"")), "{url}");
    }
    assert!(accepts("url = \"ldap://a.example\"\nstarttls = true"));
    for url in ["ldap://a.example", "ldap://localhost.example", "ldap://127.0.0.1.example"] {
        assert_last_line_refused(&format!("{DOMAIN}{LDAP}url = \"{url}\""), "in the clear");
    }
}

#[test]
fn mistakes_in_the_ldap_section_name_their_line_and_remedy() {
    let url = "url = \"ldap://localhost\"\n";
    for (before, setting, remedy) in [
        ("", "url = \"ldap://localhost@a.example\"", "needs ldaps://"),
        ("", "url = \"ldaps://a/dc=a\"", "needs ldaps://"),
        ("starttls = true\n", "url = \"ldaps://a\"", "remove `starttls`"),
        (url, "ca = \"ca.pem\"", "no effect without TLS"),
        (url, "bind_dn = \"cn=a\"", "`password_file`"),
        (url, "password_file = \"a\"", "`bind_dn`"),
        (url, "timeout = \"2m\"", "to \"1m\""),
        (url, "[domain.ldap.claims]\nrole = \"*\"", "one LDAP attribute"),
    ] {
        assert_last_line_refused(&format!("{DOMAIN}{LDAP}{before}{setting}"), remedy);
    }
    for filter in ["(uid=%s)", "(&(uid={name})", "({name}=a)", "(uid>={name})"] {
        assert_last_line_refused(&format!("{DOMAIN}[domain.ldap]\nfilter = \"{filter}\""), "equals {name}");
    }
}

#[test]
fn a_name_stays_a_value_in_a_filter() {
    let filter = Filter::try_from("(|(uid={name})(mail={name}@a))".to_owned()).unwrap();
    assert_eq!(filter.for_name("*)(\\"), r"(|(uid=\2a\29\28\5c)(mail=\2a\29\28\5c@a))");
    assert_eq!(filter.for_id("cn", "*"), r"(&(cn=\2a)(|(uid=*)(mail=*@a)))");
}

#[test]
fn mistakes_in_browser_settings_name_their_line_and_remedy() {
    let (web, osi) = ("reply_urls = [\"https://a.example\"]\n", "metadata = \"a.xml\"\nprofile = \"osi\"\n");
    let online = |more: &str| {
        format!("online_services = [{{ index = 1, short_name = \"a\", audience = \"urn:b\" }}{more}]\n")
    };
    let service = |settings: &str| format!("{DOMAIN}[[services]]\n{settings}id = \"urn:a\"");
    for settings in [web, osi, &format!("{osi}{}", online("")), &format!("{web}profile = \"tbauth\"\n")] {
        assert!(parse(&format!("{CONFIG}{}", service(settings))).is_ok(), "{settings}");
    }
    for (settings, remedy) in [
        ("profile = \"osi\"\n", "add its `metadata`"),
        (&format!("{osi}{web}"), "remove `reply_urls`"),
        ("strict = true\n", "no `profile`"),
        ("wresult = \"2005-saml1\"\n", "add `reply_urls`"),
        (&online(""), "need `profile = \"osi\"`"),
        (
            &format!("{osi}{}", online(", { index = 1, short_name = \"b\", audience = \"urn:c\" }")),
            "the same `index`",
        ),
        ("profile = \"tbauth\"\n", "needs `reply_urls`"),
        (&format!("{web}profile = \"tbauth\"\nclaims = [\"role\"]\n"), "remove `claims`"),
    ] {
        assert_last_line_refused(&service(settings), remedy);
    }
    let peer = "[[peers]]\nissuer = \"urn:p\"\ncertificates = [\"p.pem\"]\nmapping = \"p.toml\"\n";
    let upstream = |more: &str| format!("{peer}upstream = {{ metadata = \"p.xml\", {more} }}");
    assert!(parse(&format!("{CONFIG}{DOMAIN}{}", upstream("methods = [\"eID\"]"))).is_ok());
    for (setting, remedy) in [
        ("session_lifetime = \"25h\"", "to \"24h\""),
        ("[[services]]\nid = \"urn:a\"\nwresult = \"saml1\"", "1.3-saml1"),
        (&upstream("methods = [\"Ausweis\"]"), "only eID"),
        (&upstream("profile = \"bundid\""), "add `decryption_key`"),
        (&upstream("required_claims = [\"a\"]"), "only a `profile`"),
    ] {
        assert_last_line_refused(&format!("{DOMAIN}{setting}"), remedy);
    }
}

#[test]
fn a_setting_is_found_behind_sections_that_the_core_counts_differently() {
    let passive =
        "[[services]]\nid = \"urn:p\"\nprofile = \"tbauth\"\nreply_urls = [\"https://a.example\"]\n";
    let service = "[[services]]\nid = \"urn:a\"\nencrypt_assertions = \"gcm\"";
    assert_last_line_refused(&format!("{DOMAIN}{passive}{service}"), "no key to encrypt for");
    let peer = "[[peers]]\nissuer = \"urn:p\"\ncertificates = [\"p.pem\"]\nmapping = \"p.toml\"\n";
    let authority = "[authorities.a]\nanchors = [\"p.pem\"]\nrevocation = \"off\"\n";
    let requestors = "[[requestors]]\nauthority = \"a\"\nmapping = \"p.toml\"\nname = \"urn:p\"";
    assert_last_line_refused(&format!("{DOMAIN}{peer}{authority}{requestors}"), "merge the two");
    let delegate = "[[domain.delegates]]\nidentity = \"portal\"\nservices = [\n\"urn:idp\"]";
    assert_last_line_refused(&format!("{DOMAIN}{delegate}"), "cannot have the issuer as a service");
}

#[test]
fn a_de_mail_service_is_no_passive_client() {
    let service = "[[services]]\nreply_urls = [\"https://a.example\"]\n";
    assert!(parse(&format!("{CONFIG}{service}id = \"urn:a\"")).is_ok());
    let card = format!("{service}profile = \"de-mail\"\nissuer = \"p@a.example\"\nid = \"a@a.example\"");
    assert_last_line_refused(&card, "from a [domain]");
    assert_last_line_refused(&format!("{DOMAIN}{card}"), "no browser carries");
}
