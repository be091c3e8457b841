//! The ways in which a signature names a certificate.

use super::*;
use crate::dsig::tests::token_reference as str_transform;
use crate::testing::parties::RSA_1024;
use crate::wss::key_name::{BASE64, X509};
use crate::xml::ns::WSSE;

fn binary_token(kind: &str, bytes: &[u8]) -> String {
    let value = to_base64(bytes);
    format!(
        "<wsse:BinarySecurityToken wsu:Id='bst' ValueType='urn:any-version#{kind}'>{value}</wsse:BinarySecurityToken>"
    )
}

fn issuer_serial(issuer: &str, serial: &str) -> String {
    token_reference(&format!(
        "<ds:X509Data><ds:X509IssuerSerial><ds:X509IssuerName>{issuer}</ds:X509IssuerName>\
         <ds:X509SerialNumber>{serial}</ds:X509SerialNumber></ds:X509IssuerSerial></ds:X509Data>"
    ))
}

fn thumbprint(party: &Party) -> String {
    key_identifier("ThumbprintSHA1", &to_base64(&openssl::sha::sha1(party.certificate.der())))
}

/// The sender of a message with `tokens` in its header, which the trusted EC key has signed.
fn sender(tokens: &str, key_info: &str) -> Result<String, Fault> {
    Message::new().add(tokens).sign(Key::Of(&EC), key_info, &ALL).sender(SIGNED)
}

/// Each way to name a certificate, as the header's tokens and the content of `KeyInfo`.
fn ways_to_name(party: &Party) -> [(String, String); 10] {
    let (certificate, none) = (&party.certificate, String::new);
    let (token, ski) = (binary_token("X509v3", certificate.der()), to_base64(certificate.key_identifier()));
    let path = [RSA.certificate.der(), certificate.der()].concat();
    let path = [&[0x30, 0x82], &u16::try_from(path.len()).unwrap().to_be_bytes()[..], &path].concat();
    [
        (token.clone(), pointer("bst")),
        (token.clone(), "<ds:RetrievalMethod URI='#bst'/>".into()),
        (binary_token("X509PKIPathv1", &path), pointer("bst")),
        (none(), token_reference(&format!("<wsse:Embedded>{token}</wsse:Embedded>"))),
        (none(), thumbprint(party)),
        (none(), key_identifier("X509SubjectKeyIdentifier", &ski)),
        (none(), key_identifier("X509v3", certificate.base64())),
        (none(), format!("<ds:KeyName>any</ds:KeyName>{}", x509_data(party))),
        (none(), format!("<ds:X509Data><ds:X509SKI>{ski}</ds:X509SKI></ds:X509Data>")),
        (none(), issuer_serial(certificate.issuer(), "04711")),
    ]
}

#[test]
fn a_certificate_may_be_named_in_any_way_and_none_finds_another() {
    for (tokens, key_info) in ways_to_name(&EC) {
        assert_eq!(sender(&tokens, &key_info), name_of(&EC), "{key_info}");
    }
    for (tokens, key_info) in ways_to_name(&STRANGER) {
        assert_fault(sender(&tokens, &key_info), FailedAuthentication, "the certificate is unknown");
    }
}

#[test]
fn a_part_of_a_certificates_name_is_not_enough() {
    for key_info in [
        x509_data(&Party::ec("ec")),
        issuer_serial(EC.certificate.issuer(), "4712"),
        key_identifier("ThumbprintSHA1", &to_base64(&EC.certificate.thumbprint()[..19])),
        key_identifier("X509SubjectKeyIdentifier", ""),
    ] {
        assert_fault(sender("", &key_info), FailedAuthentication, "the certificate is unknown");
    }
}

#[test]
fn a_weak_certificate_is_refused_for_its_key() {
    assert_fault(
        Message::new().signed_by(&RSA_1024, &ALL).sender(SIGNED),
        UnsupportedAlgorithm,
        "1024 bits is too weak",
    );
}

