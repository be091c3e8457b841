//! S.A.F.E.'s identity provider (§4.1): messages that protect themselves, and symmetric proof keys.

use super::features::Features;
use super::request::{KeyType, TokenKind};
use super::rules::Rules;
use crate::soap::{Fault, FaultCode};
use crate::wss::RequiredProtection;

#[derive(Debug)]
pub(super) struct Safe;

impl Rules for Safe {
    fn features(&self) -> &'static Features {
        &Features {
            request_protection: RequiredProtection::MESSAGE,
            protects_replies: true,
            always_collects: true,
            key_type: Some(KeyType::SymmetricKey),
            ..Features::STANDARD
        }
    }

    /// §4.1.3.
    fn check_kind(&self, kind: TokenKind) -> Result<(), Fault> {
        if kind.key_type.is_some_and(|key_type| key_type != KeyType::SymmetricKey) {
            let cause = "S.A.F.E. issues only tokens of the KeyType SymmetricKey";
            return Err(Fault::new(FaultCode::InvalidRequest, cause));
        }
        Ok(())
    }
}
