//! Renders the pages.

mod error;
mod frame;
mod labels;
mod onward;
mod sign_in;
mod texts;

pub(super) use error::refusal;
pub(super) use onward::{send, sign_out, signed_out};
pub(super) use sign_in::{Choice, code, consent, sign_in};
pub(super) use texts::{Notice, SignOutResult};
