//! A sender that builds any message, and a recipient that trusts two certificates and one issuer.

mod budget;
mod coverage;
mod derived_keys;
mod encryption;
mod freshness;
mod key_references;
mod passwords;
mod replies;
mod tokens;

use std::cell::Cell;
use std::fmt::Debug;
use std::sync::LazyLock;

use super::*;
use crate::crypto::{Cipher, Oaep, Secret};
use crate::dsig::tests::{Key, declared, document, edit, enveloped_reference, key_value, references};
use crate::dsig::tests::{sign, source, template, with_value, x509_data};
use crate::dsig::{Strictness, VerifyingKey, verify_enveloped};
use crate::pki::Decrypter;
use crate::saml::{Assertion, SamlVersion};
use crate::soap::FaultCode::*;
use crate::soap::{Envelope, Fault, FaultCode};
use crate::testing::parties::{EC, ISSUER, RSA, SERVICE, STRANGER};
use crate::testing::{Party, minute};
use crate::xenc::{self, KeyTransport, RsaTransport};
use crate::xml::value::to_base64;
use crate::xml::{Document, Element, Writer};

/// The IDs of what [`RequiredProtection::MESSAGE`] wants signed, which are also the elements' names.
const ALL: [&str; 5] = ["Timestamp", "To", "Action", "MessageID", "Body"];
/// What [`RequiredProtection::TRANSPORT`] wants signed.
const HEADERS: [&str; 2] = ["Timestamp", "To"];
/// Every part signed, and the Body in the clear.
const SIGNED: RequiredProtection =
    RequiredProtection { encrypted_body: false, ..RequiredProtection::MESSAGE };
const MAY_BE_UNSIGNED: RequiredProtection =
    RequiredProtection { may_be_unsigned: true, ..RequiredProtection::TRANSPORT };
const NO_CREDENTIAL: &str = "the message is not signed with a certificate's or a token's key";
const CONTENT_KEY: [u8; 32] = [1; 32];
const PROOF_KEY: [u8; 32] = [2; 32];

static DECRYPTERS: LazyLock<[Decrypter; 1]> =
    LazyLock::new(|| [SERVICE.key_pair().into_decrypter().unwrap()]);

/// Knows a sender by their certificate's subject or their token's ID. A token with a `Trusted` attribute
/// needs no signature, and has that ID and [`PROOF_KEY`].
#[derive(Default)]
struct TestRecipient {
    credentials_checked: Cell<usize>,
}

impl Recipient for TestRecipient {
    type Party = String;

    fn decrypters(&self) -> &[Decrypter] {
        &*DECRYPTERS
    }

    fn by_certificate(&self, presented: &PresentedCertificate) -> Result<Holder<String>, Fault> {
        self.credentials_checked.update(|count| count + 1);
        let known = [&RSA.certificate, &EC.certificate].into_iter().find(|known| presented.is(known));
        let known = known.ok_or_else(|| Fault::unauthenticated("the certificate is unknown"))?;
        Ok(Holder::of_certificate(known.subject().into(), known.clone()))
    }

    fn by_token(&self, token: Element<'_>) -> Result<Holder<String>, Fault> {
        self.credentials_checked.update(|count| count + 1);
        if let Some(id) = token.attribute("Trusted") {
            let (key, owner) =
                (VerifyingKey::Secret(secret(&PROOF_KEY)), KeyOwner::Token(SamlVersion::V2_0, id.into()));
            return Ok(Holder { party: id.into(), key, owner });
        }
        let (token, _) = verify_enveloped(token, [&ISSUER.certificate], Strictness::Current)
            .map_err(Fault::unauthenticated)?;
        let token = token.read(Assertion::read)?;
        Ok(Holder {
            party: token.id.clone(),
            key: proof_key(&token, self.decrypters())?,
            owner: KeyOwner::of(&token),
        })
    }

    fn own_secret(&self, token_id: &str) -> Option<Secret> {
        (token_id == "own").then(|| secret(&PROOF_KEY))
    }
}

#[derive(Clone)]
struct Message(String);

