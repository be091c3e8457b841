//! The trait behind which every profile stands. A default body is what holds without a profile.

use std::borrow::Cow;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;

use super::authn_context::Scale;
use super::case::{Case, Pseudonyms, Statement, as_text};
use super::features::Features;
use super::request::{Extension, RequestedClaim, TokenKind, UpstreamRequest};
use super::service::ServiceSettings;
use crate::dsig::Verified;
use crate::pki::{Certificate, Signer};
use crate::saml::{Assertion, Claims, Level, Levels};
use crate::settings::SetupError;
use crate::soap::Fault;
use crate::xml::{Element, Writer, XmlError};

#[derive(Debug)]
pub(super) struct Standard;

impl Rules for Standard {}

/// `Ok(None)` leaves the choice of claims to the service's settings.
pub(crate) type Requested<'a> = Result<Option<&'a [RequestedClaim]>, Fault>;

// Public types hold one, and have promised to be unwind safe.
pub(crate) trait Rules: Debug + Sync + RefUnwindSafe {
    fn features(&self) -> &'static Features {
        &Features::STANDARD
    }

    // Setting a service up.

    fn check_service(&self, id: &str, settings: &ServiceSettings) -> Result<(), SetupError> {
        check_no_online_services(id, settings)
    }

    /// The claims that the service's tokens confirm as checked, and that their owners must not write.
    fn confirmed_claims(&self, _settings: &ServiceSettings) -> Vec<String> {
        Vec::new()
    }

    // Reading a request.

    fn check_kind(&self, _kind: TokenKind) -> Result<(), Fault> {
        Ok(())
    }

    fn read_extension(
        &self,
        _request: Element<'_>,
        _extensions: Option<Element<'_>>,
        _settings: &ServiceSettings,
    ) -> Result<Extension, XmlError> {
        Ok(Extension::default())
    }

    // Deciding.

    /// The one level that the service is told, and that its requests ask about.
    fn level(&self, levels: Levels) -> Level {
        levels.authentication
    }

    /// The subject's claims, with those that the profile computes.
    fn claims<'a>(&self, case: &Case<'a>) -> Result<Cow<'a, Claims>, Fault> {
        Ok(Cow::Borrowed(case.claims))
    }

    /// The name by which a claim is released, requested and held back.
    fn attribute_of<'c>(&self, claim: &'c str) -> &'c str {
        claim
    }

    /// Whether a claim goes out without being released.
    fn is_always_released(&self, _claim: &str) -> bool {
        false
    }

    fn persistent_name(&self, service: &str, pseudonyms: Pseudonyms<'_>) -> Result<Option<String>, Fault> {
        Ok(pseudonyms(&["service", service])?.as_ref().map(as_text))
    }

    /// Which of the released claims count as requested. `None` stands for all.
    fn requested_claims(
        &self,
        _case: &Case<'_>,
        requested: Requested<'_>,
        _released: &Claims,
    ) -> Result<Option<Vec<RequestedClaim>>, Fault> {
        Ok(requested?.map(<[_]>::to_vec))
    }

    /// The last step: it may change what the token says, or refuse it.
    fn finish(&self, _case: &Case<'_>, _statement: &mut Statement) -> Result<(), Fault> {
        Ok(())
    }

    // Asking for consent.

    /// Whether the user is asked, where the service's `consent` is not set.
    fn asks_consent(&self, _is_transient: bool, _has_optional_claims: bool) -> bool {
        false
    }

    /// Each attribute's name with its value, as people read it.
    fn display<'c>(&self, claims: &'c Claims) -> Vec<(&'c str, String)> {
        claims.iter().map(|(name, values)| (name.as_str(), values.join(", "))).collect()
    }

    // Writing.

    /// Our key, with the algorithm that the profile wants.
    fn signer<'s>(&self, signer: &'s Signer) -> Cow<'s, Signer> {
        Cow::Borrowed(signer)
    }

    /// The `Attribute` elements, canonical within an assertion of the profile's dialect. `None` leaves them to
    /// the format.
    fn write_attributes(&self, _statement: &Statement) -> Option<String> {
        None
    }

    fn write_status_detail(&self, _w: &mut Writer, _code: &str, _message: &str) {}

    // Asking an upstream provider.

    /// Writes the `Extensions` and the `RequestedAuthnContext`.
    fn write_request(&self, w: &mut Writer, request: &UpstreamRequest<'_>) {
        if request.context.level() > Level::Normal {
            request.context.write_minimum(w, Scale::Eidas);
        }
    }

    /// The method by which the provider says that the user has signed in.
    fn stated_method<'c>(&self, _claims: &'c Claims) -> Option<&'c str> {
        None
    }

    /// The level of registration, where the provider states `authentication`.
    fn stated_registration(&self, _claims: &Claims, _authentication: Level) -> Level {
        Level::Normal
    }

    /// Corrects the claims that have been read from an assertion as plain text.
    fn read_attributes(&self, _assertion: Verified<Element<'_>>, _claims: &mut Claims) {}

    // Accepting a token.

    /// Whether this content of an `AttributeValue` has fields that may become claims. Every profile is asked.
    fn has_fields(&self, _value: Element<'_>) -> bool {
        false
    }

    /// Adds the claims for such a value of the attribute `name`, and says whether it has. Every profile is asked.
    fn read_fields(&self, _name: &str, _value: Element<'_>, _claims: &mut Claims) -> bool {
        false
    }

    /// Checks that the assertion has the profile's form.
    fn check_form(
        &self,
        _element: Verified<Element<'_>>,
        _assertion: &Assertion,
        _signer: &Certificate,
    ) -> Result<(), String> {
        Ok(())
    }

    /// Checks that the assertion says nothing that its signer may not say.
    fn check_signer(&self, _assertion: &Assertion, _signer: &Certificate) -> Result<(), String> {
        Ok(())
    }
}

pub(super) fn check_no_online_services(id: &str, settings: &ServiceSettings) -> Result<(), SetupError> {
    if settings.online_services.is_empty() {
        return Ok(());
    }
    Err(SetupError::new(format!("the service {id:?} has `online_services`, which need `profile = \"osi\"`")))
}
