//! How a client shows who is asking.

use std::fmt;

use super::{ClientError, Token, cannot};
use crate::crypto::SignatureAlgorithm;
use crate::dsig::SigningKey;
use crate::pki::{KeyPair, Signer};
use crate::wss::{KeyOwner, Signing, UsernameToken};
use crate::xml::is_xml_text;

/// A password, a key with its certificate, or a token with its proof key.
#[derive(Clone)]
pub struct Credential(Kind);

#[derive(Clone)]
enum Kind {
    Password(UsernameToken),
    Key(Signing),
}

impl Credential {
    /// A user name and password, which only TLS protects.
    pub fn password(name: impl Into<String>, password: impl Into<String>) -> Self {
        Self(Kind::Password(UsernameToken { name: name.into(), password: password.into().into() }))
    }

    /// A registered certificate. Signs once to see that the key is its own.
    pub fn certificate(key: KeyPair) -> Result<Self, ClientError> {
        Ok(Self(Kind::Key(Signing::with_certificate(&signer(key)?))))
    }

    /// A token with the symmetric proof key that came with it.
    pub fn token(token: &Token) -> Result<Self, ClientError> {
        let secret =
            token.secret.clone().ok_or_else(|| cannot("the token came without a symmetric proof key"))?;
        Ok(Self::holding(token, SigningKey::Secret(secret)))
    }

    /// A token with the private key of its public proof key.
    pub fn token_with_key(token: &Token, key: KeyPair) -> Result<Self, ClientError> {
        if token
            .assertion()
            .is_some_and(|assertion| assertion.proof_key.as_ref() != Some(key.certificate().public_key()))
        {
            return Err(cannot(format_args!(
                "the token is not bound to the key of {}",
                key.certificate().subject()
            )));
        }
        Ok(Self::holding(token, SigningKey::Private(signer(key)?)))
    }

    fn holding(token: &Token, key: SigningKey) -> Self {
        let owner = KeyOwner::Token(token.version, token.id().into());
        Self(Kind::Key(Signing { key, owner, token: Some(token.xml().into()), derive: None }))
    }

    pub(super) fn signing(&self) -> Option<Signing> {
        match &self.0 {
            Kind::Key(signing) => Some(signing.clone()),
            Kind::Password(_) => None,
        }
    }

    pub(super) fn username_token(&self) -> Result<Option<&UsernameToken>, ClientError> {
        match &self.0 {
            Kind::Password(token) if is_xml_text(&token.name) && is_xml_text(&token.password) => {
                Ok(Some(token))
            }
            Kind::Password(_) => Err(cannot("XML cannot carry a control character of the name or password")),
            Kind::Key(_) => Ok(None),
        }
    }
}

fn signer(key: KeyPair) -> Result<Signer, ClientError> {
    // An institution's card can only do PSS.
    let is_card = key.certificate().telematik_id().is_some();
    key.into_signer(if is_card { SignatureAlgorithm::RsaPssSha256 } else { SignatureAlgorithm::RsaSha256 })
        .map_err(cannot)
}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::Password(token) => f.debug_tuple("Password").field(&token.name).finish(),
            Kind::Key(signing) => signing.owner.fmt(f),
        }
    }
}
