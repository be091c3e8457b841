//! The OSI Servicekonto's SAML interface.

mod attributes;
mod extension;

use std::borrow::Cow;

use super::authn_context::{EID, INTRANET, OSI_CLASSES, SMARTCARD_CLASS, Scale, write_requested};
use super::case::{self, Case, Pseudonyms, Statement, as_text, as_uuid};
use super::features::Features;
use super::request::{Extension, Protocol, RequestedClaim, UpstreamRequest};
use super::rules::{Requested, Rules};
use super::service::ServiceSettings;
use crate::dsig::Verified;
use crate::saml::{Claims, Level, NameId, first_value};
use crate::settings::{SetupError, is_name};
use crate::soap::{Fault, FaultCode};
use crate::xml::ns::{OSI, SAMLP};
use crate::xml::{Element, Writer, XmlError};

const ROLE: &str = "Role";
/// What a transient identification tells unasked, and whether the user must let it.
const FROM_THE_CARD: [(&str, bool); 6] = [
    ("GivenNames", true),
    ("FamilyNames", true),
    ("PlaceOfResidence", true),
    ("DateOfBirth", true),
    ("AcademicTitle", false),
    ("Pseudonym", false),
];

#[derive(Debug)]
pub(super) struct Osi;

impl Rules for Osi {
    fn features(&self) -> &'static Features {
        &Features {
            protocol: Some(Protocol::WebSso),
            is_returnable: false,
            scale: Some(Scale::Eidas),
            tells_own_name: false,
            name_formats: &[NameId::PERSISTENT, NameId::TRANSIENT],
            signs_requests: true,
            // The specification's own examples have none.
            needs_destination: false,
            tolerates_redirect_binding: true,
            // Tokens state only the level, so no card is claimed.
            certificate_class: Some(SMARTCARD_CLASS),
            hints_user_name: true,
            methods: &[EID, INTRANET],
            has_eid_on_top: true,
            ..Features::STANDARD
        }
    }

    fn check_service(&self, id: &str, settings: &ServiceSettings) -> Result<(), SetupError> {
        for (position, one) in settings.online_services.iter().enumerate() {
            let earlier = || settings.online_services.iter().take(position);
            let problem = if earlier().any(|it| it.index == one.index || it.short_name == one.short_name) {
                "two online services with the same `index` or `short_name`; change one"
            } else if one.is_default && earlier().any(|it| it.is_default) {
                "two online services with `default = true`; keep one"
            } else if !one.roles.iter().chain([&one.audience]).all(|text| is_name(text)) {
                "an online service whose audience or role a token cannot state"
            } else {
                continue;
            };
            return Err(SetupError::new(format!("the service {id:?} has {problem}")));
        }
        Ok(())
    }

    fn read_extension(
        &self,
        request: Element<'_>,
        extensions: Option<Element<'_>>,
        settings: &ServiceSettings,
    ) -> Result<Extension, XmlError> {
        extension::read(request, extensions, settings)
    }

    /// Adds what we know better than a stored claim, or can tell where there is none.
    fn claims<'a>(&self, case: &Case<'a>) -> Result<Cow<'a, Claims>, Fault> {
        let mut claims = case.claims.clone();
        claims.insert("AssuranceLevel".into(), vec![assurance(case.levels.registration).into()]);
        if let Some(roles) = case.claims.get(case::ROLE) {
            claims.entry(ROLE.into()).or_insert_with(|| roles.clone());
        }
        let is_employee = claims.keys().any(|name| name.starts_with("LegalEntity"));
        claims
            .entry("PrincipalType".into())
            .or_insert_with(|| vec![if is_employee { "Employee" } else { "Citizen" }.into()]);
        if case.is_transient {
            claims.remove("Pseudonym");
            let own = (case.pseudonyms)(&["service", case.service])?;
            claims.extend(own.map(|own| ("Pseudonym".into(), vec![as_text(&own)])));
        } else {
            claims.extend(case.user_name.map(|name| ("Username".into(), vec![name.into()])));
        }
        Ok(Cow::Owned(claims))
    }

    fn attribute_of<'c>(&self, claim: &'c str) -> &'c str {
        attributes::attribute_of(claim)
    }

    /// The same for all services.
    fn persistent_name(&self, _: &str, pseudonyms: Pseudonyms<'_>) -> Result<Option<String>, Fault> {
        Ok(pseudonyms(&["OSI"])?.as_ref().map(as_uuid))
    }

    fn requested_claims(
        &self,
        case: &Case<'_>,
        requested: Requested<'_>,
        released: &Claims,
    ) -> Result<Option<Vec<RequestedClaim>>, Fault> {
        let mut requested = requested?.map(<[_]>::to_vec);
        if case.is_transient {
            // What is told unasked is not missed where the user lacks it.
            let held = FROM_THE_CARD
                .into_iter()
                .filter(|(name, _)| released.keys().any(|claim| self.attribute_of(claim) == *name));
            let unasked = held.map(|(name, required)| RequestedClaim { name: name.into(), required });
            requested.get_or_insert_default().extend(unasked);
        }
        Ok(requested)
    }

    /// Tells the roles of the addressed online service, and those that belong to no online service.
    fn finish(&self, case: &Case<'_>, statement: &mut Statement) -> Result<(), Fault> {
        let (services, claims) = (&case.settings.online_services, &mut statement.claims);
        let addressed = services.iter().find(|it| Some(it.index) == case.online_service);
        let mut roles = claims.remove(ROLE).unwrap_or_default();
        for list in [Some(&mut roles), claims.get_mut(case::ROLE)].into_iter().flatten() {
            list.retain(|role| !services.iter().any(|it| it.roles.contains(role)));
        }
        if let Some(addressed) = addressed {
            let held = || [case::ROLE, ROLE].into_iter().filter_map(|name| case.claims.get(name)).flatten();
            let own: Vec<_> = addressed.roles.iter().filter(|role| held().any(|it| it == *role)).collect();
            if own.is_empty() && !addressed.roles.is_empty() {
                let cause = "the user has no role for this online service";
                return Err(Fault::new(FaultCode::FailedAuthentication, cause));
            }
            roles.extend(own.into_iter().cloned());
            statement.audiences.push(addressed.audience.clone());
        }
        claims.insert(ROLE.into(), roles);
        claims.retain(|_, values| !values.is_empty());
        Ok(())
    }

    fn asks_consent(&self, is_transient: bool, has_optional_claims: bool) -> bool {
        is_transient || has_optional_claims
    }

    fn display<'c>(&self, claims: &'c Claims) -> Vec<(&'c str, String)> {
        attributes::display(claims)
    }

    fn write_attributes(&self, statement: &Statement) -> Option<String> {
        Some(attributes::write(&statement.claims))
    }

    fn write_request(&self, w: &mut Writer, request: &UpstreamRequest<'_>) {
        w.tag(SAMLP, "Extensions").children(|w| extension::write(w, request));
        let is_asked = |method| request.context.methods.iter().flatten().any(|it| it == method);
        let classes: Vec<_> = OSI_CLASSES.iter().filter(|row| is_asked(row.1)).map(|row| row.0).collect();
        match classes.is_empty() {
            true => request.context.write_minimum(w, Scale::Eidas),
            false => write_requested(w, "exact", &classes),
        }
    }

    fn stated_registration(&self, claims: &Claims, _: Level) -> Level {
        let stated = first_value(claims, "AssuranceLevel");
        Level::ALL.into_iter().find(|level| stated == Some(assurance(*level))).unwrap_or_default()
    }

    fn has_fields(&self, value: Element<'_>) -> bool {
        value.children().any(|field| field.namespace() == OSI.uri)
    }

    fn read_attributes(&self, assertion: Verified<Element<'_>>, claims: &mut Claims) {
        attributes::read_complex(*assertion, claims);
    }
}

fn assurance(registration: Level) -> &'static str {
    match registration {
        Level::Normal => "Low",
        Level::High => "Substantial",
        Level::VeryHigh => "High",
    }
}
