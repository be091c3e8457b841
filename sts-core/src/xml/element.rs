//! Reads elements by exact namespace, with errors that name what is missing.

use std::borrow::Cow;

use chrono::{DateTime, Utc};
use roxmltree::Node;

use super::budget::Budget;
use super::ids::Ids;
use super::ns::{self, Ns};
use super::{XmlError, value};

/// An element of a parsed document. Two are equal only if they are the same node.
#[derive(Clone, Copy)]
pub(crate) struct Element<'a>(pub(super) Node<'a, 'a>, pub(super) &'a Shared);

/// What all elements of a document have in common.
pub(super) struct Shared {
    pub budget: Budget,
    pub ids: Ids,
}

impl PartialEq for Element<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Element<'_> {}

impl<'a> Element<'a> {
    /// Charges one reading of this element to the document's budget.
    pub fn charge(self) -> Result<(), XmlError> {
        self.charge_bytes(self.span().len())
    }

    /// Charges other work that this element causes.
    pub fn charge_bytes(self, bytes: usize) -> Result<(), XmlError> {
        self.1.budget.charge(bytes)
    }

    pub fn name(self) -> &'a str {
        self.0.tag_name().name()
    }

    pub fn namespace(self) -> &'a str {
        self.0.tag_name().namespace().unwrap_or_default()
    }

    pub fn is(self, ns: Ns, name: &str) -> bool {
        self.name() == name && self.namespace() == ns.uri
    }

    pub fn parent(self) -> Option<Self> {
        self.0.parent_element().map(move |node| Self(node, self.1))
    }

    pub fn root(self) -> Self {
        Self(self.0.document().root_element(), self.1)
    }

    /// This element and those around it, innermost first.
    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        self.0.ancestors().filter(Node::is_element).map(move |node| Self(node, self.1))
    }

    /// This element and all within it, in document order.
    pub fn descendants(self) -> impl Iterator<Item = Self> {
        self.0.descendants().filter(Node::is_element).map(move |node| Self(node, self.1))
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        self.0.children().filter(Node::is_element).map(move |node| Self(node, self.1))
    }

    /// Whether it has more children than this, counting comments and runs of text too.
    pub fn has_more_nodes_than(self, limit: usize) -> bool {
        self.0.children().nth(limit).is_some()
    }

    pub fn all(self, ns: Ns, name: &'static str) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.is(ns, name))
    }

    /// The child of this name, if any. A second one is an error, since readers would disagree on it.
    pub fn optional(self, ns: Ns, name: &'static str) -> Result<Option<Self>, XmlError> {
        self.at_most_one(self.all(ns, name), name)
    }

    pub fn required(self, ns: Ns, name: &'static str) -> Result<Self, XmlError> {
        self.optional(ns, name)?.ok_or_else(|| self.missing(name))
    }

    /// The single child element, whatever its name.
    pub fn only_child(self) -> Result<Self, XmlError> {
        self.at_most_one(self.children(), "child element")?.ok_or_else(|| self.missing("child element"))
    }

    pub fn at_most_one(
        self,
        mut found: impl Iterator<Item = Self>,
        name: &str,
    ) -> Result<Option<Self>, XmlError> {
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(XmlError::Repeated { parent: self.name().into(), child: name.into() }),
        }
    }

    /// The trimmed text of the child of this name, if any.
    pub fn optional_text(self, ns: Ns, name: &'static str) -> Result<Option<Cow<'a, str>>, XmlError> {
        Ok(self.optional(ns, name)?.map(Self::trimmed))
    }

    /// An attribute without a namespace, trimmed.
    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.attribute_in(ns::NONE, name)
    }

    pub fn attribute_in(self, ns: Ns, name: &str) -> Option<&'a str> {
        let mut attributes = self.0.attributes();
        let found = attributes.find(|a| a.name() == name && a.namespace().unwrap_or_default() == ns.uri);
        found.map(|attribute| value::trim(attribute.value()))
    }

    /// The namespace and local name of each attribute.
    pub fn attribute_names(self) -> impl Iterator<Item = (Option<&'a str>, &'a str)> {
        self.0.attributes().map(|attribute| (attribute.namespace(), attribute.name()))
    }

    pub fn required_attribute(self, name: &str) -> Result<&'a str, XmlError> {
        self.attribute(name).ok_or_else(|| self.missing(&format!("{name} attribute")))
    }

    /// All text within the element. A comment can split it, so the first text node is not enough.
    pub fn text(self) -> Cow<'a, str> {
        let mut pieces = self.0.descendants().filter(Node::is_text).filter_map(|node| node.text());
        match (pieces.next().unwrap_or_default(), pieces.next()) {
            (only, None) => Cow::Borrowed(only),
            (first, Some(second)) => Cow::Owned([first, second].into_iter().chain(pieces).collect()),
        }
    }

    pub fn trimmed(self) -> Cow<'a, str> {
        match self.text() {
            Cow::Borrowed(text) => Cow::Borrowed(value::trim(text)),
            Cow::Owned(text) => Cow::Owned(value::trim(&text).to_owned()),
        }
    }

    pub fn base64(self) -> Result<Vec<u8>, XmlError> {
        value::from_base64(&self.text()).ok_or_else(|| invalid(self.name(), "base64"))
    }

    pub fn time(self) -> Result<DateTime<Utc>, XmlError> {
        value::parse_time(&self.trimmed()).ok_or_else(|| invalid(self.name(), TIME))
    }

    pub fn time_attribute(self, name: &str) -> Result<Option<DateTime<Utc>>, XmlError> {
        let parse = |text| value::parse_time(text).ok_or_else(|| invalid(name, TIME));
        self.attribute(name).map(parse).transpose()
    }

    /// An `xs:boolean` attribute; false when absent.
    pub fn flag(self, ns: Ns, name: &str) -> Result<bool, XmlError> {
        match self.attribute_in(ns, name) {
            Some("1" | "true") => Ok(true),
            Some("0" | "false") | None => Ok(false),
            Some(_) => Err(invalid(name, "true or false")),
        }
    }

    /// Whether `xsi:type` names this type, under whichever prefix.
    pub fn has_type(self, ns: Ns, name: &str) -> bool {
        self.attribute_in(ns::XSI, "type").is_some_and(|value| {
            let (prefix, local) = value.split_once(':').map_or((None, value), |(p, local)| (Some(p), local));
            local == name && self.0.lookup_namespace_uri(prefix) == Some(ns.uri)
        })
    }

    /// The text of the whole document.
    pub fn document_text(self) -> &'a str {
        self.0.document().input_text()
    }

    /// Where the element stands in that text.
    pub fn span(self) -> std::ops::Range<usize> {
        self.0.range()
    }

    /// The element's own text, if it is a number.
    pub fn number(self) -> Result<usize, XmlError> {
        self.trimmed().parse().map_err(|_| invalid(self.name(), "a whole number"))
    }

    pub fn missing(self, child: &str) -> XmlError {
        XmlError::Missing { parent: self.name().into(), child: child.into() }
    }
}

const TIME: &str = "a time such as 2030-01-31T12:00:00Z";

fn invalid(name: &str, expected: &'static str) -> XmlError {
    XmlError::Value { name: name.into(), expected }
}

#[cfg(test)]
mod tests {
    use crate::xml::{Document, XmlError, ns};

    #[test]
    fn a_comment_does_not_cut_text_short() {
        let document = Document::parse("<a> admin<!-- -->.evil<?p?><![CDATA[.example]]> </a>").unwrap();
        assert_eq!(document.root().trimmed(), "admin.evil.example");
    }

    #[test]
    fn names_match_only_in_their_own_namespace() {
        let document = Document::parse("<a xmlns:x='u:x' x:ID='1'><x:b/><c Id='2'/><c ID='2'/></a>").unwrap();
        let root = document.root();
        assert_eq!(root.attribute("ID"), None);
        assert!(root.optional(ns::NONE, "b").unwrap().is_none());
        assert!(matches!(root.optional(ns::NONE, "c"), Err(XmlError::Repeated { .. })));
        assert!(matches!(root.find_id("1"), Err(XmlError::UnknownId(_))));
        assert!(matches!(root.find_id("2"), Err(XmlError::AmbiguousId(_))));
    }
}
