//! The trial's trust domain: an identity provider's keys, one service and one user.

use std::path::Path;
use std::process::Command;

use anyhow::ensure;
use openssl::x509::extension::KeyUsage;
use zeroize::Zeroizing;

use super::pki::{self, Credential};
use super::{CONFIG, File, PRIVATE};

/// What the domain adds to the configuration.
pub const SETTINGS: &str = include_str!("domain.toml");
/// The issuer that they name.
pub const ISSUER: &str = "urn:example:idp";
pub const IDENTITIES: &str = "identities.toml";
pub const USER: &str = "test-user";
pub const PASSWORD_FILE: &str = "user.password";

pub fn generate(ca: &Credential) -> anyhow::Result<Vec<File>> {
    let party = |name, usage: &mut KeyUsage| pki::rsa_party(ca, name, usage);
    let signer = party("identity provider", KeyUsage::new().digital_signature())?;
    let decrypter = party("identity provider, encryption", KeyUsage::new().key_encipherment())?;
    let service = party("service", KeyUsage::new().digital_signature().key_encipherment())?;
    let user = party(USER, KeyUsage::new().digital_signature().key_encipherment())?;
    let password = random_password()?;
    let identities = format!(
        "# Load or update these users with: sts identity import {IDENTITIES} --config sts.toml\n\
         [[identities]]\n\
         id = \"{USER}\"\n\
         # How well the person was identified: normal, high or veryhigh.\n\
         registration = \"high\"\n\
         # Only its hash is stored. A password authenticates at the level normal.\n\
         password = \"{}\"\n\
         certificates = [{{ file = \"user.pem\", level = \"high\" }}]\n\n\
         [identities.claims]\n\
         role = [\"tester\"]\n",
        password.as_str()
    );
    let mut files = Vec::new();
    files.extend(File::pair(
        "idp.pem",
        "idp.key",
        "the identity provider, which signs tokens and replies",
        &signer,
    )?);
    files.extend(File::pair(
        "idp-enc.pem",
        "idp-enc.key",
        "what S.A.F.E. requests are encrypted for",
        &decrypter,
    )?);
    files.extend(File::pair("service.pem", "service.key", "a service of the domain", &service)?);
    files.extend(File::pair("user.pem", "user.key", "the test user's certificate", &user)?);
    files.push(File::new(PASSWORD_FILE, "the test user's password", PRIVATE, password.as_bytes()));
    files.push(File::new(IDENTITIES, "the test user, to be imported", PRIVATE, identities));
    Ok(files)
}

/// Puts the users of a file into the set-up's store.
pub fn import(directory: &Path, file: &str) -> anyhow::Result<()> {
    let mut import = Command::new(std::env::current_exe()?);
    let done =
        import.args(["identity", "import", file, "--config", CONFIG]).current_dir(directory).output()?;
    ensure!(done.status.success(), "cannot import {file}: {}", String::from_utf8_lossy(&done.stderr));
    Ok(())
}

fn random_password() -> anyhow::Result<Zeroizing<String>> {
    let mut bytes = Zeroizing::new([0; 18]);
    openssl::rand::rand_bytes(bytes.as_mut())?;
    Ok(Zeroizing::new(openssl::base64::encode_block(bytes.as_ref())))
}
