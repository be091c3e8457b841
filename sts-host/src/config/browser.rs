//! The settings for browser sign-in, within `[[services]]` and `[[peers]]`.

use serde::Deserialize;
use sts_core::domain::Profile;
use toml::Spanned;

use super::values::{Audience, Location, Name};

/// A service's `profile`.
#[derive(Clone, Copy, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum ServiceProfile {
    Osi,
    BundId,
    TbAuth,
    #[serde(rename = "de-mail")]
    DeMail,
}

/// A profile of SAML Web SSO.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SsoProfile {
    Osi,
    BundId,
}

/// The versions of WS-Trust and SAML in WS-Federation's answer.
#[derive(Clone, Copy, Deserialize)]
pub enum Wresult {
    #[serde(rename = "1.3-saml2")]
    Trust13Saml2,
    #[serde(rename = "1.3-saml1")]
    Trust13Saml1,
    #[serde(rename = "2005-saml2")]
    Trust2005Saml2,
    #[serde(rename = "2005-saml1")]
    Trust2005Saml1,
}

/// One of a service's `online_services`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `index`, `short_name` and `audience`")]
pub struct OnlineService {
    pub index: u16,
    pub short_name: Name,
    pub audience: Audience,
    pub roles: Option<Spanned<Vec<Name>>>,
    #[serde(default)]
    pub default: bool,
}

/// A peer's `upstream`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { metadata = \"idp.xml\" }")]
pub struct Upstream {
    pub metadata: Spanned<Location>,
    pub profile: Option<SsoProfile>,
    pub display_name: Option<Name>,
    #[serde(default)]
    pub methods: Vec<Method>,
    #[serde(default)]
    pub required_claims: Vec<Name>,
    #[serde(default)]
    pub optional_claims: Vec<Name>,
    pub online_service_id: Option<Name>,
}

/// A way to sign in that only an upstream provider can offer.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Method(String);

impl Method {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Method {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        const KNOWN: [&str; 7] = ["eID", "Elster", "eIDAS", "FINK", "Diia", "Authega", "IntranetSso"];
        let known = KNOWN.into_iter().find(|known| known.eq_ignore_ascii_case(name.trim()));
        known
            .map(|known| Self(known.to_owned()))
            .ok_or_else(|| format!("there is no method {name:?}, only {}", KNOWN.join(", ")))
    }
}

impl SsoProfile {
    pub const ALL: [Self; 2] = [Self::Osi, Self::BundId];

    pub fn get(self) -> Profile {
        match self {
            Self::Osi => Profile::Osi,
            Self::BundId => Profile::BundId,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Osi => "osi",
            Self::BundId => "bundid",
        }
    }
}
