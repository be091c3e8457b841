//! `[domain.ldap]`: the directory that stands in for passwords and claims.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::Deserialize;
use toml::Spanned;
use ureq::http::Uri;

use super::values::{Location, Name, Period, SecurityLevel};

/// `[domain.ldap]`
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [domain.ldap] section")]
pub struct Ldap {
    pub url: Spanned<LdapUrl>,
    pub ca: Option<Spanned<Location>>,
    #[serde(default)]
    pub starttls: bool,
    pub bind_dn: Option<Spanned<Name>>,
    pub password_file: Option<Spanned<Location>>,
    pub base: Name,
    pub filter: Filter,
    pub id_attribute: Attribute,
    #[serde(default)]
    pub registration: SecurityLevel,
    pub timeout: Option<Spanned<Period>>,
    #[serde(default)]
    pub claims: BTreeMap<Name, Attribute>,
}

/// The directory's address.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct LdapUrl {
    text: String,
    pub(super) is_tls: bool,
    pub(super) is_loopback: bool,
}

impl LdapUrl {
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl TryFrom<String> for LdapUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const EXPECTED: &str =
            "`url` needs ldaps:// or ldap://, a host and at most a port, such as \"ldaps://ldap.example\"";
        let text = text.trim().trim_end_matches('/');
        let uri: Uri = text.parse().map_err(|_| EXPECTED)?;
        let scheme = uri.scheme_str().filter(|scheme| ["ldap", "ldaps"].contains(scheme)).ok_or(EXPECTED)?;
        let host = uri.host().filter(|host| !host.is_empty()).ok_or(EXPECTED)?;
        let port = uri.port_u16().map(|port| format!(":{port}")).unwrap_or_default();
        if text != format!("{scheme}://{host}{port}") {
            return Err(EXPECTED);
        }
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
        let is_loopback = host == "localhost" || address.is_ok_and(|address| address.is_loopback());
        Ok(Self { text: text.to_owned(), is_tls: scheme == "ldaps", is_loopback })
    }
}

/// A search filter with a blank for the user name.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Filter(String);

impl Filter {
    const BLANK: &str = "{name}";

    /// Finds the account that signs in with `name`.
    pub fn for_name(&self, name: &str) -> String {
        self.0.replace(Self::BLANK, &ldap3::ldap_escape(name))
    }

    /// Finds an account by its id, as long as it could still sign in under some name.
    pub fn for_id(&self, attribute: &str, id: &str) -> String {
        format!("(&({attribute}={}){})", ldap3::ldap_escape(id), self.0.replace(Self::BLANK, "*"))
    }

    /// The attributes that the name is compared with.
    pub fn name_attributes(&self) -> impl Iterator<Item = &str> {
        let comparisons = self.0.split('(').filter(|comparison| comparison.contains(Self::BLANK));
        comparisons.filter_map(|comparison| Some(comparison.split_once('=')?.0))
    }
}

impl TryFrom<String> for Filter {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let filter = Self(text.trim().to_owned());
        let parses = |text: String| ldap3::parse_filter(text).is_ok();
        if filter.name_attributes().next().is_some()
            && parses(filter.for_name("a"))
            && parses(filter.for_id("uid", "a"))
        {
            return Ok(filter);
        }
        Err("`filter` must be an LDAP filter in which an attribute equals {name}, such as \
             \"(&(objectClass=person)(uid={name}))\"")
    }
}

/// The name of an LDAP attribute.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Attribute(String);

impl Attribute {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Attribute {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let name = text.trim();
        let is_allowed = |character: char| character.is_ascii_alphanumeric() || "-;".contains(character);
        if !name.starts_with(|first: char| first.is_ascii_alphabetic()) || !name.chars().all(is_allowed) {
            return Err(format!("{name:?} is not the name of one LDAP attribute, such as \"uid\""));
        }
        Ok(Self(name.to_owned()))
    }
}
