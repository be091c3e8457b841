//! OSI's `AuthnRequestExtension`.

use crate::profile::authn_context::{EID, OSI_CLASSES};
use crate::profile::request::{Extension, ExtensionError, RequestedClaim, UpstreamRequest};
use crate::profile::service::{OnlineService, ServiceSettings};
use crate::xml::ns::{NONE, OSI_REQUEST, SAML2, SAMLP};
use crate::xml::{Element, Writer, XmlError};

pub(super) fn read(
    request: Element<'_>,
    extensions: Option<Element<'_>>,
    settings: &ServiceSettings,
) -> Result<Extension, XmlError> {
    let (mut extension, mut short_name) = (Extension::default(), None);
    if let Some(extensions) = extensions
        && let Some(element) = extensions.optional(OSI_REQUEST, "AuthnRequestExtension")?
    {
        let service = element.optional(OSI_REQUEST, "AttributeConsumingService")?;
        short_name = service.map(|service| service.required_attribute("shortName")).transpose()?;
        extension.is_transient = element.flag(NONE, "transient")?;
        let listed = element.optional(OSI_REQUEST, "RequestedAttributes")?;
        for claim in listed.into_iter().flat_map(|list| list.all(OSI_REQUEST, "RequestedAttribute")) {
            let required = claim.attribute("required").is_none() || claim.flag(NONE, "required")?;
            extension
                .claims
                .push(RequestedClaim { name: claim.required_attribute("name")?.into(), required });
        }
    }
    // The front door refuses an index that is no number.
    let index = request.attribute("AttributeConsumingServiceIndex").and_then(|text| text.parse().ok());
    match addressed(&settings.online_services, index, short_name) {
        Err(why) => extension.error = Some(ExtensionError::Unsupported(why)),
        Ok(_) if extension.is_transient && settings.is_strict && !asks_for_eid_alone(request)? => {
            let why = "a transient identification must ask for the class Eid alone";
            extension.error = Some(ExtensionError::Unsupported(why.into()));
        }
        Ok(service) => extension.online_service = service.map(|it| it.index),
    }
    Ok(Extension { overrides_index: extension.online_service.is_some(), ..extension })
}

fn addressed<'s>(
    services: &'s [OnlineService],
    index: Option<u16>,
    short_name: Option<&str>,
) -> Result<Option<&'s OnlineService>, String> {
    let mut all = services.iter();
    match (index, short_name) {
        (Some(_), _) if services.is_empty() => Ok(None),
        (Some(index), _) => all
            .find(|it| it.index == index)
            .map(Some)
            .ok_or(format!("no online service has the index {index}")),
        (None, Some(name)) => all
            .find(|it| it.short_name == name)
            .map(Some)
            .ok_or(format!("no online service is called {name}")),
        (None, None) => Ok(all.find(|it| it.is_default)),
    }
}

fn asks_for_eid_alone(request: Element<'_>) -> Result<bool, XmlError> {
    let classes = request
        .optional(SAMLP, "RequestedAuthnContext")?
        .into_iter()
        .flat_map(|it| it.all(SAML2, "AuthnContextClassRef"));
    Ok(matches!(classes.collect::<Vec<_>>()[..], [only] if OSI_CLASSES.contains(&(&*only.trimmed(), EID))))
}

pub(super) fn write(w: &mut Writer, request: &UpstreamRequest<'_>) {
    let extension = w.tag(OSI_REQUEST, "AuthnRequestExtension");
    extension.attr("transient", &request.is_transient.to_string()).children(|w| {
        w.tag(OSI_REQUEST, "RequestedAttributes").children(|w| {
            for RequestedClaim { name, required } in request.claims {
                let attribute = w.tag(OSI_REQUEST, "RequestedAttribute");
                attribute.attr("name", name).attr("required", &required.to_string()).empty();
            }
        });
    });
}
