//! X.509 certificates, parsed once.

use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use der::Decode;
use openssl::x509::X509;
use x509_cert::certificate::{CertificateInner, Raw};

use super::name::Name;
use super::{admission, limits, pem};
use crate::crypto::{Digest, PublicKey, sha256};
use crate::xml::value;

/// An X.509 certificate with an RSA or elliptic-curve key. Cloning is cheap.
///
/// Parsing one says nothing about whether it can be trusted.
///
/// ```no_run
/// # use sts_core::keys::*;
/// # let file = Vec::new();
/// let certificate = Certificate::parse(&file)?;
/// println!("{} has the Telematik-ID {:?}", certificate.subject(), certificate.telematik_id());
/// # Ok::<(), CertificateError>(())
/// ```
#[derive(Clone)]
pub struct Certificate(Arc<Parsed>);

struct Parsed {
    der: Vec<u8>,
    base64: String,
    x509: X509,
    key: PublicKey,
    subject: Name,
    subject_text: String,
    issuer: Name,
    issuer_text: String,
    thumbprint: Vec<u8>,
    key_identifier: Vec<u8>,
    serial_number: String,
    not_before: DateTime<Utc>,
    not_after: DateTime<Utc>,
    telematik_id: Option<String>,
}

/// Why a certificate cannot be read or used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CertificateError {
    /// The bytes are no certificate that we can read.
    #[error("{0}")]
    Unreadable(String),
    /// Its validity ended at this time.
    #[error("the certificate expired on {}", .0.format("%F %T UTC"))]
    Expired(DateTime<Utc>),
    /// Its validity starts at this time.
    #[error("the certificate is not valid before {}", .0.format("%F %T UTC"))]
    NotYetValid(DateTime<Utc>),
    /// No trust anchor vouches for it.
    #[error("{0}")]
    Untrusted(String),
}

impl Certificate {
    /// Checks that a certificate in DER is cheap to decode, without decoding it.
    ///
    /// It is for a stranger's certificate that goes to another library first, such as in a TLS handshake.
    /// One that passes may still be malformed, or have a key that [`Self::from_der`] does not support.
    pub fn check_cost(der: &[u8]) -> Result<(), CertificateError> {
        limits::check_cost(der).map_err(unreadable)
    }

    /// Reads exactly one certificate in DER, of at most 32 KiB.
    pub fn from_der(der: &[u8]) -> Result<Self, CertificateError> {
        let parsed = read_fields(der)?;
        let fields = parsed.tbs_certificate();
        let x509 = X509::from_der(der).map_err(unreadable)?;
        let key = PublicKey::new(x509.public_key().map_err(unreadable)?).map_err(unreadable)?;
        let serial_number = x509.serial_number().to_bn().and_then(|n| n.to_dec_str()).map_err(unreadable)?;
        let time = |time: x509_cert::time::Time| DateTime::UNIX_EPOCH + time.to_unix_duration();
        let admission = fields.extensions().into_iter().flatten().find(|e| e.extn_id == admission::OID);
        let (subject, issuer) = (Name::new(fields.subject()), Name::new(fields.issuer()));
        // Where the extension is missing, clients compute it (RFC 5280 §4.2.1.2).
        let computed_identifier =
            || Digest::Sha1.of(fields.subject_public_key_info().subject_public_key.raw_bytes());
        Ok(Self(Arc::new(Parsed {
            der: der.to_vec(),
            base64: value::to_base64(der),
            key,
            subject_text: subject.to_string(),
            subject,
            issuer_text: issuer.to_string(),
            issuer,
            thumbprint: Digest::Sha1.of(der),
            key_identifier: x509
                .subject_key_id()
                .map_or_else(computed_identifier, |id| id.as_slice().to_vec()),
            serial_number: serial_number.to_string(),
            not_before: time(fields.validity().not_before),
            not_after: time(fields.validity().not_after),
            telematik_id: admission.and_then(|e| admission::registration_number(e.extn_value.as_bytes())),
            x509,
        })))
    }

    /// The subject and fingerprint, for a fraction of the cost of reading the key.
    pub(crate) fn describe(der: &[u8]) -> Result<String, CertificateError> {
        let subject = Name::new(read_fields(der)?.tbs_certificate().subject());
        Ok(format!("{subject} (SHA-256 fingerprint {})", fingerprint(der)))
    }

    /// Reads a certificate file in PEM or DER. Of a chain it gives the first.
    pub fn parse(file: &[u8]) -> Result<Self, CertificateError> {
        Self::parse_all(file)?.into_iter().next().ok_or_else(none_found)
    }

    /// Reads every certificate of a file in PEM, DER or bare base64. There is at least one.
    pub fn parse_all(file: &[u8]) -> Result<Vec<Self>, CertificateError> {
        let Some(text) = pem::tidy(file) else {
            let bare = crate::xml::decode(file).ok().and_then(|text| value::from_base64(&text));
            let der = Some(bare.as_deref().unwrap_or(file)).filter(|der| der.starts_with(&[0x30]));
            return Ok(vec![Self::from_der(der.ok_or_else(none_found)?)?]);
        };
        let found = Self::all_in_pem(&text)?;
        if found.is_empty() { Err(none_found()) } else { Ok(found) }
    }

    pub(super) fn all_in_pem(text: &str) -> Result<Vec<Self>, CertificateError> {
        let blocks = text.split("-----BEGIN CERTIFICATE-----").skip(1);
        blocks
            .map(|block| {
                let (content, _) = block
                    .split_once("-----END CERTIFICATE-----")
                    .ok_or_else(|| unreadable("it has no END line"))?;
                Self::from_der(
                    &value::from_base64(content).ok_or_else(|| unreadable("its base64 is damaged"))?,
                )
            })
            .collect()
    }

