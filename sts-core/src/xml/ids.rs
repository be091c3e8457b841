//! Finds elements by ID. A document's IDs are read once, however many references there are.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;

use roxmltree::NodeId;

use super::c14n::Canonicalizer;
use super::{Element, XmlError, ns, value};

/// SPML has longer `ID` attributes, but nothing refers to those.
const MAX_ID_BYTES: usize = 1024;

#[derive(Default)]
pub(super) struct Ids {
    /// By ID, and then in document order.
    sorted: OnceCell<Vec<Entry>>,
    /// Whether two elements are copies, by where they start.
    compared: RefCell<BTreeMap<(usize, usize), bool>>,
}

struct Entry {
    id: Box<str>,
    start: usize,
    node: NodeId,
}

impl<'a> Element<'a> {
    pub fn has_id(self, id: &str) -> bool {
        self.with_id(id).is_ok_and(|mut found| found.next() == Some(self))
    }

    /// The one element with this ID, here or further in.
    pub fn find_id(self, id: &str) -> Result<Self, XmlError> {
        let mut found = self.with_id(id)?;
        match (found.next(), found.next()) {
            (Some(element), None) => Ok(element),
            (Some(_), Some(_)) => Err(XmlError::AmbiguousId(id.into())),
            (None, _) => Err(XmlError::UnknownId(id.into())),
        }
    }

    /// The elements with this ID, here or further in, in document order.
    pub fn with_id(self, id: &str) -> Result<impl Iterator<Item = Self>, XmlError> {
        check_id(id)?;
        let (all, span) = (self.1.ids.sorted.get_or_init(|| index(self.root())), self.span());
        let at = |offset| all.partition_point(|entry| (&*entry.id, entry.start) < (id, offset));
        let found = all.get(at(span.start)..at(span.end)).unwrap_or_default();
        Ok(found.iter().filter_map(move |entry| Some(Self(self.0.document().get_node(entry.node)?, self.1))))
    }

    /// Whether another element of the same document has the same canonical form.
    pub fn is_copy_of(self, other: Self) -> Result<bool, XmlError> {
        let pair = (self.span().start, other.span().start);
        if let Some(&known) = self.1.ids.compared.borrow().get(&pair) {
            return Ok(known);
        }
        let canonical = |element| Canonicalizer::exclusive().render(element, None);
        let is_copy = canonical(self)? == canonical(other)?;
        self.1.ids.compared.borrow_mut().insert(pair, is_copy);
        Ok(is_copy)
    }

    /// The values of those attributes that signatures refer to.
    fn ids(self) -> impl Iterator<Item = &'a str> {
        let ids = self.0.attributes().filter(|attribute| match (attribute.name(), attribute.namespace()) {
            ("Id" | "ID" | "AssertionID" | "ResponseID" | "requestID", None) => true,
            ("Id", Some(uri)) => uri == ns::WSU.uri,
            ("id", Some(uri)) => uri == ns::XML.uri,
            _ => false,
        });
        ids.map(|attribute| value::trim(attribute.value()))
    }
}

/// Checks the length of an ID that a reference names.
pub(crate) fn check_id(id: &str) -> Result<(), XmlError> {
    super::within(id.len(), MAX_ID_BYTES, "bytes in a reference")
}

fn index(root: Element<'_>) -> Vec<Entry> {
    let mut all = Vec::new();
    for element in root.descendants() {
        let ids = element.ids().filter(|id| id.len() <= MAX_ID_BYTES);
        all.extend(ids.map(|id| Entry { id: id.into(), start: element.span().start, node: element.0.id() }));
    }
    all.sort_by(|a, b| a.id.cmp(&b.id));
    // One element may state its ID in two attributes.
    all.dedup_by(|a, b| a.node == b.node && a.id == b.id);
    all
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml::Document;

    #[test]
    fn an_id_is_found_only_within_the_element_that_is_asked() {
        let text = "<r><a ID='1'/><b Id=' 2 ' ID='2'><c Id='1'/></b><d Id='1'/></r>";
        let document = Document::parse(text).unwrap();
        let (root, name) =
            (document.root(), |found: Result<Element<'_>, _>| found.map(|it| it.name().to_owned()));
        let b = root.find_id("2").unwrap();
        assert_eq!(name(b.find_id("1")).unwrap(), "c");
        assert_eq!(name(root.find_id("1")), Err(XmlError::AmbiguousId("1".into())));
        assert!(b.has_id("2") && !b.has_id("1") && !root.has_id("2"));
    }

    #[test]
    fn a_reference_has_a_limit() {
        let (longest, beyond) = ("a".repeat(MAX_ID_BYTES), "a".repeat(MAX_ID_BYTES + 1));
        let text = format!("<a ID='{longest}'><b ID='{beyond}'/></a>");
        let document = Document::parse(&text).unwrap();
        assert!(document.root().find_id(&longest).is_ok());
        assert!(matches!(document.root().find_id(&beyond), Err(XmlError::Limit { .. })));
    }

    #[test]
    fn two_elements_are_compared_once() {
        let content = "x".repeat(100_000);
        let text = format!("<r><a>{content}</a><a >{content}</a><a>{content}.</a></r>");
        let document = Document::parse(&text).unwrap();
        let all: Vec<_> = document.root().children().collect();
        for _ in 0..100 {
            assert_eq!((all[0].is_copy_of(all[1]), all[0].is_copy_of(all[2])), (Ok(true), Ok(false)));
        }
    }
}
