//! S.A.F.E.'s security levels (§3.6), and their place in a SAML 2.0 `AuthnContextDecl` (§4.1.5.1).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::xml::ns::{FIMAC, SAML2, SAMLAC};
use crate::xml::{Element, Writer, XmlError};

pub(crate) const URN: &str = "urn:de:egov:names:fim:1.0:securitylevel:";

/// How far a registration or an authentication can be relied on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Level {
    /// The lowest level, which a password reaches.
    #[default]
    Normal,
    /// The middle level.
    High,
    /// The highest level.
    VeryHigh,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "[&str; 2]", try_from = "[String; 2]")]
pub(crate) struct Levels {
    pub authentication: Level,
    pub registration: Level,
}

impl Level {
    pub(crate) const ALL: [Self; 3] = [Self::Normal, Self::High, Self::VeryHigh];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Normal => "normal",
            Self::High => "high",
            Self::VeryHigh => "veryhigh",
        }
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|level| level.name() == name)
    }

    /// The most that a service may read into a class of authentication. An unknown one may mean anything.
    pub(crate) fn suggested_by(class: &str) -> Self {
        let prefixes = ["urn:oasis:names:tc:SAML:2.0:ac:classes:", "urn:oasis:names:tc:SAML:1.0:am:"];
        match prefixes.into_iter().find_map(|prefix| class.strip_prefix(prefix)) {
            Some("unspecified" | "password" | "Password" | "PasswordProtectedTransport") => Self::Normal,
            Some("TimeSyncToken" | "TLSClient" | "X509" | "X509-PKI") => Self::High,
            _ => Self::VeryHigh,
        }
    }
}

impl From<Levels> for [&str; 2] {
    fn from(levels: Levels) -> Self {
        [levels.authentication.name(), levels.registration.name()]
    }
}

impl TryFrom<[String; 2]> for Levels {
    type Error = &'static str;

    fn try_from(names: [String; 2]) -> Result<Self, Self::Error> {
        let [authentication, registration] = names.map(|name| Level::from_name(&name).ok_or("no level"));
        Ok(Self { authentication: authentication?, registration: registration? })
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Levels {
    /// The lower of each.
    pub fn min(self, other: Self) -> Self {
        Self {
            authentication: self.authentication.min(other.authentication),
            registration: self.registration.min(other.registration),
        }
    }

    /// Says which of `required` is not reached.
    pub fn check(self, required: Self) -> Result<(), String> {
        let short =
            self.named().into_iter().zip(required.named()).find(|(reached, required)| reached.1 < required.1);
        short.map_or(Ok(()), |((kind, reached), (_, required))| {
            Err(format!("the {} level is {reached}, and {required} is required", kind.to_lowercase()))
        })
    }

    /// A level that is missing or unknown counts as normal.
    pub(super) fn read(context: Element<'_>) -> Result<Option<Self>, XmlError> {
        let declared = context.all(SAML2, "AuthnContextDecl").flat_map(Element::descendants);
        let found = context
            .at_most_one(declared.filter(|element| element.is(FIMAC, "SecurityLevel")), "SecurityLevel")?;
        let Some(found) = found else { return Ok(None) };
        let level = |name| {
            let text = found.optional_text(FIMAC, name)?.unwrap_or_default();
            Ok::<_, XmlError>(text.strip_prefix(URN).and_then(Level::from_name).unwrap_or_default())
        };
        Ok(Some(Self { authentication: level("Authentication")?, registration: level("Registration")? }))
    }

    pub fn write(self, w: &mut Writer) {
        let levels = |w: &mut Writer| {
            self.named()
                .into_iter()
                .for_each(|(name, level)| w.tag(FIMAC, name).text(&format!("{URN}{level}")))
        };
        w.tag(SAML2, "AuthnContextDecl").children(|w| {
            w.tag(SAMLAC, "AuthenticationContextDeclaration").children(|w| {
                w.tag(SAMLAC, "Extension").children(|w| w.tag(FIMAC, "SecurityLevel").children(levels));
            });
        });
    }

    fn named(self) -> [(&'static str, Level); 2] {
        [("Authentication", self.authentication), ("Registration", self.registration)]
    }
}
