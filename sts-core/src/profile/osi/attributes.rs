//! OSI's attribute profile. A complex attribute is kept as claims with dotted names, such as
//! `PlaceOfResidence.Street`.

use uuid::Uuid;

use crate::saml::{Claims, write_string_value};
use crate::xml::ns::{NONE, OSI, SAML2, XSI};
use crate::xml::{Element, Writer};

const BASIC: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:basic";
const ADDRESS: &[&str] = &["Street", "StreetNumber", "City", "ZipCode", "Country"];
const POST_OFFICE_BOX: &[&str] = &["PostboxNumber", "ZipCode", "Country"];
const LEGAL_ENTITY: &[&str] = &[
    "PermitAdministratorServiceUsage",
    "OrganizationName",
    "OrganizationUnit",
    "EmailAddress",
    "Telephone",
    "Address",
    "PostofficeBox",
    "CommercialRegistrationNumber",
];
const ENTITY_TYPES: [&str; 3] = ["CompanyType", "AuthorityType", "OrganizationType"];
/// Each attribute with its element. The table and the example name the legal entity's differently.
const COMPLEX: [(&str, &str, &[&str]); 3] = [
    ("PlaceOfResidence", "AdressType", ADDRESS),
    ("LegalEntity", "LegalEntityType", LEGAL_ENTITY),
    ("LegalEntityType", "LegalEntityType", LEGAL_ENTITY),
];
const GROUPS: &str = "Groups";

/// The attribute of which a claim is the whole or a part.
pub(super) fn attribute_of(claim: &str) -> &str {
    let whole = claim.split_once('.').map(|(whole, _)| whole);
    whole.filter(|whole| COMPLEX.iter().any(|(name, ..)| name == whole)).unwrap_or(claim)
}

/// Each attribute with its value, and the parts of a complex one in the order of a letter's address.
pub(super) fn display(claims: &Claims) -> Vec<(&str, String)> {
    let (mut claims, mut rows): (Vec<_>, Vec<(&str, String)>) = (claims.iter().collect(), Vec::new());
    claims.sort_by_key(|(claim, _)| (attribute_of(claim), reading_order(claim)));
    for (claim, values) in claims {
        let separator = if claim.ends_with(".StreetNumber") || claim.ends_with(".City") { " " } else { ", " };
        match rows.last_mut() {
            Some((name, text)) if *name == attribute_of(claim) => {
                text.extend([separator, &values.join(", ")])
            }
            _ => rows.push((attribute_of(claim), values.join(", "))),
        }
    }
    rows
}

fn reading_order(claim: &str) -> Vec<usize> {
    const ORDER: [&str; 10] = [
        "OrganizationName",
        "OrganizationUnit",
        "Address",
        "PostofficeBox",
        "PostboxNumber",
        "Street",
        "StreetNumber",
        "ZipCode",
        "City",
        "Country",
    ];
    claim
        .split('.')
        .skip(1)
        .map(|part| ORDER.iter().position(|known| *known == part).unwrap_or(ORDER.len()))
        .collect()
}

pub(super) fn write(claims: &Claims) -> String {
    let attribute = |w: &mut Writer, name: &str, values: &dyn Fn(&mut Writer)| {
        w.tag(SAML2, "Attribute").attr("Name", name).attr("NameFormat", BASIC).children(values);
    };
    Writer::within(&[SAML2], |w| {
        for (name, values) in claims.iter().filter(|(name, _)| attribute_of(name) == *name) {
            let write = if name == GROUPS { write_group } else { write_string_value };
            attribute(w, name, &|w| values.iter().for_each(|value| write(w, value)));
        }
        for (name, element, fields) in COMPLEX.into_iter().filter(|(name, ..)| has_parts(claims, name)) {
            attribute(w, name, &|w| {
                w.tag(SAML2, "AttributeValue").children(|w| write_complex(w, claims, name, element, fields))
            });
        }
    })
}

/// A group is `name`, or `UUID name`.
fn write_group(w: &mut Writer, value: &str) {
    let with_id = value.split_once(' ').filter(|(id, _)| Uuid::try_parse(id).is_ok());
    let (id, name) = with_id.map_or((None, value), |(id, name)| (Some(id), name));
    w.tag(SAML2, "AttributeValue").children(|w| w.tag(NONE, "GroupType").optional_attr("Id", id).text(name));
}

fn has_parts(claims: &Claims, path: &str) -> bool {
    claims.keys().any(|name| name.strip_prefix(path).is_some_and(|rest| rest.starts_with('.')))
}

fn part<'a>(claims: &'a Claims, path: &str, field: &str) -> Option<&'a str> {
    claims.get(&format!("{path}.{field}"))?.first().map(String::as_str)
}

fn write_complex(w: &mut Writer, claims: &Claims, name: &str, element: &str, fields: &[&str]) {
    let mut tag = w.tag(NONE, element).declaring(OSI);
    if fields == LEGAL_ENTITY {
        let is_company = part(claims, name, "CommercialRegistrationNumber").is_some();
        let kind = part(claims, name, "type").filter(|kind| ENTITY_TYPES.contains(kind));
        let kind = kind.unwrap_or(if is_company { "CompanyType" } else { "OrganizationType" });
        tag = tag.optional_attr("id", part(claims, name, "id")).attr_in(
            XSI,
            "type",
            &format!("{}:{kind}", OSI.prefix),
        );
    }
    tag.children(|w| write_fields(w, claims, name, fields));
}

fn write_fields(w: &mut Writer, claims: &Claims, path: &str, fields: &[&str]) {
    for &field in fields {
        let inner = format!("{path}.{field}");
        match (field, part(claims, path, field)) {
            ("Address" | "PostofficeBox", _) if has_parts(claims, &inner) => {
                let fields = if field == "Address" { ADDRESS } else { POST_OFFICE_BOX };
                w.tag(OSI, field).children(|w| write_fields(w, claims, &inner, fields));
            }
            (_, Some(value)) => w.tag(OSI, field).text(value),
            _ => {}
        }
    }
}

/// Replaces the run-together text of an assertion's complex attributes by their parts.
///
/// Reading the assertion has bounded their number and depth.
pub(super) fn read_complex(assertion: Element<'_>, claims: &mut Claims) {
    fn read_fields(parent: Element<'_>, path: &str, claims: &mut Claims) {
        for field in parent.children().filter(|field| field.namespace() == OSI.uri) {
            let name = format!("{path}.{}", field.name());
            match field.children().next() {
                Some(_) => read_fields(field, &name, claims),
                None => claims.entry(name).or_default().push(field.text().into_owned()),
            }
        }
    }

    for attribute in assertion.all(SAML2, "AttributeStatement").flat_map(|it| it.all(SAML2, "Attribute")) {
        let name = attribute.attribute("Name").filter(|name| COMPLEX.iter().any(|known| known.0 == *name));
        let value = attribute.all(SAML2, "AttributeValue").find_map(|value| value.children().next());
        let Some((name, value)) = name.zip(value) else { continue };
        claims.remove(name);
        let kind = ENTITY_TYPES.into_iter().find(|kind| value.has_type(OSI, kind));
        for (field, text) in [("type", kind), ("id", value.attribute("id"))] {
            claims.extend(text.map(|text| (format!("{name}.{field}"), vec![text.into()])));
        }
        read_fields(value, name, claims);
    }
}
