//! Signs a message and then encrypts it, within the Basic Security Profile.

use chrono::{DateTime, Utc};

use super::derived::Derivation;
use super::key_name::{BASE64, X509};
use super::token_reference::write_pointer;
use super::{KeyOwner, write_timestamp};
use crate::crypto::{Cipher, KeyError, Secret};
use crate::dsig::{DetachedSignature, SigningKey, VerifyingKey, sign_detached};
use crate::pki::Signer;
use crate::soap::Outgoing;
use crate::xenc::{self, KeyTransport, RsaTransport};
use crate::xml::c14n::Canonicalizer;
use crate::xml::ns::{Ns, WSC, WSSE, WSSE11, WSU};
use crate::xml::{Document, Writer, value};

const ENCRYPTED_KEY: &str = "http://docs.oasis-open.org/wss/oasis-wss-soap-message-security-1.1#EncryptedKey";

/// The content of a Body.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    /// Written by our writer, so it needs no parsing.
    Canonical(&'a str),
    Any(&'a str),
}

#[derive(Clone)]
pub(crate) struct Signing {
    pub key: SigningKey,
    pub owner: KeyOwner,
    /// The token that the key belongs to.
    pub token: Option<String>,
    pub derive: Option<Ns>,
}

#[derive(Clone)]
pub(crate) struct Encryption {
    pub cipher: Cipher,
    pub key_bytes: usize,
    pub key: VerifyingKey,
    pub owner: KeyOwner,
    pub rsa: RsaTransport,
    /// Under a symmetric key: whether to wrap a fresh key, or to derive one.
    pub wrap: bool,
    pub derive: Option<Ns>,
    pub encrypt_signature: bool,
}

pub(crate) struct Protection<'a> {
    pub signing: &'a Signing,
    pub encryption: Option<&'a Encryption>,
    /// The signature values of the request that this answers.
    pub confirmations: &'a [Vec<u8>],
}

/// The key that signs or encrypts one message.
struct PreparedKey<'a, K> {
    key: K,
    /// The elements of the Security header from which the receiver gets the key.
    header: String,
    key_info: KeyInfoWriter<'a>,
}

type KeyInfoWriter<'a> = Box<dyn Fn(&mut Writer) + 'a>;

impl Signing {
    pub fn with_certificate(signer: &Signer) -> Self {
        Self {
            key: SigningKey::Private(signer.clone()),
            owner: KeyOwner::Certificate(signer.certificate.clone()),
            token: None,
            derive: None,
        }
    }

    fn prepare(&self) -> Result<PreparedKey<'_, SigningKey>, KeyError> {
        let (mut key, mut header) = (self.key.clone(), self.token.clone().unwrap_or_default());
        let key_info: KeyInfoWriter<'_> = match (&self.owner, &self.key, self.derive) {
            (KeyOwner::Certificate(certificate), ..) => {
                header = Writer::render(|w| {
                    let token = w.tag(WSSE, "BinarySecurityToken").attr("EncodingType", BASE64);
                    let token = token.attr("ValueType", X509).attr_in(WSU, "Id", "certificate");
                    token.children(|w| w.raw(certificate.base64()));
                });
                Box::new(|w| write_pointer(w, "certificate", X509))
            }
            (owner, SigningKey::Secret(source), Some(ns)) => {
                let derivation = Derivation::fresh(ns, 32)?;
                header +=
                    &Writer::render(|w| derivation.write(w, "signing-key", |w| owner.write_reference(w)));
                key = SigningKey::Secret(derivation.apply(source));
                Box::new(move |w| write_pointer(w, "signing-key", &derivation.value_type()))
            }
            (owner, ..) => Box::new(|w| owner.write_reference(w)),
        };
        Ok(PreparedKey { key, header, key_info })
    }
}

