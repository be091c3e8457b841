//! One request of a browser and its reply, before any protocol has a say.

mod context;
mod fields;
mod language;
pub(super) mod paths;
mod refusal;
mod request;
mod response;
mod site;

pub(super) use context::{BROWSER_COOKIE, Context, SESSION_COOKIE, SignOutStage};
pub(super) use fields::{Fields, query, with_query};
pub(super) use language::Language;
pub use paths::PATHS;
pub(super) use refusal::{Denial, Problem, Refusal, Result, Status, bad};
pub use request::{MAX_BODY_BYTES, Request};
pub use response::Response;
pub(super) use response::{NextRequest, Reply};
pub use site::BackChannel;
pub(crate) use site::Site;