impl Message {
    /// Unsigned, in the clear, and valid from minute 0 to 5.
    fn new() -> Self {
        Self(declared(
            "soap:Envelope",
            "<soap:Header><wsa:Action wsu:Id='Action'>urn:order</wsa:Action>\
             <wsa:MessageID wsu:Id='MessageID'>urn:1</wsa:MessageID>\
             <wsa:To wsu:Id='To'>https://sts.example</wsa:To>\
             <wsse:Security><wsu:Timestamp wsu:Id='Timestamp'><wsu:Created>2030-01-01T00:00:00Z</wsu:Created>\
             <wsu:Expires>2030-01-01T00:05:00Z</wsu:Expires></wsu:Timestamp></wsse:Security></soap:Header>\
             <soap:Body wsu:Id='Body'><Order>one book</Order></soap:Body>",
        ))
    }

    #[track_caller]
    fn edit(&self, from: &str, to: &str) -> Self {
        Self(edit(&self.0, from, to))
    }

    /// The text of an element, by its ID or name.
    fn part(&self, id: &str) -> String {
        source(&self.0, id)
    }

    fn replace(&self, id: &str, xml: &str) -> Self {
        self.edit(&self.part(id), xml)
    }

    /// Appends to the Security header.
    fn add(&self, xml: &str) -> Self {
        self.edit("</wsse:Security>", &format!("{xml}</wsse:Security>"))
    }

    /// Appends a header beside the Security header.
    fn add_header(&self, xml: &str) -> Self {
        self.edit("</soap:Header>", &format!("{xml}</soap:Header>"))
    }

    /// Adds a signature with the ID `signature-1`, then `signature-2` and so on.
    fn sign_references(&self, key: Key<'_>, key_info: &str, references: &str) -> Self {
        let tag = format!("<ds:Signature Id='signature-{}'>", self.0.matches("Id='signature-").count() + 1);
        Self(sign(
            &self.add(&edit(&template(&key.method(), references, key_info), "<ds:Signature>", &tag)).0,
            key,
        ))
    }

    fn sign(&self, key: Key<'_>, key_info: &str, ids: &[&str]) -> Self {
        self.sign_references(key, key_info, &references(ids))
    }

    fn signed_by(&self, party: &Party, ids: &[&str]) -> Self {
        self.sign(Key::Of(party), &x509_data(party), ids)
    }

    /// Adds the content key for the service, under the ID `key`.
    fn with_content_key(&self) -> Self {
        self.add(&encrypted_key("key", &CONTENT_KEY, &SERVICE))
    }

    /// Encrypts an element under the content key.
    fn encrypt(&self, id: &str) -> Self {
        self.encrypt_under(id, &CONTENT_KEY, &pointer("key"))
    }

    fn encrypt_under(&self, id: &str, key: &[u8], key_info: &str) -> Self {
        self.replace(id, &encrypted_data(Cipher::Gcm, &self.part(id), key, key_info))
    }

    /// Encrypts the Body's content for the service.
    fn encrypt_body(&self) -> Self {
        self.with_content_key().encrypt("Order")
    }

    /// Changes one bit of the first element `name` within `id`.
    fn damage(&self, id: &str, name: &str) -> Self {
        self.replace(id, &source(&with_value(&document(&self.part(id)), name, |value| value[9] ^= 1), id))
    }