impl Encryption {
    /// `ids` name the data that the key will encrypt.
    fn prepare(&self, ids: &[&str]) -> Result<PreparedKey<'_, Secret>, KeyError> {
        let owner = |w: &mut Writer| self.owner.write_reference(w);
        let fresh = Secret::random(self.key_bytes)?;
        let (transport, encrypted) = match &self.key {
            VerifyingKey::Public(key) => (KeyTransport::Rsa(self.rsa), key.encrypt(self.rsa.oaep, &fresh)?),
            VerifyingKey::Secret(key) => {
                let (length, is_aes) = (key.bytes().len(), matches!(key.bytes().len(), 16 | 24 | 32));
                if self.derive.is_some() || !is_aes {
                    let derivation = Derivation::fresh(self.derive.unwrap_or(WSC), self.key_bytes)?;
                    let header = Writer::render(|w| {
                        derivation.write(w, "key", owner);
                        xenc::write_data_references(w, ids);
                    });
                    let key = derivation.apply(key);
                    let pointer = move |w: &mut Writer| write_pointer(w, "key", &derivation.value_type());
                    return Ok(PreparedKey { key, header, key_info: Box::new(pointer) });
                }
                if !self.wrap && length == self.key_bytes {
                    let header = Writer::render(|w| xenc::write_data_references(w, ids));
                    return Ok(PreparedKey { key: key.clone(), header, key_info: Box::new(owner) });
                }
                (KeyTransport::Wrap(length), key.wrap(&fresh)?)
            }
        };
        let header = Writer::render(|w| xenc::write_key(w, Some("key"), transport, &encrypted, owner, ids));
        let pointer = |w: &mut Writer| {
            w.tag(WSSE, "SecurityTokenReference").attr_in(WSSE11, "TokenType", ENCRYPTED_KEY).children(|w| {
                w.tag(WSSE, "Reference").attr("URI", "#key").empty();
            });
        };
        Ok(PreparedKey { key: fresh, header, key_info: Box::new(pointer) })
    }
}

pub(crate) struct ProtectedMessage {
    pub xml: String,
    /// What the reply must confirm.
    pub signature_value: Vec<u8>,
}

impl Protection<'_> {
    pub fn write(
        &self,
        frame: &Outgoing<'_>,
        content: Content<'_>,
        now: DateTime<Utc>,
    ) -> Result<ProtectedMessage, KeyError> {
        let (Content::Canonical(plain) | Content::Any(plain)) = content;
        let mut body = zeroize::Zeroizing::new(frame.signable_body(plain));
        let recast = matches!(content, Content::Any(_)).then(|| canonical(&body)).transpose()?;
        let (headers, timestamp) = (frame.signable_headers(), Writer::render(|w| write_timestamp(w, now)));
        let confirmations = self.write_confirmations();
        let mut parts = vec![("timestamp", timestamp.as_str()), ("Body", recast.as_ref().unwrap_or(&body))];
        parts.extend(headers.iter().map(|(id, xml)| (*id, xml.as_str())));
        parts.extend(confirmations.iter().map(|(id, xml)| (id.as_str(), xml.as_str())));
        let PreparedKey { key, header: tokens, key_info } = self.signing.prepare()?;
        let DetachedSignature { xml: mut signature, value } = sign_detached(&parts, &key, key_info)?;

        let mut keys = String::new();
        if let Some(encryption) = self.encryption {
            let ids: &[&str] =
                if encryption.encrypt_signature { &["data", "hidden-signature"] } else { &["data"] };
            let PreparedKey { key, header, key_info } = encryption.prepare(ids)?;
            let encrypt =
                |id, kind, xml| xenc::write_data(Some(id), kind, xml, encryption.cipher, &key, &key_info);
            body = frame.signable_body(&encrypt("data", xenc::Content::Children, plain)?).into();
            if encryption.encrypt_signature {
                signature = encrypt("hidden-signature", xenc::Content::Element, &signature)?;
            }
            keys = header;
        }
        // A receiver works from the top, and WCF wants confirmations before the signature.
        let order = [&timestamp, &tokens]
            .into_iter()
            .chain(confirmations.iter().map(|(_, xml)| xml))
            .chain([&keys, &signature]);
        let xml = frame.assemble(&headers, |w| order.for_each(|xml| w.raw(xml)), &body);
        Ok(ProtectedMessage { xml, signature_value: value })
    }

    fn write_confirmations(&self) -> Vec<(String, String)> {
        let write = |(index, confirmed): (usize, &Vec<u8>)| {
            let (id, confirmed) = (format!("confirmation-{index}"), value::to_base64(confirmed));
            let xml = Writer::render(|w| {
                w.tag(WSSE11, "SignatureConfirmation")
                    .attr("Value", &confirmed)
                    .attr_in(WSU, "Id", &id)
                    .empty()
            });
            (id, xml)
        };
        self.confirmations.iter().enumerate().map(write).collect()
    }
}

fn canonical(xml: &str) -> Result<String, KeyError> {
    let render = || Canonicalizer::exclusive().render(Document::parse(xml)?.root(), None);
    render().map_err(|error| KeyError::Unusable(format!("the Body cannot be signed: {error}")))
}
