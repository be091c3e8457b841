//! Keys, certificates and settings for this crate's tests.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use chrono::{DateTime, TimeDelta, Utc};
use openssl::asn1::{Asn1Integer, Asn1Object, Asn1OctetString, Asn1Time};
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::{X509, X509Extension, X509Name};
use proptest::test_runner::{Config, RngSeed};

use crate::Claims;
use crate::domain::{Directory, Identity, Level, RegisteredCertificate};
use crate::pki::{Certificate, KeyPair, SoftwareKey};
use crate::store::{Store, StoreError};

pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// A time this many minutes after the tests' start. Certificates are valid for 30 days on either side.
pub(crate) fn minute(minutes: i64) -> DateTime<Utc> {
    "2030-01-01T00:00:00Z".parse::<DateTime<Utc>>().unwrap() + TimeDelta::minutes(minutes)
}

pub(crate) fn tlv(tag: u8, content: &[u8]) -> Vec<u8> {
    [&[tag, u8::try_from(content.len()).ok().filter(|length| *length < 128).unwrap()], content].concat()
}

/// A `ProfessionInfo` of the Admission extension.
pub(crate) fn profession(number: &str) -> Vec<u8> {
    tlv(0x30, &[tlv(0x30, &tlv(0x0C, b"Arzt")), tlv(0x13, number.as_bytes())].concat())
}

pub(crate) struct Party {
    pub key: PKey<Private>,
    pub certificate: Certificate,
}

impl Party {
    pub fn ec(name: &str) -> Self {
        Self::new(name, ec_key(Nid::X9_62_PRIME256V1), None)
    }

    pub fn rsa(name: &str) -> Self {
        Self::new(name, PKey::from_rsa(Rsa::generate(2048).unwrap()).unwrap(), None)
    }

    pub fn card(telematik_id: &str) -> Self {
        Self::new("Praxis <A> & Söhne\r", ec_key(Nid::BRAINPOOL_P256R1), Some(telematik_id))
    }

    fn new(common_name: &str, key: PKey<Private>, telematik_id: Option<&str>) -> Self {
        Self::with_subject(&[("C", "DE"), ("CN", common_name)], key, telematik_id)
    }

    pub fn with_subject(subject: &[(&str, &str)], key: PKey<Private>, telematik_id: Option<&str>) -> Self {
        let mut name = X509Name::builder().unwrap();
        subject.iter().for_each(|(field, value)| name.append_entry_by_text(field, value).unwrap());
        let (name, mut builder) = (name.build(), X509::builder().unwrap());
        let day = |days: i64| Asn1Time::from_unix(minute(days * 24 * 60).timestamp()).unwrap();
        builder.set_version(2).unwrap();
        builder.set_serial_number(&Asn1Integer::from_bn(&BigNum::from_u32(4711).unwrap()).unwrap()).unwrap();
        builder.set_subject_name(&name).unwrap();
        builder.set_issuer_name(&name).unwrap();
        builder.set_not_before(&day(-30)).unwrap();
        builder.set_not_after(&day(30)).unwrap();
        builder.set_pubkey(&key).unwrap();
        if let Some(id) = telematik_id {
            let admission = (0..4).fold(profession(id), |inner, _| tlv(0x30, &inner));
            let (oid, value) =
                (Asn1Object::from_str("1.3.36.8.3.3").unwrap(), Asn1OctetString::new_from_bytes(&admission));
            builder
                .append_extension(X509Extension::new_from_der(&oid, false, &value.unwrap()).unwrap())
                .unwrap();
        }
        builder.sign(&key, MessageDigest::sha256()).unwrap();
        Self { key, certificate: Certificate::from_der(&builder.build().to_der().unwrap()).unwrap() }
    }

    pub fn certificate_pem(&self) -> String {
        String::from_utf8(X509::from_der(self.certificate.der()).unwrap().to_pem().unwrap()).unwrap()
    }

    pub fn software_key(&self) -> SoftwareKey {
        SoftwareKey::parse(&self.key.private_key_to_pem_pkcs8().unwrap(), None).unwrap()
    }

