//! What a connector issues, and what its tokens must look like.

use super::table;
use crate::dsig::Verified;
use crate::pki::Certificate;
use crate::profile::features::{Dialect, Features};
use crate::profile::request::{KeyType, TokenKind};
use crate::profile::rules::Rules;
use crate::saml::{Assertion, SamlVersion};
use crate::soap::{Fault, FaultCode, SoapVersion};
use crate::xml::Element;

#[derive(Debug)]
pub(in crate::profile) struct TbAuthRules;

impl Rules for TbAuthRules {
    fn features(&self) -> &'static Features {
        const FEATURES: Features = Features {
            soap_version: SoapVersion::V1_1,
            key_type: Some(KeyType::PublicKey),
            token_type: Some(SamlVersion::V2_0.token_type()),
            dialect: Dialect { is_typed: true, ..Features::STANDARD.dialect },
            // TAB_TBAuth_03.
            needs_own_signature: true,
            shares_issuer_name: true,
            // The Telematik-ID.
            identifying_claim: Some("http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier"),
            ..Features::STANDARD
        };
        &FEATURES
    }

    fn check_kind(&self, kind: TokenKind) -> Result<(), Fault> {
        let cause = if kind.saml_version != Some(SamlVersion::V2_0) {
            "TBAuth issues only SAML 2.0 assertions (GS-A_5502)"
        } else if kind.key_type.is_some_and(|key_type| key_type != KeyType::PublicKey) {
            "TBAuth issues only holder-of-key assertions: use the KeyType PublicKey"
        } else if kind.is_delegated {
            "a TBAuth assertion is about the card: OnBehalfOf and ActAs are not offered"
        } else {
            return Ok(());
        };
        Err(Fault::new(FaultCode::InvalidRequest, cause))
    }

    fn check_form(
        &self,
        element: Verified<Element<'_>>,
        assertion: &Assertion,
        signer: &Certificate,
    ) -> Result<(), String> {
        table::check(element, assertion, signer).map_err(|violation| violation.to_string())
    }

    fn check_signer(&self, assertion: &Assertion, signer: &Certificate) -> Result<(), String> {
        table::check_names_signer(assertion, signer).map_err(|violation| violation.to_string())
    }
}
