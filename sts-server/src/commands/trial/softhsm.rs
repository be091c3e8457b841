//! Moves the trial card's key into a SoftHSM token that lives inside the set-up's directory.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, ensure};
use zeroize::Zeroizing;

use super::{CARD_KEY, CONFIG, PRIVATE, find_program, write_new};

/// The environment variable by which SoftHSM finds its settings.
pub const VARIABLE: &str = "SOFTHSM2_CONF";
pub const SETTINGS: &str = "softhsm2.conf";
pub const TOKEN_LABEL: &str = "smcb";
pub const PIN_FILE: &str = "pin.txt";

const TOKENS: &str = "tokens";
const KEY_LABEL: &str = "osig";
const MODULES: [&str; 5] = [
    "/usr/lib/softhsm/libsofthsm2.so",
    "/usr/lib64/pkcs11/libsofthsm2.so",
    "/usr/lib/pkcs11/libsofthsm2.so",
    "/usr/local/lib/softhsm/libsofthsm2.so",
    "/opt/homebrew/lib/softhsm/libsofthsm2.so",
];

/// An installation of SoftHSM.
pub struct SoftHsm {
    utility: PathBuf,
    pub module: &'static str,
}

impl SoftHsm {
    pub fn find() -> Option<Self> {
        let module = MODULES.into_iter().find(|module| Path::new(module).is_file())?;
        Some(Self { utility: find_program("softhsm2-util")?, module })
    }

    /// Imports the card's key file into a new token, points the configuration there and deletes the file.
    pub fn take_card(&self, directory: &Path) -> anyhow::Result<()> {
        fs::create_dir(directory.join(TOKENS))?;
        // A relative path lets the directory move and have any name; SoftHSM's users must run in it.
        fs::write(directory.join(SETTINGS), format!("directories.tokendir = {TOKENS}\nlog.level = ERROR\n"))?;
        let (pin, officer_pin) = (random_pin()?, random_pin()?);
        write_new(&directory.join(PIN_FILE), PRIVATE, pin.as_bytes())?;
        // The utility takes PINs only as arguments or from a terminal; these guard a test key.
        self.run(
            directory,
            &pin,
            &["--init-token", "--free", "--label", TOKEN_LABEL, "--so-pin", &officer_pin],
        )?;
        self.run(
            directory,
            &pin,
            &["--import", CARD_KEY, "--token", TOKEN_LABEL, "--label", KEY_LABEL, "--id", "01"],
        )?;

        let uri = format!(
            "pkcs11:token={TOKEN_LABEL};object={KEY_LABEL}?module-path={}&pin-source=file:{PIN_FILE}",
            self.module
        );
        let config = fs::read_to_string(directory.join(CONFIG))?;
        fs::write(directory.join(CONFIG), config.replace(&format!("{CARD_KEY:?}"), &format!("{uri:?}")))?;
        Ok(fs::remove_file(directory.join(CARD_KEY))?)
    }

    fn run(&self, directory: &Path, pin: &str, arguments: &[&str]) -> anyhow::Result<()> {
        let output = Command::new(&self.utility)
            .args(arguments)
            .args(["--module", self.module, "--pin", pin])
            .env(VARIABLE, SETTINGS)
            .current_dir(directory)
            .stdin(Stdio::null())
            .output()
            .with_context(|| format!("cannot run {}", self.utility.display()))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "softhsm2-util failed: {}", complaint.trim());
        Ok(())
    }
}

pub fn holds_card(directory: &Path) -> bool {
    directory.join(TOKENS).is_dir()
}

fn random_pin() -> anyhow::Result<Zeroizing<String>> {
    let mut bytes = Zeroizing::new([0; 8]);
    openssl::rand::rand_bytes(bytes.as_mut())?;
    Ok(Zeroizing::new(bytes.iter().map(|byte| char::from(b'0' + byte % 10)).collect()))
}