    /// The certificate's encoding.
    pub fn der(&self) -> &[u8] {
        &self.0.der
    }

    /// The subject in RFC 4514 form.
    pub fn subject(&self) -> &str {
        &self.0.subject_text
    }

    /// The issuer in RFC 4514 form.
    pub fn issuer(&self) -> &str {
        &self.0.issuer_text
    }

    /// The serial number in decimal.
    pub fn serial_number(&self) -> &str {
        &self.0.serial_number
    }

    /// The start of its validity.
    pub fn not_before(&self) -> DateTime<Utc> {
        self.0.not_before
    }

    /// The end of its validity.
    pub fn not_after(&self) -> DateTime<Utc> {
        self.0.not_after
    }

    /// The SHA-256 fingerprint, as `openssl x509 -fingerprint` prints it.
    pub fn fingerprint(&self) -> String {
        fingerprint(self.der())
    }

    /// The kind of its key, such as `RSA-2048` or `brainpoolP256r1`.
    pub fn key_description(&self) -> String {
        self.0.key.to_string()
    }

    /// The `registrationNumber` of the Admission extension, if it names exactly one.
    pub fn telematik_id(&self) -> Option<&str> {
        self.0.telematik_id.as_deref()
    }

    /// Whether its key is long enough to be accepted: RSA needs 2048 bits.
    pub fn key_is_strong(&self) -> bool {
        self.0.key.check_strength().is_ok()
    }

    /// Checks that `now` lies within its validity.
    pub fn check_validity(&self, now: DateTime<Utc>) -> Result<(), CertificateError> {
        if now < self.not_before() {
            Err(CertificateError::NotYetValid(self.not_before()))
        } else if now > self.not_after() {
            Err(CertificateError::Expired(self.not_after()))
        } else {
            Ok(())
        }
    }

    pub(crate) fn base64(&self) -> &str {
        &self.0.base64
    }

    pub(super) fn x509(&self) -> &X509 {
        &self.0.x509
    }

    pub(crate) fn public_key(&self) -> &PublicKey {
        &self.0.key
    }

    /// Its key, provided that something can be encrypted for it.
    pub(crate) fn encryption_key(&self) -> Result<&PublicKey, String> {
        let key = self.public_key();
        let unfit = || {
            format!(
                "the certificate of {} has a {key} key, and encryption needs RSA of 2048 bits or more",
                self.subject()
            )
        };
        (key.is_rsa() && self.key_is_strong()).then_some(key).ok_or_else(unfit)
    }

    pub(crate) fn thumbprint(&self) -> &[u8] {
        &self.0.thumbprint
    }

    pub(crate) fn key_identifier(&self) -> &[u8] {
        &self.0.key_identifier
    }

    pub(crate) fn issuer_name(&self) -> &Name {
        &self.0.issuer
    }

    pub(crate) fn subject_name(&self) -> &Name {
        &self.0.subject
    }
}

fn read_fields(der: &[u8]) -> Result<CertificateInner<Raw>, CertificateError> {
    limits::check(der).map_err(unreadable)?;
    CertificateInner::from_der(der).map_err(unreadable)
}

fn fingerprint(der: &[u8]) -> String {
    sha256(der).map(|byte| format!("{byte:02X}")).join(":")
}

fn unreadable(cause: impl fmt::Display) -> CertificateError {
    CertificateError::Unreadable(format!("the certificate cannot be read: {cause}"))
}

fn none_found() -> CertificateError {
    CertificateError::Unreadable("no certificate was found: expected PEM (BEGIN CERTIFICATE) or DER".into())
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.der() == other.der()
    }
}

impl Eq for Certificate {}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Certificate").field(&self.subject()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Party;

    #[test]
    fn certificate_files_load_however_they_were_saved() {
        let (first, second) = (Party::card("1-20-A"), Party::ec("second"));
        let pem = first.certificate_pem();
        let windows = format!("\u{FEFF}{}", pem.replace('\n', " \r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let with_remark = [b"subject=K\xF6ln\n", pem.as_bytes()].concat();
        let certificate = &first.certificate;
        for file in
            [windows.as_bytes(), &utf16, &with_remark, certificate.der(), certificate.base64().as_bytes()]
        {
            assert_eq!(&Certificate::parse(file).unwrap(), certificate);
        }
        let chain = format!("{}{}", pem.trim_end(), second.certificate_pem());
        assert_eq!(
            Certificate::parse_all(chain.as_bytes()).unwrap(),
            [first.certificate, second.certificate]
        );
    }

    #[test]
    fn a_padded_oid_that_would_be_written_like_another_is_refused() {
        let mut der = Party::ec("a").certificate.der().to_vec();
        let at = der.windows(5).rposition(|bytes| bytes == b"\x06\x03\x55\x04\x03").unwrap();
        der[at + 3] = 0x7F;
        assert!(Certificate::from_der(&der).is_ok());
        der[at + 3] = 0x80;
        assert!(Certificate::from_der(&der).is_err());
    }

    #[test]
    fn a_file_without_a_whole_certificate_says_so() {
        let pem = Party::ec("a").certificate_pem();
        let message = |file: &[u8]| Certificate::parse(file).unwrap_err().to_string();
        assert!(message(b"").contains("no certificate was found"));
        assert!(message(b"hello").contains("no certificate was found"));
        assert!(message(&pem.as_bytes()[..200]).contains("no END line"));
    }
}
