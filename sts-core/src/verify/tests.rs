//! The verifier names the check that failed.

use super::*;
use crate::client::Call;
use crate::service::tests::tbauth::{AUDIENCE, Connector};
use crate::testing::{Party, minute};

#[test]
fn each_failure_names_its_check() {
    let connector = Connector::new();
    let reply = connector.reply_to(&Call::issue(AUDIENCE), 0).into_body();
    let verifier = Verifier::new([connector.card.certificate.clone()]).audience(AUDIENCE).require_tbauth();
    let failed = |verifier: &Verifier, text: &str, at| {
        verifier.verify(text.as_bytes(), minute(at)).err().map(|e| e.check())
    };
    assert_eq!(
        [-3, -2, 31, 32].map(|at| failed(&verifier, &reply, at)),
        [Some(Check::Time), None, None, Some(Check::Time)]
    );
    for (from, to, check) in [
        (">1-20-A<", ">1-20-B<", Check::Digest),
        ("PrefixList=\"xsd\"", "PrefixList=\"xsi\"", Check::Key),
        ("XMLSchema\"", "XMLSchemb\"", Check::Digest),
        ("#ecdsa-sha256", "#ecdsa-sha1", Check::Algorithm),
        ("URI=\"#", "URI=\"#other", Check::Format),
        ("</ds:Signature>", "<ds:Object/></ds:Signature>", Check::Format),
        ("#SAMLV2.0</wst:TokenType>", "#SAMLV1.1</wst:TokenType>", Check::Profile),
    ] {
        assert_eq!(failed(&verifier, &reply.replace(from, to), 0), Some(check), "{to}");
    }
    assert_eq!(failed(&verifier.clone().audience("urn:other"), &reply, 0), Some(Check::Audience));
    assert_eq!(failed(&verifier.clone().issuer("other"), &reply, 0), Some(Check::Issuer));
    assert_eq!(failed(&Verifier::new([Party::card("1-20-A").certificate]), &reply, 0), Some(Check::Key));
    assert_eq!(failed(&verifier.audience("urn:other").signature_only(), &reply, 1_000_000), None);
}

#[test]
fn a_token_verifies_wherever_it_is_embedded_and_after_a_form_post() {
    let connector = Connector::new();
    let token = connector.token(&Call::issue(AUDIENCE), 0);
    assert!(!token.xml().contains(['\r', '\n']) && !token.xml().contains("xmlns:soap"));
    let embedded = format!("<a xmlns='u:a' xmlns:ds='u:b' xmlns:xsd='u:c' xml:lang='de'>{}</a>", token.xml());
    let verifier = Verifier::new([connector.card.certificate.clone()]).require_tbauth();
    let verified = verifier.verify(embedded.as_bytes(), minute(0)).unwrap();
    assert_eq!(
        verified.claims()["http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name"],
        ["Praxis <A> & Söhne\r"]
    );
}
