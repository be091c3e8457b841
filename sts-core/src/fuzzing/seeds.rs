//! Signed messages and assertions for the fuzzer to start from. Each is checked to be accepted.

use chrono::TimeDelta;

use super::Party;
use super::party::{BODY, SUBJECT, URL, claims, now, proof_key};
use crate::crypto::Cipher;
use crate::dsig::{SigningKey, VerifyingKey};
use crate::profile::{Rules, STANDARD, Statement, TBAUTH};
use crate::saml::{Authentication, Levels, NameId, SamlVersion};
use crate::soap::{Envelope, Outgoing, SoapVersion};
use crate::token::{Delivery, Draft, FORMATS, Format, ProofKey};
use crate::wss::{Content, Encryption, KeyOwner, Protection, RequiredProtection, Signing};
use crate::xenc::RsaTransport;
use crate::xml::ns::{DS, WSC, XENC};
use crate::xml::{Document, Writer, value};

impl Party {
    /// An assertion in each dialect.
    pub fn assertion_seeds(&self) -> Vec<(&'static str, String)> {
        let ([saml2, saml1], key_info) = (FORMATS, ProofKey::Kept(self.key_info()));
        vec![
            ("saml2-typed.xml", self.issue(saml2, TBAUTH, &key_info)),
            ("saml2.xml", self.issue(saml2, STANDARD, &ProofKey::Bearer)),
            ("saml1.xml", self.issue(saml1, STANDARD, &ProofKey::Bearer)),
        ]
    }

    /// A message for each way of naming and transporting a key.
    pub fn message_seeds(&self) -> Vec<(&'static str, String)> {
        let (certificate, owner) =
            (&self.signer.certificate, KeyOwner::Token(SamlVersion::V2_0, "_1".into()));
        let by_certificate = Signing::with_certificate(&self.signer);
        let by_token = Signing {
            key: SigningKey::Secret(proof_key()),
            owner: owner.clone(),
            token: Some(format!(
                r#"<Assertion xmlns="{}" ID="_1" Version="2.0"><Issuer>i</Issuer></Assertion>"#,
                SamlVersion::V2_0.ns().uri
            )),
            derive: None,
        };
        let by_derived_key = Signing { derive: Some(WSC), ..by_token.clone() };
        let direct = Encryption {
            cipher: Cipher::Gcm,
            key_bytes: 32,
            key: VerifyingKey::Secret(proof_key()),
            owner,
            rsa: RsaTransport::COMMON,
            wrap: false,
            derive: None,
            encrypt_signature: false,
        };
        let rsa = Encryption {
            cipher: Cipher::Cbc,
            key: VerifyingKey::Public(certificate.public_key().clone()),
            owner: KeyOwner::Certificate(certificate.clone()),
            ..direct.clone()
        };
        let (hidden, wrapped, derived) = (
            Encryption { encrypt_signature: true, ..direct.clone() },
            Encryption { wrap: true, ..direct.clone() },
            Encryption { derive: Some(WSC), ..direct.clone() },
        );
        vec![
            ("signed.xml", self.message(&by_certificate, None)),
            ("rsa-cbc.xml", self.message(&by_certificate, Some(&rsa))),
            ("direct.xml", self.message(&by_token, Some(&direct))),
            ("hidden-signature.xml", self.message(&by_token, Some(&hidden))),
            ("wrapped.xml", self.message(&by_token, Some(&wrapped))),
            ("derived.xml", self.message(&by_derived_key, Some(&derived))),
        ]
    }

    fn message(&self, signing: &Signing, encryption: Option<&Encryption>) -> String {
        let frame = Outgoing { to: Some(URL), ..Outgoing::new(SoapVersion::V1_2, "urn:example:file") };
        let protection = Protection { signing, encryption, confirmations: &[] };
        let message = protection.write(&frame, Content::Any(BODY), now()).expect("a message").xml;
        let document = Document::parse(&message).expect("XML");
        let demands =
            if encryption.is_some() { RequiredProtection::MESSAGE } else { RequiredProtection::TRANSPORT };
        self.receive(&Envelope::read(document.root()).expect("SOAP"), demands).expect("an accepted seed");

        let ciphertexts = document.root().descendants().filter(|element| element.is(XENC, "CipherValue"));
        ciphertexts.map(|element| element.trimmed()).fold(message.clone(), |message, base64| {
            let bytes = value::from_base64(&base64).expect("Base64");
            match proof_key().decrypt(Cipher::Gcm, b"", &bytes) {
                Some(plain) => {
                    message.replace(&*base64, &["{{", &String::from_utf8_lossy(&plain), "}}"].concat())
                }
                None => message,
            }
        })
    }

    fn key_info(&self) -> String {
        Writer::render(|w| {
            w.tag(DS, "KeyInfo").children(|w| {
                w.tag(DS, "X509Data")
                    .children(|w| w.tag(DS, "X509Certificate").text(self.signer.certificate.base64()));
            });
        })
    }

    fn issue(&self, format: &dyn Format, profile: &dyn Rules, key: &ProofKey<'_>) -> String {
        let statement = Statement {
            issuer: URL.into(),
            audiences: vec![URL.into()],
            name: NameId { value: SUBJECT.into(), format: None, qualifier: None },
            authentication: Authentication { instant: None, class: None },
            levels: Some(Levels::default()),
            claims: claims(),
        };
        let draft = Draft {
            id: "_1",
            issued_at: now(),
            expires_at: now() + TimeDelta::hours(1),
            statement: &statement,
            key,
            state: Some("_0".into()),
            signer: &self.signer,
            encryption: None,
            profile,
            delivery: &Delivery::WsTrust(&[]),
        };
        let assertion = format.write(&draft).expect("an assertion");
        self.verifier().verify(assertion.as_bytes(), now()).expect("an accepted seed");
        assertion
    }
}
