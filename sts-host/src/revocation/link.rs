//! A certificate and its issuer as OCSP and revocation lists need them, and the rules that both share.

use anyhow::{bail, ensure};
use chrono::{DateTime, Utc};
use der::asn1::{AnyRef, ObjectIdentifier as Oid};
use der::oid::db::rfc5280::ID_AD_OCSP;
use der::oid::db::rfc5912 as algorithms;
use der::{Decode, Tagged};
use openssl::x509::X509;
use sts_core::keys::Certificate;
use x509_cert::AlgorithmIdentifier;
use x509_cert::certificate::{CertificateInner, Raw, TbsCertificateInner};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::{DistributionPointName, GeneralName};
use x509_cert::ext::pkix::{AuthorityInfoAccessSyntax, BasicConstraints, CrlDistributionPoints};

use super::Url;

/// How many responders, and how many lists, of those in a certificate are tried.
const MAX_NAMED: usize = 2;
const SIGNATURES: [Oid; 6] = [
    algorithms::SHA_256_WITH_RSA_ENCRYPTION,
    algorithms::SHA_384_WITH_RSA_ENCRYPTION,
    algorithms::SHA_512_WITH_RSA_ENCRYPTION,
    algorithms::ECDSA_WITH_SHA_256,
    algorithms::ECDSA_WITH_SHA_384,
    algorithms::ECDSA_WITH_SHA_512,
];
const DIGESTS: [Oid; 3] = [algorithms::ID_SHA_256, algorithms::ID_SHA_384, algorithms::ID_SHA_512];

/// One step of a validated path.
pub struct Link<'a> {
    pub fields: TbsCertificateInner<Raw>,
    pub is_authority: bool,
    pub issuer: &'a Certificate,
    pub issuer_fields: TbsCertificateInner<Raw>,
    pub issuer_x509: X509,
}

impl<'a> Link<'a> {
    pub fn new(certificate: &Certificate, issuer: &'a Certificate) -> anyhow::Result<Self> {
        let own = fields(certificate)?;
        Ok(Self {
            is_authority: own.get_extension::<BasicConstraints>()?.is_some_and(|(_, basic)| basic.ca),
            fields: own,
            issuer,
            issuer_fields: fields(issuer)?,
            issuer_x509: X509::from_der(issuer.der())?,
        })
    }

    pub fn responders(&self) -> Vec<Url> {
        let access = self.fields.get_extension::<AuthorityInfoAccessSyntax>().ok().flatten();
        let entries = access.into_iter().flat_map(|(_, access)| access.0);
        urls(entries.filter(|entry| entry.access_method == ID_AD_OCSP).map(|entry| entry.access_location))
    }

    pub fn lists(&self) -> Vec<Url> {
        urls(self.distribution_points())
    }

    /// The names of the points where the issuer itself lists revocations for every reason.
    pub fn distribution_points(&self) -> impl Iterator<Item = GeneralName> {
        let points = self.fields.get_extension::<CrlDistributionPoints>().ok().flatten();
        (points.into_iter().flat_map(|(_, points)| points.0))
            .filter(|point| point.reasons.is_none() && point.crl_issuer.is_none())
            .flat_map(|point| match point.distribution_point {
                Some(DistributionPointName::FullName(names)) => names,
                _ => Vec::new(),
            })
    }
}

fn urls(names: impl Iterator<Item = GeneralName>) -> Vec<Url> {
    let url = |name| match name {
        GeneralName::UniformResourceIdentifier(uri) => Url::parse(uri.as_str()).ok(),
        _ => None,
    };
    names.filter_map(url).take(MAX_NAMED).collect()
}

pub fn fields(certificate: &Certificate) -> der::Result<TbsCertificateInner<Raw>> {
    Ok(CertificateInner::<Raw>::from_der(certificate.der())?.tbs_certificate().clone())
}

pub fn time(time: der::DateTime) -> DateTime<Utc> {
    time.to_system_time().into()
}

/// OpenSSL would also verify signatures with SHA-1 and MD5.
pub fn check_algorithm(algorithm: &AlgorithmIdentifier) -> anyhow::Result<()> {
    let pss_digest = || {
        let parameters = algorithm.parameters.as_ref()?.decode_as::<Vec<AnyRef<'_>>>().ok()?;
        let digest = parameters.first().filter(|field| field.tag().number().value() == 0)?;
        Some(AlgorithmIdentifier::from_der(digest.value()).ok()?.oid)
    };
    let is_strong = SIGNATURES.contains(&algorithm.oid)
        || algorithm.oid == algorithms::ID_RSASSA_PSS
            && pss_digest().is_some_and(|oid| DIGESTS.contains(&oid));
    ensure!(is_strong, "its signature algorithm {} is not RSA or ECDSA with SHA-2", algorithm.oid);
    Ok(())
}

pub fn check_critical<'a>(
    extensions: impl IntoIterator<Item = &'a Extension>,
    understood: &[Oid],
) -> anyhow::Result<()> {
    match extensions.into_iter().find(|one| one.critical && !understood.contains(&one.extn_id)) {
        Some(unknown) => bail!("it has the unknown critical extension {}", unknown.extn_id),
        None => Ok(()),
    }
}
