//! What the receiver of a message supplies: its private keys, and the credentials that it accepts.

use zeroize::Zeroizing;

use super::key_name::{KeyName, PresentedCertificate, unavailable};
use super::{Security, token_reference};
use crate::crypto::{KeyError, Oaep, Secret};
use crate::dsig::{Verified, VerifyingKey};
use crate::pki::{Certificate, Decrypter};
use crate::saml::{Assertion, Confirmation, SamlVersion};
use crate::soap::{Fault, FaultCode};
use crate::xenc::{EncryptedData, EncryptedKey, KeyTransport};
use crate::xml::ns::XENC;
use crate::xml::{Document, Element, Writer};

const MIN_PROOF_KEY_BYTES: usize = 16;

/// A token service, a client reading a reply, or a relying party.
pub(crate) trait Recipient {
    /// What it knows about a sender.
    type Party;

    fn decrypters(&self) -> &[Decrypter];

    /// The party that a signature by this certificate's key would authenticate.
    fn by_certificate(&self, presented: &PresentedCertificate) -> Result<Holder<Self::Party>, Fault>;

    /// The party that a signature by this assertion's proof key would authenticate.
    fn by_token(&self, assertion: Element<'_>) -> Result<Holder<Self::Party>, Fault>;

    /// The proof key of a token of its own, which a reply names without including it.
    fn own_secret(&self, _token_id: &str) -> Option<Secret> {
        None
    }
}

/// A party that the recipient trusts to be the only other holder of a key.
pub(crate) struct Holder<P> {
    pub party: P,
    pub key: VerifyingKey,
    pub owner: KeyOwner,
}

/// What a key belongs to, and so how a message names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum KeyOwner {
    Certificate(Certificate),
    Token(SamlVersion, String),
}

impl<P> Holder<P> {
    pub fn of_certificate(party: P, certificate: Certificate) -> Self {
        Self {
            party,
            key: VerifyingKey::Public(certificate.public_key().clone()),
            owner: KeyOwner::Certificate(certificate),
        }
    }
}

impl KeyOwner {
    pub fn of(assertion: &Assertion) -> Self {
        Self::Token(assertion.version, assertion.id.clone())
    }

    pub(super) fn write_reference(&self, w: &mut Writer) {
        match self {
            Self::Certificate(certificate) => token_reference::write_for_certificate(w, certificate),
            Self::Token(version, id) => token_reference::write_for_assertion(w, *version, id),
        }
    }
}

/// The key whose possession confirms a token's subject.
pub(crate) fn proof_key(
    assertion: &Verified<Assertion>,
    decrypters: &[Decrypter],
) -> Result<VerifyingKey, Fault> {
    let refuse = |cause: &str| Fault::new(FaultCode::FailedAuthentication, cause);
    let key_info =
        assertion.key_info.as_ref().filter(|_| assertion.confirmation == Confirmation::HolderOfKey);
    let key_info = key_info.ok_or_else(|| refuse("only a holder-of-key token is a credential"))?;
    if let Some(key) = &assertion.proof_key {
        return Ok(VerifyingKey::Public(key.clone()));
    }
    let document = Document::parse(key_info)?;
    let encrypted = document.root().optional(XENC, "EncryptedKey")?;
    let encrypted = EncryptedKey::read(
        encrypted.ok_or_else(|| refuse("the token's proof key is neither a public key nor encrypted"))?,
    )?;
    let KeyTransport::Rsa(rsa) = encrypted.transport else {
        return Err(refuse("the token's proof key is not encrypted for a certificate"));
    };
    let key = open_key(&encrypted, rsa.oaep, None, decrypters)?
        .filter(|key| key.bytes().len() >= MIN_PROOF_KEY_BYTES);
    key.map(VerifyingKey::Secret)
        .ok_or_else(|| refuse("the token's proof key does not decrypt, or is shorter than 128 bits"))
}

/// The whole document, with the `EncryptedData` in `wrapper` replaced by its plaintext. The caller must give
/// the same fault for a failure here as for a bad signature on that plaintext.
pub(crate) fn decrypt_in_place(
    wrapper: Element<'_>,
    decrypters: &[Decrypter],
) -> Result<Zeroizing<String>, Fault> {
    // An element that stood there in the clear would pass for the plaintext, which could then be anybody's.
    if !wrapper.children().all(|child| child.is(XENC, "EncryptedData") || child.is(XENC, "EncryptedKey")) {
        return Err(Fault::insecure(format_args!(
            "{} may hold only EncryptedData and EncryptedKey",
            wrapper.name()
        )));
    }
    let data = EncryptedData::read(wrapper.required(XENC, "EncryptedData")?)?;
    let mut keys =
        data.key_info.into_iter().chain([wrapper]).flat_map(|holder| holder.all(XENC, "EncryptedKey"));
    let encrypted = EncryptedKey::read(keys.next().ok_or_else(|| wrapper.missing("EncryptedKey"))?)?;
    let KeyTransport::Rsa(rsa) = encrypted.transport else {
        return Err(Fault::insecure("the key is not encrypted for a certificate"));
    };
    // Going on with a random key hides whether the padding was right.
    let substitute = Secret::random(data.key_bytes)?;
    let key = open_key(&encrypted, rsa.oaep, None, decrypters)?.unwrap_or(substitute);
    let plain = data.decrypt(&key).map_err(Fault::insecure)?;
    let mut document = Zeroizing::new(wrapper.document_text().to_owned());
    document.replace_range(data.element.span(), &plain);
    Ok(document)
}

/// Decrypts a key with the private key that it names, or else with any. `None` means that it does not
/// decrypt, which the sender must not learn.
pub(super) fn open_key<'a>(
    encrypted: &EncryptedKey<'a>,
    oaep: Oaep,
    security: Option<Security<'a>>,
    decrypters: &[Decrypter],
) -> Result<Option<Secret>, Fault> {
    let named = match encrypted.key_info.map(|key_info| KeyName::read(key_info, security)) {
        Some(Ok(KeyName::Certificate(presented))) => Some(presented),
        _ => None,
    };
    let mut candidates = decrypters
        .iter()
        .filter(|own| named.as_ref().is_none_or(|named| named.is(&own.certificate)))
        .peekable();
    if candidates.peek().is_none() {
        let named = named.as_ref().map_or("a certificate".into(), PresentedCertificate::to_string);
        let own = decrypters.first().map_or("nothing can be decrypted here".into(), |own| {
            format!(
                "ours is that of {} (SHA-256 fingerprint {})",
                own.certificate.subject(),
                own.certificate.fingerprint()
            )
        });
        return Err(unavailable(format_args!("a key is encrypted for {named}, and {own}")));
    }
    for decrypter in candidates {
        match decrypter.decrypt(oaep, &encrypted.value) {
            Ok(key) => return Ok(Some(key)),
            Err(KeyError::Unusable(_)) => {}
            Err(KeyError::Unsupported(cause)) => {
                let fault = Fault::new(FaultCode::UnsupportedAlgorithm, cause);
                return Err(fault
                    .with_public_reason("our key lacks this form of OAEP: use rsa-oaep-mgf1p with SHA-1"));
            }
            Err(error) => return Err(error.into()),
        }
    }
    Ok(None)
}
