//! A token as a client holds it.

use std::fmt;

use super::ClientError;
use crate::saml::{Assertion, sole_assertion};
use crate::xml::{self, Document, Element, XmlError, c14n};

/// An assertion's text, ready to be presented or saved. A client need not verify it; a service must.
#[derive(Clone)]
pub struct Token {
    xml: String,
    assertion: Box<Assertion>,
}

impl Token {
    /// Cuts the one assertion out of a document: a saved token, a response or a whole message.
    pub fn parse(document: &[u8]) -> Result<Self, ClientError> {
        let read = || Self::within(Document::parse(&xml::decode(document)?)?.root());
        read().map_err(|error| ClientError::Request(format!("the token cannot be read: {error}")))
    }

    pub(super) fn within(holder: Element<'_>) -> Result<Self, XmlError> {
        let element = sole_assertion(holder)?;
        Ok(Self { xml: c14n::detach(element)?, assertion: Box::new(Assertion::read(element)?) })
    }

    /// The assertion, with every namespace declaration that it needs.
    pub fn xml(&self) -> &str {
        &self.xml
    }

    /// What the assertion says, unverified.
    pub fn assertion(&self) -> &Assertion {
        &self.assertion
    }
}

/// A bearer token's text is a credential, so it is left out.
impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token").field("id", &self.assertion.id).finish_non_exhaustive()
    }
}
