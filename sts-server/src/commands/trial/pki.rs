//! Makes the trial's keys and certificates: a CA, both ends of TLS, a card, and a domain's parties.

use chrono::{TimeDelta, Utc};
use der::asn1::{ObjectIdentifier, PrintableString};
use der::{Encode, Sequence};
use openssl::asn1::{Asn1Object, Asn1OctetString, Asn1Time};
use openssl::bn::{BigNum, MsbOption};
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::extension::{
    AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAlternativeName,
    SubjectKeyIdentifier,
};
use openssl::x509::{X509, X509Builder, X509Extension, X509NameBuilder};

const TELEMATIK_ID: &str = "1-TEST-ONLY-0001";
const VALID_DAYS: i64 = 730;
const ADMISSION: &str = "1.3.36.8.3.3";
const MEDICAL_PRACTICE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.276.0.76.4.50");

/// A key and its certificate.
pub struct Credential {
    pub key: PKey<Private>,
    pub certificate: X509,
}

pub fn authority() -> anyhow::Result<Credential> {
    let draft = Draft::new(Nid::X9_62_PRIME256V1, &[("CN", "sts trial CA TEST-ONLY")])?;
    draft.sign(None, |certificate| {
        certificate.append_extension(BasicConstraints::new().critical().ca().pathlen(0).build()?)?;
        Ok(certificate.append_extension(KeyUsage::new().critical().key_cert_sign().crl_sign().build()?)?)
    })
}

pub fn tls_server(authority: &Credential) -> anyhow::Result<Credential> {
    let draft = Draft::new(Nid::X9_62_PRIME256V1, &[("O", "TEST-ONLY"), ("CN", "localhost")])?;
    draft.sign(Some(authority), |certificate| {
        let context = certificate.x509v3_context(None, None);
        let names =
            SubjectAlternativeName::new().dns("localhost").ip("127.0.0.1").ip("::1").build(&context)?;
        certificate.append_extension(names)?;
        certificate.append_extension(KeyUsage::new().critical().digital_signature().build()?)?;
        Ok(certificate.append_extension(ExtendedKeyUsage::new().server_auth().build()?)?)
    })
}

pub fn tls_client(authority: &Credential) -> anyhow::Result<Credential> {
    let draft = Draft::new(Nid::X9_62_PRIME256V1, &[("O", "TEST-ONLY"), ("CN", "reception")])?;
    draft.sign(Some(authority), |certificate| {
        certificate.append_extension(KeyUsage::new().critical().digital_signature().build()?)?;
        Ok(certificate.append_extension(ExtendedKeyUsage::new().client_auth().build()?)?)
    })
}

/// Like an SMC-B's C.HCI.OSIG: brainpoolP256r1, nonRepudiation only, the Telematik-ID in its Admission.
pub fn card(authority: &Credential) -> anyhow::Result<Credential> {
    let subject = [
        ("C", "DE"),
        ("ST", "Berlin"),
        ("L", "Berlin"),
        ("postalCode", "10115"),
        ("street", "Teststraße 1"),
        ("CN", "Testpraxis TEST-ONLY"),
    ];
    Draft::new(Nid::BRAINPOOL_P256R1, &subject)?.sign(Some(authority), |certificate| {
        certificate.append_extension(KeyUsage::new().critical().non_repudiation().build()?)?;
        Ok(certificate.append_extension(admission()?)?)
    })
}

/// A party to S.A.F.E., which encrypts with RSA only.
pub fn rsa_party(authority: &Credential, name: &str, usage: &mut KeyUsage) -> anyhow::Result<Credential> {
    let draft = Draft::with_key(Rsa::generate(2048)?.try_into()?, &[("O", "TEST-ONLY"), ("CN", name)])?;
    draft.sign(Some(authority), |certificate| Ok(certificate.append_extension(usage.critical().build()?)?))
}

/// A certificate that lacks only its extensions and signature.
struct Draft {
    key: PKey<Private>,
    subject: openssl::x509::X509Name,
    certificate: X509Builder,
}

impl Draft {
    fn new(curve: Nid, attributes: &[(&str, &str)]) -> anyhow::Result<Self> {
        let key = PKey::from_ec_key(EcKey::generate(EcGroup::from_curve_name(curve)?.as_ref())?)?;
        Self::with_key(key, attributes)
    }

    fn with_key(key: PKey<Private>, attributes: &[(&str, &str)]) -> anyhow::Result<Self> {
        let mut subject = X509NameBuilder::new()?;
        for (attribute, value) in attributes {
            subject.append_entry_by_text(attribute, value)?;
        }
        let subject = subject.build();
        let mut serial_number = BigNum::new()?;
        serial_number.rand(127, MsbOption::ONE, false)?;
        // Backdated for clients whose clock is behind.
        let start = Utc::now() - TimeDelta::hours(1);
        let end = start + TimeDelta::days(VALID_DAYS);

        let mut certificate = X509Builder::new()?;
        certificate.set_version(2)?;
        certificate.set_serial_number(serial_number.to_asn1_integer()?.as_ref())?;
        certificate.set_subject_name(&subject)?;
        certificate.set_pubkey(&key)?;
        certificate.set_not_before(asn1_time(start)?.as_ref())?;
        certificate.set_not_after(asn1_time(end)?.as_ref())?;
        Ok(Self { key, subject, certificate })
    }

    /// Without an issuer the certificate is self-signed.
    fn sign(
        self,
        issuer: Option<&Credential>,
        extend: impl FnOnce(&mut X509Builder) -> anyhow::Result<()>,
    ) -> anyhow::Result<Credential> {
        let Self { key, subject, mut certificate } = self;
        extend(&mut certificate)?;
        let key_id = SubjectKeyIdentifier::new().build(&certificate.x509v3_context(None, None))?;
        certificate.append_extension(key_id)?;
        if let Some(issuer) = issuer {
            let context = certificate.x509v3_context(Some(&issuer.certificate), None);
            let issuer_key_id = AuthorityKeyIdentifier::new().keyid(true).build(&context)?;
            certificate.append_extension(issuer_key_id)?;
            certificate.append_extension(BasicConstraints::new().critical().build()?)?;
        }
        certificate.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.certificate.subject_name()))?;
        certificate.sign(issuer.map_or(&key, |issuer| &issuer.key), MessageDigest::sha256())?;
        Ok(Credential { key, certificate: certificate.build() })
    }
}

fn asn1_time(time: chrono::DateTime<Utc>) -> anyhow::Result<Asn1Time> {
    Ok(Asn1Time::from_str_x509(&time.format("%Y%m%d%H%M%SZ").to_string())?)
}

#[derive(Sequence)]
struct AdmissionSyntax {
    contents: Vec<Admissions>,
}

#[derive(Sequence)]
struct Admissions {
    professions: Vec<ProfessionInfo>,
}

#[derive(Sequence)]
struct ProfessionInfo {
    items: Vec<String>,
    oids: Vec<ObjectIdentifier>,
    registration_number: PrintableString,
}

fn admission() -> anyhow::Result<X509Extension> {
    let profession = ProfessionInfo {
        items: vec!["Betriebsstätte Arzt".to_owned()],
        oids: vec![MEDICAL_PRACTICE],
        registration_number: PrintableString::new(TELEMATIK_ID)?,
    };
    let value = AdmissionSyntax { contents: vec![Admissions { professions: vec![profession] }] }.to_der()?;
    let (oid, value) = (Asn1Object::from_str(ADMISSION)?, Asn1OctetString::new_from_bytes(&value)?);
    Ok(X509Extension::new_from_der(&oid, false, &value)?)
}
