//! Parses a document once it is known to be within bounds.
//!
//! `roxmltree` recurses without a depth limit and is quadratic in attributes and namespaces, so a
//! streaming pass counts those first.

use quick_xml::events::{BytesStart, Event};

use super::budget::Budget;
use super::element::Shared;
use super::ids::Ids;
use super::{Element, XmlError, within};

const MAX_DEPTH: usize = 64;
const MAX_ATTRIBUTES: usize = 64;
const MAX_NAMESPACES_IN_SCOPE: usize = 64;
const MAX_NAME_BYTES: usize = 256;
/// Exclusive C14N may repeat a namespace on every element, so its length multiplies the work.
const MAX_NAMESPACE_BYTES: usize = 512;
const MAX_BYTES: usize = 256 << 20;

/// A well-formed document within our limits.
pub(crate) struct Document<'a>(roxmltree::Document<'a>, Shared);

impl<'a> Document<'a> {
    /// `text` comes from [`decode`](super::decode) or from our writer, so it holds no raw CR.
    pub fn parse(text: &'a str) -> Result<Self, XmlError> {
        debug_assert!(!text.contains('\r'));
        check_limits(text)?;
        match roxmltree::Document::parse(text) {
            Ok(document) => {
                Ok(Self(document, Shared { budget: Budget::for_bytes(text.len()), ids: Ids::default() }))
            }
            Err(roxmltree::Error::DtdDetected) => Err(XmlError::Dtd),
            Err(error) => Err(malformed(error)),
        }
    }

    pub fn root(&self) -> Element<'_> {
        Element(self.0.root_element(), &self.1)
    }
}

/// Decodes decrypted content. Being balanced, it cannot close the element into which it is put.
pub(crate) fn decode_fragment(bytes: &[u8]) -> Result<String, XmlError> {
    let text = super::decode(bytes)?;
    // Some encryptors serialise an element as a document of its own.
    let content =
        text.strip_prefix("<?xml ").and_then(|rest| rest.split_once("?>")).map_or(&*text, |(_, rest)| rest);
    check_limits(content).map(|()| content.to_owned())
}

/// Checks the limits, and that every element in `text` is also closed in it.
fn check_limits(text: &str) -> Result<(), XmlError> {
    within(text.len(), MAX_BYTES, "bytes")?;
    let mut reader = quick_xml::Reader::from_str(text);
    let mut namespaces_by_depth: Vec<usize> = Vec::with_capacity(16);
    loop {
        let event = reader.read_event().map_err(malformed)?;
        match &event {
            Event::Start(tag) | Event::Empty(tag) => {
                within(namespaces_by_depth.len() + 1, MAX_DEPTH, "levels of nesting")?;
                let in_scope = namespaces_by_depth.last().unwrap_or(&0) + check_tag(tag)?;
                within(in_scope, MAX_NAMESPACES_IN_SCOPE, "namespace declarations in scope")?;
                if matches!(event, Event::Start(_)) {
                    namespaces_by_depth.push(in_scope);
                }
            }
            Event::End(_) => drop(namespaces_by_depth.pop()),
            Event::DocType(_) => return Err(XmlError::Dtd),
            Event::Eof if namespaces_by_depth.is_empty() => return Ok(()),
            Event::Eof => return Err(malformed("it ends before its elements are closed")),
            _ => {}
        }
    }
}

/// Returns how many namespaces the tag declares.
fn check_tag(tag: &BytesStart<'_>) -> Result<usize, XmlError> {
    within(tag.name().0.len(), MAX_NAME_BYTES, "bytes in a name")?;
    let (mut attributes, mut namespaces) = (0, 0);
    for attribute in tag.attributes().with_checks(false) {
        let attribute = attribute.map_err(malformed)?;
        let name = attribute.key.0;
        within(name.len(), MAX_NAME_BYTES, "bytes in a name")?;
        if name == "xmlns" || name.starts_with("xmlns:") {
            namespaces += 1;
            within(namespaces, MAX_NAMESPACES_IN_SCOPE, "namespace declarations in scope")?;
            within(attribute.value.len(), MAX_NAMESPACE_BYTES, "bytes in a namespace")?;
            if attribute.value.is_empty() && name != "xmlns" {
                // XML 1.0 forbids it, and roxmltree would bind the prefix to no namespace.
                return Err(malformed("a prefix is declared with an empty namespace"));
            }
        } else if name.ends_with(":xmlns") {
            // roxmltree would take it for a declaration of the default namespace; other parsers do not.
            return Err(malformed("an attribute is named xmlns"));
        } else {
            attributes += 1;
            within(attributes, MAX_ATTRIBUTES, "attributes on one element")?;
        }
    }
    Ok(namespaces)
}

fn malformed(cause: impl ToString) -> XmlError {
    XmlError::Malformed(cause.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn error(text: &str) -> Option<XmlError> {
        Document::parse(text).err()
    }

    #[test]
    fn each_limit_admits_its_bound_and_refuses_one_more() {
        type Shape = fn(usize) -> String;
        let shapes: [(usize, Shape); 5] = [
            (MAX_DEPTH, |n| "<a>".repeat(n) + &"</a>".repeat(n)),
            (MAX_ATTRIBUTES, |n| format!("<a{}/>", (0..n).map(|i| format!(" a{i}=''")).collect::<String>())),
            (MAX_NAMESPACES_IN_SCOPE, |n| {
                let inner: String = (1..n).map(|i| format!(" xmlns:a{i}='u:{i}'")).collect();
                format!("<a xmlns='u:0'><b{inner}/></a>")
            }),
            (MAX_NAME_BYTES, |n| format!("<{}/>", "a".repeat(n))),
            (MAX_NAMESPACE_BYTES, |n| format!("<a xmlns='{}'/>", "a".repeat(n))),
        ];
        for (bound, shape) in shapes {
            assert_eq!(error(&shape(bound)), None);
            assert!(
                matches!(error(&shape(bound + 1)), Some(XmlError::Limit { limit, .. }) if limit == bound)
            );
        }
    }

    #[test]
    fn a_fragment_cannot_reach_beyond_its_place() {
        assert_eq!(decode_fragment(b"<?xml version='1.0'?><p:a/> <b/>").unwrap(), "<p:a/> <b/>");
        for text in ["</Body><Body>", "<a>", "<!--", "<![CDATA[", "<a b='", "<?p"] {
            assert!(decode_fragment(text.as_bytes()).is_err(), "{text}");
        }
    }

    #[test]
    fn dtds_and_broken_documents_are_refused() {
        assert_eq!(error("<!DOCTYPE a><a/>"), Some(XmlError::Dtd));
        assert_eq!(error("<!DOCTYPE a [<!ENTITY e 'e'>]><a>&e;</a>"), Some(XmlError::Dtd));
        let broken =
            ["", "<a>", "<a></b>", "<a/><b/>", "<a>&e;</a>", "<p:a/>", "<a b='1' b='2'/>", "<a>\0</a>"];
        for text in broken.into_iter().chain(["<a xmlns:p='u:p' p:xmlns='u:q'/>", "<a xmlns:p=''><p:b/></a>"])
        {
            assert!(matches!(error(text), Some(XmlError::Malformed(_))), "{text}");
        }
    }
}
