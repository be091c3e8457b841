//! A request that is ready to send, and the reading of its reply.

use chrono::{DateTime, Utc};

use super::{ClientError, Token};
use crate::soap::{Addressing, Envelope, Fault, ReceivedFault, SoapVersion};
use crate::trust::{Operation, VALID};
use crate::wss::{Clock, Security};
use crate::xml::ns::{WST, WSU};
use crate::xml::{self, Document, Element, XmlError};

/// A request to POST, which also knows what its reply must look like.
pub struct Exchange {
    pub(super) version: SoapVersion,
    pub(super) operation: Operation,
    pub(super) message_id: String,
    pub(super) body: String,
}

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
}

impl Exchange {
    /// The SOAP message.
    pub fn body(&self) -> &str {
        &self.body
    }

    /// The HTTP headers that the message needs.
    pub fn headers(&self) -> Vec<(&'static str, String)> {
        let (content_type, action) = (self.version.content_type(), self.operation.request_action());
        match self.version {
            SoapVersion::V1_1 => {
                vec![("Content-Type", content_type.into()), ("SOAPAction", format!("\"{action}\""))]
            }
            SoapVersion::V1_2 => vec![("Content-Type", format!("{content_type}; action=\"{action}\""))],
        }
    }

    /// Reads the body of the HTTP reply, whatever its status.
    pub fn read_reply(&self, body: &[u8], now: DateTime<Utc>) -> Result<Answer, ClientError> {
        let text = xml::decode(body)?;
        let document = Document::parse(&text)?;
        let envelope = Envelope::read(document.root())?;
        if let Some(ReceivedFault { code, reason }) = ReceivedFault::read(&envelope) {
            return Err(ClientError::Fault { code, reason });
        }
        if Addressing::read(&envelope)?.relates_to.is_some_and(|related| related.trimmed() != self.message_id)
        {
            return Err(ClientError::Reply("it answers another request".into()));
        }
        // Over TLS, services may leave the Timestamp out.
        if let Some(security) =
            Security::read(&envelope).ok().filter(|s| s.0.all(WSU, "Timestamp").next().is_some())
        {
            security.check_timestamp(Clock::at(now))?;
        }
        Ok(self.read_answer(envelope.body)?)
    }

    fn read_answer(&self, body: Element<'_>) -> Result<Answer, XmlError> {
        let holder = body.optional(WST, "RequestSecurityTokenResponseCollection")?.unwrap_or(body);
        let response = holder.required(WST, "RequestSecurityTokenResponse")?;
        match self.operation {
            Operation::Issue | Operation::Renew => {
                Token::within(response.required(WST, "RequestedSecurityToken")?).map(Answer::Token)
            }
            Operation::Cancel => response.required(WST, "RequestedTokenCancelled").map(|_| Answer::Cancelled),
            Operation::Validate => {
                let status = response.required(WST, "Status")?;
                let code = status.required(WST, "Code")?.trimmed();
                if code == VALID {
                    return Ok(Answer::Valid);
                }
                Ok(Answer::Invalid {
                    reason: status.optional_text(WST, "Reason")?.unwrap_or(code).into_owned(),
                })
            }
        }
    }
}

impl From<XmlError> for ClientError {
    fn from(error: XmlError) -> Self {
        Self::Reply(error.to_string())
    }
}

impl From<Fault> for ClientError {
    fn from(fault: Fault) -> Self {
        Self::Reply(fault.cause)
    }
}
