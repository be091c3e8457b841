//! Finds the entities of a metadata document, and sorts their descriptors into roles.

use chrono::{DateTime, Utc};

use super::{Entity, Metadata, MetadataError, Role, RoleKind};
use crate::xml::Element;
use crate::xml::ns::{FED, MD, MDUI, XML};

/// An unreadable time invalidates only the roles below it.
type ValidUntil = Result<Option<DateTime<Utc>>, MetadataError>;

pub(super) fn metadata(root: Element<'_>) -> Result<Metadata, MetadataError> {
    if !root.is(MD, "EntityDescriptor") && !root.is(MD, "EntitiesDescriptor") {
        return Err(MetadataError(format!(
            "this is not federation metadata: it starts with {}, not with SAML 2.0's EntityDescriptor or EntitiesDescriptor",
            root.name()
        )));
    }
    let mut entities = Vec::new();
    collect(root, Ok(None), &mut entities)?;
    Ok(Metadata { entities })
}

/// Descends through aggregates only, since whatever stands inside a signature is not signed.
fn collect(
    element: Element<'_>,
    around: ValidUntil,
    entities: &mut Vec<Entity>,
) -> Result<(), MetadataError> {
    let until = around.and_then(|around| valid_until(element, around));
    if element.is(MD, "EntitiesDescriptor") {
        element.children().try_for_each(|child| collect(child, until.clone(), entities))?;
    } else if element.is(MD, "EntityDescriptor") {
        entities.push(Entity {
            id: element.required_attribute("entityID")?.to_owned(),
            name: display_name(element),
            issuer: role(element, RoleKind::Issuer, until.clone()),
            relying_party: role(element, RoleKind::RelyingParty, until),
        });
    }
    Ok(())
}

/// The earlier of the element's own end and that of those around it.
pub(super) fn valid_until(element: Element<'_>, around: Option<DateTime<Utc>>) -> ValidUntil {
    Ok(element.time_attribute("validUntil")?.into_iter().chain(around).min())
}

fn kind_of(descriptor: Element<'_>) -> Option<RoleKind> {
    let is_typed = |name| descriptor.is(MD, "RoleDescriptor") && descriptor.has_type(FED, name);
    if descriptor.is(MD, "IDPSSODescriptor") || is_typed("SecurityTokenServiceType") {
        Some(RoleKind::Issuer)
    } else if descriptor.is(MD, "SPSSODescriptor") || is_typed("ApplicationServiceType") {
        Some(RoleKind::RelyingParty)
    } else {
        None
    }
}

/// AD FS describes each role twice, once for each protocol.
fn role(entity: Element<'_>, kind: RoleKind, until: ValidUntil) -> Option<Result<Role, MetadataError>> {
    let mut descriptors = entity.children().filter(|child| kind_of(*child) == Some(kind)).peekable();
    descriptors.peek()?;
    Some(until.and_then(|until| descriptors.try_fold(Role::empty(until), Role::with_descriptor)))
}

fn display_name(entity: Element<'_>) -> Option<String> {
    let descriptors = || entity.children().filter(|child| kind_of(*child).is_some());
    let for_users = descriptors()
        .flat_map(|descriptor| descriptor.all(MD, "Extensions"))
        .flat_map(|extensions| extensions.all(MDUI, "UIInfo"))
        .flat_map(|info| info.all(MDUI, "DisplayName"));
    let organisation = entity.all(MD, "Organization").flat_map(|it| it.all(MD, "OrganizationDisplayName"));
    in_english(for_users)
        .or_else(|| descriptors().find_map(|it| it.attribute("ServiceDisplayName")).map(str::to_owned))
        .or_else(|| in_english(organisation))
}

fn in_english<'a>(names: impl Iterator<Item = Element<'a>>) -> Option<String> {
    let best = names.min_by_key(|name| name.attribute_in(XML, "lang") != Some("en"));
    best.map(|name| name.trimmed().into_owned())
}
