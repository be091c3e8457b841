//! Canonical XML 1.0 and Exclusive Canonical XML 1.0, of an element in its context.

use std::collections::BTreeSet;

use roxmltree::{Node, NodeType};

use super::writer::{escape_attribute, escape_text};
use super::{Element, XmlError, ns, within};

pub(crate) const EXCLUSIVE: &str = ns::EC.uri;
const EXCLUSIVE_WITH_COMMENTS: &str = "http://www.w3.org/2001/10/xml-exc-c14n#WithComments";
pub(crate) const INCLUSIVE: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
const INCLUSIVE_WITH_COMMENTS: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments";

const MAX_PREFIXES: usize = 64;
const MAX_INHERITED_ATTRIBUTES: usize = 64;
/// Repeated namespace declarations make output longer than input; real messages stay far below this.
const MAX_GROWTH: usize = 16;
const GROWTH_ALLOWANCE: usize = 64 << 10;

/// A canonicalisation method with its parameters.
#[derive(Clone, Default)]
pub(crate) struct Canonicalizer<'a> {
    exclusive: bool,
    comments: bool,
    /// The `PrefixList`; the default namespace is the empty prefix.
    inclusive_prefixes: Vec<&'a str>,
}

impl<'a> Canonicalizer<'a> {
    pub fn exclusive() -> Self {
        Self { exclusive: true, ..Self::default() }
    }

    pub fn inclusive() -> Self {
        Self::default()
    }

    /// Reads a `CanonicalizationMethod` or `Transform`; `None` if it names something else.
    pub fn read(method: Element<'a>) -> Result<Option<Self>, XmlError> {
        let (exclusive, comments) = match method.required_attribute("Algorithm")? {
            EXCLUSIVE => (true, false),
            EXCLUSIVE_WITH_COMMENTS => (true, true),
            INCLUSIVE => (false, false),
            INCLUSIVE_WITH_COMMENTS => (false, true),
            _ => return Ok(None),
        };
        let list =
            method.optional(ns::EC, "InclusiveNamespaces")?.and_then(|list| list.attribute("PrefixList"));
        let prefixes = list.unwrap_or_default().split_ascii_whitespace().take(MAX_PREFIXES + 1);
        let inclusive_prefixes: Vec<_> = prefixes.map(|p| if p == "#default" { "" } else { p }).collect();
        within(inclusive_prefixes.len(), MAX_PREFIXES, "prefixes in a PrefixList")?;
        Ok(Some(Self { exclusive, comments, inclusive_prefixes }))
    }

    pub fn without_comments(self) -> Self {
        Self { comments: false, ..self }
    }

    /// The canonical form of `apex`, leaving out `omitted` and all within it.
    pub fn render(&self, apex: Element<'_>, omitted: Option<Element<'_>>) -> Result<String, XmlError> {
        let mut run = Run::new(self, apex, omitted)?;
        run.node(apex.0)?;
        run.finish()
    }

    /// The form that WS-Security's STR-Transform gives a token (§8.3): the default namespace is always
    /// declared, even if empty.
    pub fn render_token(&self, token: Element<'_>) -> Result<String, XmlError> {
        let mut method = self.clone();
        method.inclusive_prefixes.push("");
        let mut canonical = method.render(token, None)?;
        let after_name = 1 + qualified_name(token.0).len();
        if !canonical.get(after_name..).is_some_and(|rest| rest.starts_with(" xmlns=")) {
            canonical.insert_str(after_name, " xmlns=\"\"");
        }
        Ok(canonical)
    }

    /// The canonical form of the whole document around `root`.
    pub fn render_document(
        &self,
        root: Element<'_>,
        omitted: Option<Element<'_>>,
    ) -> Result<String, XmlError> {
        let mut run = Run::new(self, root, omitted)?;
        let nodes = root.0.document().root().children().filter(|node| self.comments || !node.is_comment());
        for (index, node) in nodes.enumerate() {
            if index > 0 {
                run.out.push('\n');
            }
            run.node(node)?;
        }
        run.finish()
    }
}

