//! The messages that we protect, and for whom a reply is encrypted.

use super::*;
use crate::crypto::{OaepDigest, SignatureAlgorithm};
use crate::dsig::SigningKey;
use crate::soap::{Outgoing, SoapVersion};
use crate::xml::c14n;
use crate::xml::ns::{WSC, WSC_2005, WSSE11};

fn by_certificate() -> Signing {
    Signing::with_certificate(&EC.key_pair().into_signer(SignatureAlgorithm::EcdsaSha256).unwrap())
}

fn for_service() -> Encryption {
    Encryption {
        cipher: Cipher::Gcm,
        key_bytes: 32,
        key: VerifyingKey::Public(SERVICE.certificate.public_key().clone()),
        owner: KeyOwner::Certificate(SERVICE.certificate.clone()),
        rsa: RsaTransport::COMMON,
        wrap: false,
        derive: None,
        encrypt_signature: false,
    }
}

/// The message, and the value of its signature.
fn protect(protection: &Protection<'_>) -> (Message, Vec<u8>) {
    let frame = Outgoing {
        to: Some("https://sts.example"),
        relates_to: Some("urn:1"),
        ..Outgoing::new(SoapVersion::V1_2, "urn:order")
    };
    let written =
        protection.write(&frame, Content::Any("<Order  b='1' a='2'>one book</Order>"), minute(0)).unwrap();
    (Message(written.xml), written.signature_value)
}

fn reply_encryption(request: &Message) -> Result<Option<Encryption>, Fault> {
    request.receive(SIGNED, |opened| opened.reply_encryption())
}

#[test]
fn what_we_protect_opens_with_every_kind_of_key() {
    let owner = |id: &str| KeyOwner::Token(SamlVersion::V2_0, id.into());
    let text = document(&symmetric_token(&PROOF_KEY));
    let token = c14n::detach(Document::parse(&text).unwrap().root().only_child().unwrap()).unwrap();
    let by_token = |derive| Signing {
        key: SigningKey::Secret(secret(&PROOF_KEY)),
        owner: owner("token"),
        token: Some(token.clone()),
        derive,
    };
    let direct =
        Encryption { key: VerifyingKey::Secret(secret(&PROOF_KEY)), owner: owner("own"), ..for_service() };
    let encryptions = [
        (for_service(), "rsa-oaep-mgf1p"),
        (
            Encryption { cipher: Cipher::Cbc, key_bytes: 16, encrypt_signature: true, ..for_service() },
            "#hidden-signature",
        ),
        (Encryption { wrap: true, ..direct.clone() }, "kw-aes256"),
        (Encryption { key_bytes: 16, ..direct.clone() }, "kw-aes256"),
        (Encryption { derive: Some(WSC_2005), ..direct.clone() }, WSC_2005.uri),
        (direct, ">own<"),
    ];
    for (signing, sender) in [
        (by_certificate(), name_of(&EC)),
        (by_token(None), Ok("token".into())),
        (by_token(Some(WSC)), Ok("token".into())),
    ] {
        for (encryption, shown) in &encryptions {
            let (message, _) =
                protect(&Protection { signing: &signing, encryption: Some(encryption), confirmations: &[] });
            assert_eq!(message.sender(RequiredProtection::MESSAGE), sender, "{shown}");
            assert!(message.0.contains(shown) && !message.0.contains("one book"), "{shown}");
            assert_eq!(message.0.contains("URI=\"#Body\""), !encryption.encrypt_signature);
        }
    }
}

#[test]
fn a_reply_signs_what_binds_it_to_its_request() {
    let confirmations = [b"request".to_vec()];
    let (reply, signature) =
        protect(&Protection { signing: &by_certificate(), encryption: None, confirmations: &confirmations });
    let required = RequiredProtection { signed: &[Part::RelatesTo], ..SIGNED };
    let seen = reply.receive(required, |opened| {
        let confirmation = opened.security.0.required(WSSE11, "SignatureConfirmation")?;
        assert!(opened.is_signed(confirmation));
        Ok((confirmation.required_attribute("Value")?.to_owned(), opened.signature_values))
    });
    assert_eq!(seen, Ok((to_base64(b"request"), vec![signature])));
    let unsigned = Message::new().add_header("<wsa:RelatesTo>urn:1</wsa:RelatesTo>").signed_by(&EC, &ALL);
    assert_fault(unsigned.sender(required), InvalidSecurity, "RelatesTo is not signed");
}

#[test]
fn a_reply_is_encrypted_for_the_signer_and_never_under_the_requests_own_key() {
    let request = Message::new().signed_by(&RSA, &ALL);
    assert!(reply_encryption(&request).unwrap().is_none());
    let reply = reply_encryption(&request.encrypt_body()).unwrap().unwrap();
    assert!(matches!(reply.key, VerifyingKey::Public(key) if key == *RSA.certificate.public_key()));
    assert_eq!(reply.owner, KeyOwner::Certificate(RSA.certificate.clone()));

    let reply = reply_encryption(&signed_with_token(&PROOF_KEY).encrypt_body()).unwrap().unwrap();
    assert!(matches!(reply.key, VerifyingKey::Secret(key) if key.bytes() == PROOF_KEY));
}

#[test]
fn an_elliptic_curve_signer_gets_a_fault_rather_than_a_reply_in_the_clear() {
    let request = Message::new().signed_by(&EC, &ALL).encrypt_body();
    assert_fault(
        reply_encryption(&request).map(drop),
        UnsupportedAlgorithm,
        "cannot be encrypted for an elliptic-curve key",
    );
}

#[test]
fn a_reply_uses_the_requests_cipher_and_key_transport() {
    let signer = RSA.key_pair().into_signer(SignatureAlgorithm::RsaSha256).unwrap();
    let (signing, oaep) =
        (Signing::with_certificate(&signer), Oaep::new(OaepDigest::Sha256, OaepDigest::Sha1));
    let mut encryption = Encryption { cipher: Cipher::Cbc, key_bytes: 24, ..for_service() };
    encryption.rsa.oaep = oaep;
    let (request, _) =
        protect(&Protection { signing: &signing, encryption: Some(&encryption), confirmations: &[] });
    let reply = reply_encryption(&request).unwrap().unwrap();
    assert_eq!((reply.cipher, reply.key_bytes, reply.rsa.oaep, reply.wrap), (Cipher::Cbc, 24, oaep, false));

    let wrapping = signed_with_token(&PROOF_KEY).add(&wrapped_key(&PROOF_KEY)).encrypt("Order");
    assert!(reply_encryption(&wrapping).unwrap().unwrap().wrap);

    let deriving = Encryption {
        key: VerifyingKey::Secret(secret(&PROOF_KEY)),
        owner: KeyOwner::Token(SamlVersion::V2_0, "own".into()),
        derive: Some(WSC_2005),
        ..encryption
    };
    let (request, _) =
        protect(&Protection { signing: &signing, encryption: Some(&deriving), confirmations: &[] });
    assert_eq!(reply_encryption(&request).unwrap().unwrap().derive, Some(WSC_2005));
}
