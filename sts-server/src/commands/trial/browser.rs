//! A trial domain for browsers: two test users, and the sample service's registration.

use std::fs;
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;

use anyhow::Context;
use data_encoding::BASE32_NOPAD;
use sts_host::files;

use super::domain::{self, PASSWORD_FILE};
use super::sample::{Protocol, saml};
use super::{CONFIG, PRIVATE, Scope, origin, write_new};

pub const PASSWORD_USER: &str = "test-password";
pub const CODE_USER: &str = "test-code";
pub const CODE_SECRET_FILE: &str = "user.totp";
const USERS: &str = "browser-users.toml";
const SAMPLE_PORT: u16 = 8444;

pub fn create(directory: &Path) -> anyhow::Result<()> {
    super::create(directory, Scope::WithDomain)?;
    let config = directory.join(CONFIG);
    // No test user has a certificate in the browser, so none should be asked for.
    let text = files::read_text(&config)?.replace("# certificate_sign_in", "certificate_sign_in");
    fs::write(&config, text + include_str!("browser.toml"))?;

    let mut secret = [0; 20];
    openssl::rand::rand_bytes(&mut secret)?;
    let (secret, password) =
        (BASE32_NOPAD.encode(&secret), files::read_text(&directory.join(PASSWORD_FILE))?);
    let users = user(PASSWORD_USER, &password, "", "Passwort")
        + &user(CODE_USER, &password, &format!("totp = \"{secret}\"\n"), "Einmalcode");
    write_new(&directory.join(CODE_SECRET_FILE), PRIVATE, secret.as_bytes())?;
    write_new(&directory.join(USERS), PRIVATE, users.as_bytes())?;
    domain::import(directory, USERS)
}

fn user(id: &str, password: &str, more: &str, surname: &str) -> String {
    format!(
        r#"[[identities]]
id = "{id}"
registration = "high"
password = "{password}"
{more}
[identities.claims]
role = ["tester"]
GivenNames = ["Testperson"]
FamilyNames = ["{surname}"]
DateOfBirth = ["2000-01-01"]
"urn:oid:2.5.4.42" = ["Testperson"]
"urn:oid:2.5.4.4" = ["{surname}"]

"#
    )
}

/// Takes a port for the sample service, and registers it under that address.
pub fn register_sample(directory: &Path) -> anyhow::Result<TcpListener> {
    let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    let listener = bind(SAMPLE_PORT).or_else(|_| bind(0))?;
    let (config, origin) = (directory.join(CONFIG), origin(listener.local_addr()?.port()));
    let (text, wsfed) = (files::read_text(&config)?, Protocol::WsFederation);
    let old = text.split('"').find(|word| word.ends_with(&wsfed.return_url("")));
    let old = old.with_context(|| format!("{} no longer has the sample service", config.display()))?;
    fs::write(&config, text.replace(old, &wsfed.return_url(&origin)))?;
    let certificate = files::certificate(&directory.join("service.pem"))?;
    for protocol in [Protocol::Osi, Protocol::BundId] {
        let file = directory.join(format!("sample-{}.xml", protocol.key()));
        fs::write(file, saml::metadata(protocol, &origin, &certificate))?;
    }
    Ok(listener)
}
