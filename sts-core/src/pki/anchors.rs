//! Trust in certificates that are not pinned: a path to an anchor, required policies, and revocation.

use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use der::Decode;
use der::asn1::ObjectIdentifier;
use openssl::error::ErrorStack;
use openssl::stack::Stack;
use openssl::x509::X509StoreContext;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::{X509VerifyFlags, X509VerifyParam};
use x509_cert::certificate::{CertificateInner, Raw};
use x509_cert::ext::pkix::{BasicConstraints, CertificatePolicies, KeyUsage};

use super::{Certificate, CertificateError};

/// OpenSSL's level for 112 bits: no SHA-1, and no RSA under 2048 bits, anywhere below the anchor.
const SECURITY_LEVEL: i32 = 2;
const MAX_INTERMEDIATES: i32 = 6;

/// Says whether a certificate has been revoked. Calls come from many threads and may block.
pub trait Revocation: Send + Sync {
    /// `certificate` is known to be `issuer`'s, on a valid path to an anchor. The error is for the log: it
    /// says that the certificate is revoked, or why its status is not known.
    fn check(
        &self,
        certificate: &Certificate,
        issuer: &Certificate,
        now: DateTime<Utc>,
    ) -> Result<(), String>;
}

/// Certificate authorities whose signing certificates are trusted.
///
/// ```no_run
/// # use std::sync::Arc;
/// # use sts_core::keys::*;
/// # fn example(ca: Certificate, card: Certificate, ocsp: Arc<dyn Revocation>,
/// #     now: chrono::DateTime<chrono::Utc>) -> Result<(), CertificateError> {
/// let institutions = TrustAnchors::new([ca], ocsp).require_policy("1.2.276.0.76.4.78")?;
/// institutions.check(&card, now)
/// # }
/// ```
#[derive(Clone)]
#[must_use]
pub struct TrustAnchors {
    anchors: Vec<Certificate>,
    intermediates: Vec<Certificate>,
    policies: Vec<ObjectIdentifier>,
    revocation: Arc<dyn Revocation>,
}

impl TrustAnchors {
    /// Trusts what these authorities have issued and not revoked. An anchor need not be self-signed.
    pub fn new(anchors: impl IntoIterator<Item = Certificate>, revocation: Arc<dyn Revocation>) -> Self {
        Self {
            anchors: anchors.into_iter().collect(),
            intermediates: Vec::new(),
            policies: Vec::new(),
            revocation,
        }
    }

    /// Lets paths lead through this authority, which is not trusted by itself.
    pub fn intermediate(mut self, certificate: Certificate) -> Self {
        self.intermediates.push(certificate);
        self
    }

    /// Requires that a certificate itself lists this policy OID, besides any required before.
    pub fn require_policy(mut self, oid: &str) -> Result<Self, CertificateError> {
        let unreadable =
            |_| CertificateError::Unreadable(format!("{oid:?} is not an OID such as 1.2.276.0.76.4.78"));
        self.policies.push(ObjectIdentifier::new(oid).map_err(unreadable)?);
        Ok(self)
    }

    /// Checks that a signature by this certificate's key can be trusted at `now`.
    pub fn check(&self, certificate: &Certificate, now: DateTime<Utc>) -> Result<(), CertificateError> {
        let path = self.path(certificate, Some(now))?;
        self.check_purpose(certificate).map_err(|why| untrusted(certificate, why))?;
        self.check_revocation(&path, now)
    }

    /// Whether one of the authorities has issued it, whether or not the path is still in its validity.
    pub(crate) fn covers(&self, certificate: &Certificate) -> bool {
        self.path(certificate, None).is_ok()
    }

    /// Whether every anchor has this name.
    pub(crate) fn is_only(&self, name: &str) -> bool {
        self.anchors.iter().all(|anchor| anchor.subject() == name)
    }

