//! An OCSP request about one certificate, and the checks on its response (RFC 6960).

use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use chrono::{DateTime, TimeDelta, Utc};
use der::asn1::{Any, BitString, GeneralizedTime, Null, OctetString};
use der::oid::db::rfc5280::ID_KP_OCSP_SIGNING;
use der::oid::db::rfc5912::ID_SHA_1;
use der::oid::db::rfc6960::ID_PKIX_OCSP_NONCE;
use der::{Choice, Decode, Encode, Sequence};
use openssl::ocsp::{OcspBasicResponse, OcspFlag, OcspResponse};
use openssl::sha::sha1;
use openssl::stack::Stack;
use openssl::x509::X509;
use openssl::x509::store::X509StoreBuilder;
use sts_core::keys::{Certificate, TrustAnchors};
use x509_cert::AlgorithmIdentifier;
use x509_cert::certificate::Raw;
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::ExtendedKeyUsage;
use x509_cert::serial_number::SerialNumber;

use super::link::{Link, check_algorithm, check_critical, fields, time};
use super::{Answer, Status, Unchecked, fresh_until};

const MAX_CARRIED_CERTIFICATES: usize = 8;

pub struct Question<'a> {
    link: &'a Link<'a>,
    id: CertId,
    nonce: OctetString,
}

impl<'a> Question<'a> {
    pub fn new(link: &'a Link<'a>) -> anyhow::Result<Self> {
        // SHA-1 only names the issuer here, and is all that many responders know (RFC 5019).
        let key = link.issuer_fields.subject_public_key_info().subject_public_key.raw_bytes();
        let id = CertId {
            digest: AlgorithmIdentifier { oid: ID_SHA_1, parameters: Some(Any::null()) },
            issuer_name: OctetString::new(sha1(&link.issuer_x509.subject_name().to_der()?))?,
            issuer_key: OctetString::new(sha1(key))?,
            serial: link.fields.serial_number().clone(),
        };
        let mut random = [0; 16];
        openssl::rand::rand_bytes(&mut random)?;
        Ok(Self { link, id, nonce: OctetString::new(OctetString::new(random)?.to_der()?)? })
    }

    pub fn to_der(&self) -> der::Result<Vec<u8>> {
        let nonce =
            Extension { extn_id: ID_PKIX_OCSP_NONCE, critical: false, extn_value: self.nonce.clone() };
        let questions = vec![SingleRequest { id: self.id.clone() }];
        Request { content: RequestData { questions, extensions: vec![nonce] } }.to_der()
    }

    pub fn read(&self, response: &[u8], max_age: TimeDelta, now: DateTime<Utc>) -> anyhow::Result<Answer> {
        let data = self.verified(response, now)?;
        let about = data.answers.iter().filter(|single| single.id.is(&self.id));
        let single = about.max_by_key(|single| !matches!(single.status, CertStatus::Good(_)));
        let single = single.context("its response is about another certificate")?;
        let as_of = time(single.this_update.to_date_time());
        // A revocation counts however old the statement is.
        if let CertStatus::Revoked(revoked) = &single.status {
            return Ok(Answer::revoked(as_of, time(revoked.since.to_date_time())));
        }
        check_critical(data.extensions.iter().chain(&single.extensions).flatten(), &[ID_PKIX_OCSP_NONCE])?;
        let mut nonces = data.extensions.iter().flatten().filter(|one| one.extn_id == ID_PKIX_OCSP_NONCE);
        ensure!(nonces.all(|one| one.extn_value == self.nonce), "its response has another request's nonce");
        let next_update = single.next_update.map(|next| time(next.to_date_time()));
        let until = fresh_until(as_of, next_update, Some(max_age), now)?;
        let status = match single.status {
            CertStatus::Good(_) => Status::Good { until },
            _ => Status::Denied("it is unknown to its authority".into()),
        };
        Ok(Answer { as_of, status })
    }

    fn verified(&self, der: &[u8], now: DateTime<Utc>) -> anyhow::Result<ResponseData> {
        const UNREADABLE: &str = "its answer is no OCSP response";
        let response = Response::from_der(der).ok().context(UNREADABLE)?;
        match response.status.value() {
            [0] => {}
            [3] => bail!("it answers tryLater"),
            [6] => bail!("it answers unauthorized"),
            [status] => bail!("it answers with the error {status}"),
            _ => bail!(UNREADABLE),
        }
        let wrapped = &response.bytes.as_ref().context(UNREADABLE)?.response;
        let basic = BasicResponse::from_der(wrapped.as_bytes()).context(UNREADABLE)?;
        let signed = response.without_certificates().ok().context(UNREADABLE)?;
        check_algorithm(&basic.algorithm)?;
        if !is_signed_by(&signed, self.link.issuer)? {
            let carried = basic.certificates.iter().flatten().take(MAX_CARRIED_CERTIFICATES);
            let signer = carried
                .filter_map(|carried| Certificate::from_der(&carried.to_der().ok()?).ok())
                .find(|carried| is_signed_by(&signed, carried).unwrap_or(false))
                .context("its response's signature is not the issuer's or a responder's")?;
            self.check_delegate(&signer, now)
                .context("its response's signer may not answer for the issuer")?;
        }
        Ok(basic.data)
    }

