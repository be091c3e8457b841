//! Each step that a reference can repeat is charged to the document's budget.

use super::*;
use crate::dsig::Signature;
use crate::wss::key_name::{KeyName, certificate_of};

#[test]
fn a_large_element_is_read_only_so_often() {
    type Step = for<'a> fn(Element<'a>, Security<'a>) -> Result<(), Fault>;
    let binary = "<wsse:BinarySecurityToken Id='bst' ValueType='#X509v3'></wsse:BinarySecurityToken>";
    let steps: [(String, Step); 6] = [
        (template(&Key::Of(&EC).method(), &references(&["To"]), ""), |it, _| {
            Ok(Signature::read(it, Strictness::Current).map(drop)?)
        }),
        (wrapped_key(&PROOF_KEY), |it, _| Ok(xenc::EncryptedKey::read(it).map(drop)?)),
        (format!("<ds:KeyInfo>{}</ds:KeyInfo>", pointer("a")), |it, _| KeyName::read(it, None).map(drop)),
        (binary.into(), |it, _| certificate_of(it).map(drop)),
        (pointer("Timestamp"), |it, security| token_reference::follow(it, security).map(drop)),
        (pointer("bst") + binary, |it, security| token_reference::follow(it, security).map(drop)),
    ];
    for (xml, step) in steps {
        let (content, end) = xml.rsplit_once("</").unwrap();
        let message = Message::new().add(&format!("{content}{}</{end}", " ".repeat(32 << 10)));
        let document = Document::parse(&message.0).unwrap();
        let security = Security::read(&Envelope::read(document.root()).unwrap()).unwrap();
        let repeat =
            |times| (0..times).try_for_each(|_| step(security.0.children().nth(1).unwrap(), security));
        assert_eq!(repeat(8), Ok(()), "{xml}");
        assert!(repeat(16).is_err_and(|fault| fault.cause.contains("bytes of work")), "{xml}");
    }
}
