//! Writes XML that is already in exclusive canonical form, so that signing it is one hash.

use base64::Engine;
use chrono::{DateTime, Utc};

use super::ns::{self, Ns};
use super::value;

/// Most writers make one short element, and glibc keeps blocks up to this size at hand for each thread.
const SMALL_ALLOCATION: usize = 1024;

/// Builds a document. Namespaces are declared where they are first used, as exclusive C14N would.
///
/// Callers give attributes in canonical order: unqualified ones by name, then qualified ones by URI.
pub(crate) struct Writer {
    out: String,
    declared: Vec<Ns>,
    /// Of the tag under construction. They follow its declarations, which are known only at the end.
    attributes: String,
}

/// A start tag under construction. Nothing is written until it is given its content.
#[must_use]
pub(crate) struct Tag<'w, 'v> {
    writer: &'w mut Writer,
    ns: Ns,
    name: &'v str,
    /// How many declarations were made around it.
    outer: usize,
    #[cfg(debug_assertions)]
    last_attribute: (&'static str, &'v str),
}

impl Writer {
    /// The XML that `content` writes.
    pub fn render(content: impl FnOnce(&mut Self)) -> String {
        Self::within(&[], content)
    }

    /// The same for a place where these namespaces are declared already.
    pub fn within(declared: &[Ns], content: impl FnOnce(&mut Self)) -> String {
        let mut writer = Self {
            out: String::with_capacity(SMALL_ALLOCATION),
            declared: Vec::with_capacity(8),
            attributes: String::with_capacity(256),
        };
        writer.declared.extend(declared);
        content(&mut writer);
        writer.out
    }

    pub fn tag<'v>(&mut self, ns: Ns, name: &'v str) -> Tag<'_, 'v> {
        let outer = self.declared.len();
        self.declare(ns);
        Tag {
            writer: self,
            ns,
            name,
            outer,
            #[cfg(debug_assertions)]
            last_attribute: ("", ""),
        }
    }

    /// Makes room, which spares a large document from being moved as it grows.
    pub fn reserve(&mut self, bytes: usize) {
        self.out.reserve(bytes);
    }

    /// Inserts XML that a writer or a canonicaliser produced.
    pub fn raw(&mut self, xml: &str) {
        self.out.push_str(xml);
    }

    /// The offset of the next byte, for inserting a signature later.
    pub fn position(&self) -> usize {
        self.out.len()
    }

    fn open(&mut self, ns: Ns, name: &str, outer: usize) {
        self.out.push('<');
        push_name(&mut self.out, ns, name);
        let new = self.declared.get_mut(outer..).unwrap_or_default();
        new.sort_unstable_by_key(|ns| ns.prefix);
        for ns in new {
            self.out.extend([" xmlns:", ns.prefix, "=\"", ns.uri, "\""]);
        }
        self.out.push_str(&self.attributes);
        self.attributes.clear();
        self.out.push('>');
    }

    fn close(&mut self, ns: Ns, name: &str, outer: usize) {
        self.out.push_str("</");
        push_name(&mut self.out, ns, name);
        self.out.push('>');
        self.declared.truncate(outer);
    }

    fn declare(&mut self, used: Ns) {
        if used.prefix.is_empty() || used.prefix == ns::XML.prefix {
            return;
        }
        let same = |a: &str, b: &str| std::ptr::eq(a, b) || a == b;
        if !self
            .declared
            .iter()
            .rfind(|ns| same(ns.prefix, used.prefix))
            .is_some_and(|ns| same(ns.uri, used.uri))
        {
            self.declared.push(used);
        }
    }
}

fn push_name(out: &mut String, ns: Ns, name: &str) {
    if !ns.prefix.is_empty() {
        out.push_str(ns.prefix);
        out.push(':');
    }
    out.push_str(name);
}

impl<'v> Tag<'_, 'v> {
    pub fn attr(self, name: &'v str, value: &str) -> Self {
        self.attr_in(ns::NONE, name, value)
    }

    pub fn optional_attr(self, name: &'v str, value: Option<&str>) -> Self {
        match value {
            Some(value) => self.attr(name, value),
            None => self,
        }
    }

    pub fn attr_in(self, ns: Ns, name: &'v str, value: &str) -> Self {
        self.writer.declare(ns);
        let out = &mut self.writer.attributes;
        out.push(' ');
        push_name(out, ns, name);
        out.push_str("=\"");
        escape_attribute(value, out);
        out.push('"');
        #[cfg(debug_assertions)]
        assert!(self.last_attribute < (ns.uri, name));
        Self {
            #[cfg(debug_assertions)]
            last_attribute: (ns.uri, name),
            ..self
        }
    }

    /// Declares a namespace that only a value uses. A signature must list its prefix.
    pub fn declaring(self, ns: Ns) -> Self {
        self.writer.declare(ns);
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
        self.writer.open(self.ns, self.name, self.outer);
        content(self.writer);
        self.writer.close(self.ns, self.name, self.outer);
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
