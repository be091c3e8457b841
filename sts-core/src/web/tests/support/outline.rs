//! What the service's XML says, in a form that a test can spell out.

use roxmltree::{Document, Node};

use super::world::certificate;
use super::xml::{DS, Xml};
use crate::dsig::{Strictness, verify_enveloped};
use crate::xml;

/// The attributes and elements whose values are random or long.
const MASKED: [&str; 8] = [
    "ID",
    "AssertionID",
    "SessionIndex",
    "AssertionIDRef",
    "AssertionIDReference",
    "KeyIdentifier",
    "CipherValue",
    "X509Certificate",
];

impl Xml {
    /// Each signed element with its algorithm. Every signature must be valid, and the service's.
    pub fn signatures(&self) -> Vec<(String, String)> {
        let (document, keys) = (xml::Document::parse(&self.0).unwrap(), ["sts", "card"].map(certificate));
        let signer = &keys[usize::from(self.texts("Issuer") == ["IDP TI-Plattform"])];
        let signatures = document.root().descendants().filter(|it| it.is(xml::ns::DS, "Signature"));
        let signed = signatures.map(|signature| {
            let element = signature.parent().unwrap();
            verify_enveloped(element, [signer], Strictness::Current).unwrap();
            element.name().to_owned()
        });
        let methods = self.attributes("SignatureMethod", "Algorithm");
        signed.zip(methods.iter().map(|uri| uri.rsplit('#').next().unwrap().to_owned())).collect()
    }

    /// Asserts the outline of the first element with this name: a line for each element, with its
    /// attributes and text. `~` stands for SAML's URN prefix, times lack their day and fraction, and
    /// a verified signature is one line with its algorithm and `PrefixList`.
    #[track_caller]
    pub fn assert_outline(&self, element: &str, expected: &str) {
        let (document, mut lines) = (Document::parse(&self.0).unwrap(), Vec::new());
        self.signatures();
        let root = document.descendants().find(|node| node.tag_name().name() == element);
        outline(root.unwrap_or_else(|| panic!("no {element} in {}", self.0)), 0, &mut lines);
        let found = lines.join("\n").replace("urn:oasis:names:tc:SAML:", "~");
        let found = found.replace("2030-01-01T", "").replace(".000Z", "Z");
        let indent = expected.lines().nth(1).map_or(0, |line| line.len() - line.trim_start().len());
        let expected: Vec<_> = expected.lines().skip(1).filter_map(|line| line.get(indent..)).collect();
        assert!(found == expected.join("\n"), "the outline is\n{found}\n");
    }

    /// The names of its SAML 2.0 attributes.
    pub fn claim_names(&self) -> Vec<String> {
        self.attributes("Attribute", "Name")
    }

    pub fn name(&self) -> String {
        self.text("NameID")
    }

    pub fn class(&self) -> String {
        self.text("AuthnContextClassRef")
    }
}

fn outline(node: Node<'_, '_>, depth: usize, lines: &mut Vec<String>) {
    let qualified = |namespace: Option<&str>, name: &str| {
        namespace
            .and_then(|uri| node.lookup_prefix(uri))
            .map_or(name.into(), |prefix| format!("{prefix}:{name}"))
    };
    let shown = |name, value| if MASKED.contains(&name) { "*" } else { value };
    let name = node.tag_name();
    let mut line = "  ".repeat(depth) + &qualified(name.namespace(), name.name());
    if node.has_tag_name((DS, "Signature")) {
        let find = |name, attribute| {
            node.descendants().find(|it| it.tag_name().name() == name)?.attribute(attribute)
        };
        let algorithm = find("SignatureMethod", "Algorithm").and_then(|uri| uri.rsplit('#').next());
        let words = [Some(&*line), algorithm, find("InclusiveNamespaces", "PrefixList")];
        return lines.push(words.into_iter().flatten().collect::<Vec<_>>().join(" "));
    }
    for it in node.attributes() {
        line += &format!(" {}={}", qualified(it.namespace(), it.name()), shown(it.name(), it.value()));
    }
    lines.push(line + &node.text().map_or(String::new(), |text| format!(" = {}", shown(name.name(), text))));
    node.children().filter(Node::is_element).for_each(|child| outline(child, depth + 1, lines));
}
