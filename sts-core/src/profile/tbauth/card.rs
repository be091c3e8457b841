//! An SMC-B or HSM-B, and the claims that its certificate yields.

use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use der::asn1::ObjectIdentifier;

use crate::crypto::SignatureAlgorithm;
use crate::pki::{Certificate, KeyPair, Signer, name};
use crate::saml::{Claims, NameId};
use crate::settings::SetupError;
use crate::xml::is_xml_text;

/// The issuer name of every assertion that an institution's card makes about itself.
pub const ISSUER: &str = "IDP TI-Plattform";
pub(super) const NAME_FORMAT: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName";
const CLAIM: &str = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/";

/// TAB_TBAuth_02, but for the Telematik-ID, which is no part of the subject.
const FROM_SUBJECT: [(&str, ObjectIdentifier); 8] = [
    ("name", name::COMMON_NAME),
    ("givenname", name::GIVEN_NAME),
    ("surname", name::SURNAME),
    ("streetaddress", name::STREET),
    ("postalcode", name::POSTAL_CODE),
    ("locality", name::LOCALITY),
    ("stateorprovince", name::STATE),
    ("country", name::COUNTRY),
];

/// The claims of TAB_TBAuth_02 that a certificate yields, by their URIs.
pub fn claims(certificate: &Certificate) -> Claims {
    let subject =
        FROM_SUBJECT.map(|(claim, oid)| (claim, certificate.subject_name().values(oid).collect::<Vec<_>>()));
    let id = ("nameidentifier", certificate.telematik_id().map(String::from).into_iter().collect());
    let present = subject.into_iter().chain([id]).filter(|(_, values)| !values.is_empty());
    present.map(|(claim, values)| (format!("{CLAIM}{claim}"), values)).collect()
}

/// A practice's signing identity (C.HCI.OSIG), checked and ready to sign. Cloning is cheap.
#[derive(Clone)]
pub struct Card(pub(crate) Arc<CardIdentity>);

pub(crate) struct CardIdentity {
    pub signer: Signer,
    pub name: NameId,
    pub claims: Claims,
}

impl Card {
    /// Checks that the certificate is valid at `now` and has the mandatory claims, and signs once to see
    /// that the key is its own. An RSA key signs with PSS unless the pair says otherwise.
    pub fn new(key: KeyPair, now: DateTime<Utc>) -> Result<Self, SetupError> {
        let certificate = key.certificate();
        let unfit = |why: &dyn fmt::Display| {
            SetupError::new(format!("the card of {} cannot be used: {why}", certificate.subject()))
        };
        certificate.check_validity(now).map_err(|error| unfit(&error))?;
        let telematik_id = certificate.telematik_id().ok_or_else(|| {
            unfit(&"its certificate has no Telematik-ID (one registrationNumber in the Admission extension)")
        })?;
        let claims = claims(certificate);
        for (claim, attribute) in [("name", "commonName"), ("country", "countryName")] {
            if !claims.contains_key(&format!("{CLAIM}{claim}")) {
                return Err(unfit(&format_args!(
                    "its subject has no {attribute}, which TAB_TBAuth_02 requires"
                )));
            }
        }
        if !claims.values().flatten().all(|value| is_xml_text(value)) {
            return Err(unfit(&"its subject holds a control character that XML cannot carry"));
        }
        let name = NameId {
            value: certificate.subject().into(),
            format: Some(NAME_FORMAT.into()),
            qualifier: Some(telematik_id.into()),
        };
        Ok(Self(Arc::new(CardIdentity {
            signer: key.into_signer(SignatureAlgorithm::RsaPssSha256)?,
            name,
            claims,
        })))
    }

    /// The Telematik-ID from its certificate.
    pub fn telematik_id(&self) -> &str {
        self.certificate().telematik_id().unwrap_or_default()
    }

    /// Its certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.0.signer.certificate
    }

    /// How it signs.
    pub fn algorithm(&self) -> SignatureAlgorithm {
        self.0.signer.algorithm
    }
}

impl fmt::Debug for Card {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Card").field(&self.telematik_id()).finish()
    }
}
