//! Reads a complete certificate revocation list that the issuer itself has signed (RFC 5280 §5, §6.3).

use std::collections::HashMap;

use anyhow::{Context, ensure};
use chrono::{DateTime, TimeDelta, Utc};
use der::asn1::Any;
use der::oid::db::rfc5280::{ID_CE_DELTA_CRL_INDICATOR, ID_CE_ISSUING_DISTRIBUTION_POINT};
use der::{Decode, Sequence};
use openssl::x509::X509Crl;
use x509_cert::AlgorithmIdentifier;
use x509_cert::certificate::Raw;
use x509_cert::crl::RevokedCert;
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::DistributionPointName;
use x509_cert::ext::pkix::{IssuingDistributionPoint, KeyUsage};
use x509_cert::time::Time;

use super::link::{Link, check_algorithm, check_critical, time};
use super::{Answer, Status, fresh_until};

/// A list whose signature has been verified.
pub struct List {
    pub as_of: DateTime<Utc>,
    next_update: Option<DateTime<Utc>>,
    scope: Option<IssuingDistributionPoint>,
    /// Since when, by serial number.
    revoked: HashMap<Vec<u8>, DateTime<Utc>>,
}

/// Checks that a file holds one list, whoever has signed it.
pub fn check_form(file: &[u8]) -> anyhow::Result<()> {
    parse(file).map(drop)
}

fn parse(file: &[u8]) -> anyhow::Result<X509Crl> {
    if let Ok(list) = X509Crl::from_der(file) {
        return Ok(list);
    }
    // Dropping NULs reads the ASCII of UTF-16 too.
    let text = String::from_utf8_lossy(file).replace('\0', "").replace('\r', "\n");
    let mut bodies = text.split("-----BEGIN X509 CRL-----").skip(1);
    let body = bodies.next().and_then(|rest| rest.split("-----END").next());
    ensure!(bodies.next().is_none(), "it holds several lists; give each its own file");
    let der = body
        .and_then(|body| openssl::base64::decode_block(&body.split_whitespace().collect::<String>()).ok());
    der.and_then(|der| X509Crl::from_der(&der).ok()).context("it is no revocation list in DER or PEM")
}

impl List {
    pub fn read(file: &[u8], link: &Link) -> anyhow::Result<Self> {
        let signed = parse(file)?;
        let (issuer, name) = (&link.issuer_x509, link.issuer.subject());
        ensure!(signed.issuer_name().try_cmp(issuer.subject_name())?.is_eq(), "it is not a list of {name}");
        let key = issuer.public_key()?;
        ensure!(signed.verify(&key).unwrap_or(false), "its signature is not that of {name}");
        let usage = link.issuer_fields.get_extension::<KeyUsage>()?;
        ensure!(usage.is_none_or(|(_, usage)| usage.crl_sign()), "the key of {name} may not sign lists");

        let content = SignedList::from_der(&signed.to_der()?).context("it cannot be read")?.content;
        check_algorithm(&content.algorithm)?;
        let (extensions, entries) =
            (content.extensions.unwrap_or_default(), content.entries.unwrap_or_default());
        let find = |oid| extensions.iter().find(|extension| extension.extn_id == oid);
        ensure!(find(ID_CE_DELTA_CRL_INDICATOR).is_none(), "it is a delta list");
        let scope = find(ID_CE_ISSUING_DISTRIBUTION_POINT)
            .map(|extension| IssuingDistributionPoint::from_der(extension.extn_value.as_bytes()))
            .transpose()?;
        if let Some(scope) = &scope {
            ensure!(!scope.indirect_crl, "it is an indirect list");
            ensure!(scope.only_some_reasons.is_none(), "it lists only some reasons");
        }
        check_critical(&extensions, &[ID_CE_ISSUING_DISTRIBUTION_POINT])?;
        check_critical(entries.iter().flat_map(|entry| &entry.crl_entry_extensions).flatten(), &[])?;
        let revoked = entries.iter().map(|entry| {
            (entry.serial_number.as_bytes().to_vec(), time(entry.revocation_date.to_date_time()))
        });
        Ok(Self {
            as_of: time(content.this_update.to_date_time()),
            next_update: content.next_update.map(|next| time(next.to_date_time())),
            scope,
            revoked: revoked.collect(),
        })
    }

    pub fn fresh_until(
        &self,
        max_age: Option<TimeDelta>,
        now: DateTime<Utc>,
    ) -> anyhow::Result<DateTime<Utc>> {
        fresh_until(self.as_of, self.next_update, max_age, now)
    }

    pub fn answer(
        &self,
        link: &Link,
        max_age: Option<TimeDelta>,
        now: DateTime<Utc>,
    ) -> anyhow::Result<Answer> {
        // A revocation counts however old the statement is.
        if let Some(&since) = self.revoked.get(link.fields.serial_number().as_bytes()) {
            return Ok(Answer::revoked(self.as_of, since));
        }
        ensure!(self.covers(link), "it is for other certificates of the issuer");
        Ok(Answer { as_of: self.as_of, status: Status::Good { until: self.fresh_until(max_age, now)? } })
    }

    fn covers(&self, link: &Link) -> bool {
        let Some(scope) = &self.scope else { return true };
        let is_for_others =
            if link.is_authority { scope.only_contains_user_certs } else { scope.only_contains_ca_certs };
        let is_its_point = match &scope.distribution_point {
            None => true,
            Some(DistributionPointName::FullName(names)) => {
                link.distribution_points().any(|name| names.contains(&name))
            }
            Some(_) => false,
        };
        is_its_point && !is_for_others && !scope.only_contains_attribute_certs
    }
}

#[derive(Sequence)]
struct SignedList {
    content: Content,
    algorithm: Any,
    signature: Any,
}

/// Unlike x509-cert's type, this reads version 1, which `openssl ca` writes by default.
#[derive(Sequence)]
struct Content {
    version: Option<u8>,
    algorithm: AlgorithmIdentifier,
    issuer: Any,
    this_update: Time,
    next_update: Option<Time>,
    entries: Option<Vec<RevokedCert<Raw>>>,
    #[asn1(context_specific = "0", optional = "true")]
    extensions: Option<Vec<Extension>>,
}
