//! C14N against known answers, and against libxml2 on generated documents.

use super::*;
use crate::xml::{Document, decode};

fn of_target(text: &str, method: &Canonicalizer<'_>) -> String {
    let text = decode(text.as_bytes()).unwrap();
    let document = Document::parse(&text).unwrap();
    method.render(document.root().descendants().find(|e| e.name() == "t").unwrap(), None).unwrap()
}

#[test]
fn an_element_is_canonicalised_in_its_context() {
    let text =
        "<r xmlns='u:d' xmlns:a='u:a' xmlns:b='u:b' xml:lang='de'><a:t z='1' b:y='2'><c xmlns=''/></a:t></r>";
    assert_eq!(
        of_target(text, &Canonicalizer::exclusive()),
        r#"<a:t xmlns:a="u:a" xmlns:b="u:b" z="1" b:y="2"><c></c></a:t>"#
    );
    let listed = Canonicalizer { inclusive_prefixes: vec!["", "unbound"], ..Canonicalizer::exclusive() };
    assert_eq!(
        of_target(text, &listed),
        r#"<a:t xmlns="u:d" xmlns:a="u:a" xmlns:b="u:b" z="1" b:y="2"><c xmlns=""></c></a:t>"#
    );
    assert_eq!(
        of_target(text, &Canonicalizer::inclusive()),
        r#"<a:t xmlns="u:d" xmlns:a="u:a" xmlns:b="u:b" z="1" xml:lang="de" b:y="2"><c xmlns=""></c></a:t>"#
    );
}

#[test]
fn a_carriage_return_survives_only_as_a_reference() {
    let canonical = of_target(
        "<t a='1\r\n2&#13;'>1\r\n2&#13;\n3\r&amp;<![CDATA[\r\n]]></t>",
        &Canonicalizer::exclusive(),
    );
    assert_eq!(canonical, "<t a=\"1 2&#xD;\">1\n2&#xD;\n3\n&amp;\n</t>");
}

#[test]
fn output_that_multiplies_the_input_is_refused() {
    let text = format!("<r xmlns:p='u:{}'>{}</r>", "x".repeat(500), "<p:a/>".repeat(500));
    let document = Document::parse(&text).unwrap();
    assert!(Canonicalizer::inclusive().render(document.root(), None).is_ok());
    assert!(matches!(Canonicalizer::exclusive().render(document.root(), None), Err(XmlError::Limit { .. })));
}

#[test]
fn only_real_declarations_count_as_an_elements_own() {
    let text = r#"<r xmlns:a='u:a'><t b="> xmlns:a='" xmlns:c
        = 'u:c' xmlnsd='"' xmlns=''/> xmlns:a='u:e'</r>"#;
    let document = Document::parse(text).unwrap();
    assert_eq!(
        declared_prefixes(document.root().only_child().unwrap().0).collect::<Vec<_>>(),
        [Some("c"), None]
    );
}

#[test]
fn inherited_attributes_have_a_limit() {
    let render = |count: usize| {
        let attributes: String = (1..count).map(|i| format!(" xml:a{i}=''")).collect();
        let text = format!("<r xml:lang='de'><s{attributes}><t ID='t'/></s></r>");
        Canonicalizer::inclusive().render(Document::parse(&text).unwrap().root().find_id("t").unwrap(), None)
    };
    assert!(render(MAX_INHERITED_ATTRIBUTES).is_ok());
    assert!(matches!(render(MAX_INHERITED_ATTRIBUTES + 1), Err(XmlError::Limit { .. })));
}

#[test]
fn an_element_is_cut_out_as_written_unless_it_mentions_an_inherited_prefix() {
    for (content, relies) in
        [("<u a='ps:x'/>", false), ("<p:u/>", true), ("<u a='p:x'/>", true), ("<u a='q p'/>", true)]
    {
        let written = format!("<t c='{EXCLUSIVE}'>{content}</t>");
        let text = format!("<r xmlns:p='u:p'>{written}</r>");
        let detached = detach(Document::parse(&text).unwrap().root().only_child().unwrap()).unwrap();
        assert_eq!((detached == written, detached.contains("xmlns:p")), (!relies, relies), "{content}");
    }
}

#[cfg(feature = "libxml2-tests")]
mod libxml2 {
    use std::io::Write;
    use std::process::{Command, Stdio};

    use proptest::prelude::*;
    use proptest::sample::{select, subsequence};

    use super::*;

    fn xmllint(flag: &str, text: &str) -> String {
        let mut command = Command::new("xmllint");
        let child = command.args([flag, "-"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.expect("xmllint is needed: install libxml2-utils");
        child.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "xmllint refused {text:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    fn characters() -> impl Strategy<Value = String> {
        let pieces = [
            "x", " ", "\t", "\r", "\n", "\r\n", "&#13;", "&#xA;", "&#9;", "&amp;", "&lt;", ">", "\"",
            "&apos;", "ß𝄞",
        ];
        prop::collection::vec(select(pieces.to_vec()), 0..5).prop_map(|pieces| pieces.concat())
    }

    fn markup() -> impl Strategy<Value = String> {
        select(vec!["", "<!-- c\r\n<d> -->", "<?p?>", "<?p  a\r\nb ?>"]).prop_map(String::from)
    }

    fn element(content: impl Strategy<Value = String>) -> impl Strategy<Value = String> {
        let binding = |name: &'static str, uris: &[&'static str]| {
            prop::option::weighted(0.3, select(uris.to_vec()))
                .prop_map(move |uri| uri.map(|uri| format!(" {name}='{uri}'")).unwrap_or_default())
        };
        let uris = ["u:1", "u:2", "u:3"];
        let bindings =
            (binding("xmlns:b", &uris), binding("xmlns", &["", "u:1", "u:2"]), binding("xmlns:a", &uris));
        let names = subsequence(vec!["z", "k", "a:y", "b:x", "a:m", "xml:lang"], 0..4).prop_shuffle();
        (select(vec!["e", "a:e", "b:f"]), bindings, names, characters(), content).prop_map(
            |(name, (b, default, a), names, value, content)| {
                let attributes: String = names.iter().map(|name| format!("\n{name} = '{value}'")).collect();
                format!("<{name}{b}{attributes}{default}{a}>{content}</{name} >")
            },
        )
    }

    fn document() -> impl Strategy<Value = String> {
        let cdata = Just("<![CDATA[<&\r\n\r]]>".to_owned());
        let leaf = prop_oneof![3 => characters(), 1 => markup(), 1 => cdata, 1 => Just("<a:g/>".to_owned())];
        let tree = leaf.prop_recursive(5, 40, 4, |inner| {
            element(prop::collection::vec(inner, 0..4).prop_map(|parts| parts.concat()))
        });
        (markup(), element(tree), markup()).prop_map(|(before, tree, after)| {
            format!("{before}\n<r xmlns:a='u:1' xmlns:b='u:2'>{tree}</r>\n{after}")
        })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(400))]
        #[test]
        fn c14n_agrees_with_libxml2(text in document()) {
            let decoded = decode(text.as_bytes()).unwrap();
            let document = Document::parse(&decoded).unwrap();
            for (flag, exclusive) in [("--c14n", false), ("--exc-c14n", true)] {
                let method = Canonicalizer { exclusive, comments: true, ..Canonicalizer::default() };
                prop_assert_eq!(method.render_document(document.root(), None).unwrap(), xmllint(flag, &text));
            }
        }
    }
}
