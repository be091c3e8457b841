//! A directory with keys, certificates and a configuration. `sts-server` includes it for its tests too.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use chrono::{TimeDelta, Utc};
use openssl::asn1::{Asn1Object, Asn1OctetString, Asn1Time};
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::x509::extension::SubjectAlternativeName;
use openssl::x509::{X509, X509Extension, X509Name};

pub const P256: Nid = Nid::X9_62_PRIME256V1;
pub const BRAINPOOL: Nid = Nid::BRAINPOOL_P256R1;

/// Tests count on these line numbers.
pub const CONFIG: &str = r#"[server]
listen = "127.0.0.1:0"
public_url = "https://localhost:8443"
certificate = "tls.pem"
key = "tls.key"

[keys.practice]
key = "card.key"
certificate = "card.pem"

[[tbauth.clients]]
name = "reception"
certificate = "reception.pem"
card = "practice"
"#;

pub struct Site(tempfile::TempDir);

impl Site {
    /// Holds `CONFIG` as `sts.toml`, and every file that it names.
    pub fn new() -> Self {
        let site = Self(tempfile::tempdir().unwrap());
        site.write("sts.toml", CONFIG);
        site.party("tls", P256);
        site.party("reception", P256);
        site.make("card", BRAINPOOL, 90, Some(admission("1-20-Test")));
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::write(&path, contents).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        path
    }

    /// Writes `NAME.key` and a self-signed `NAME.pem` that is valid for loopback.
    pub fn party(&self, name: &str, curve: Nid) -> (PKey<Private>, X509) {
        self.make(name, curve, 90, None)
    }

    pub fn expired_party(&self, name: &str) {
        self.make(name, P256, -1, None);
    }

    fn make(
        &self,
        name: &str,
        curve: Nid,
        days: i64,
        extension: Option<X509Extension>,
    ) -> (PKey<Private>, X509) {
        let key =
            PKey::from_ec_key(EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap()).unwrap();
        let in_days = |days| Asn1Time::from_unix((Utc::now() + TimeDelta::days(days)).timestamp()).unwrap();
        let mut subject = X509Name::builder().unwrap();
        subject.append_entry_by_text("C", "DE").unwrap();
        subject.append_entry_by_text("CN", name).unwrap();
        let subject = subject.build();
        let mut builder = X509::builder().unwrap();
        builder.set_version(2).unwrap();
        builder.set_subject_name(&subject).unwrap();
        builder.set_issuer_name(&subject).unwrap();
        builder.set_not_before(&in_days(-2)).unwrap();
        builder.set_not_after(&in_days(days)).unwrap();
        builder.set_pubkey(&key).unwrap();
        let context = builder.x509v3_context(None, None);
        let loopback =
            SubjectAlternativeName::new().dns("localhost").ip("127.0.0.1").build(&context).unwrap();
        builder.append_extension(extension.unwrap_or(loopback)).unwrap();
        builder.sign(&key, MessageDigest::sha256()).unwrap();
        let certificate = builder.build();
        self.write(&format!("{name}.key"), key.private_key_to_pem_pkcs8().unwrap());
        self.write(&format!("{name}.pem"), certificate.to_pem().unwrap());
        (key, certificate)
    }
}

/// An Admission extension with one ProfessionInfo: a profession's name and the registration number.
fn admission(telematik_id: &str) -> X509Extension {
    let der = |tag: u8, contents: &[u8]| [&[tag, contents.len() as u8], contents].concat();
    let profession = [der(0x30, &der(0x0c, b"Arzt")), der(0x13, telematik_id.as_bytes())].concat();
    let admission = (0..5).fold(profession, |contents, _| der(0x30, &contents));
    let oid = Asn1Object::from_str("1.3.36.8.3.3").unwrap();
    X509Extension::new_from_der(&oid, false, &Asn1OctetString::new_from_bytes(&admission).unwrap()).unwrap()
}