    /// A pinned certificate needs no path, but its authority may have revoked it.
    pub(crate) fn check_pinned(
        &self,
        certificate: &Certificate,
        now: DateTime<Utc>,
    ) -> Result<(), CertificateError> {
        match self.path(certificate, Some(now)) {
            Ok(path) => self.check_revocation(&path, now),
            // Otherwise a revoked certificate would count again once its authority has expired.
            Err(error) if self.covers(certificate) => Err(error),
            Err(_) => Ok(()),
        }
    }

    fn check_revocation(&self, path: &[&Certificate], now: DateTime<Utc>) -> Result<(), CertificateError> {
        // From the top, so that no responder is asked that only a revoked authority names.
        let mut links = path.iter().zip(path.iter().skip(1)).rev();
        links.try_for_each(|(certificate, issuer)| {
            self.revocation.check(certificate, issuer, now).map_err(|why| untrusted(certificate, why))
        })
    }

    /// From the certificate to its anchor. Without `now`, validity periods are ignored.
    fn path<'a>(
        &'a self,
        certificate: &'a Certificate,
        now: Option<DateTime<Utc>>,
    ) -> Result<Vec<&'a Certificate>, CertificateError> {
        let known = || [certificate].into_iter().chain(&self.intermediates).chain(&self.anchors);
        let validate = || {
            let (mut store, mut rules, mut others) =
                (X509StoreBuilder::new()?, X509VerifyParam::new()?, Stack::new()?);
            match now {
                Some(now) => rules.set_time(now.timestamp()),
                None => rules.set_flags(X509VerifyFlags::NO_CHECK_TIME)?,
            }
            rules.set_auth_level(SECURITY_LEVEL);
            rules.set_depth(MAX_INTERMEDIATES);
            rules.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
            store.set_param(&rules)?;
            self.anchors.iter().try_for_each(|anchor| store.add_cert(anchor.x509().clone()))?;
            self.intermediates.iter().try_for_each(|other| others.push(other.x509().clone()))?;
            X509StoreContext::new()?.init(&store.build(), certificate.x509(), &others, |context| {
                if !context.verify_cert()? {
                    return Ok(Err(format!("it has no valid path to a trust anchor: {}", context.error())));
                }
                let chain = context
                    .chain()
                    .into_iter()
                    .flatten()
                    .map(|link| known().find(|known| **known.x509() == *link));
                Ok(chain
                    .collect::<Option<Vec<_>>>()
                    .ok_or_else(|| "its path holds an unknown certificate".into()))
            })
        };
        validate()
            .unwrap_or_else(|error: ErrorStack| Err(error.to_string()))
            .map_err(|why| untrusted(certificate, why))
    }

    fn check_purpose(&self, certificate: &Certificate) -> Result<(), String> {
        let unreadable = |error: der::Error| format!("an extension cannot be read: {error}");
        let parsed = CertificateInner::<Raw>::from_der(certificate.der()).map_err(unreadable)?;
        let fields = parsed.tbs_certificate();
        if fields
            .get_extension::<BasicConstraints>()
            .map_err(unreadable)?
            .is_some_and(|(_, constraints)| constraints.ca)
        {
            return Err("it is an authority's".into());
        }
        let usage = fields.get_extension::<KeyUsage>().map_err(unreadable)?;
        if usage.is_some_and(|(_, usage)| !usage.digital_signature() && !usage.non_repudiation()) {
            return Err("its key usage does not allow signing".into());
        }
        let listed = fields
            .get_extension::<CertificatePolicies>()
            .map_err(unreadable)?
            .map_or(Vec::new(), |(_, policies)| policies.0);
        let missing = self
            .policies
            .iter()
            .find(|&required| !listed.iter().any(|policy| policy.policy_identifier == *required));
        missing.map_or(Ok(()), |oid| Err(format!("it lacks the policy {oid}")))
    }
}

fn untrusted(certificate: &Certificate, why: String) -> CertificateError {
    let (subject, serial) = (certificate.subject(), certificate.serial_number());
    CertificateError::Untrusted(format!(
        "the certificate of {subject} (serial number {serial}) is not trusted: {why}"
    ))
}

impl fmt::Debug for TrustAnchors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TrustAnchors").field(&self.anchors).finish()
    }
}