    /// RFC 6960 §4.2.2.2: certified for this purpose, by the issuer itself.
    fn check_delegate(&self, signer: &Certificate, now: DateTime<Utc>) -> anyhow::Result<()> {
        TrustAnchors::new([self.link.issuer.clone()], Arc::new(Unchecked)).check(signer, now)?;
        let purposes = fields(signer)?.get_extension::<ExtendedKeyUsage>()?;
        let may_answer = purposes.is_some_and(|(_, purposes)| purposes.0.contains(&ID_KP_OCSP_SIGNING));
        ensure!(may_answer, "{} lacks the purpose OCSPSigning", signer.subject());
        Ok(())
    }
}

/// Checks the signature alone, with this key and no other.
fn is_signed_by(response: &OcspBasicResponse, signer: &Certificate) -> anyhow::Result<bool> {
    let mut signers = Stack::new()?;
    signers.push(X509::from_der(signer.der())?)?;
    let no_anchors = X509StoreBuilder::new()?.build();
    Ok(response.verify(&signers, &no_anchors, OcspFlag::NO_INTERN | OcspFlag::NO_VERIFY).is_ok())
}

#[derive(Clone, Sequence)]
struct CertId {
    digest: AlgorithmIdentifier,
    issuer_name: OctetString,
    issuer_key: OctetString,
    serial: SerialNumber<Raw>,
}

impl CertId {
    /// Responders differ on whether the digest has a NULL parameter.
    fn is(&self, other: &Self) -> bool {
        (self.digest.oid, &self.issuer_name, &self.issuer_key, self.serial.as_bytes())
            == (other.digest.oid, &other.issuer_name, &other.issuer_key, other.serial.as_bytes())
    }
}

#[derive(Sequence)]
struct Request {
    content: RequestData,
}

#[derive(Sequence)]
struct RequestData {
    questions: Vec<SingleRequest>,
    #[asn1(context_specific = "2")]
    extensions: Vec<Extension>,
}

#[derive(Sequence)]
struct SingleRequest {
    id: CertId,
}

#[derive(Sequence)]
struct Response {
    status: Any,
    #[asn1(context_specific = "0", optional = "true")]
    bytes: Option<ResponseBytes>,
}

impl Response {
    /// For OpenSSL, which would read every carried certificate without our limits. They are not signed.
    fn without_certificates(mut self) -> anyhow::Result<OcspBasicResponse> {
        if let Some(bytes) = &mut self.bytes {
            // The data, the algorithm and the signature.
            let mut fields = Vec::<Any>::from_der(bytes.response.as_bytes())?;
            fields.truncate(3);
            bytes.response = OctetString::new(fields.to_der()?)?;
        }
        Ok(OcspResponse::from_der(&self.to_der()?)?.basic()?)
    }
}

#[derive(Sequence)]
struct ResponseBytes {
    kind: Any,
    response: OctetString,
}

#[derive(Sequence)]
struct BasicResponse {
    data: ResponseData,
    algorithm: AlgorithmIdentifier,
    signature: BitString,
    #[asn1(context_specific = "0", optional = "true")]
    certificates: Option<Vec<Any>>,
}

#[derive(Sequence)]
struct ResponseData {
    #[asn1(context_specific = "0", optional = "true")]
    version: Option<u8>,
    responder: Any,
    produced_at: Any,
    answers: Vec<SingleResponse>,
    #[asn1(context_specific = "1", optional = "true")]
    extensions: Option<Vec<Extension>>,
}

#[derive(Sequence)]
struct SingleResponse {
    id: CertId,
    status: CertStatus,
    this_update: GeneralizedTime,
    #[asn1(context_specific = "0", optional = "true")]
    next_update: Option<GeneralizedTime>,
    #[asn1(context_specific = "1", optional = "true")]
    extensions: Option<Vec<Extension>>,
}

#[derive(Choice)]
enum CertStatus {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT")]
    Good(Null),
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", constructed = "true")]
    Revoked(Revoked),
    #[asn1(context_specific = "2", tag_mode = "IMPLICIT")]
    Unknown(Null),
}

#[derive(Sequence)]
struct Revoked {
    since: GeneralizedTime,
    #[asn1(context_specific = "0", optional = "true")]
    reason: Option<Any>,
}
