//! Why a call fails.

/// Why a call gave no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The service refused.
    #[error("the service refused with {code}: {reason}")]
    #[non_exhaustive]
    Fault {
        /// The local name of the most specific fault code.
        code: String,
        /// The service's explanation.
        reason: String,
        /// What to quote to the service's operator, whose log has the precise cause.
        correlation_id: Option<String>,
    },
    /// The request cannot be made as asked.
    #[error("{0}")]
    Request(String),
    /// The reply is not what was asked for.
    #[error("the reply cannot be used: {0}")]
    Reply(String),
}

pub(super) fn cannot(cause: impl std::fmt::Display) -> ClientError {
    ClientError::Request(cause.to_string())
}
