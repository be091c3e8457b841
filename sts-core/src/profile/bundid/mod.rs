//! The BundID's SAML interface.

mod attributes;
mod extension;

use std::borrow::Cow;

pub(crate) use attributes::{MAIL, friendly_name};

use self::attributes::{BPK2, PROVED_BY};
use super::authn_context::{EID, Scale};
use super::case::{Case, Statement};
use super::features::Features;
use super::request::{Extension, Protocol, RequestedClaim, UpstreamRequest};
use super::rules::{Requested, Rules};
use super::service::ServiceSettings;
use crate::crypto::Cipher;
use crate::pki::Signer;
use crate::saml::{Claims, Level, Levels, NameId, first_value};
use crate::soap::Fault;
use crate::xml::ns::{AKDB, SAMLP};
use crate::xml::{Element, Writer, XmlError};

#[derive(Debug)]
pub(super) struct BundId;

impl Rules for BundId {
    fn features(&self) -> &'static Features {
        &Features {
            name: "the BundID",
            protocol: Some(Protocol::WebSso),
            is_returnable: false,
            cipher: Some(Cipher::Gcm),
            scale: Some(Scale::Stork),
            identifying_claim: Some(BPK2),
            tells_own_name: false,
            name_formats: &[NameId::TRANSIENT],
            signs_requests: true,
            unsigned_code: "saml-request-not-signed: ",
            compares_claims: false,
            methods: &extension::METHODS,
            has_eid_on_top: true,
            takes_online_service_id: true,
            ..Features::STANDARD
        }
    }

    fn read_extension(
        &self,
        _: Element<'_>,
        extensions: Option<Element<'_>>,
        settings: &ServiceSettings,
    ) -> Result<Extension, XmlError> {
        Ok(Extension { overrides_index: true, ..extension::read(extensions, settings.is_strict)? })
    }

    /// It covers the registration too (§6.2.3).
    fn level(&self, levels: Levels) -> Level {
        levels.authentication.min(levels.registration)
    }

    fn claims<'a>(&self, case: &Case<'a>) -> Result<Cow<'a, Claims>, Fault> {
        attributes::complete(case, self.level(case.levels)).map(Cow::Owned)
    }

    fn is_always_released(&self, claim: &str) -> bool {
        attributes::is_impersonal(claim)
    }

    /// A request that names none gets those of the BundID's own attributes that the operator has released.
    fn requested_claims(
        &self,
        case: &Case<'_>,
        requested: Requested<'_>,
        released: &Claims,
    ) -> Result<Option<Vec<RequestedClaim>>, Fault> {
        let usual = released
            .keys()
            .filter(|name| case.settings.released.contains(*name) && friendly_name(name).is_some());
        let usual = usual.map(|name| RequestedClaim { name: name.clone(), required: true });
        Ok(Some(requested?.map_or_else(|| usual.collect(), <[_]>::to_vec)))
    }

    fn asks_consent(&self, _: bool, _: bool) -> bool {
        true
    }

    /// §5.4.
    fn signer<'s>(&self, signer: &'s Signer) -> Cow<'s, Signer> {
        Cow::Owned(signer.with_pss())
    }

    fn write_attributes(&self, statement: &Statement) -> Option<String> {
        Some(attributes::write(&statement.claims, statement.levels.unwrap_or_default().registration))
    }

    /// §9.7.
    fn write_status_detail(&self, w: &mut Writer, code: &str, message: &str) {
        let detail =
            serde_json::json!({ "version": "1.0", "errors": [{ "code": code, "message": message }] });
        w.tag(SAMLP, "StatusDetail").children(|w| w.tag(AKDB, "StatusDetail").text(&detail.to_string()));
    }

    fn write_request(&self, w: &mut Writer, request: &UpstreamRequest<'_>) {
        let mut claims = request.claims.to_vec();
        // Its NameID is transient, so only the bPK2 says who this is.
        for name in [BPK2, PROVED_BY] {
            if claims.iter().all(|claim| claim.name != name) {
                claims.push(RequestedClaim { name: name.into(), required: false });
            }
        }
        w.tag(SAMLP, "Extensions")
            .children(|w| extension::write(w, &UpstreamRequest { claims: &claims, ..*request }));
        request.context.write_minimum(w, Scale::Stork);
    }

    fn stated_method<'c>(&self, claims: &'c Claims) -> Option<&'c str> {
        // §9.1 counts it as eID.
        first_value(claims, PROVED_BY).map(|name| if name == "Smart-eID" { EID } else { name })
    }

    fn stated_registration(&self, _: &Claims, authentication: Level) -> Level {
        authentication
    }
}