#[test]
fn a_reference_names_one_token_of_the_security_header() {
    let token = binary_token("X509v3", EC.certificate.der());
    let elsewhere = token_reference("<wsse:Reference URI='https://sts.example/#bst'/>");
    for (tokens, key_info, code, cause) in [
        (
            format!("<Aside>{token}</Aside>"),
            pointer("bst"),
            SecurityTokenUnavailable,
            "no token with the ID \"bst\"",
        ),
        (token.clone(), elsewhere, SecurityTokenUnavailable, "no token with the ID \"https:"),
        (token.clone(), String::new(), SecurityTokenUnavailable, "KeyInfo names no key"),
        (token.repeat(2), pointer("bst"), InvalidSecurity, "the ID \"bst\" occurs more than once"),
        (token.clone(), pointer("bst").repeat(2), InvalidSecurity, "more than one SecurityTokenReference"),
        (token, pointer("Timestamp"), UnsupportedSecurityToken, "a key in a Timestamp"),
        (
            binary_token("Kerberos", b"a"),
            pointer("bst"),
            UnsupportedSecurityToken,
            "of the type \"Kerberos\"",
        ),
        (
            binary_token("X509PKIPathv1", &[0x30, 0]),
            pointer("bst"),
            InvalidSecurity,
            "the PKIPath cannot be read",
        ),
        (
            String::new(),
            key_identifier("Other", ""),
            UnsupportedSecurityToken,
            "a KeyIdentifier of the type \"Other\"",
        ),
    ] {
        assert_fault(sender(&tokens, &key_info), code, cause);
    }
}

#[test]
fn each_limit_on_a_name_admits_its_bound_and_refuses_one_more() {
    type Shape = fn(usize) -> String;
    let shapes: [(usize, &str, Shape); 5] = [
        (256, "bytes in a key identifier", |n| key_identifier("ThumbprintSHA1", &to_base64(&vec![0; n]))),
        (256, "digits in a serial number", |n| issuer_serial("CN=a", &"1".repeat(n))),
        (12 << 10, "bytes in an issuer's name", |n| issuer_serial(&"a".repeat(n), "1")),
        (1024, "bytes in a reference", |n| pointer(&"a".repeat(n))),
        (64 << 10, "bytes in a BinarySecurityToken", |n| {
            let token = binary_token("X509v3", STRANGER.certificate.der());
            edit(&token, "</", &format!("{}</", " ".repeat(n - token.len())))
        }),
    ];
    for (limit, what, shape) in shapes {
        let unknown = sender("", &shape(limit)).unwrap_err();
        assert!(matches!(unknown.code, FailedAuthentication | SecurityTokenUnavailable), "{unknown:?}");
        assert_fault(sender("", &shape(limit + 1)), InvalidSecurity, &format!("more than {limit} {what}"));
    }
}

#[test]
fn the_str_transform_covers_a_certificate_that_is_only_named() {
    let sender = |named: &Party, digested: &Party, encoding: &str| {
        let canonical = format!(
            r#"<wsse:BinarySecurityToken xmlns="" xmlns:wsse="{}"{encoding} ValueType="{X509}">{}</wsse:BinarySecurityToken>"#,
            WSSE.uri,
            digested.certificate.base64()
        );
        let message = Message::new().add(&edit(&thumbprint(named), ">", " wsu:Id='str'>"));
        message
            .sign_references(
                Key::Of(&EC),
                &thumbprint(&EC),
                &(references(&ALL) + &str_transform("str", &canonical)),
            )
            .sender(SIGNED)
    };
    assert_eq!(sender(&EC, &EC, ""), name_of(&EC));
    assert_eq!(sender(&EC, &EC, &format!(r#" EncodingType="{BASE64}""#)), name_of(&EC));
    assert_fault(sender(&EC, &RSA, ""), FailedCheck, "the digest of a referenced token");
    assert_fault(sender(&RSA, &EC, ""), InvalidSecurity, "leads to no token");
}

#[test]
fn the_str_transform_applies_only_to_a_token_reference() {
    let message = Message::new().add("<Token Id='token'/>");
    let references = references(&ALL) + &str_transform("token", r#"<Token xmlns="" Id="token"></Token>"#);
    let signed = message.sign_references(Key::Of(&EC), &thumbprint(&EC), &references);
    assert_fault(signed.sender(SIGNED), InvalidSecurity, "leads to no token");
}

#[test]
fn a_token_reference_is_followed_only_to_a_child_of_the_security_header() {
    let follow = |content: &str| {
        let message =
            Message::new().add("<Token Id='token'><Inner Id='inner'/></Token>").replace("Order", content);
        let document = Document::parse(&message.0).unwrap();
        let envelope = Envelope::read(document.root())?;
        token_reference::follow(envelope.body.only_child()?, Security::read(&envelope)?)
            .map(|it| it.name().to_owned())
    };
    let embedded = token_reference("<wsse:Embedded><Token/></wsse:Embedded>");
    for content in ["<Token/>".into(), embedded, pointer("token"), key_identifier("SAMLID", " token ")] {
        assert_eq!(follow(&content), Ok("Token".into()));
    }
    assert_fault(
        follow(&pointer("inner")),
        SecurityTokenUnavailable,
        "inner is not a token of the Security header",
    );
    assert_fault(follow(&pointer("To")), SecurityTokenUnavailable, "no element has the ID \"To\"");
}
