//! Reads the attributes whose values have a profile's fields. Each field becomes a claim with a name that repeats
//! the attribute's, so they are bounded.

use super::ALL;
use crate::saml::Assertion;
use crate::xml::ns::SAML2;
use crate::xml::{Element, XmlError, within};

/// In all attributes of an assertion together.
const MAX_FIELDS: usize = 256;
const MAX_FIELD_DEPTH: usize = 4;
const MAX_NAME_BYTES: usize = 1024;

impl Assertion {
    /// Reads without checking anything. To act on the result, call it through `Verified::read`.
    pub(crate) fn read(element: Element<'_>) -> Result<Self, XmlError> {
        let mut count = FieldCount::default();
        Self::read_with(element, &mut |name, attribute, claims| {
            let values = || attribute.all(SAML2, "AttributeValue").flat_map(Element::children);
            for value in values().filter(|value| ALL.iter().any(|profile| profile.has_fields(*value))) {
                within(name.len(), MAX_NAME_BYTES, "bytes in the name of an attribute with fields")?;
                count.add_children(value, 1)?;
            }
            Ok(values().any(|value| ALL.iter().any(|profile| profile.read_fields(name, value, claims))))
        })
    }
}

/// How many fields an assertion has shown so far.
#[derive(Default)]
struct FieldCount(usize);

impl FieldCount {
    fn add_children(&mut self, parent: Element<'_>, depth: usize) -> Result<(), XmlError> {
        parent.children().try_for_each(|field| {
            self.0 += 1;
            within(self.0, MAX_FIELDS, "fields in the attributes of an assertion")?;
            within(depth, MAX_FIELD_DEPTH, "levels of fields in an attribute")?;
            self.add_children(field, depth + 1)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml::Document;
    use crate::xml::ns::{DE_MAIL, OSI};

    fn attribute(name: &str, value: &str) -> String {
        format!("<Attribute Name='{name}'><AttributeValue>{value}</AttributeValue></Attribute>")
    }

    fn read(attributes: &str) -> Result<Assertion, XmlError> {
        let text = format!(
            "<Assertion xmlns='{}' xmlns:d='{}' xmlns:o='{}' ID='a' Version='2.0'><Issuer/>\
             <AttributeStatement>{attributes}</AttributeStatement></Assertion>",
            SAML2.uri, DE_MAIL.uri, OSI.uri
        );
        Assertion::read(Document::parse(&text).unwrap().root())
    }

    #[test]
    fn each_limit_admits_its_bound_and_refuses_one_more() {
        type Shape = fn(usize) -> String;
        let shapes: [(usize, Shape); 5] = [
            (MAX_FIELDS, |n| attribute("a", &format!("<d:card>{}</d:card>", "<f/>".repeat(n)))),
            (MAX_FIELDS, |n| attribute("a", "<d:card><f/></d:card>").repeat(n)),
            (MAX_FIELDS, |n| attribute("LegalEntity", &format!("<e>{}</e>", "<o:f/>".repeat(n)))),
            (MAX_NAME_BYTES, |n| attribute(&"a".repeat(n), "<d:card><f/></d:card>")),
            (MAX_FIELD_DEPTH, |n| {
                attribute("a", &format!("<e>{}{}</e>", "<o:f>".repeat(n), "</o:f>".repeat(n)))
            }),
        ];
        for (bound, shape) in shapes {
            read(&shape(bound)).unwrap();
            assert!(matches!(read(&shape(bound + 1)), Err(XmlError::Limit { limit, .. }) if limit == bound));
        }
    }

    #[test]
    fn other_markup_is_only_text_and_has_no_limit() {
        let assertion = read(&attribute("a", &format!("<e>{}</e>", "<f>x</f>".repeat(1000)))).unwrap();
        assert_eq!(assertion.claims["a"], ["x".repeat(1000)]);
    }
}
