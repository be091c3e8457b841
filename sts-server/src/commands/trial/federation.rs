//! Joins two trial set-ups into a federation, in which B admits A's testers as guests.

use std::fs;
use std::path::Path;

use sts_host::files;

use super::domain::{self, IDENTITIES, ISSUER};
use super::{CONFIG, Scope};

/// The two domains' directories.
pub const A: &str = "a";
pub const B: &str = "b";
pub const ISSUER_A: &str = "urn:example:a:idp";
pub const ISSUER_B: &str = "urn:example:b:idp";

const MAPPING: &str = r#"# What A's word is worth here. Only the claims that are named below go on.
allow = '"role" in claims && "tester" in claims["role"]'

[claims]
role = '["guest"]'
"#;

pub fn create(directory: &Path) -> anyhow::Result<()> {
    let (a, b) = (directory.join(A), directory.join(B));
    let b_as_service = format!(
        "\n# To this domain, B's identity provider is one more service.\n[[services]]\n\
         id = \"{ISSUER_B}\"\nencryption_certificate = \"b-enc.pem\"\nclaims = [\"role\"]\n"
    );
    let a_as_peer = format!(
        "\n# A's tokens are credentials here.\n[[peers]]\n\
         issuer = \"{ISSUER_A}\"\ncertificates = [\"a.pem\"]\nmapping = \"a-mapping.toml\"\n"
    );
    create_domain(&a, ISSUER_A, &b_as_service)?;
    create_domain(&b, ISSUER_B, &a_as_peer)?;
    fs::copy(b.join("idp-enc.pem"), a.join("b-enc.pem"))?;
    fs::copy(a.join("idp.pem"), b.join("a.pem"))?;
    fs::write(b.join("a-mapping.toml"), MAPPING)?;

    domain::import(&a, IDENTITIES)
}

fn create_domain(directory: &Path, issuer: &str, more_settings: &str) -> anyhow::Result<()> {
    super::create(directory, Scope::WithDomain)?;
    let config = directory.join(CONFIG);
    Ok(fs::write(&config, files::read_text(&config)?.replace(ISSUER, issuer) + more_settings)?)
}
