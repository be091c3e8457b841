//! Which check an assertion failed, and why.

use std::fmt;

use crate::dsig::SignatureError;
use crate::saml::ConditionError;
use crate::soap::{Fault, Outgoing, SoapVersion};
use crate::xml::XmlError;
use crate::xml::ns::WST;

/// Why an assertion is not accepted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct VerifyError {
    check: Check,
    reason: String,
    /// What to tell the sender of a message.
    pub(super) fault: Option<Box<(SoapVersion, Fault)>>,
}

/// The checks that an assertion goes through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Check {
    /// The document is XML with one assertion, and a signature covers exactly that.
    Format,
    /// Every algorithm and key size is accepted.
    Algorithm,
    /// Nothing was changed after signing.
    Digest,
    /// A trusted key made the signature.
    Key,
    /// That key's certificate is within its validity.
    Certificate,
    /// The issuer is the expected one.
    Issuer,
    /// The assertion is meant for this service.
    Audience,
    /// The assertion is within its validity.
    Time,
    /// The assertion follows the required profile.
    Profile,
    /// The assertion states the required security levels.
    Level,
    /// The sender holds the assertion's key.
    Proof,
    /// The message is addressed to this service, fresh, and protected as required.
    Message,
}

impl VerifyError {
    pub(super) fn new(check: Check, reason: impl fmt::Display) -> Self {
        Self { check, reason: reason.to_string(), fault: None }
    }

    /// The check that failed.
    pub fn check(&self) -> Check {
        self.check
    }

    /// The HTTP status and SOAP fault with which to refuse the message. Send this, and log the error
    /// itself: its text may tell a forger how far decryption got.
    pub fn soap_fault(&self) -> (u16, String) {
        let other = || (SoapVersion::V1_2, Fault::unauthenticated(self));
        let (version, fault) = self.fault.as_deref().cloned().unwrap_or_else(other);
        (
            fault.http_status(version),
            Outgoing::new(version, fault.action()).write(|_| {}, |w| fault.write(w, version, WST, None)),
        )
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

impl From<XmlError> for VerifyError {
    fn from(error: XmlError) -> Self {
        Self::new(Check::Format, error)
    }
}

impl From<SignatureError> for VerifyError {
    fn from(error: SignatureError) -> Self {
        let check = match error {
            SignatureError::Algorithm { .. } | SignatureError::Sha1(_) | SignatureError::Key(_) => {
                Check::Algorithm
            }
            SignatureError::Digest(_) => Check::Digest,
            SignatureError::WrongKey(_) => Check::Key,
            _ => Check::Format,
        };
        Self::new(check, error)
    }
}

impl From<ConditionError> for VerifyError {
    fn from(error: ConditionError) -> Self {
        let check = match error {
            ConditionError::Audience { .. } => Check::Audience,
            ConditionError::Unknown(_) => Check::Format,
            _ => Check::Time,
        };
        Self::new(check, error)
    }
}
