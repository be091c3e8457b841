//! An identity on its way into the store and as it comes out, and the rules for what it may hold.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, ensure};
use chrono::{DateTime, Utc};
use sts_core::Claims;
use sts_core::domain::{ClaimTimes, Identity, Level};
use sts_core::keys::Certificate;

use super::TotpSecret;

/// The claim that holds an identity's roles.
pub const ROLE: &str = "role";
/// SAML's limit for a persistent name.
const MAX_ID_CHARACTERS: usize = 256;

/// What all spellings of a name share. Directories ignore case and extra spaces, and so do people.
pub fn fold(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The error does not repeat the text, which in a shifted row may be a password.
pub fn parse_level(text: &str) -> anyhow::Result<Level> {
    text.trim().to_lowercase().parse().ok().context("this is no level; write normal, high or veryhigh")
}

/// A stored identity. It has no `Debug`, because of the hash and the secret.
pub struct Record {
    pub id: String,
    pub generation: String,
    /// Changes with the password or the TOTP secret.
    pub session_generation: String,
    pub enabled: bool,
    pub registration: Level,
    pub password_hash: Option<String>,
    pub totp: Option<TotpSecret>,
    pub updated_at: DateTime<Utc>,
    pub claims: BTreeMap<String, Vec<ClaimValue>>,
}

pub struct ClaimValue {
    pub value: String,
    /// Since when the identity has had this value.
    pub imported_at: DateTime<Utc>,
}

/// A certificate, and the authentication level that its key gives.
pub struct CertificateRecord {
    pub der: Vec<u8>,
    pub level: Level,
}

impl Record {
    pub fn claim_values(&self) -> Claims {
        let texts = |values: &[ClaimValue]| values.iter().map(|claim| claim.value.clone()).collect();
        self.claims.iter().map(|(name, values)| (name.clone(), texts(values))).collect()
    }

    pub fn claim_times(&self) -> ClaimTimes {
        let times =
            |values: &[ClaimValue]| values.iter().map(|it| (it.value.clone(), it.imported_at)).collect();
        self.claims.iter().map(|(name, values)| (name.clone(), times(values))).collect()
    }

    /// What tokens are made from; `None` while it is disabled.
    pub fn active(&self) -> Option<Identity> {
        let identity = || {
            Identity::new(&self.id, &self.generation, self.registration, self.claim_values())
                .session_generation(&self.session_generation)
        };
        self.enabled.then(identity)
    }
}

/// An identity to be saved.
pub struct Draft {
    pub id: String,
    pub registration: Level,
    pub password_hash: Option<String>,
    /// Without one, a stored secret stays.
    pub totp: Option<TotpSecret>,
    /// Names and values in turn, each ended by a NUL, which neither can hold. As maps, the claims of a
    /// million identities would take a gigabyte.
    packed_claims: String,
    pub certificates: Vec<DraftCertificate>,
}

pub struct DraftCertificate {
    pub record: CertificateRecord,
    pub fingerprint: [u8; 32],
    pub lookup_keys: Vec<String>,
    pub not_after: DateTime<Utc>,
}

impl Draft {
    pub fn new(id: &str) -> anyhow::Result<Self> {
        let id = id.trim();
        check_name("the id", id)?;
        ensure!(
            id.chars().count() <= MAX_ID_CHARACTERS,
            "the id has more than {MAX_ID_CHARACTERS} characters; shorten it"
        );
        Ok(Self {
            id: id.to_owned(),
            registration: Level::Normal,
            password_hash: None,
            totp: None,
            packed_claims: String::new(),
            certificates: Vec::new(),
        })
    }

    /// Appends a value, unless the claim has it already.
    pub fn add_claim(&mut self, name: &str, value: &str) -> anyhow::Result<()> {
        let name = claim_name(name)?;
        ensure!(!value.trim().is_empty(), "the claim {name:?} has an empty value; remove it");
        check_characters("the value", value, |c| c.is_control() && !matches!(c, '\t' | '\n' | '\r'))?;
        self.packed_claims.extend([name, "\0", value, "\0"]);
        Ok(())
    }

    pub fn claim_names(&self) -> impl Iterator<Item = &str> {
        self.packed_claims.split_terminator('\0').step_by(2)
    }

    pub fn claims(&self) -> Claims {
        let (mut claims, mut parts) = (Claims::new(), self.packed_claims.split_terminator('\0'));
        let mut seen = BTreeSet::new();
        while let Some((name, value)) = parts.next().zip(parts.next()) {
            if seen.insert((name, value)) {
                claims.entry(name.to_owned()).or_default().push(value.to_owned());
            }
        }
        claims
    }

    pub fn add_certificate(&mut self, certificate: &Certificate, level: Level) -> anyhow::Result<()> {
        ensure!(
            certificate.key_is_strong(),
            "the certificate's key ({}) is too weak; have one issued for a stronger key, such as RSA-3072",
            certificate.key_description()
        );
        self.certificates.push(DraftCertificate {
            record: CertificateRecord { der: certificate.der().to_vec(), level },
            fingerprint: openssl::sha::sha256(certificate.der()),
            lookup_keys: certificate.lookup_keys(),
            not_after: certificate.not_after(),
        });
        Ok(())
    }
}

/// The name under which a claim is stored.
pub fn claim_name(name: &str) -> anyhow::Result<&str> {
    let name = name.trim();
    check_name("the claim's name", name)?;
    let lower = name.to_lowercase();
    ensure!(
        !["password", "passwords", "passwort", "passwörter", "kennwort", "passwd", "pwd", "userpassword"]
            .contains(&lower.as_str()),
        "a claim named {name:?} would be stored in the clear; give a password as the identity's own `password`"
    );
    ensure!(
        !["totp", "totpsecret", "totpkey", "otp", "otpsecret"]
            .contains(&lower.replace([' ', '-', '_'], "").as_str()),
        "a claim named {name:?} could be shown and released; give a secret as the identity's own `totp`"
    );
    Ok(if lower == ROLE || lower == "roles" { ROLE } else { name })
}

fn check_name(what: &str, name: &str) -> anyhow::Result<()> {
    ensure!(!name.is_empty(), "{what} is empty; fill it in");
    // Invisible characters come along with pasted text, and nobody could type the name.
    check_characters(what, name, |c| {
        c.is_control()
            || (c.is_whitespace() && c != ' ')
            || matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
    })
}

/// Besides the `unwanted`, refuses the mark of a failed conversion and the two characters that XML lacks.
fn check_characters(what: &str, text: &str, unwanted: impl Fn(char) -> bool) -> anyhow::Result<()> {
    match text.chars().find(|&c| unwanted(c) || matches!(c, '\u{fffd}'..='\u{ffff}')) {
        Some(c) => anyhow::bail!("{what} holds the unprintable character U+{:04X}; retype it", u32::from(c)),
        None => Ok(()),
    }
}
