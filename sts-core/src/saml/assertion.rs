//! What an assertion says, in one shape for SAML 1.1 and 2.0.

use std::fmt;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::{Claims, Level, Levels, SamlVersion};
use crate::crypto::PublicKey;
use crate::xml::ns::SAML2;
use crate::xml::{Element, Writer};

/// The content of a SAML assertion. It is trustworthy only inside a
/// [`VerifiedAssertion`](crate::verify::VerifiedAssertion).
#[derive(Clone, Debug)]
pub struct Assertion {
    pub(crate) version: SamlVersion,
    pub(crate) id: String,
    pub(crate) issuer: String,
    pub(crate) issued_at: Option<DateTime<Utc>>,
    pub(crate) name: Option<NameId>,
    pub(crate) confirmation: Confirmation,
    /// The confirmation's `ds:KeyInfo` in exclusive canonical form.
    pub(crate) key_info: Option<String>,
    pub(crate) proof_key: Option<PublicKey>,
    pub(crate) not_before: Option<DateTime<Utc>>,
    pub(crate) not_on_or_after: Option<DateTime<Utc>>,
    /// The window of `SubjectConfirmationData`, which may be narrower than that of `Conditions`.
    pub(crate) confirmation_not_before: Option<DateTime<Utc>>,
    pub(crate) confirmation_not_on_or_after: Option<DateTime<Utc>>,
    /// Every restriction must hold, each by any one of its audiences.
    pub(crate) audience_restrictions: Vec<Vec<String>>,
    pub(crate) other_conditions: Vec<String>,
    pub(crate) authentication: Option<Authentication>,
    pub(crate) levels: Option<Levels>,
    /// The IDs that its `Advice` refers to.
    pub(crate) advice: Vec<String>,
    pub(crate) claims: Claims,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct NameId {
    pub value: String,
    pub format: Option<String>,
    pub qualifier: Option<String>,
}

impl NameId {
    pub const UNSPECIFIED: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified";
    pub const EMAIL: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress";
    pub const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";
    pub const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";

    pub fn read(element: Element<'_>) -> Self {
        Self {
            value: element.trimmed().into_owned(),
            format: element.attribute("Format").map(String::from),
            qualifier: element.attribute("NameQualifier").map(String::from),
        }
    }

    pub fn is_transient(&self) -> bool {
        self.format.as_deref() == Some(Self::TRANSIENT)
    }

    /// `service` is the `SPNameQualifier`.
    pub fn write(&self, w: &mut Writer, service: Option<&str>) {
        let name = w.tag(SAML2, "NameID").optional_attr("Format", self.format.as_deref());
        let name = name.optional_attr("NameQualifier", self.qualifier.as_deref());
        name.optional_attr("SPNameQualifier", service).text(&self.value);
    }
}

/// When and how the subject proved who they are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Authentication {
    pub instant: Option<DateTime<Utc>>,
    pub class: Option<String>,
}

/// How whoever presents an assertion shows that it is theirs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Confirmation {
    /// Having the assertion is enough.
    Bearer,
    /// They must also prove that they hold its key.
    HolderOfKey,
    /// Another method, or none.
    Other,
}

impl Assertion {
    /// Its version of SAML.
    pub fn version(&self) -> SamlVersion {
        self.version
    }

    /// Its ID.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Its issuer's name.
    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// When it was issued.
    pub fn issued_at(&self) -> Option<DateTime<Utc>> {
        self.issued_at
    }

    /// The subject's name.
    pub fn subject(&self) -> Option<&str> {
        self.name.as_ref().map(|name| name.value.as_str())
    }

    /// The URI that says what kind of name the subject's is.
    pub fn subject_format(&self) -> Option<&str> {
        self.name.as_ref()?.format.as_deref()
    }

    /// The domain within which the subject's name is unique.
    pub fn name_qualifier(&self) -> Option<&str> {
        self.name.as_ref()?.qualifier.as_deref()
    }

    /// How its presenter must be confirmed.
    pub fn confirmation(&self) -> Confirmation {
        self.confirmation
    }

    /// The kind of key that its holder must prove, such as `RSA-2048`.
    pub fn proof_key_description(&self) -> Option<String> {
        let other = |key_info: &String| {
            if key_info.contains("EncryptedKey") { "symmetric" } else { "named by reference" }
        };
        self.proof_key
            .as_ref()
            .map(PublicKey::to_string)
            .or_else(|| self.key_info.as_ref().map(other).map(String::from))
    }

    /// The start of its validity.
    pub fn not_before(&self) -> Option<DateTime<Utc>> {
        self.not_before
    }

    /// The end of its validity.
    pub fn not_on_or_after(&self) -> Option<DateTime<Utc>> {
        self.not_on_or_after
    }

    /// Every audience that it names.
    pub fn audiences(&self) -> Vec<&str> {
        self.audience_restrictions.iter().flatten().map(String::as_str).collect()
    }

    /// The URI that says how the subject was authenticated.
    pub fn authentication_class(&self) -> Option<&str> {
        self.authentication.as_ref()?.class.as_deref()
    }

    /// The S.A.F.E. level of the subject's authentication, if it states one.
    pub fn authentication_level(&self) -> Option<Level> {
        self.levels.map(|levels| levels.authentication)
    }

    /// The S.A.F.E. level of the subject's registration, if it states one.
    pub fn registration_level(&self) -> Option<Level> {
        self.levels.map(|levels| levels.registration)
    }

    /// Its attributes. A SAML 1.1 attribute in an `http` namespace is named `namespace/name`. A De-Mail
    /// card gives `Card` with its kind, and `Card.FIELD` and `Card.FIELD.validationTime` for each field.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }
}

impl fmt::Display for Confirmation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bearer => "bearer",
            Self::HolderOfKey => "holder-of-key",
            Self::Other => "other",
        })
    }
}
