//! What is refused before any key is used.

use super::*;
use crate::dsig::{Signature, Strictness};
use crate::xml::c14n::INCLUSIVE;

const XPATH: &str = "http://www.w3.org/TR/1999/REC-xpath-19991116";
const XSLT: &str = "http://www.w3.org/TR/1999/REC-xslt-19991116";

fn read_as(signature: &str, strictness: Strictness) -> Result<(), SignatureError> {
    let text = document(signature);
    Signature::read(first(&Document::parse(&text).unwrap(), "Signature"), strictness).map(drop)
}

fn read(signature: &str) -> Result<(), SignatureError> {
    read_as(signature, Strictness::Current)
}

fn with(references: &str) -> String {
    template(&format!("{MORE}hmac-sha256"), references, "")
}

fn usual() -> String {
    with(&references(&["a"]))
}

#[test]
fn sha1_is_read_only_for_legacy_signers() {
    let (sha1, sha256) = (Digest::Sha1.uri(), Digest::Sha256.uri());
    let methods = [RSA_SHA1, HMAC_SHA1, "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha1"];
    let methods = methods.map(|uri| (template(uri, &references(&["a"]), ""), uri));
    for (signature, uri) in methods.into_iter().chain([(edit(&usual(), sha256, sha1), sha1)]) {
        assert_eq!(read(&signature), Err(SignatureError::Sha1(uri)));
        assert_eq!(read_as(&signature, Strictness::Legacy), Ok(()));
    }
}

#[test]
fn an_unknown_algorithm_is_refused_even_for_legacy_signers() {
    assert_eq!(read(&usual()), Ok(()));
    for (kind, known, unknown) in [
        ("signature algorithm", &*format!("{MORE}hmac-sha256"), &*format!("{MORE}hmac-md5")),
        ("digest", Digest::Sha256.uri(), &format!("{MORE}md5")),
        ("canonicalisation", EXCLUSIVE, "http://www.w3.org/2006/12/xml-c14n11"),
    ] {
        assert_eq!(read_as(&edit(&usual(), known, unknown), Strictness::Legacy), Err(refused(kind, unknown)));
    }
}

#[test]
fn an_hmac_may_not_state_its_length() {
    for bits in ["0", "8", "128", "256"] {
        let stated =
            format!("hmac-sha256'><ds:HMACOutputLength>{bits}</ds:HMACOutputLength></ds:SignatureMethod>");
        assert_eq!(read(&edit(&usual(), "hmac-sha256'/>", &stated)), Err(refused("HMACOutputLength", bits)));
    }
}

#[test]
fn a_reference_names_an_id_or_the_whole_document() {
    for uri in ["", "#a"] {
        assert_eq!(read(&with(&reference(uri, &[]))), Ok(()));
    }
    for uri in ["a", "#", "#xpointer(/)", "file:///token.xml", "https://sts.example/#a", "cid:a"] {
        assert_eq!(read(&with(&reference(uri, &[]))), Err(SignatureError::ExternalReference(uri.into())));
    }
    assert_eq!(read(&edit(&usual(), " URI='#a'", "")), Err(missing("Reference", "URI attribute")));
}

#[test]
fn only_the_enveloped_transform_and_then_one_canonicalisation_are_read() {
    let further = "transform after canonicalisation";
    for (transforms, expected) in [
        (&[ENVELOPED][..], Ok(())),
        (&[INCLUSIVE], Ok(())),
        (&[ENVELOPED, EXCLUSIVE], Ok(())),
        (&[XSLT], Err(refused("transform", XSLT))),
        (&[ENVELOPED, XPATH, EXCLUSIVE], Err(refused("transform", XPATH))),
        (&[ENVELOPED, ENVELOPED], Err(refused("transform", ENVELOPED))),
        (&[EXCLUSIVE, XPATH], Err(refused(further, XPATH))),
        (&[EXCLUSIVE, ENVELOPED], Err(refused(further, ENVELOPED))),
    ] {
        assert_eq!(read(&with(&reference("#a", transforms))), expected, "{transforms:?}");
    }
}

#[test]
fn the_str_transform_takes_only_a_canonicalisation_as_its_parameter() {
    let reference = token_reference("a", "");
    assert_eq!(read(&with(&reference)), Ok(()));
    assert_eq!(read(&with(&edit(&reference, EXCLUSIVE, XSLT))), Err(refused("transform", XSLT)));
    let bare = reference.replace("TransformationParameters", "Other");
    assert_eq!(read(&with(&bare)), Err(missing("Transform", "TransformationParameters")));
}

#[test]
fn no_element_that_is_read_may_be_repeated() {
    for (parent, children) in [
        ("Signature", &["SignedInfo", "SignatureValue", "KeyInfo"][..]),
        ("SignedInfo", &["CanonicalizationMethod", "SignatureMethod"]),
        ("Reference", &["Transforms", "DigestMethod", "DigestValue"]),
    ] {
        for child in children {
            let once = source(&document(&usual()), child);
            assert_eq!(read(&edit(&usual(), &once, &once.repeat(2))), Err(repeated(parent, child)));
        }
    }
}

#[test]
fn a_signature_needs_a_reference() {
    assert_eq!(read(&with("")), Err(missing("SignedInfo", "Reference")));
}

#[test]
fn each_limit_admits_its_bound_and_refuses_one_more() {
    type Shape = fn(usize) -> String;
    let shapes: [(usize, &str, Shape); 3] = [
        (24, "references in a signature", |n| with(&references(&["a"]).repeat(n))),
        (32 << 10, "bytes in a SignedInfo", |n| {
            with(&(references(&["a"]) + &" ".repeat(n - source(&document(&usual()), "SignedInfo").len())))
        }),
        (64, "prefixes in a PrefixList", |n| {
            let list = format!("<InclusiveNamespaces xmlns='{EXCLUSIVE}' PrefixList='{}'/>", "p ".repeat(n));
            edit(
                &usual(),
                "/><ds:SignatureMethod",
                &format!(">{list}</ds:CanonicalizationMethod><ds:SignatureMethod"),
            )
        }),
    ];
    for (limit, what, shape) in shapes {
        assert_eq!(read(&shape(limit)), Ok(()));
        assert_eq!(read(&shape(limit + 1)), Err(XmlError::Limit { what, limit }.into()));
    }
}
