//! Writes XML that is already in exclusive canonical form, so that signing it is one hash.

use base64::Engine;
use chrono::{DateTime, Utc};

use super::ns::{self, Ns};
use super::value;

/// Builds a document. Namespaces are declared where they are first used, as exclusive C14N would.
///
/// Callers give attributes in canonical order: unqualified ones by name, then qualified ones by URI.
pub(crate) struct Writer {
    out: String,
    declared: Vec<Ns>,
}

/// A start tag under construction. Nothing is written until it is given its content.
#[must_use]
pub(crate) struct Tag<'w, 'v> {
    writer: &'w mut Writer,
    ns: Ns,
    name: &'v str,
    attributes: Vec<(Ns, &'v str, &'v str)>,
    extra_namespace: Option<Ns>,
}

impl Writer {
    /// The XML that `content` writes.
    pub fn render(content: impl FnOnce(&mut Self)) -> String {
        let mut writer = Self { out: String::with_capacity(2048), declared: Vec::new() };
        content(&mut writer);
        writer.out
    }

    pub fn tag<'v>(&mut self, ns: Ns, name: &'v str) -> Tag<'_, 'v> {
        Tag { writer: self, ns, name, attributes: Vec::new(), extra_namespace: None }
    }

    /// Inserts XML that a writer or a canonicaliser produced.
    pub fn raw(&mut self, xml: &str) {
        self.out.push_str(xml);
    }

    /// The offset of the next byte, for inserting a signature later.
    pub fn position(&self) -> usize {
        self.out.len()
    }

    fn push_name(&mut self, ns: Ns, name: &str) {
        if !ns.prefix.is_empty() {
            self.out.push_str(ns.prefix);
            self.out.push(':');
        }
        self.out.push_str(name);
    }

    fn declare(&mut self, used: Ns) {
        let mut visible = self.declared.iter();
        let bound = visible.rfind(|ns| ns.prefix == used.prefix).is_some_and(|ns| ns.uri == used.uri);
        if !bound && !used.prefix.is_empty() && used.prefix != ns::XML.prefix {
            self.declared.push(used);
        }
    }
}

impl<'v> Tag<'_, 'v> {
    pub fn attr(self, name: &'v str, value: &'v str) -> Self {
        self.attr_in(ns::NONE, name, value)
    }

    pub fn optional_attr(self, name: &'v str, value: Option<&'v str>) -> Self {
        match value {
            Some(value) => self.attr(name, value),
            None => self,
        }
    }

    pub fn attr_in(mut self, ns: Ns, name: &'v str, value: &'v str) -> Self {
        debug_assert!(self.attributes.last().is_none_or(|last| (last.0.uri, last.1) < (ns.uri, name)));
        self.attributes.push((ns, name, value));
        self
    }

    /// Declares a namespace that only a value uses. A signature must list its prefix.
    pub fn declaring(mut self, ns: Ns) -> Self {
        self.extra_namespace = Some(ns);
        self
    }

    pub fn empty(self) {
        self.children(|_| {});
    }

    pub fn text(self, text: &str) {
        self.children(|writer| escape_text(text, &mut writer.out));
    }

    pub fn base64(self, bytes: &[u8]) {
        self.children(|writer| {
            base64::engine::general_purpose::STANDARD.encode_string(bytes, &mut writer.out)
        });
    }

    pub fn time(self, time: DateTime<Utc>) {
        self.children(|writer| writer.raw(&value::format_time(time)));
    }

    pub fn children(self, content: impl FnOnce(&mut Writer)) {
        let writer = self.writer;
        let outer = writer.declared.len();
        writer.declare(self.ns);
        for ns in self.attributes.iter().map(|attribute| attribute.0).chain(self.extra_namespace) {
            writer.declare(ns);
        }
        writer.out.push('<');
        writer.push_name(self.ns, self.name);
        let new = writer.declared.get_mut(outer..).unwrap_or_default();
        new.sort_unstable_by_key(|ns| ns.prefix);
        for ns in new {
            writer.out.extend([" xmlns:", ns.prefix, "=\"", ns.uri, "\""]);
        }
        for (ns, name, value) in self.attributes {
            writer.out.push(' ');
            writer.push_name(ns, name);
            writer.out.push_str("=\"");
            escape_attribute(value, &mut writer.out);
            writer.out.push('"');
        }
        writer.out.push('>');
        content(writer);
        writer.out.push_str("</");
        writer.push_name(self.ns, self.name);
        writer.out.push('>');
        writer.declared.truncate(outer);
    }
}

/// Whether XML 1.0 can carry this text at all.
pub(crate) fn is_xml_text(text: &str) -> bool {
    text.chars().all(is_xml_char)
}

fn is_xml_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

/// C14N's escapes for text, which differ from those of general-purpose XML writers.
pub(super) fn escape_text(text: &str, out: &mut String) {
    escape(text, out, |c| match c {
        '&' => Some("&amp;"),
        '<' => Some("&lt;"),
        '>' => Some("&gt;"),
        '\r' => Some("&#xD;"),
        _ => None,
    });
}

pub(super) fn escape_attribute(text: &str, out: &mut String) {
    escape(text, out, |c| match c {
        '&' => Some("&amp;"),
        '<' => Some("&lt;"),
        '"' => Some("&quot;"),
        '\t' => Some("&#x9;"),
        '\n' => Some("&#xA;"),
        '\r' => Some("&#xD;"),
        _ => None,
    });
}

/// Text that goes into a token is checked with [`is_xml_text`] where it enters; the replacement here
/// keeps a fault well-formed when it quotes broken input.
fn escape(text: &str, out: &mut String, reference: impl Fn(char) -> Option<&'static str>) {
    let special = |byte: u8| byte < b' ' || matches!(byte, b'&' | b'<' | b'>' | b'"' | 0xEF);
    if !text.bytes().fold(false, |found, byte| found | special(byte)) {
        return out.push_str(text);
    }
    for c in text.chars() {
        match reference(c) {
            Some(reference) => out.push_str(reference),
            None if is_xml_char(c) => out.push(c),
            None => out.push(char::REPLACEMENT_CHARACTER),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::xml::Document;
    use crate::xml::c14n::Canonicalizer;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn output_is_canonical_and_text_stays_text(text in "[ \t\r\n<>&\"'\\]a-cä€\u{FFFD}𝄞]{0,12}") {
            let xml = Writer::render(|w| {
                w.tag(ns::WST, "a").attr("b", &text).attr_in(ns::WSU, "Id", "1").attr_in(ns::DS, "c", "").children(|w| {
                    w.tag(ns::WSU, "d").text(&text);
                    w.tag(ns::WSP, "e").children(|w| w.tag(ns::WSP_2004, "f").empty());
                    w.tag(ns::WSP, "g").attr_in(ns::XML, "lang", "en").empty();
                });
            });
            let document = Document::parse(&xml).unwrap();
            prop_assert_eq!(document.root().text(), text);
            prop_assert_eq!(&Canonicalizer::exclusive().render(document.root(), None).unwrap(), &xml);
        }
    }

    #[test]
    fn characters_that_xml_cannot_carry_do_not_break_the_document() {
        let xml = Writer::render(|w| w.tag(ns::NONE, "a").text("\0\u{FFFF}"));
        assert_eq!(Document::parse(&xml).unwrap().root().text(), "\u{FFFD}\u{FFFD}");
        assert!(!is_xml_text("a\u{1}") && is_xml_text("a\r\n𝄞"));
    }
}
