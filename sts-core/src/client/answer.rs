//! Reads what the Body of a reply says.

use super::{Token, TrustVersion};
use crate::crypto::Secret;
use crate::trust::Operation;
use crate::xml::{Element, XmlError, c14n};

const MAX_KEY_BITS: usize = 4096;

/// What a service answered.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Answer {
    /// The issued or renewed token.
    Token(Token),
    /// The token is in force.
    Valid,
    /// The token is not in force.
    Invalid {
        /// The service's explanation.
        reason: String,
    },
    /// The token has been cancelled.
    Cancelled,
    /// The answers to a batch, in its order.
    Batch(Vec<Answer>),
    /// The element in the Body of another service's reply; empty if there is none.
    Message(String),
}

pub(super) enum Expected {
    One(Pending),
    Batch(Vec<Pending>),
    Message,
}

/// The state of a call that is needed to read its response.
pub(super) struct Pending {
    pub operation: Operation,
    pub entropy: Option<Secret>,
    pub key_bits: usize,
    /// A renewed token keeps its key, so the response need not repeat it.
    pub earlier_key: Option<Secret>,
}

impl Expected {
    pub fn read(&self, body: Element<'_>, version: TrustVersion) -> Result<Answer, XmlError> {
        let wst = version.ns();
        let holder = body.optional(wst, "RequestSecurityTokenResponseCollection")?.unwrap_or(body);
        match self {
            Self::Message => {
                Ok(Answer::Message(body.children().next().map(c14n::detach).transpose()?.unwrap_or_default()))
            }
            Self::One(pending) => {
                pending.read(holder.required(wst, "RequestSecurityTokenResponse")?, version)
            }
            Self::Batch(all) => {
                let responses: Vec<_> = holder.all(wst, "RequestSecurityTokenResponse").collect();
                if responses.len() != all.len() {
                    return Err(holder.missing("single response to each request"));
                }
                all.iter()
                    .zip(responses)
                    .map(|(pending, response)| pending.read(response, version))
                    .collect::<Result<_, _>>()
                    .map(Answer::Batch)
            }
        }
    }
}

impl Pending {
    fn read(&self, response: Element<'_>, version: TrustVersion) -> Result<Answer, XmlError> {
        let wst = version.ns();
        match self.operation {
            Operation::Issue | Operation::Renew => {
                let mut token = Token::of_response(response, version)?;
                token.secret = token
                    .secret
                    .or(self.computed_key(response, version)?)
                    .or_else(|| self.earlier_key.clone());
                Ok(Answer::Token(token))
            }
            Operation::Cancel => response.required(wst, "RequestedTokenCancelled").map(|_| Answer::Cancelled),
            Operation::Validate => {
                let status = response.required(wst, "Status")?;
                let code = status.required(wst, "Code")?.trimmed();
                if code == version.uri("status/valid") {
                    return Ok(Answer::Valid);
                }
                Ok(Answer::Invalid {
                    reason: status.optional_text(wst, "Reason")?.unwrap_or(code).into_owned(),
                })
            }
        }
    }

    fn computed_key(&self, response: Element<'_>, version: TrustVersion) -> Result<Option<Secret>, XmlError> {
        let wst = version.ns();
        let Some((proof, ours)) = response.optional(wst, "RequestedProofToken")?.zip(self.entropy.as_ref())
        else {
            return Ok(None);
        };
        let Some(algorithm) = proof.optional_text(wst, "ComputedKey")? else { return Ok(None) };
        let bits =
            response.optional(wst, "KeySize")?.map(Element::number).transpose()?.unwrap_or(self.key_bits);
        if algorithm != version.uri("CK/PSHA1") || !(128..=MAX_KEY_BITS).contains(&bits) {
            return Err(XmlError::Value {
                name: "ComputedKey".into(),
                expected: "P_SHA1 of 128 to 4096 bits",
            });
        }
        let theirs = Secret::new(response.required(wst, "Entropy")?.required(wst, "BinarySecret")?.base64()?);
        Ok(Some(ours.p_sha1(theirs.bytes(), 0, bits / 8)))
    }
}