/// An element as text that stands alone: as written if it relies on nothing around it, and otherwise with
/// every namespace in scope. A signature that verifies in place still verifies, whichever C14N it uses.
pub(crate) fn detach(element: Element<'_>) -> Result<String, XmlError> {
    let written = source(element.0, element.0.range());
    let relies_on_context = element.parent().is_some_and(|parent| {
        !written.contains(EXCLUSIVE) || written.contains(INCLUSIVE) || may_use_namespace_of(parent, written)
    });
    if !relies_on_context {
        return Ok(written.to_owned());
    }
    let method = Canonicalizer { comments: true, ..Canonicalizer::inclusive() };
    let mut run = Run::new(&method, element, None)?;
    run.inherits_xml_attributes = false;
    run.node(element.0)?;
    run.finish()
}

/// Whether `written` may use a namespace that is in scope at `parent`: in a name, a value or a `PrefixList`.
fn may_use_namespace_of(parent: Element<'_>, written: &str) -> bool {
    let prefixes: Option<BTreeSet<_>> = parent.0.namespaces().map(|inherited| inherited.name()).collect();
    let words =
        written.split_inclusive(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric() && !"-_.".contains(c));
    let mut words = words.filter_map(|word| word.strip_suffix([':', ' ', '\t', '\n', '"', '\'']));
    prefixes.is_none_or(|prefixes| words.any(|word| prefixes.contains(word)))
}

struct Run<'r, 'a> {
    method: &'r Canonicalizer<'r>,
    apex: Element<'a>,
    omitted: Option<Node<'a, 'a>>,
    inherits_xml_attributes: bool,
    /// Prefixes and URIs that the open elements of the output have declared.
    rendered: Vec<(&'a str, &'a str)>,
    out: String,
    limit: usize,
    paid: usize,
}

impl<'r, 'a> Run<'r, 'a> {
    fn new(
        method: &'r Canonicalizer<'r>,
        apex: Element<'a>,
        omitted: Option<Element<'a>>,
    ) -> Result<Self, XmlError> {
        apex.charge()?;
        let size = apex.0.range().len();
        Ok(Self {
            method,
            apex,
            omitted: omitted.map(|element| element.0),
            inherits_xml_attributes: !method.exclusive,
            rendered: Vec::new(),
            out: String::with_capacity(size + 512),
            limit: size.saturating_mul(MAX_GROWTH).saturating_add(GROWTH_ALLOWANCE),
            paid: size,
        })
    }

    /// Charges output that is longer than its source to the document's budget.
    fn charge_growth(&mut self) -> Result<(), XmlError> {
        let growth = self.out.len().saturating_sub(self.paid);
        self.paid += growth;
        self.apex.charge_bytes(growth)
    }

    fn finish(mut self) -> Result<String, XmlError> {
        self.charge_growth().map(|()| self.out)
    }

    fn node(&mut self, node: Node<'a, 'a>) -> Result<(), XmlError> {
        match node.node_type() {
            NodeType::Element if Some(node) != self.omitted => return self.element(node),
            NodeType::Text => escape_text(node.text().unwrap_or_default(), &mut self.out),
            NodeType::Comment if self.method.comments => {
                self.out.extend(["<!--", node.text().unwrap_or_default(), "-->"]);
            }
            NodeType::PI => {
                let (target, data) = node.pi().map_or(("", None), |pi| (pi.target, pi.value));
                let space = if data.is_some() { " " } else { "" };
                self.out.extend(["<?", target, space, data.unwrap_or_default(), "?>"]);
            }
            _ => {}
        }
        Ok(())
    }

    fn element(&mut self, node: Node<'a, 'a>) -> Result<(), XmlError> {
        if self.out.len() > self.limit {
            return Err(XmlError::Limit { what: "bytes in canonical form", limit: self.limit });
        }
        self.charge_growth()?;
        let (name, outer) = (qualified_name(node), self.rendered.len());
        self.out.extend(["<", name]);
        self.namespaces(node, name);
        self.attributes(node)?;
        self.out.push('>');
        node.children().try_for_each(|child| self.node(child))?;
        self.out.extend(["</", name, ">"]);
        self.rendered.truncate(outer);
        Ok(())
    }

