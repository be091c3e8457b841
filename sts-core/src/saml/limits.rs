//! Bounds the attributes whose fields become claims, each with a name that repeats the attribute's.

use crate::xml::ns::{DE_MAIL, OSI, SAML2};
use crate::xml::{Element, XmlError, within};

/// In all De-Mail cards and OSI values of an assertion together.
const MAX_FIELDS: usize = 256;
const MAX_FIELD_DEPTH: usize = 4;
const MAX_NAME_BYTES: usize = 1024;

/// How many fields an assertion has shown so far.
#[derive(Default)]
pub(super) struct FieldCount(usize);

impl FieldCount {
    /// Counts the fields of an attribute with this claim name.
    pub fn add(&mut self, name: &str, attribute: Element<'_>) -> Result<(), XmlError> {
        for content in attribute.all(SAML2, "AttributeValue").flat_map(Element::children) {
            if content.namespace() == DE_MAIL.uri || content.children().any(|it| it.namespace() == OSI.uri) {
                within(name.len(), MAX_NAME_BYTES, "bytes in the name of an attribute with fields")?;
                self.add_children(content, 1)?;
            }
        }
        Ok(())
    }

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
    use crate::saml::Assertion;
    use crate::xml::Document;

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
