//! A recipient with fixed keys. It has signed one statement only, so any other that it accepts is forged.

use std::sync::Arc;

use chrono::{DateTime, Utc};

use crate::crypto::{Cipher, Secret, SignatureAlgorithm};
use crate::dsig::VerifyingKey;
use crate::pki::{Certificate, Decrypter, KeyPair, Signer, SoftwareKey};
use crate::saml::{Assertion, Claims, Leeway};
use crate::soap::{Envelope, Fault};
use crate::verify::{Verifier, inspect};
use crate::wss::{self, Clock, Holder, KeyOwner, PresentedCertificate, Recipient, RequiredProtection};
use crate::xml::c14n::Canonicalizer;
use crate::xml::{self, Document, Element, value};

pub(super) const BODY: &str = r#"<File xmlns="urn:example">17</File>"#;
pub(super) const URL: &str = "https://sts.example/sts";
pub(super) const SUBJECT: &str = "erika";

/// Sender, issuer and recipient in one.
pub struct Party {
    pub(super) pair: KeyPair,
    pub(super) signer: Signer,
    decrypter: Decrypter,
}

impl Party {
    /// From an RSA key and its certificate in PEM.
    pub fn new(pem: &[u8]) -> Self {
        let key = Arc::new(SoftwareKey::parse(pem, None).expect("a key"));
        let pair = KeyPair::new(key, Certificate::parse(pem).expect("a certificate"));
        Self {
            signer: pair.clone().into_signer(SignatureAlgorithm::RsaSha256).expect("a key that signs"),
            decrypter: pair.clone().into_decrypter().expect("a key that decrypts"),
            pair,
        }
    }

    /// Receives a message under either policy. What stands between `{{` and `}}` is encrypted first, so
    /// that the fuzzer also varies plaintext.
    pub fn security_header(&self, input: &[u8]) {
        let Ok(text) = xml::decode(input) else { return };
        let text = encrypt_marked(&text);
        let Ok(document) = Document::parse(&text) else { return };
        let Ok(envelope) = Envelope::read(document.root()) else { return };
        let _ = self.receive(&envelope, RequiredProtection::MESSAGE);
        let _ = self.receive(&envelope, RequiredProtection::TRANSPORT);
    }

    pub(super) fn receive(&self, envelope: &Envelope<'_>, demands: RequiredProtection) -> Result<(), Fault> {
        wss::receive(envelope, demands, self, Clock::at(now()), |opened| {
            assert!(opened.signer.is_some());
            assert_eq!(opened.addressing.to.map(Element::trimmed).as_deref(), Some(URL));
            if demands.encrypted_body {
                let canonical = |child| Canonicalizer::exclusive().render(child, None);
                let content: Result<String, _> = opened.envelope.body.children().map(canonical).collect();
                assert_eq!(content.as_deref(), Ok(BODY));
            }
            opened.reply_encryption().map(drop)
        })
    }

    /// Reads assertions without their signature, and then verifies them.
    pub fn assertion(&self, input: &[u8]) {
        let Ok(inspection) = inspect(input) else { return };
        for assertion in inspection.assertions() {
            let _ = assertion.check_conditions(now(), Leeway::both(Clock::at(now()).skew));
            let _ = (assertion.check_audience(URL), assertion.proof_key_description());
        }
        if let Ok(accepted) = self.verifier().verify(input, now()) {
            assert_eq!((accepted.issuer(), accepted.subject()), (URL, Some(SUBJECT)));
            assert_eq!(accepted.claims(), &claims());
            let _ = self.verifier().require_tbauth().verify(input, now());
        }
    }

    pub(super) fn verifier(&self) -> Verifier {
        Verifier::new([self.signer.certificate.clone()]).audience(URL)
    }
}

impl Recipient for Party {
    type Party = ();

    fn decrypters(&self) -> &[Decrypter] {
        std::slice::from_ref(&self.decrypter)
    }

    fn by_certificate(&self, presented: &PresentedCertificate) -> Result<Holder<()>, Fault> {
        if !presented.is(&self.signer.certificate) {
            return Err(Fault::unauthenticated(format_args!("{presented} is unknown")));
        }
        Ok(Holder::of_certificate((), self.signer.certificate.clone()))
    }

    fn by_token(&self, token: Element<'_>) -> Result<Holder<()>, Fault> {
        let owner = KeyOwner::of(&Assertion::read(token)?);
        Ok(Holder { party: (), key: VerifyingKey::Secret(proof_key()), owner })
    }
}

fn encrypt_marked(text: &str) -> String {
    // More than a message may have, and few enough that encrypting them does not spend the budget.
    let mut pieces = text.splitn(16, "{{");
    let start = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(start, |done, piece| {
        let (plain, rest) = piece.split_once("}}").unwrap_or((piece, ""));
        let encrypted = proof_key().encrypt(Cipher::Gcm, b"", plain.as_bytes()).expect("AES-GCM");
        done + &value::to_base64(&encrypted) + rest
    })
}

pub(super) fn proof_key() -> Secret {
    Secret::new(vec![7; 32])
}

pub(super) fn claims() -> Claims {
    Claims::from([("urn:example/role".into(), vec!["judge".into(), "<a> & ö".into()])])
}

pub(super) fn now() -> DateTime<Utc> {
    "2030-01-01T00:00:00Z".parse().expect("a time")
}