    fn namespaces(&mut self, node: Node<'a, 'a>, name: &'a str) {
        let outer = self.rendered.len();
        // Below the apex, only an element's own declarations can change what is in scope.
        if node == self.apex.0 {
            node.namespaces().for_each(|it| self.declare_unused(it.name().unwrap_or_default(), it.uri()));
        } else {
            for prefix in declared_prefixes(node) {
                self.declare_unused(
                    prefix.unwrap_or_default(),
                    node.lookup_namespace_uri(prefix).unwrap_or_default(),
                );
            }
        }
        self.declare(prefix(name), node.tag_name().namespace().unwrap_or_default());
        for attribute in node.attributes() {
            if let Some(uri) = attribute.namespace() {
                self.declare(prefix(source(node, attribute.range_qname())), uri);
            }
        }
        let new = self.rendered.get_mut(outer..).unwrap_or_default();
        new.sort_unstable();
        for (prefix, uri) in new {
            self.out.extend([" xmlns", if prefix.is_empty() { "" } else { ":" }, prefix, "=\""]);
            escape_attribute(uri, &mut self.out);
            self.out.push('"');
        }
    }

    fn declare_unused(&mut self, prefix: &'a str, uri: &'a str) {
        if !self.method.exclusive || self.method.inclusive_prefixes.contains(&prefix) {
            self.declare(prefix, uri);
        }
    }

    fn declare(&mut self, prefix: &'a str, uri: &'a str) {
        let in_output =
            self.rendered.iter().rfind(|rendered| rendered.0 == prefix).map_or("", |rendered| rendered.1);
        if in_output != uri && prefix != ns::XML.prefix {
            self.rendered.push((prefix, uri));
        }
    }

    fn attributes(&mut self, node: Node<'a, 'a>) -> Result<(), XmlError> {
        let mut attributes: Vec<_> = node.attributes().collect();
        if node == self.apex.0 && self.inherits_xml_attributes {
            let around = node.ancestors().skip(1).flat_map(|ancestor| ancestor.attributes());
            for (index, inherited) in around.filter(|it| it.namespace() == Some(ns::XML.uri)).enumerate() {
                within(index + 1, MAX_INHERITED_ATTRIBUTES, "xml: attributes around a signed element")?;
                if !attributes
                    .iter()
                    .any(|a| (a.name(), a.namespace()) == (inherited.name(), inherited.namespace()))
                {
                    attributes.push(inherited);
                }
            }
        }
        attributes.sort_unstable_by_key(|attribute| (attribute.namespace(), attribute.name()));
        for attribute in attributes {
            self.out.extend([" ", source(node, attribute.range_qname()), "=\""]);
            escape_attribute(attribute.value(), &mut self.out);
            self.out.push('"');
        }
        Ok(())
    }
}

fn source<'a>(node: Node<'a, 'a>, range: std::ops::Range<usize>) -> &'a str {
    node.document().input_text().get(range).unwrap_or_default()
}

/// The prefixes that a start tag declares, which the parser does not tell from inherited ones.
fn declared_prefixes<'a>(node: Node<'a, 'a>) -> impl Iterator<Item = Option<&'a str>> {
    let mut rest = source(node, node.range());
    let names = std::iter::from_fn(move || {
        let (before, after) =
            rest.split_at_checked(rest.bytes().position(|byte| matches!(byte, b'=' | b'>'))?)?;
        let mut value = after.strip_prefix('=')?.trim_ascii_start().chars();
        let quote = value.next()?;
        rest = value.as_str().split_once(quote)?.1;
        before.split_ascii_whitespace().next_back()
    });
    names.filter_map(|name| if name == "xmlns" { Some(None) } else { name.strip_prefix("xmlns:").map(Some) })
}

/// The name as written: the parser keeps no prefixes.
fn qualified_name<'a>(node: Node<'a, 'a>) -> &'a str {
    let range = node.range();
    source(node, range.start + 1..range.end)
        .split([' ', '\t', '\r', '\n', '/', '>'])
        .next()
        .unwrap_or_default()
}

/// The prefix with which an element is written.
pub(crate) fn prefix_of(element: Element<'_>) -> &str {
    prefix(qualified_name(element.0))
}

fn prefix(name: &str) -> &str {
    name.split_once(':').map_or("", |(prefix, _)| prefix)
}

#[cfg(test)]
mod tests;
