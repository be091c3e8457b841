//! Profiles: where a specification departs from plain WS-Trust, WS-Federation and SAML.
//!
//! Each is one module that implements [`Rules`]. Only this file knows them all, and chooses among them.

pub(crate) mod authn_context;
mod bundid;
mod case;
mod de_mail;
mod features;
mod fields;
mod osi;
mod request;
mod rules;
mod safe;
mod service;
pub mod tbauth;

pub(crate) use bundid::{MAIL, friendly_name};
pub use case::ClaimTimes;
pub(crate) use case::{ACTOR, Case, ROLE, Statement, as_uuid};
pub(crate) use de_mail::ADDRESS as DE_MAIL_ADDRESS;
pub use de_mail::is_address;
pub(crate) use features::Dialect;
pub use request::KeyType;
pub(crate) use request::{
    Extension, ExtensionError, Protocol, RequestedClaim, StatedClaim, TokenKind, UpstreamRequest,
};
pub(crate) use rules::Rules;
pub(crate) use service::ServiceSettings;
pub use service::{OnlineService, Profile};

/// Where no profile applies.
pub(crate) const STANDARD: &dyn Rules = &rules::Standard;
pub(crate) const SAFE: &dyn Rules = &safe::Safe;
pub(crate) const TBAUTH: &dyn Rules = &tbauth::TbAuthRules;
const ALL: [&dyn Rules; 5] = [SAFE, TBAUTH, &osi::Osi, &bundid::BundId, &de_mail::DeMail];

pub(crate) fn of_partner(profile: Option<Profile>) -> &'static dyn Rules {
    match profile {
        None => STANDARD,
        Some(Profile::Osi) => &osi::Osi,
        Some(Profile::BundId) => &bundid::BundId,
    }
}

pub(crate) fn of_service(settings: &ServiceSettings) -> &'static dyn Rules {
    if settings.card_issuer.is_some() { &de_mail::DeMail } else { of_partner(settings.profile) }
}

/// The profile that the tokens with this issuer name must keep to.
pub(crate) fn of_issuer(name: &str) -> &'static dyn Rules {
    if name == tbauth::ISSUER { TBAUTH } else { STANDARD }
}
