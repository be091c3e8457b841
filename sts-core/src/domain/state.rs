//! What a token must remember about its subject and cannot say openly, sealed into its `Advice`.
//!
//! So Issue stores nothing. The state is a DER sequence of rows of texts, each led by its kind, encrypted
//! with AES-GCM under a key for that one token. Tokens in circulation depend on this form.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::DateTime;
use der::{Decode, Encode};
use serde::{Deserialize, Serialize};

use super::{Account, Local, Principal, Provider};
use crate::crypto::Cipher;
use crate::dsig::Verified;
use crate::saml::{Assertion, Authentication, Claims, Level, Levels, NameId};
use crate::soap::{Fault, FaultCode};

const PREFIX: &str = "_state1.";
const PURPOSE: &str = "token state";
/// Each costs a look into the store whenever the token is used.
const MAX_ANCESTORS: usize = 8;

impl Provider {
    /// An `xs:NCName` that only [`Self::unseal`] can read, and only in the token with this ID.
    pub fn seal(&self, principal: &Principal, token_id: &str) -> Result<String, Fault> {
        if principal.ancestors.len() > MAX_ANCESTORS {
            let cause = format!(
                "at most {MAX_ANCESTORS} tokens may be exchanged one for the next: authenticate anew"
            );
            return Err(Fault::new(FaultCode::RequestFailed, cause));
        }
        let plain = rows(principal).to_der().map_err(Fault::unavailable)?;
        let sealed = self.secrets.key_for(&[PURPOSE, token_id])?.encrypt(Cipher::Gcm, b"", &plain)?;
        Ok(format!("{PREFIX}{}", URL_SAFE_NO_PAD.encode(sealed)))
    }

    /// The subject of one of our tokens, as they were at its issue.
    pub fn unseal(&self, assertion: &Verified<Assertion>) -> Result<Option<Principal>, Fault> {
        let key = self.secrets.key_for(&[PURPOSE, &assertion.id])?;
        let open = || {
            let text = assertion.advice.iter().find_map(|id| id.strip_prefix(PREFIX))?;
            let plain = key.decrypt(Cipher::Gcm, b"", &URL_SAFE_NO_PAD.decode(text).ok()?)?;
            read(assertion.name.clone()?, assertion.authentication.clone()?, &Vec::from_der(&plain).ok()?)
        };
        Ok(open())
    }
}

/// A principal as a browser's session keeps it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Remembered {
    name: NameId,
    authentication: Authentication,
    rows: Vec<Vec<String>>,
}

impl Remembered {
    pub fn of(principal: &Principal) -> Self {
        Self {
            name: principal.name.clone(),
            authentication: principal.authentication.clone(),
            rows: rows(principal),
        }
    }

    /// As they were then.
    pub fn principal(&self) -> Option<Principal> {
        read(self.name.clone(), self.authentication.clone(), &self.rows)
    }
}

fn rows(principal: &Principal) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    let mut row = |texts: &[&str]| rows.push(texts.iter().map(|&text| text.to_owned()).collect());
    row(&["levels", principal.levels.authentication.name(), principal.levels.registration.name()]);
    principal.local.iter().for_each(|local| row(&["local", &local.id, &local.generation]));
    if let Some(account) = &principal.account {
        row(&["account", account.issuer(), account.qualifier().unwrap_or_default(), account.name()]);
    }
    // A local identity's claims are in the directory.
    for (name, values) in principal.claims.iter().filter(|_| principal.local.is_none()) {
        row(&["claim", name].into_iter().chain(values.iter().map(String::as_str)).collect::<Vec<_>>());
    }
    principal.actor.iter().for_each(|actor| row(&["actor", actor]));
    principal.ancestors.iter().for_each(|family| row(&["ancestor", family]));
    principal.ends_at.iter().for_each(|end| row(&["end", &end.timestamp_millis().to_string()]));
    rows
}

/// A row of an unknown kind may be a restriction, so it makes the token unreadable.
fn read(name: NameId, authentication: Authentication, rows: &[Vec<String>]) -> Option<Principal> {
    let mut principal = Principal {
        local: None,
        account: None,
        name,
        levels: Levels::default(),
        authentication,
        claims: Claims::new(),
        actor: None,
        ancestors: Vec::new(),
        ends_at: None,
    };
    for row in rows {
        match row.iter().map(String::as_str).collect::<Vec<_>>().as_slice() {
            ["levels", first, second] => {
                principal.levels = Levels {
                    authentication: Level::from_name(first)?,
                    registration: Level::from_name(second)?,
                }
            }
            ["local", id, generation] => {
                principal.local = Some(Local { id: (*id).into(), generation: (*generation).into() })
            }
            ["account", issuer, qualifier, name] => {
                principal.account = Some(Account::new(issuer, Some(qualifier), name))
            }
            ["claim", name, values @ ..] => {
                principal.claims.insert((*name).into(), values.iter().map(|&value| value.into()).collect());
            }
            ["actor", actor] => principal.actor = Some((*actor).into()),
            ["ancestor", family] => principal.ancestors.push((*family).into()),
            ["end", millis] => {
                principal.ends_at = Some(DateTime::from_timestamp_millis(millis.parse().ok()?)?)
            }
            _ => return None,
        }
    }
    Some(principal)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml::Document;

    const TOKEN: &str = "<Assertion xmlns='urn:oasis:names:tc:SAML:2.0:assertion' ID='1' Version='2.0'>\
        <Issuer>i</Issuer><Subject><NameID>guest</NameID></Subject><AuthnStatement/></Assertion>";

    fn table(lines: &[&str]) -> Vec<Vec<String>> {
        lines.iter().map(|line| line.split('|').map(String::from).collect()).collect()
    }

    #[test]
    fn every_kind_of_row_keeps_its_form_and_an_unknown_one_is_refused() {
        let assertion = Assertion::read(Document::parse(TOKEN).unwrap().root()).unwrap();
        let read =
            |rows: &[Vec<String>]| read(assertion.name.clone()?, assertion.authentication.clone()?, rows);
        let visitor = table(&[
            "levels|high|normal",
            "account|urn:peer|urn:home|judge",
            "claim|role|a|b",
            "actor|portal",
            "ancestor|2a",
            "end|1893456000001",
        ]);
        let principal = read(&visitor).unwrap();
        assert_eq!(principal.to_string(), "judge of urn:home at urn:peer");
        assert_eq!(rows(&principal), visitor);
        let local = table(&["levels|veryhigh|high", "local|judge|7"]);
        assert_eq!(rows(&read(&local).unwrap()), local);
        assert!(read(&table(&["local|judge|7", "only|tuesdays"])).is_none());
    }
}
