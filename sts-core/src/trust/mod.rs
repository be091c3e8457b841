//! WS-Trust's front door: its messages, and its four operations.

mod batch;
mod credentials;
mod local_idp;
mod operations;
pub(crate) mod request;
mod response;
mod token_request;
mod vocabulary;

pub(crate) use batch::Batch;
pub(crate) use credentials::Credentials;
pub(crate) use local_idp::sign_submitted;
pub(crate) use operations::perform;
pub(crate) use response::{Outcome, passive_response};
pub(crate) use token_request::Context;
pub use vocabulary::{Operation, TrustVersion};
