//! Writes and signs a domain's WS-Federation 1.2 metadata (§3.1).

use chrono::{DateTime, TimeDelta, Utc};
use uuid::Uuid;

use crate::crypto::KeyError;
use crate::domain::Provider;
use crate::dsig::{Form, sign_enveloped};
use crate::xml::Writer;
use crate::xml::ns::{FED, MD, SAML1, SAML2, WSA, WST, WST_2005, XSI};
use crate::xml::value::format_time;

/// Long enough to pass the file on by hand, yet an old copy cannot bring a retired key back for ever.
const VALIDITY: TimeDelta = TimeDelta::days(28);

/// `addresses` are the domain's WS-Trust routes.
pub(super) fn write(
    provider: &Provider,
    addresses: &[String],
    passive: Option<&str>,
    now: DateTime<Utc>,
) -> Result<String, KeyError> {
    let id = format!("_{}", Uuid::new_v4());
    let valid_until = format_time(now.checked_add_signed(VALIDITY).unwrap_or(now));
    let mut signature_at = 0;
    let mut xml = Writer::render(|w| {
        let entity = w.tag(MD, "EntityDescriptor").attr("ID", &id).attr("entityID", &provider.issuer);
        entity.attr("validUntil", &valid_until).children(|w| {
            signature_at = w.position();
            role(w, provider, now, "fed:SecurityTokenServiceType", |w| {
                w.tag(FED, "TokenTypesOffered").children(|w| {
                    for version in [SAML2, SAML1] {
                        w.tag(FED, "TokenType").attr("Uri", version.uri).empty();
                    }
                });
                addresses.iter().for_each(|address| endpoint(w, "SecurityTokenServiceEndpoint", address));
                passive.iter().for_each(|address| endpoint(w, "PassiveRequestorEndpoint", address));
            });
            // To its peers, the domain is a service whose audience is its issuer name.
            role(w, provider, now, "fed:ApplicationServiceType", |w| {
                endpoint(w, "TargetScopes", &provider.issuer);
                addresses.iter().for_each(|address| endpoint(w, "ApplicationServiceEndpoint", address));
            });
        });
    });
    sign_enveloped(&mut xml, signature_at, &id, Form::Exclusive(Some(FED.prefix)), &provider.signer)?;
    Ok(xml)
}

fn role(
    w: &mut Writer,
    provider: &Provider,
    now: DateTime<Utc>,
    kind: &str,
    content: impl FnOnce(&mut Writer),
) {
    let protocols = [WST.uri, WST_2005.uri, FED.uri].join(" ");
    let descriptor = w.tag(MD, "RoleDescriptor").attr("protocolSupportEnumeration", &protocols);
    descriptor.attr_in(XSI, "type", kind).declaring(FED).children(|w| {
        provider.write_keys(w, now);
        content(w);
    });
}

fn endpoint(w: &mut Writer, name: &str, address: &str) {
    w.tag(FED, name)
        .children(|w| w.tag(WSA, "EndpointReference").children(|w| w.tag(WSA, "Address").text(address)));
}
