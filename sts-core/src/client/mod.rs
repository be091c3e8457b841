//! A WS-Trust 1.3 client without I/O: it writes requests and reads replies, and you do the HTTPS.
//!
//! ```no_run
//! use sts_core::client::{Answer, Call, Client};
//! # fn post(_: &[(&str, String)], _: &str) -> Vec<u8> { Vec::new() }
//! # let now = chrono::DateTime::UNIX_EPOCH;
//!
//! let client = Client::new("https://konnektor.konlan/sts/Transport");
//! let exchange = client.prepare(&Call::issue("urn:example:service"), now)?;
//! let reply = post(&exchange.headers(), exchange.body());
//! if let Answer::Token(token) = exchange.read_reply(&reply, now)? {
//!     println!("{}", token.xml());
//! }
//! # Ok::<(), sts_core::client::ClientError>(())
//! ```

mod call;
mod exchange;
mod token;

pub use call::Call;
use chrono::{DateTime, Utc};
pub use exchange::{Answer, Exchange};
pub use token::Token;

pub use crate::saml::SamlVersion;
use crate::soap::Outgoing;
pub use crate::soap::SoapVersion;
pub use crate::trust::KeyType;
use crate::wss::write_timestamp;

/// How to talk to one endpoint.
#[derive(Clone, Debug)]
#[must_use]
pub struct Client {
    url: String,
    version: SoapVersion,
}

/// Why a call gave no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The service refused.
    #[error("the service refused with {code}: {reason}")]
    Fault {
        /// The local name of the most specific fault code.
        code: String,
        /// The service's explanation.
        reason: String,
    },
    /// The request cannot be made as asked.
    #[error("{0}")]
    Request(String),
    /// The reply is not what was asked for.
    #[error("the reply cannot be used: {0}")]
    Reply(String),
}

impl Client {
    /// A client of the endpoint at `url`. It speaks SOAP 1.1 to TBAuth's `/sts/Transport`, else SOAP 1.2.
    pub fn new(url: impl Into<String>) -> Self {
        let url = url.into();
        let version = if url.ends_with("/sts/Transport") { SoapVersion::V1_1 } else { SoapVersion::V1_2 };
        Self { url, version }
    }

    /// Speaks this version of SOAP.
    pub fn soap_version(self, version: SoapVersion) -> Self {
        Self { version, ..self }
    }

    /// Writes the request for a call.
    pub fn prepare(&self, call: &Call, now: DateTime<Utc>) -> Result<Exchange, ClientError> {
        let request = call.write(now)?;
        let action = call.operation.request_action();
        let frame = Outgoing { to: Some(&self.url), ..Outgoing::new(self.version, &action) };
        let body = frame.write(|w| write_timestamp(w, now), |w| w.raw(&request));
        Ok(Exchange { version: self.version, operation: call.operation, message_id: frame.message_id, body })
    }
}
