//! A practice's registered client systems, and how the transport identifies them.

use std::collections::{HashMap, HashSet};
use std::fmt;

use chrono::{DateTime, Utc};
use zeroize::Zeroizing;

use super::TbAuth;
use super::card::{Card, ISSUER};
use crate::crypto::{secrets_equal, sha256};
use crate::pki::Certificate;
use crate::settings::{SetupError, check_each};
use crate::soap::Fault;
use crate::xml::is_xml_text;
use crate::xml::value::from_base64;

/// A program's password is checked on every request and is not throttled, so it must be beyond guessing.
const MIN_PASSWORD_CHARS: usize = 16;

/// A client system that may have tokens signed by one card.
pub struct Client {
    pub(crate) name: String,
    credential: Credential,
    pub(crate) card: Card,
    pub(crate) local_issuer: Option<String>,
}

enum Credential {
    Certificate(Certificate),
    PasswordDigest(Zeroizing<[u8; 32]>),
}

impl Client {
    /// A client that presents exactly this certificate in the TLS handshake.
    pub fn with_certificate(name: impl Into<String>, certificate: Certificate, card: Card) -> Self {
        Self { name: name.into(), credential: Credential::Certificate(certificate), card, local_issuer: None }
    }

    /// A client that sends its name and this password, of at least 16 characters, by HTTP Basic.
    pub fn with_password(name: impl Into<String>, password: &str, card: Card) -> Result<Self, SetupError> {
        let name = name.into();
        if name.contains(':') {
            return Err(SetupError::new(format!(
                "HTTP Basic cannot carry the colon in the client name {name:?}"
            )));
        }
        if password.chars().count() < MIN_PASSWORD_CHARS {
            return Err(SetupError::new(format!(
                "the password of {name:?} needs at least {MIN_PASSWORD_CHARS} characters"
            )));
        }
        Ok(Self {
            name,
            credential: Credential::PasswordDigest(sha256(password.as_bytes()).into()),
            card,
            local_issuer: None,
        })
    }

    /// Makes it a local IdP, which may also have its own assertions signed under exactly this issuer name.
    /// The name must not resemble `IDP TI-Plattform`, nor the issuer of the service's domain.
    pub fn local_idp(self, issuer: impl Into<String>) -> Result<Self, SetupError> {
        let issuer = issuer.into();
        if issuer.is_empty()
            || issuer.trim() != issuer
            || issuer.contains(char::is_control)
            || !is_xml_text(&issuer)
        {
            return Err(SetupError::new(format!(
                "the local issuer {issuer:?} must be a name without control characters or surrounding space"
            )));
        }
        let client = Self { local_issuer: Some(issuer), ..self };
        client.check_issuer_is_not(ISSUER, "the connector")?;
        Ok(client)
    }

    /// Relying parties may compare names loosely, so only letters and digits count, in either case.
    pub(super) fn check_issuer_is_not(&self, reserved: &str, owner: &str) -> Result<(), SetupError> {
        let letters = |name: &str| name.to_uppercase().replace(|c: char| !c.is_alphanumeric(), "");
        match &self.local_issuer {
            Some(issuer) if letters(issuer) == letters(reserved) => Err(SetupError::new(format!(
                "the local issuer {issuer:?} of {:?} could be taken for {reserved:?}, which is {owner}'s: choose another name",
                self.name
            ))),
            _ => Ok(()),
        }
    }

    pub(crate) fn certificate(&self) -> Option<&Certificate> {
        match &self.credential {
            Credential::Certificate(certificate) => Some(certificate),
            Credential::PasswordDigest(_) => None,
        }
    }
}

/// Checks that no two clients have the same name or the same certificate.
pub fn check_clients(clients: &[(&str, Option<&Certificate>)]) -> Result<(), SetupError> {
    let (mut names, mut owners) = (HashSet::new(), HashMap::new());
    check_each("tbauth.clients", clients, |(name, certificate)| {
        if !names.insert(name) {
            return Err(SetupError::at(
                "name",
                format!("another client is already named {name:?}; rename one"),
            ));
        }
        let twin = certificate.and_then(|certificate| owners.insert(certificate.der(), name));
        twin.map_or(Ok(()), |twin| {
            let problem =
                format!("client {name:?}: the client {twin:?} has the same certificate; give each its own");
            Err(SetupError::at("certificate", problem))
        })
    })
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("name", &self.name).field("card", &self.card).finish_non_exhaustive()
    }
}

impl TbAuth {
    pub(crate) fn offers_basic(&self) -> bool {
        self.clients.iter().any(|client| client.certificate().is_none())
    }

    /// The registered client behind a connection. A registered certificate comes before a password.
    pub(crate) fn identify(
        &self,
        tls: Option<&[u8]>,
        authorization: Option<&str>,
        now: DateTime<Utc>,
    ) -> Result<&Client, Fault> {
        if let Some((client, certificate)) = self.by_certificate(tls) {
            let lapsed = |error| Fault::unauthenticated(format_args!("client {}: {error}", client.name));
            return certificate.check_validity(now).map(|()| client).map_err(lapsed);
        }
        match (authorization, tls) {
            (Some(header), _) => self.identify_by_password(header),
            (None, Some(der)) => {
                let described =
                    Certificate::from_der(der).map(|c| format!("{} ({})", c.subject(), c.fingerprint()));
                let described = described.unwrap_or_else(|error| error.to_string());
                Err(Fault::unauthenticated(format_args!(
                    "the TLS client certificate is not registered: {described}"
                )))
            }
            (None, None) => {
                Err(Fault::unauthenticated("no TLS client certificate or password was presented")
                    .with_public_reason(
                        "present a registered TLS client certificate, or HTTP Basic where that is set up",
                    ))
            }
        }
    }

    pub(crate) fn by_certificate(&self, tls: Option<&[u8]>) -> Option<(&Client, &Certificate)> {
        let mut pinned = self.clients.iter().filter_map(|client| Some((client, client.certificate()?)));
        pinned.find(|(_, certificate)| Some(certificate.der()) == tls)
    }

    fn identify_by_password(&self, header: &str) -> Result<&Client, Fault> {
        let encoded =
            header.trim().split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"));
        let decoded =
            Zeroizing::new(encoded.and_then(|(_, encoded)| from_base64(encoded)).unwrap_or_default());
        // Clients that ignore the challenge's charset send Latin-1.
        let latin1 = |_| decoded.iter().copied().map(char::from).collect();
        let text = Zeroizing::new(str::from_utf8(&decoded).map_or_else(latin1, String::from));
        let (name, password) = text
            .split_once(':')
            .ok_or_else(|| Fault::unauthenticated("the Authorization header is not HTTP Basic"))?;
        let offered = Zeroizing::new(sha256(password.as_bytes()));
        match self
            .clients
            .iter()
            .find(|client| client.name == name)
            .map(|client| (client, &client.credential))
        {
            Some((client, Credential::PasswordDigest(digest))) if secrets_equal(&**digest, &*offered) => {
                Ok(client)
            }
            Some(_) => Err(Fault::unauthenticated(format_args!("client {name}: wrong password"))),
            // An unknown name may be a password in the wrong field, so it stays out of the log.
            None => Err(Fault::unauthenticated("no client has the name given by HTTP Basic")),
        }
    }
}
