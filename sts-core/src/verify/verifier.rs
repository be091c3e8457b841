//! Verifies an assertion against pinned certificates.

use std::ops::Deref;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::{Check, VerifyError};
use crate::dsig::{SignatureError, Strictness, Verified, verify_enveloped};
use crate::pki::Certificate;
use crate::profile::{Rules, STANDARD, TBAUTH};
use crate::saml::{Assertion, Leeway, Level, Levels, sole_assertion};
use crate::wss::DEFAULT_SKEW;
use crate::xml::ns::{SAMLP, SAMLP1};
use crate::xml::{self, Document, Element};

/// What a relying party expects of an assertion.
///
/// ```no_run
/// # use sts_core::{keys::Certificate, verify::*};
/// # fn example(card: Certificate, token: &[u8], now: chrono::DateTime<chrono::Utc>) -> Result<(), VerifyError> {
/// let assertion = Verifier::new([card]).audience("urn:example:service").require_tbauth().verify(token, now)?;
/// println!("{:?}", assertion.claims());
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Verifier {
    certificates: Vec<Certificate>,
    audience: Option<String>,
    minimum: Levels,
    issuer: Option<String>,
    strictness: Strictness,
    signature_only: bool,
    profile: &'static dyn Rules,
    pub(super) clock_skew: Duration,
}

/// An assertion that passed every check of a [`Verifier`].
///
/// For a holder-of-key assertion, this does not yet show that its presenter holds the key.
#[derive(Clone, Debug)]
pub struct VerifiedAssertion {
    pub(super) assertion: Verified<Assertion>,
    signer: Certificate,
}

impl Verifier {
    /// Accepts signatures by these certificates' keys only. A certificate in the token counts for nothing.
    pub fn new(certificates: impl IntoIterator<Item = Certificate>) -> Self {
        Self {
            certificates: certificates.into_iter().collect(),
            audience: None,
            minimum: Levels::default(),
            issuer: None,
            strictness: Strictness::Current,
            signature_only: false,
            profile: STANDARD,
            clock_skew: DEFAULT_SKEW,
        }
    }

    /// Requires that the assertion is meant for this service. A service should always set it.
    pub fn audience(self, uri: impl Into<String>) -> Self {
        Self { audience: Some(uri.into()), ..self }
    }

    /// Requires this issuer name (GS-A_5494).
    pub fn issuer(self, name: impl Into<String>) -> Self {
        Self { issuer: Some(name.into()), ..self }
    }

    /// Requires this S.A.F.E. authentication level. An assertion that states none counts as normal.
    pub fn min_authentication(mut self, level: Level) -> Self {
        self.minimum.authentication = level;
        self
    }

    /// Requires this S.A.F.E. registration level.
    pub fn min_registration(mut self, level: Level) -> Self {
        self.minimum.registration = level;
        self
    }

    /// Also accepts SHA-1 and 1024-bit RSA keys, which are no longer safe.
    pub fn allow_sha1(self) -> Self {
        Self { strictness: Strictness::Legacy, ..self }
    }

    /// Checks neither times nor audience nor the certificate's validity: for examining old tokens.
    pub fn signature_only(self) -> Self {
        Self { signature_only: true, ..self }
    }

    /// Also checks the rows of TAB_TBAuth_03, and of 04 and 05 where the assertion is in a response.
    pub fn require_tbauth(self) -> Self {
        Self { profile: TBAUTH, ..self }
    }

    /// How far the issuer's clock may differ from `now`: 2 minutes unless set.
    pub fn clock_skew(self, clock_skew: Duration) -> Self {
        Self { clock_skew, ..self }
    }

    /// Verifies the one assertion of a document: bare, or in a WS-Trust response, a SOAP message or a
    /// SAML `Response`. Its own signature must cover it, or that of the `Response`.
    pub fn verify(&self, document: &[u8], now: DateTime<Utc>) -> Result<VerifiedAssertion, VerifyError> {
        let text = xml::decode(document)?;
        let document = Document::parse(&text)?;
        self.verify_element(sole_assertion(document.root())?, now)
    }

    pub(super) fn is_complete(&self) -> bool {
        self.audience.is_some() && !self.signature_only
    }

    pub(crate) fn verify_element(
        &self,
        element: Element<'_>,
        now: DateTime<Utc>,
    ) -> Result<VerifiedAssertion, VerifyError> {
        let (element, signer) = self.check_signature(element, now)?;
        let assertion = element.read(Assertion::read)?;
        if let Some(expected) = self.issuer.as_ref().filter(|&expected| *expected != assertion.issuer) {
            return Err(VerifyError::new(
                Check::Issuer,
                format!("the issuer is {:?}, not {expected:?}", assertion.issuer),
            ));
        }
        if !self.signature_only {
            let skew = TimeDelta::from_std(self.clock_skew).unwrap_or_default();
            assertion.check_conditions(now, Leeway::both(skew))?;
            signer.check_validity(now).map_err(|error| VerifyError::new(Check::Certificate, error))?;
            self.audience.as_ref().map(|audience| assertion.check_audience(audience)).transpose()?;
        }
        assertion
            .levels
            .unwrap_or_default()
            .check(self.minimum)
            .map_err(|why| VerifyError::new(Check::Level, why))?;
        self.profile
            .check_form(element, &assertion, signer)
            .map_err(|why| VerifyError::new(Check::Profile, why))?;
        Ok(VerifiedAssertion { assertion, signer: signer.clone() })
    }

    fn check_signature<'a>(
        &self,
        assertion: Element<'a>,
        now: DateTime<Utc>,
    ) -> Result<(Verified<Element<'a>>, &Certificate), SignatureError> {
        // A renewed certificate may keep its key; the one in force should answer for it.
        let mut trusted: Vec<_> = self.certificates.iter().collect();
        trusted.sort_by_key(|certificate| certificate.check_validity(now).is_err());
        let verify = |element| verify_enveloped(element, trusted.iter().copied(), self.strictness);
        let response =
            assertion.parent().filter(|parent| parent.is(SAMLP, "Response") || parent.is(SAMLP1, "Response"));
        match (verify(assertion), response) {
            (Err(own @ (SignatureError::Unsigned(_) | SignatureError::WrongKey(_))), Some(response))
                if !self.profile.features().needs_own_signature =>
            {
                match verify(response) {
                    Ok((response, signer)) => Ok((response.child(assertion).ok_or(own)?, signer)),
                    Err(SignatureError::Unsigned(_)) => Err(own),
                    Err(error) => Err(error),
                }
            }
            (result, _) => result,
        }
    }
}

impl VerifiedAssertion {
    pub(crate) fn verified(&self) -> Verified<Assertion> {
        self.assertion.clone()
    }

    /// The trusted certificate whose key signed it.
    pub fn signer(&self) -> &Certificate {
        &self.signer
    }
}

impl Deref for VerifiedAssertion {
    type Target = Assertion;

    fn deref(&self) -> &Assertion {
        &self.assertion
    }
}