    fn receive_as<T>(
        &self,
        recipient: &TestRecipient,
        required: RequiredProtection,
        clock: Clock,
        then: impl FnOnce(SecuredMessage<'_, String>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let document = Document::parse(&self.0).unwrap();
        receive(&Envelope::read(document.root())?, required, recipient, clock, then)
    }

    fn receive<T>(
        &self,
        required: RequiredProtection,
        then: impl FnOnce(SecuredMessage<'_, String>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        self.receive_as(&TestRecipient::default(), required, Clock::at(minute(0)), then)
    }

    /// Who sent it, or `nobody`. An accepted message must show the Body that [`Self::new`] gave it.
    fn sender(&self, required: RequiredProtection) -> Result<String, Fault> {
        self.receive(required, |opened| {
            assert_eq!(opened.envelope.body.trimmed(), "one book");
            Ok(opened.signer.map_or("nobody".into(), |signer| signer.party.clone()))
        })
    }

    /// How often the recipient is asked about a credential.
    fn credentials_checked(&self, required: RequiredProtection) -> usize {
        let recipient = TestRecipient::default();
        let _ = self.receive_as(&recipient, required, Clock::at(minute(0)), |_| Ok(()));
        recipient.credentials_checked.get()
    }
}

fn secret(bytes: &[u8]) -> Secret {
    Secret::new(bytes.into())
}

fn name_of(party: &Party) -> Result<String, Fault> {
    Ok(party.certificate.subject().into())
}

fn token_reference(content: &str) -> String {
    format!("<wsse:SecurityTokenReference>{content}</wsse:SecurityTokenReference>")
}

fn pointer(id: &str) -> String {
    token_reference(&format!("<wsse:Reference URI='#{id}'/>"))
}

fn key_identifier(kind: &str, value: &str) -> String {
    token_reference(&format!(
        "<wsse:KeyIdentifier ValueType='urn:any-version#{kind}'>{value}</wsse:KeyIdentifier>"
    ))
}

fn write_key(id: &str, transport: KeyTransport, value: &[u8], key_info: &str) -> String {
    Writer::render(|w| xenc::write_key(w, Some(id), transport, value, |w| w.raw(key_info), &[]))
}

fn encrypted_key(id: &str, key: &[u8], recipient: &Party) -> String {
    let value = recipient.certificate.public_key().encrypt(Oaep::COMMON, &secret(key)).unwrap();
    write_key(id, KeyTransport::Rsa(RsaTransport::COMMON), &value, &x509_data(recipient))
}

/// The content key under the ID `key`, wrapped under the key of the token `token`.
fn wrapped_key(wrapping: &[u8]) -> String {
    let value = secret(wrapping).wrap(&secret(&CONTENT_KEY)).unwrap();
    write_key("key", KeyTransport::Wrap(wrapping.len()), &value, &pointer("token"))
}

fn encrypted_data(cipher: Cipher, plain: &str, key: &[u8], key_info: &str) -> String {
    xenc::write_data(None, xenc::Content::Element, plain, cipher, &secret(key), |w| w.raw(key_info)).unwrap()
}

/// A signed assertion with the ID `token`.
fn token_confirmed_by(method: &str, key_info: &str) -> String {
    let signature = template(&Key::Of(&ISSUER).method(), &enveloped_reference("token"), "");
    let assertion = format!(
        "<saml2:Assertion ID='token' Version='2.0'><saml2:Issuer>urn:issuer</saml2:Issuer>{signature}\
         <saml2:Subject><saml2:SubjectConfirmation Method='urn:oasis:names:tc:SAML:2.0:cm:{method}'>\
         <saml2:SubjectConfirmationData><ds:KeyInfo>{key_info}</ds:KeyInfo></saml2:SubjectConfirmationData>\
         </saml2:SubjectConfirmation></saml2:Subject></saml2:Assertion>"
    );
    source(&sign(&document(&assertion), Key::Of(&ISSUER)), "token")
}

fn token(key_info: &str) -> String {
    token_confirmed_by("holder-of-key", key_info)
}

fn symmetric_token(key: &[u8]) -> String {
    token(&encrypted_key("proof", key, &SERVICE))
}

/// A message that a token's symmetric key has signed.
fn signed_with_token(key: &[u8]) -> Message {
    Message::new().add(&symmetric_token(key)).sign(Key::Hmac(key), &pointer("token"), &ALL)
}

#[track_caller]
fn assert_fault<T: Debug>(result: Result<T, Fault>, code: FaultCode, cause: &str) {
    let fault = result.expect_err(cause);
    assert!(
        fault.code == code && fault.cause.contains(cause),
        "expected {code:?} with {cause:?}, got {fault:?}"
    );
}

/// The log gets the cause, and the sender the one fault that all such failures share.
#[track_caller]
fn assert_concealed<T: Debug>(result: Result<T, Fault>, cause: &str) {
    assert_eq!(
        result.as_ref().expect_err(cause).reason(),
        "the signature or decryption was invalid",
        "{cause}"
    );
    assert_fault(result, FailedCheck, cause);
}