    pub fn key_pair(&self) -> KeyPair {
        KeyPair::new(Arc::new(self.software_key()), self.certificate.clone())
    }
}

/// Keys that tests share, since making an RSA key is slow.
pub(crate) mod parties {
    use std::sync::LazyLock;

    use super::{PKey, Party, Rsa};

    pub(crate) static RSA: LazyLock<Party> = LazyLock::new(|| Party::rsa("rsa"));
    pub(crate) static SERVICE: LazyLock<Party> = LazyLock::new(|| Party::rsa("service"));
    pub(crate) static RSA_1024: LazyLock<Party> = LazyLock::new(|| short_rsa(1024));
    pub(crate) static RSA_768: LazyLock<Party> = LazyLock::new(|| short_rsa(768));
    pub(crate) static EC: LazyLock<Party> = LazyLock::new(|| Party::ec("ec"));
    pub(crate) static ISSUER: LazyLock<Party> = LazyLock::new(|| Party::ec("issuer"));
    pub(crate) static STRANGER: LazyLock<Party> = LazyLock::new(|| Party::ec("stranger"));

    fn short_rsa(bits: u32) -> Party {
        Party::new("short", PKey::from_rsa(Rsa::generate(bits).unwrap()).unwrap(), None)
    }
}

fn ec_key(curve: Nid) -> PKey<Private> {
    PKey::from_ec_key(EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap()).unwrap()
}

/// A store in memory that can be made to fail.
#[derive(Default)]
pub(crate) struct TestStore {
    pub cancelled: Mutex<HashMap<String, DateTime<Utc>>>,
    pub down: AtomicBool,
    accepted: Mutex<HashSet<[u8; 32]>>,
}

impl TestStore {
    pub const SECRET: [u8; 32] = [7; 32];

    fn check_up(&self) -> Result<(), StoreError> {
        if self.down.load(Ordering::Relaxed) { Err(StoreError::new("disk on fire")) } else { Ok(()) }
    }
}

impl Store for TestStore {
    fn cancel(&self, family: &str, keep_until: DateTime<Utc>) -> Result<(), StoreError> {
        self.check_up()?;
        self.cancelled.lock().unwrap().insert(family.into(), keep_until);
        Ok(())
    }

    fn is_cancelled(&self, family: &str) -> Result<bool, StoreError> {
        self.check_up().map(|()| self.cancelled.lock().unwrap().contains_key(family))
    }

    fn accept_once(&self, key: &[u8; 32], _: DateTime<Utc>) -> Result<bool, StoreError> {
        self.check_up().map(|()| self.accepted.lock().unwrap().insert(*key))
    }

    fn secret(&self, _: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        self.check_up().map(|()| Self::SECRET)
    }

    fn lasting_secret(&self, candidate: &[u8; 32]) -> Result<[u8; 32], StoreError> {
        self.secret(candidate)
    }
}

/// A directory in memory, with one certificate for each identity.
#[derive(Default)]
pub(crate) struct TestDirectory(Mutex<Vec<(Identity, Certificate)>>);

impl TestDirectory {
    /// Registers `id` in generation `g1`, with both levels high.
    pub fn add(&self, id: &str, certificate: &Certificate) {
        let identity = Identity::new(id, "g1", Level::High, Claims::new());
        self.0.lock().unwrap().push((identity, certificate.clone()));
    }
}

impl Directory for TestDirectory {
    fn identity(&self, id: &str) -> Result<Option<Identity>, StoreError> {
        Ok(self
            .0
            .lock()
            .unwrap()
            .iter()
            .map(|(identity, _)| identity)
            .find(|known| known.id() == id)
            .cloned())
    }

    fn certificates(&self, lookup_key: &str) -> Result<Vec<RegisteredCertificate>, StoreError> {
        let all = self.0.lock().unwrap();
        let found = all.iter().filter(|(_, held)| held.lookup_keys().iter().any(|key| key == lookup_key));
        Ok(found
            .map(|(owner, held)| RegisteredCertificate::new(held.der().to_vec(), Level::High, owner.clone()))
            .collect())
    }
}
