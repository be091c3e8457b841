//! A token's ID, which also names its family and the family's end.
//!
//! The ID is signed, so Issue and Renew need store nothing, and one record cancels every token of a
//! family. The form is `_<family>-<end in seconds since 1970>-<nonce>`, all in hexadecimal, with `-final`
//! after it if the token may not be renewed. Tokens in circulation depend on it.

use std::fmt;

use chrono::{DateTime, SubsecRound, Utc};

use crate::crypto::{KeyError, random, sha256};
use crate::pki::Certificate;
use crate::profile;
use crate::saml::Assertion;
use crate::settings::FAMILY_LIFETIME;

const FINAL: &str = "-final";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TokenId {
    family: u128,
    /// No token of the family is valid after this.
    pub family_end: DateTime<Utc>,
    nonce: u128,
    /// It was asked for with `Renewing Allow="false"`.
    pub is_final: bool,
}

impl TokenId {
    /// The first of a new family.
    pub fn first(family_end: DateTime<Utc>) -> Result<Self, KeyError> {
        let bytes = random::<32>()?;
        let [family, nonce] = [bytes.first_chunk(), bytes.last_chunk()]
            .map(|half| half.copied().map_or(0, u128::from_ne_bytes));
        Ok(Self { family, family_end: family_end.trunc_subsecs(0), nonce, is_final: false })
    }

    /// Another of the same family.
    pub fn next(self) -> Result<Self, KeyError> {
        Ok(Self { nonce: u128::from_ne_bytes(random()?), ..self })
    }

    /// The ID of a verified token. One that other software signed with our key starts a family.
    pub fn of(assertion: &Assertion) -> Self {
        Self::parse(&assertion.id).unwrap_or_else(|| {
            let family =
                sha256(assertion.id.as_bytes()).first_chunk().copied().map_or(0, u128::from_be_bytes);
            Self {
                family,
                family_end: assertion.issued_at.unwrap_or_default() + FAMILY_LIFETIME,
                nonce: 0,
                is_final: false,
            }
        })
    }

    /// What all IDs of the family have in common.
    fn family(&self) -> String {
        format!("{:032x}", self.family)
    }

    /// The name under which the store knows the family. Where cards share an issuer name, it names the card too,
    /// or one practice could cancel another's token by signing a copy of its ID.
    pub fn family_under(&self, issuer: &str, signer: &Certificate) -> String {
        match signer.telematik_id().filter(|_| profile::of_issuer(issuer).features().shares_issuer_name) {
            Some(card) => format!("{}@{card}", self.family()),
            None => self.family(),
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let mut parts = text.strip_prefix('_')?.split('-').map(|part| u128::from_str_radix(part, 16).ok());
        let (family, end, nonce) = (parts.next()??, parts.next()??, parts.next()??);
        let family_end = DateTime::from_timestamp(i64::try_from(end).ok().filter(|end| *end < 1 << 37)?, 0)?;
        Some(Self { family, family_end, nonce, is_final: text.ends_with(FINAL) })
            .filter(|id| id.to_string() == text)
    }
}

impl fmt::Display for TokenId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "_{:032x}-{:x}-{:032x}", self.family, self.family_end.timestamp(), self.nonce)?;
        f.write_str(if self.is_final { FINAL } else { "" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_form_of_an_id_is_fixed() {
        let id =
            TokenId::parse("_0000000000000000000000000000002a-70dbd880-00000000000000000000000000000001")
                .unwrap();
        assert_eq!(id.family(), "0000000000000000000000000000002a");
        assert_eq!(id.family_end.to_rfc3339(), "2030-01-01T00:00:00+00:00");
        let next = TokenId::parse(&id.next().unwrap().to_string()).unwrap();
        assert!(next != id && (next.family, next.family_end) == (id.family, id.family_end));
        let last = TokenId { is_final: true, ..id };
        assert_eq!(TokenId::parse(&format!("{id}-final")), Some(last));
        assert!(!id.is_final && TokenId::parse(&format!("{id}-other-final")).is_none());
        assert_eq!(TokenId::parse("_bee0a6d5-e96b-40e0-b8bc-59d923741920"), None);
    }
}
